"""Strikes from Black's deltas, under the conventions of the currency market.

With x = ln(strike / forward), s = vol × √maturity, and φ = 1 for a call and -1 for a put, the size of a delta
is q N(φ (s/2 - x/s)), or q exp(x) N(φ (-s/2 - x/s)) with the premium taken off. q is 1 for a forward delta,
and the foreign discount factor for a spot delta.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd

from ..reading.errors import option
from ..reading.options import Options
from .reasons import drop, live

_NORMAL = NormalDist()
_REACH = 10.0  # Standard deviations within which a strike is sought.
_DELTAS = {
    "forward": "forward deltas without the premium",
    "spot": "spot deltas without the premium",
    "forward-premium": "forward deltas adjusted for the premium",
    "spot-premium": "spot deltas adjusted for the premium",
}
_AT_THE_MONEY = {"delta-neutral": "the delta-neutral straddle", "forward": "the forward", "spot": "the spot"}


def _cdf(d: float) -> float:
    return math.erfc(-d / math.sqrt(2)) / 2  # Unlike NormalDist's, it keeps its digits in the tail.


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """By bisection. NaN if there is none between the ends."""
    if not rising(low) <= 0 <= rising(high):
        return math.nan
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return low


def _log_moneyness(delta: float, sign: float, s: float, premium: bool) -> float:
    if not (delta > 0 and 0 < s < _REACH):
        return math.nan
    if not premium:
        return s * (s / 2 - sign * _NORMAL.inv_cdf(delta)) if delta < 1 else math.nan
    # In terms of d = -s/2 - x/s. A call's delta has a peak, and the market takes the strike above it.
    peak = _root(lambda d: s * _cdf(d) - _NORMAL.pdf(d), -2 * _REACH, _REACH) if sign > 0 else _REACH
    d = _root(lambda d: sign * (math.exp(-s * (d + s / 2)) * _cdf(sign * d) - delta), -2 * _REACH, peak)
    return -s * (d + s / 2)


def strikes_from_deltas(quotes: pd.DataFrame, spot: float, options: Options) -> None:
    """A quote by delta that has no side is at the money."""
    by_delta = (quotes.basis == "delta") & live(quotes)
    if not by_delta.any():
        return
    convention, centre = options.delta_convention or "forward", options.atm_convention or "delta-neutral"
    rows, premium = quotes[by_delta], convention.endswith("premium")
    s = rows.implied_vol.fillna((rows.bid_vol + rows.ask_vol) / 2) * np.sqrt(rows.maturity)
    delta = rows.strike / (rows.forward * rows.discount / spot if convention.startswith("spot") else 1)
    wings = [_log_moneyness(*row, premium) for row in zip(delta, 2 * rows.call.fillna(1) - 1, s, strict=True)]
    middle = {
        "delta-neutral": (-1 if premium else 1) * s.clip(upper=_REACH) ** 2 / 2,
        "forward": 0.0,
        "spot": np.log(spot / rows.forward),
    }[centre]
    strikes = rows.forward * np.exp(np.where(rows.call.isna(), middle, wings))
    quotes.loc[by_delta, "strike"] = strikes
    drop(quotes, by_delta & quotes.strike.isna(), "no strike")

    options.note(f"Strikes were found from {_DELTAS[convention]}. {option('delta_convention')} chooses.")
    if rows.call.isna().any():
        options.note(f"At the money is {_AT_THE_MONEY[centre]}. {option('atm_convention')} chooses.")
