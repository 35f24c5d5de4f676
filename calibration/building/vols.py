"""Out-of-the-money prices, and their vols."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp

from ..reading.errors import QuoteError, option
from ..reading.options import Options
from .reasons import drop, dropped_for, live
from .screening import from_market, is_priced
from .selection import sources

_PRICES, _VOLS = ["price", "bid", "ask"], ["implied_vol", "bid_vol", "ask_vol"]
# The highest median vol to believe: of itself, and where the user has said what the numbers are.
_HIGH_VOL, _ABSURD_VOL = 5.0, 9.0


def _black(function: Callable[..., Any], values: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    """Applies Black's formula, or its inverse, to a few values for each row."""
    columns = [rows[name].to_numpy(float) for name in ("strike", "maturity", "call", "forward", "discount")]
    # Lengths are rounded up so that most surfaces share one compiled function.
    size = (
        4 ** max(5, int(np.ceil(np.log(values.size) / np.log(4)))) if values.size < 1 << 16 else values.size
    )
    strike, maturity, call, forward, discount = (np.resize(x.repeat(values.shape[1]), size) for x in columns)
    european = jp.European(strike=strike, maturity=maturity, call=call)
    market = jp.Market(spot=forward * discount, rate=-np.log(discount) / maturity)
    return np.asarray(function(np.resize(values, size), european, market), float)[: values.size].reshape(
        values.shape
    )


def convert_coins(quotes: pd.DataFrame) -> None:
    """A unit of the underlying is worth its discounted forward."""
    for name in _PRICES:
        quotes[name] = quotes[name].mask(quotes.coin, quotes[name] * quotes.forward * quotes.discount)


def _in_the_money(quotes: pd.DataFrame) -> pd.Series:
    return (quotes.call == 1) != (quotes.strike >= quotes.forward)


def drop_in_the_money(quotes: pd.DataFrame) -> None:
    """Where the other side serves. A quote of no side is out of the money."""
    quotes["call"] = quotes.call.fillna((quotes.strike >= quotes.forward).astype(float))
    inside = _in_the_money(quotes)
    has_twin = (live(quotes) & ~inside).groupby([quotes.maturity, quotes.strike]).transform("any").eq(True)
    both_sides = quotes.groupby("maturity").call.transform("nunique") > 1
    # A chain's quotes in the money are wide and often old, and their vols hang on the forward.
    unreliable = is_priced(quotes) & (quotes.guess | (both_sides & (quotes.kind != "price")))
    drop(quotes, inside & (has_twin | unreliable), "in the money")


def turn_by_parity(quotes: pd.DataFrame) -> None:
    """Turns the quotes that are left in the money into the other side."""
    turned = _in_the_money(quotes) & live(quotes)
    payoff = (quotes.discount * (quotes.forward - quotes.strike).abs()).where(turned, 0)
    for name in _PRICES:
        quotes[name] = (quotes[name] - payoff).where(is_priced(quotes) | ~live(quotes))
    quotes["call"] = quotes.call.mask(turned, 1 - quotes.call)


def invert_prices(quotes: pd.DataFrame, options: Options) -> None:
    """Gives priced quotes their bid, mid and ask vols."""
    drop(quotes, is_priced(quotes) & ((quotes.price <= 0) | (quotes.bid <= 0)), "outside price bounds")
    if (priced := live(quotes) & is_priced(quotes)).any():
        prices = quotes.loc[priced, _PRICES].to_numpy()
        vols = _black(jp.implied_vol, np.nan_to_num(prices), quotes[priced])
        quotes.loc[priced, _VOLS] = vols
        unsolved = quotes.implied_vol.isna() | (quotes.ask.notna() & quotes.ask_vol.isna())
        drop(quotes, priced & unsolved, "outside price bounds")

    if (count := dropped_for(quotes, "outside price bounds").sum()) > 0.25 * live(quotes).sum():
        options.note(
            f"Warning: {count:,} prices have no vol. Check {option('spot')} and {option('bids_are')}."
        )


def complete_vols(quotes: pd.DataFrame) -> None:
    """Gives bid and ask vols their mid, and the market's vols their prices, in which arbitrage is judged."""
    spread = quotes.kind == "vol spread"
    quotes["implied_vol"] = quotes.implied_vol.mask(spread, (quotes.bid_vol + quotes.ask_vol) / 2)
    if (unpriced := live(quotes) & from_market(quotes) & ~is_priced(quotes)).any():
        vols = quotes.loc[unpriced, _VOLS].to_numpy()
        prices = _black(jp.black_price, np.where(vols > 0, vols, 1), quotes[unpriced])
        quotes.loc[unpriced, _PRICES] = np.where(vols > 0, prices, np.nan)
    proper = (quotes.bid_vol > 0) & (quotes.bid_vol <= quotes.ask_vol)
    quotes["bid_vol"], quotes["ask_vol"] = quotes.bid_vol.where(proper), quotes.ask_vol.where(proper)


def check_level(quotes: pd.DataFrame, options: Options) -> None:
    """Vols of many hundreds of percent come of a wrong unit or date far more often than of a market."""
    rows = quotes[live(quotes) & quotes.implied_vol.notna()]
    # Wings that are about to expire have such vols in any market, so it is the middle that is judged.
    distance = np.abs(np.log(rows.strike / rows.forward))
    vol = rows.implied_vol[distance <= distance.median()].median()
    priced = is_priced(rows).any()
    name, value = ("bids_are", "prices") if priced else ("vol_unit", "decimal")
    if not vol > (_ABSURD_VOL if getattr(options, name) == value else _HIGH_VOL):
        return
    causes = (
        f"{option('date')}, {option('maturity_unit')} and {option('spot')}" if priced else option("vol_unit")
    )
    insist = f" If they are truly so high, say {option(name, value)}." * bool(vol <= _ABSURD_VOL)
    raise QuoteError(
        f"{sources(quotes)} gives vols of about {vol:,.0%}, which is absurd. Check {causes}.{insist}"
    )


def drop_implausible(quotes: pd.DataFrame, options: Options) -> None:
    vol, median = quotes.implied_vol, quotes.implied_vol[live(quotes)].dropna().median()
    drop(quotes, ~vol.between(max(1e-3, median / 30), min(20, median * 30)), "implausible vol")
    if count := (dropped_for(quotes, "implausible vol") & ~from_market(quotes)).sum():
        options.note(f"Warning: implausible vols were dropped: {count:,}. Are percent and decimal mixed?")
