"""`jaxprice price` values a mixed book a piece at a time, and shows every digit."""

import dataclasses
import io
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import calibration as cal
import jaxprice as jp
from calibration.risk.valuing import value_rows
from jaxprice_cli import main
from jaxprice_cli.output import print_table
from tests.support.closed_forms import black_scholes

SAVED = Path(__file__).parents[1] / "support" / "fit_format_1.json"
SPOT, RATE, DIVIDEND, VOL = 100.0, 0.03, 0.01, 0.2  # The market is that of the saved fit.
BOOK = """\
product,strike,T,type,side,qty,multiplier
vanilla,95,0.5,put,Sell to Open,3,100
stock,,,,Buy,40,
digital,105,1,call,Buy,2,10
vanilla,300,1,call,Buy,1,100
vanilla,100,3,call,Buy,1,100
"""


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs the command under Black-Scholes, in pieces of two rows."""
    fit = dataclasses.replace(cal.load(SAVED), model=jp.BlackScholes(sigma=VOL))
    monkeypatch.setattr(cal, "load", lambda *_: fit)
    monkeypatch.setattr("jaxprice_cli.cache.enable", lambda: None)
    monkeypatch.setattr("jaxprice_cli.price.CHUNK", 2)
    monkeypatch.chdir(tmp_path)

    def run(book, *arguments):
        Path("book.csv").write_text(book)
        with pytest.raises(SystemExit) as stop:
            main(["price", "book.csv", "--fit", str(SAVED), *arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def test_a_mixed_books_rows_and_totals_are_those_of_the_formulas(run):
    code, out, err = run(BOOK)
    strikes, years = np.array([95, 105, 300, 100]), np.array([0.5, 1, 1, 3])
    exact = black_scholes(SPOT, strikes, years, RATE, DIVIDEND, VOL, strikes > 95)
    prices = np.array([exact["price"][0], SPOT, exact["cash"][1], *exact["price"][2:]])
    values, table = prices * [-300, 40, 20, 100, 100], pd.read_csv(io.StringIO(out))
    np.testing.assert_allclose(table.price, prices, atol=1e-6)
    np.testing.assert_allclose(table.value, values, atol=1e-3)
    total = float(re.search(r"Book total: value (\S+)", err)[1].replace(",", ""))
    assert code == 0 and total == pytest.approx(values.sum(), abs=1e-3) and "100%" in err
    assert re.search(r"Warning: .*last quote.*line 6\.", err) and re.search(
        r"Warning: .*strikes.*line 5\.", err
    )


def test_a_share_has_a_delta_of_one_and_no_other_risk(run):
    code, out, err = run("symbol,qty\nSIMULATED,40\n", "--greeks")
    row = pd.read_csv(io.StringIO(out)).iloc[0]
    assert code == 0 and row[["price", "delta", "value"]].tolist() == [SPOT, 1, 4000]
    assert not row[["gamma", "theta", "rho", "vega"]].any() and "model vega 0" in err


@pytest.mark.parametrize("arguments", [("--out", "prices.csv"), ()])
def test_a_bad_row_late_in_the_book_leaves_no_output(run, arguments):
    code, out, err = run("symbol,qty\n" + "SIMULATED,1\n" * 5 + "SIMULATED,many\n", *arguments)
    assert (code, out) == (1, "") and "line 7" in err
    assert [path.name for path in Path().iterdir()] == ["book.csv"]


def test_an_interrupt_leaves_what_was_there(run, monkeypatch):
    def interrupted(model, book, *_, **__):
        if book.lines[0] > 2:
            raise KeyboardInterrupt
        return {"price": np.ones(len(book))}

    monkeypatch.setattr("jaxprice_cli.price.value_rows", interrupted)
    Path("prices.csv").write_text("earlier")
    assert run(BOOK, "--out", "prices.csv")[0] == 130
    assert Path("prices.csv").read_text() == "earlier" and len(list(Path().iterdir())) == 2


def test_a_part_that_the_model_cannot_price_names_its_lines():
    fit = cal.load(SAVED)
    book = cal.read_book(pd.DataFrame({"K": 100, "T": 1.0, "type": "put", "style": ["A", "A"]}))
    with pytest.raises(ValueError, match=r"(?s)American rows, on lines 2, 3.*--style european"):
        value_rows(fit.model + fit.model, book, fit.market)


@pytest.mark.slow
def test_americans_and_barriers_are_priced_as_such(run):
    book = "product,style,strike,T,type,barrier,dates\n,American,130,1,put,,\ndown-and-out,,90,1,call,97,1\n"
    prices = pd.read_csv(io.StringIO(run(book)[1])).price
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (DIVIDEND, RATE)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOL, days)),
    )
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 130), ql.AmericanExercise(today, today + 365))
    put.setPricingEngine(ql.QdFpAmericanEngine(process))
    # Watched at maturity alone, the barrier leaves a call struck at it, and the gap in cash.
    at_barrier = black_scholes(SPOT, 97, 1, RATE, DIVIDEND, VOL)
    np.testing.assert_allclose(prices, [put.NPV(), at_barrier["price"] + 7 * at_barrier["cash"]], atol=1e-3)


@pytest.mark.parametrize("width", [30, 80])
def test_a_wide_table_is_split_and_no_number_is_folded(capsys, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    numbers = {f"sensitivity {i}": [f"-{i},234,567.891"] for i in range(1, 10)}
    print_table(pd.DataFrame({"id": ["A-1"], "note": ["to be rolled " * 9]} | numbers), "Prices")
    shown = re.sub(r"\x1b\[\d+m", "", capsys.readouterr().out)
    assert all(cell in shown for (cell,) in numbers.values()) and max(map(len, shown.splitlines())) <= width
    assert shown.count("A-1") == shown.count("Prices") > 1
