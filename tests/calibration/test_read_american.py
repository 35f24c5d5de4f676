"""American chains, priced by QuantLib at known vols, give those vols and the true forwards."""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxprice as jp
from calibration import QuoteError, read_quotes
from tests.support import chains
from tests.support.americans import quantlib_american
from tests.support.chains import assert_recovers, chain, long_prices, noted


@functools.cache
def american(rate=0.05, dividend=0.015, expiries=("2024-03-15", "2025-01-17", "2026-01-16")):
    rows = chain(expiries=expiries, strikes=np.arange(88.0, 116, 2), spot=100, rate=rate, dividend=dividend)
    days = (365 * rows.maturity).round().astype(int)
    price = np.vectorize(quantlib_american)(rows.strike, days, rate, dividend, rows.vol, rows.call)
    return rows.assign(price=price, bid=price - 0.01, ask=price + 0.01)


def assert_converted(surface, rows):
    found, true = surface.to_frame(), chains.out_of_the_money(rows)
    assert len(found) == len(true), surface.dropped.reason.value_counts()
    np.testing.assert_allclose(found.forward, true.forward, rtol=5e-5)
    np.testing.assert_allclose(found.implied_vol, true.vol, rtol=0, atol=1e-4)
    np.testing.assert_allclose(found.ask - found.bid, 0.02, rtol=1e-9)
    assert noted(surface, "converted to European")


@pytest.mark.parametrize(
    ("marks", "options"),
    [
        ({}, {"style": "american"}),
        ({"style": "American"}, {}),
        ({"symbol": lambda _: chains.occ(american(), "SPY")}, {}),
        ({"underlying": "ACME"}, {}),
    ],
    ids=["option", "column", "symbol", "ticker and prices"],
)
def test_the_style_is_told_or_inferred(marks, options):
    surface = read_quotes(long_prices(american()).assign(**marks), rate=0.05, spot=100, **options)
    assert_converted(surface, american())
    assert noted(surface, "steady yield to each expiry, 1.50%") and not noted(surface, "Warning")


@pytest.mark.parametrize(("rate", "dividend"), [(0.01, 0.06), (-0.005, 0.03), (0.05, 0)])
def test_any_carry_with_no_spot(rate, dividend):
    rows = american(rate, dividend)
    assert_converted(read_quotes(long_prices(rows), style="american", rate=rate), rows)


def test_options_on_futures():
    rows = american(0.05, 0.05, ("2025-01-17",))
    surface = read_quotes(long_prices(rows).assign(underlying="CLF25", style="A"), rate=0.05)
    assert_converted(surface, rows)
    assert noted(surface, "on futures")


def test_puts_alone_lose_their_premium_before_parity_turns_them():
    rows = american()
    table = long_prices(rows[~rows.call])
    surface = read_quotes(table, style="american", spot=100, rate=0.05, dividend=0.015)
    assert surface.dropped[["strike", "reason"]].values.tolist() == [[114, "no time value"]]
    assert_converted(surface, rows[(rows.strike < 114) | (rows.maturity > 0.5)])


def test_long_expiries_fix_the_rate():
    surface = read_quotes(long_prices(american()), style="american", spot=100)
    np.testing.assert_allclose(surface.market.rate.rates, 0.05, atol=5e-4)
    assert noted(surface, "--rate") and not noted(surface, "Warning")


def test_a_short_one_does_not_and_the_rate_is_asked_for():
    rows = american(expiries=("2024-02-02",))
    table = long_prices(rows.assign(bid=rows.price * 0.95, ask=rows.price * 1.05))
    surface = read_quotes(table, style="american", spot=100)
    assert noted(surface, "Warning: these American quotes cannot fix the interest rate") and noted(
        surface, "rate="
    )
    assert 0 <= surface.market.rate.rates[0] <= 0.05


def test_unmarked_prices_that_look_american_get_a_warning():
    assert noted(read_quotes(long_prices(american())), "Warning: the prices look American")
    assert not noted(read_quotes(long_prices(american()), style="european"), "American")
    assert not noted(read_quotes(long_prices(chain())), "American")


def test_european_prices_outweigh_a_stocks_symbol():
    rows = chain()
    surface = read_quotes(long_prices(rows).assign(symbol=chains.occ(rows, "SPY")))
    assert_recovers(surface, rows)
    assert noted(surface, "keep European parity")


def test_mixed_styles_get_a_warning_and_an_unknown_one_is_refused():
    table = long_prices(american())
    mixed = table.assign(style=np.where(table.index < 5, "E", "A"))
    assert noted(read_quotes(mixed, rate=0.05), "some options are marked American and some European")
    with pytest.raises(QuoteError, match="'american' or 'european'"):
        read_quotes(table, style="bermudan")


@pytest.mark.parametrize("column", ["rate", "dividend"])
def test_a_column_of_zeros_does_not_override_parity(column):
    rows = chain()
    given = {"spot": chains.SPOT, "rate": chains.RATE, "dividend": chains.DIVIDEND, column: 0.0}
    surface = read_quotes(long_prices(rows).assign(**given))
    assert_recovers(surface, rows)
    assert noted(surface, "Warning: the file's")


def test_a_real_chains_calls_and_puts_agree_near_the_money(real_quotes):
    path = real_quotes / "yfinance_aapl_2025-10-06.csv"
    surface, raw = read_quotes(path, rate=0.04), pd.read_csv(path, parse_dates=["expiration"])
    rows = raw.merge(surface.expiries(), left_on="expiration", right_on="expiry")
    rows = rows[abs(rows.strike / rows.forward - 1) < 0.05]
    dividend = -np.log(rows.forward * rows.discount / surface.spot) / rows.maturity
    option = jp.American(strike=rows.strike, maturity=rows.maturity, call=rows.type == "C")
    market = jp.Market(spot=surface.spot, rate=0.04, dividend=dividend)
    vols = rows.assign(**{side: jp.implied_vol(rows[side], option, market) for side in ("bid", "ask")})
    strikes = vols.groupby(["maturity", "strike"])
    assert rows.maturity.nunique() == 20 and (strikes.bid.max() <= strikes.ask.min()).all()
