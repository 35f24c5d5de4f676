import dataclasses
import json
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import calibration as cal
import jaxprice as jp
from tests.support import surfaces
from tests.support.surfaces import DAYS, HESTON, NOISE, surface

VOLS = surfaces.heston_vols() + NOISE
DATE = pd.Timestamp("2025-06-02 16:00")


@pytest.fixture(scope="module")
def fit():
    quotes = surface(
        VOLS, bid_vol=VOLS - 0.004, ask_vol=VOLS + 0.004, expiry=DATE + pd.to_timedelta(DAYS, "D")
    )
    return cal.calibrate(jp.Heston, dataclasses.replace(quotes, date=DATE))


def test_errors_match_an_independent_pricer(fit):
    errors = surfaces.heston_vols(*fit.parameters.value) - VOLS
    np.testing.assert_allclose(fit.to_frame().error, errors, atol=1e-8)
    np.testing.assert_allclose(
        fit.by_expiry().rmse, np.sqrt((errors.reshape(5, 8) ** 2).mean(axis=1)), rtol=1e-5
    )
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert fit.inside_spread == np.mean(np.abs(errors) <= 0.004)


def test_standard_errors_match_scipy(fit):
    _, covariance = optimize.curve_fit(
        lambda _, *p: surfaces.heston_vols(*p), DAYS, VOLS, list(HESTON.values()), epsfcn=1e-12
    )
    spread = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(list(fit.standard_errors.values()), spread, rtol=1e-3)
    np.testing.assert_allclose(fit.correlation, covariance / np.outer(spread, spread), atol=1e-3)


def check_against_refitting(quotes, function, rows, step=1e-4, **options):
    fit = cal.calibrate(jp.Heston, quotes, **options)
    risk = fit.sensitivities(function)
    assert fit.rmse > 0.002 and risk.shape[-1] == len(quotes)

    def refitted(row, bump):
        frame = quotes.to_frame()
        frame.loc[row, "implied_vol"] += bump
        bumped = dataclasses.replace(quotes, _kept=frame)
        return np.asarray(function(cal.calibrate(fit, bumped, tol=1e-14, **options).model))

    for row in rows:
        expected = (refitted(row, step) - refitted(row, -step)) / (2 * step)
        np.testing.assert_allclose(risk[..., row], expected, rtol=2e-3, atol=1e-4 * np.abs(risk).max())


@pytest.mark.parametrize(
    "options", [{}, {"weights": "vega", "robust": True}, {"loss": "price", "bounds": {"kappa": (0, 1.5)}}]
)
def test_sensitivities_match_bumping_and_refitting(options):
    check_against_refitting(
        surface(VOLS), lambda model: model.sigma * model.rho + model.kappa, [0, 13, 39], **options
    )


@pytest.mark.slow
def test_sensitivities_of_a_book_on_a_real_surface(real_quotes):
    quotes = cal.read_quotes(real_quotes / "dax_2002-07-05.csv")
    book = jp.European(strike=[4000, 5000], maturity=[0.3, 1.5])

    def value(model):
        return jp.price(model, book, quotes.market, jp.COS(fallback=False))

    # Rounding in the loss leaves each refitted value unsure by 1e-5, which a smaller step would magnify.
    check_against_refitting(quotes, value, [0, 30, 58, 103], step=1e-3)


def test_a_saved_fit_comes_back_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = cal.load(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["format"] == 2
    assert jp.to_dict(loaded.model) == jp.to_dict(fit.model)
    assert (loaded.rmse, loaded.date, loaded.converged) == (fit.rmse, DATE, True)
    np.testing.assert_array_equal(loaded.market.dividend.rates, fit.market.dividend.rates)
    pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame(), check_like=True)
    pd.testing.assert_frame_equal(loaded.parameters, fit.parameters)
    assert cal.calibrate(loaded, loaded.surface).steps == 1


@pytest.mark.parametrize(
    "options", [{"weights": "vega", "robust": True}, {"prior": jp.Heston(**HESTON), "feller": 1e-4}]
)
def test_a_saved_fit_gives_the_same_sensitivities(options, tmp_path):
    fit = cal.calibrate(jp.Heston(**HESTON), surface(VOLS), starts=1, bounds={"kappa": (0, 1.5)}, **options)
    fit.save(tmp_path / "fit.json")
    risks = [
        each.sensitivities(lambda m: m.sigma + m.kappa) for each in (fit, cal.load(tmp_path / "fit.json"))
    ]
    np.testing.assert_allclose(*risks, rtol=1e-6)


def test_a_file_in_format_1_still_loads():
    loaded = cal.load(Path(__file__).parents[1] / "support" / "fit_format_1.json")
    assert loaded.settings is None
    with pytest.raises(ValueError, match="format 1"):
        loaded.sensitivities(lambda model: model.v0)
    np.testing.assert_allclose(loaded.parameters.value, list(HESTON.values()), rtol=1e-6)
    np.testing.assert_allclose([loaded.market.rate.rate(0.7), loaded.market.dividend.rate(0.7)], [0.03, 0.01])
    assert isinstance(loaded.model, jp.Heston) and loaded.date == DATE and len(loaded.to_frame()) == 40


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strike,vol", "not valid JSON"),
        ("[]", "format"),
        ('{"format": 3}', "upgrade"),
        ('{"format": 1}', "lacks"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        cal.load(tmp_path / "fit.json")


def test_the_plot_has_a_smile_for_each_expiry(fit):
    matplotlib.use("agg")
    figure = fit.plot()
    assert len(figure.axes) == 5
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 100 * VOLS[:8])
    matplotlib.pyplot.close(figure)


def test_the_report_stands_alone_and_keeps_text_as_text(fit, tmp_path):
    text = "<script>alert(1)</script>"
    dropped = pd.DataFrame({"line": [7], "reason": [text], "source": [text], text: [text]})
    quotes = dataclasses.replace(fit.surface, _dropped=dropped, underlying=text, notes=(text,))
    dataclasses.replace(fit, surface=quotes).report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "<script" not in page and page.count("&lt;script&gt;") == 7
    assert page.count("src=") == page.count('src="data:image/png') == 5
