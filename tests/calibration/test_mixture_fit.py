import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibration as cal
import jaxprice as jp
from benchmarks.real_chains import FILES
from tests.support import surfaces

UNIT = jp.Market(spot=1, rate=0)
TRUTH = jp.Heston(**surfaces.HESTON)
DATE = pd.Timestamp("2025-01-06")


def chain(model=TRUTH, days=(14, 30, 60, 182, 365), half=0.002):
    """Noisy quotes, whose spreads all hold the model's vol."""
    maturity, z = (
        grid.ravel() for grid in np.meshgrid(np.array(days) / 365, np.linspace(-3.5, 2, 45), indexing="ij")
    )
    strike = np.exp(0.22 * np.sqrt(maturity) * z)
    vol = np.asarray(jp.model_vol(model, jp.European(strike=strike, maturity=maturity), UNIT))
    vol = vol + half * np.random.default_rng(0).uniform(-0.5, 0.5, vol.size)
    expiry = DATE + pd.to_timedelta(np.round(365 * maturity), "D")
    frame = pd.DataFrame(
        {"maturity": maturity, "strike": strike, "forward": 1.0, "discount": 1.0, "expiry": expiry}
    )
    frame = frame.assign(implied_vol=vol, bid_vol=vol - half, ask_vol=vol + half, call=strike >= 1)
    return cal.Surface(frame, pd.DataFrame(columns=["line", "reason", "source"]), spot=1.0, date=DATE)


def moved(surface, change):
    frame = surface.to_frame()
    frame[["implied_vol", "bid_vol", "ask_vol"]] += np.asarray(change)[:, None]
    return dataclasses.replace(surface, _kept=frame)


def assert_no_arbitrage(model):
    strikes = np.exp(0.01 * np.sinh(np.linspace(-6, 5.5, 500)))
    times = np.unique([*model.times, *np.geomspace(model.times[0] / 20, 2 * model.times[-1], 40)])
    calls = np.asarray(jp.price(model, jp.European(strike=strikes, maturity=times[:, None]), UNIT))
    slopes = np.diff(calls) / np.diff(strikes)
    assert np.diff(calls, axis=0).min() > -1e-12 and np.diff(slopes).min() > -1e-10
    assert slopes.min() > -1 - 1e-10 and slopes.max() < 1e-10


@pytest.fixture(scope="module")
def fit():
    return cal.calibrate(jp.Mixture, chain())


def test_it_is_inside_every_spread_with_no_arbitrage_and_the_true_density(fit):
    assert fit.converged and fit.inside_spread == 1 and fit.warnings == () and fit.outside().empty
    assert_no_arbitrage(fit.model)
    for maturity in (14 / 365, 30 / 365, 45 / 365, 1):
        levels = np.exp(0.22 * np.sqrt(maturity) * np.linspace(-3, 1.5, 60))
        ours, true = (
            np.diff(jp.price(each, jp.European(strike=levels, maturity=maturity), UNIT)) / np.diff(levels)
            for each in (fit.model, TRUTH)
        )
        assert abs(np.diff(ours - true)).max() < 0.04 * np.diff(true).max()


def test_quotes_with_arbitrage_are_left_outside_and_named_and_their_neighbours_are_not(fit):
    spoilt = cal.calibrate(jp.Mixture, moved(fit.surface, np.isin(np.arange(225), [70, 160]) * 0.05))
    assert spoilt.converged and spoilt.outside().index.tolist() == [70, 160]
    assert f"{fit.to_frame().strike[70]:g} at 2025-02-05" in spoilt.warnings[0]
    assert_no_arbitrage(spoilt.model)


