"""A book's totals, its vega and its ladder, from Python and from the command line."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import calibration as cal
import jaxprice as jp
from jaxprice_cli import main
from tests.support.closed_forms import black_scholes

MARKET = jp.Market(spot=100.0, rate=0.03, dividend=0.01)
VANILLAS = """\
product,strike,T,type,side,qty,multiplier,note
vanilla,95,0.5,put,Sell to Open,3,100,<b>=1</b>
stock,,,,Buy,40,,
vanilla,110,1,call,Buy,2,100,
vanilla,100,3,call,Buy,1,100,
"""
MIXED = """\
product,style,strike,T,type,qty,barrier,rebate,dates
vanilla,American,105,1,put,-2,,,
digital,,105,1,call,30,,,
down-and-out,,100,0.5,call,4,85,1,
"""


def fitted(model, true):
    maturity, strike = (each.ravel() for each in np.meshgrid([0.5, 1, 2], [80, 90, 100, 110, 120]))
    vols = jp.model_vol(true, jp.European(strike=strike, maturity=maturity), MARKET)
    quotes = pd.DataFrame({"T": maturity, "strike": strike, "implied_vol": np.asarray(vols)})
    return cal.calibrate(model, cal.read_quotes(quotes, spot=100, rate=0.03, dividend=0.01))


@pytest.fixture(scope="module")
def fit():
    return fitted(jp.BlackScholes(sigma=0.3), jp.BlackScholes(sigma=0.2))


def risk_of(fit, text, **shifts):
    return cal.book_risk(fit, cal.read_book(io.StringIO(text), fit.surface), **shifts)


def by_formula(name, spot=100.0, vol=0.2):
    strikes, years = np.array([95, 110, 100]), np.array([0.5, 1, 3])
    return black_scholes(spot, strikes, years, 0.03, 0.01, vol, strikes > 95)[name] * [-300, 200, 100]


def test_totals_and_the_ladder_are_those_of_the_formulas(fit):
    risk = risk_of(fit, VANILLAS)
    expected = {name: by_formula(name).sum() for name in ("gamma", "theta", "rho")} | {
        "value": by_formula("price").sum() + 4000,
        "delta": by_formula("delta").sum() + 40,
        "cash_delta": 100 * by_formula("delta").sum() + 4000,
        "cash_gamma": 100 * by_formula("gamma").sum(),
        "black_vega": by_formula("vega").sum(),
        "model_vega": by_formula("vega").sum(),
    }
    assert risk.totals == pytest.approx(expected, rel=1e-4)
    np.testing.assert_allclose(risk.rows.implied_vol, [0.2, np.nan, 0.2, 0.2], atol=1e-6)
    np.testing.assert_allclose(risk.by_expiry.value, [*by_formula("price"), 4000], rtol=1e-5)
    np.testing.assert_allclose(risk.black_vega.sum(axis=1), by_formula("vega"), rtol=1e-4)
    assert risk.quote_vega.to_numpy().sum() == pytest.approx(expected["black_vega"], rel=1e-4)
    assert risk.ladder.shape == (11, 7)
    for (move, shift), value in risk.ladder.stack().items():
        spot = 100 * (1 + move)
        assert value == pytest.approx(by_formula("price", spot, 0.2 + shift).sum() + 40 * spot, abs=0.01)
    assert re.search(r"last quote.*line 5", " ".join(risk.warnings))


@pytest.mark.slow
def test_a_mixed_book_is_the_sum_of_its_rows_and_its_ladder_has_the_slopes_of_its_greeks():
    true = jp.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.4, rho=-0.6)
    fit = fitted(jp.Heston(v0=0.05, kappa=1, theta=0.04, sigma=0.5, rho=-0.5), true)
    risk = risk_of(fit, MIXED, spot_shifts=[-0.005, 0.005], vol_shifts=[-0.002, 0.002])
    rows = [
        (-2, jp.American(strike=105, maturity=1, call=False)),
        (30, jp.Digital(strike=105, maturity=1)),
        (4, jp.Barrier(strike=100, maturity=0.5, lower=85, rebate=1)),
    ]
    totals, ladder = risk.totals, risk.ladder.to_numpy()
    assert totals["value"] == pytest.approx(
        sum(n * float(jp.price(true, row, MARKET)) for n, row in rows), abs=2e-3
    )
    assert ladder[1, 1] == pytest.approx(totals["value"], abs=2e-3)
    assert ladder[2, 1] - ladder[0, 1] == pytest.approx(totals["delta"], rel=2e-3)
    assert np.diff(ladder[:, 1], 2)[0] / 0.25 == pytest.approx(totals["gamma"], abs=3e-3)
    assert (ladder[1, 2] - ladder[1, 0]) / 0.004 == pytest.approx(totals["black_vega"], rel=0.01)


@pytest.fixture
def run(fit, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("jaxprice_cli.cache.enable", lambda: None)
    monkeypatch.chdir(tmp_path)
    fit.save("fit.json")
    (tmp_path / "book.csv").write_text(VANILLAS)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["risk", "book.csv", "--fit", "fit.json", *arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_command_gives_json_and_rows(run):
    code, out, err = run("--json", "--out", "rows.csv", "--spot-shifts=-5,5")
    found = json.loads(out)
    assert code == 0 and found["value"] == pytest.approx(by_formula("price").sum() + 4000, rel=1e-6)
    assert found["ladder"]["spot_shifts"] == [-0.05, 0, 0.05] and "line 5" in err
    assert pd.read_csv("rows.csv").value.sum() == pytest.approx(found["value"])


def test_the_tables_fit_a_terminal(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    code, out, _ = run()
    lines = re.sub(r"\x1b\[[\d;]*m", "", out).splitlines()
    assert code == 0 and max(map(len, lines)) <= 80
    assert f"{by_formula('price').sum() + 4000:,.2f}" in out and "money per year" in out


@pytest.mark.slow
def test_the_page_has_its_charts(run, tmp_path):
    assert run("--report", "risk.html")[0] == 0
    page = (tmp_path / "risk.html").read_text()
    assert page.count("<img") + page.count("<svg") == 2 and "<b>=1" not in page


def test_a_book_with_no_vega_has_its_tables(run, tmp_path):
    (tmp_path / "book.csv").write_text("product,qty\nstock,40\n")
    code, out, _ = run()
    assert code == 0 and "4,000.00" in out


def test_a_bad_shift_is_named(run):
    code, _, err = run("--vol-shifts", "1,x")
    assert code == 1 and "--vol-shifts takes percents" in err