def test_an_expiry_below_the_one_before_still_fits(fit):
    spoilt = cal.calibrate(jp.Mixture, moved(fit.surface, (np.arange(225) // 45 == 2) * -0.1))
    assert spoilt.converged and 0 < len(spoilt.outside()) <= 90
    assert_no_arbitrage(spoilt.model)


@pytest.mark.parametrize("rows", [slice(None), slice(8, 16), [3]])
def test_vols_with_no_spreads_fit(rows):
    found = cal.calibrate(jp.Mixture, surfaces.surface(surfaces.heston_vols(), rows))
    assert found.converged and found.inside_spread is None and found.max_error < 0.0025


def test_quotes_of_no_weight_have_no_say(fit):
    out = np.arange(225) % 5 == 2
    first, second = (
        cal.calibrate(jp.Mixture, moved(fit.surface, out * h), weights=1.0 * ~out) for h in (0, 0.1)
    )
    np.testing.assert_array_equal(first.model.weights, second.model.weights)
    assert first.inside_spread == 1


def test_sensitivities_are_those_of_fitting_again_and_survive_saving(fit, tmp_path):
    def value(model):
        return jp.price(model, jp.European(strike=[0.9, 1.02], maturity=0.3), UNIT)

    risk, direction = fit.sensitivities(value), 1e-6 * np.random.default_rng(1).normal(size=225)
    up, down = (value(cal.calibrate(jp.Mixture, moved(fit.surface, s * direction)).model) for s in (1, -1))
    np.testing.assert_allclose(risk @ direction, (up - down) / 2, rtol=1e-3)
    fit.save(tmp_path / "fit.json")
    loaded = cal.load(tmp_path / "fit.json")
    np.testing.assert_array_equal(loaded.model.weights, fit.model.weights)
    np.testing.assert_allclose(loaded.sensitivities(value), risk, rtol=1e-6, atol=1e-9)


def test_options_that_do_not_apply_are_refused(fit):
    with pytest.raises(ValueError, match="fixed does not apply to Mixture"):
        cal.calibrate(jp.Mixture, fit.surface, fixed={"kappa": 1})


@pytest.fixture(scope="module")
def earnings():
    return chain(TRUTH + jp.Events([24 / 365], [0.06]), days=(7, 14, 21, 28, 35, 60, 182))


@pytest.mark.slow
def test_an_event_is_seen_and_recovered(earnings):
    blind = cal.calibrate(jp.Mixture, earnings)
    assert (
        [w for w in blind.warnings if "event between 2025-01-27 and 2025-02-03" in w]
        == list(blind.warnings)
        != []
    )
    found = cal.calibrate(TRUTH, earnings, events="2025-01-30", starts=1, compiled=False)
    assert found.model.parts[1].stds[0] == pytest.approx(0.06, rel=0.01) and found.warnings == ()
    mixed = cal.calibrate(blind, earnings, events="2025-01-30")
    assert mixed.model.parts[1].stds[0] == pytest.approx(0.06, rel=0.05) and mixed.inside_spread > 0.98


@pytest.mark.parametrize(
    ("event", "first_to_see"), [("2025-01-27", 21), ("2025-01-27 16:30", 28), (0.06, 28)]
)
def test_which_expiries_see_an_event(earnings, event, first_to_see):
    (time,) = cal.calibrate(jp.Mixture, earnings, events=event).model.parts[1].times
    assert first_to_see - 7 < 365 * time <= first_to_see


@pytest.mark.parametrize("event", ["2024-12-01", "2026-01-01"])
def test_an_event_that_no_quote_spans_is_refused(earnings, event):
    with pytest.raises(ValueError, match="cannot tell its size"):
        cal.calibrate(jp.Heston, earnings, events=event)


@pytest.mark.slow
def test_a_report_opens_with_the_verdict_and_remarks_on_a_crash(tmp_path):
    crash = jp.Merton(sigma=0.15, intensity=0.02, jump_mean=np.log(0.27), jump_std=0.2)
    held = {"jump_std": 0.2, "sigma": 0.15}
    found = cal.calibrate(crash, chain(crash, half=1e-4), fixed=held, starts=1, compiled=False)
    assert "a mean jump of -73%" in found.remarks[0]
    dataclasses.replace(found, surface=dataclasses.replace(found.surface, underlying="<b>")).report(
        tmp_path / "a.html"
    )
    page = (tmp_path / "a.html").read_text()
    places = [
        page.index(words) for words in ("Good enough", "-73%", "<img", "How the fit was made", "Parameters")
    ]
    assert places == sorted(places) and "<b>" not in page and page.count("<img") == 5


def test_format_2_opens_whole():
    path = Path(__file__).parents[1] / "support" / "fit_format_2.json"
    saved, loaded = json.loads(path.read_text()), cal.load(path)
    assert (
        saved["format"] == 2
        and loaded.settings == saved["settings"]
        and jp.to_dict(loaded.model) == saved["model"]
    )
    assert (
        loaded.weights.tolist() == saved["vols"]["loss_weight"] and loaded.settings["bounds"]["kappa"][1] == 2
    )


def test_compare_tabulates_each_model_and_reports_one_that_fails(fit, tmp_path):
    with pytest.warns(UserWarning, match="Events was not fitted"):
        found = cal.compare([TRUTH, jp.Mixture, jp.Events], fit.surface, starts=1, robust=True)
    table = found.to_frame()
    assert list(table.index) == ["Heston", "Mixture"] and table.inside_spread.tolist() == [1, 1]
    assert table.parameters["Heston"] == 5 and list(found.failures) == ["Events"]


def test_history_follows_the_parameters_and_passes_over_a_bad_day():
    levels = {pd.Timestamp(2025, 1, day): v0 for day, v0 in ((6, 0.05), (7, 0.06), (9, 0.04))}
    days = {
        date: surfaces.surface(surfaces.heston_vols(v0, 2.5, 0.07, 0.8, -0.6)) for date, v0 in levels.items()
    }
    days[bad := pd.Timestamp(2025, 1, 8)] = surfaces.surface(surfaces.heston_vols(), slice(2))
    with pytest.warns(UserWarning, match="2025-01-08 was not fitted"):
        found = cal.history(TRUTH, dict(sorted(days.items())), starts=1)
    assert found.to_frame().v0.to_dict() == pytest.approx(levels, rel=1e-5) and list(found.failures) == [bad]


AAPL = {"yfinance_aapl_2025-10-06.csv": {"date": "2025-10-06"}}
SPREADS = {
    name: options for name, options in (FILES | AAPL).items() if "dax" not in name and "mid" not in name
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPREADS)
def test_real_chains_are_inside_their_spreads(real_quotes, name):
    surface = cal.read_quotes(real_quotes / name, **SPREADS[name])
    whole, out = cal.calibrate(jp.Mixture, surface), np.arange(len(surface)) % 5 == 0
    assert whole.converged and whole.inside_spread >= 0.98
    assert cal.calibrate(jp.Mixture, surface, weights=1.0 * ~out).to_frame().inside_spread[out].mean() >= 0.95
    assert_no_arbitrage(whole.model)


@pytest.mark.slow
def test_apples_earnings_are_seen_and_lower_hestons_error(real_quotes):
    ((name, options),) = AAPL.items()
    surface = cal.read_quotes(real_quotes / name, **options)
    plain, told = (
        cal.calibrate(jp.Heston, surface, compiled=False, events=each) for each in (None, "2025-10-31")
    )
    assert any("2025-10-24 and 2025-10-31" in each for each in plain.warnings) and told.rmse < plain.rmse
