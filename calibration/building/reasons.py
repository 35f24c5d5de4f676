"""Why a quote is dropped. A quote keeps its first reason."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

REASONS = {
    "unreadable": "a cell is not a number, a date or a side; `detail` says which",
    "incomplete": "no strike, expiry or side, or a strike that is not above 0",
    "other underlying": "not the one that was picked",
    "adjusted contract": "one that delivers something other than 100 shares, as under a root such as AAPL1",
    "other date": "not the date or time that was picked",
    "other expiry": "not the one that was picked",
    "expired": "settled by the valuation time",
    "no quote": "no price or vol above 0",
    "zero bid": "the bid is missing or 0",
    "no ask": "the ask is missing or 0",
    "crossed": "the bid is above the ask",
    "untraded": "a last or settlement price of a contract with no volume",
    "no strike": "no strike has this delta",
    "duplicate": "the same option again; the latest quote is kept, then the narrowest, then the first",
    "too short": "a maturity under `min_days`",
    "too long": "a maturity over `max_days`",
    "in the money": "the out-of-the-money side carries the same information more precisely",
    "outside price bounds": "arbitrage: no vol gives this price",
    "implausible vol": "under 0.1%, over 2000%, or 30 times off the median",
    "far wing": "beyond `max_sigmas` standard deviations from the forward",
    "wide spread": "the spread in vol is over `max_spread` times the vol",
    "stale": "far off the smile of its neighbours, or a last price from before the valuation date",
    "strike arbitrage": "a vertical spread or a butterfly can be bought for less than nothing",
    "calendar arbitrage": "total variance is below that of two earlier expiries, or above that of two later",
    "no time value": "an American's price is no more than what exercise gives, and so tells no vol",
}
_CODES = {reason: code for code, reason in enumerate(REASONS, 1)}


def live(quotes: pd.DataFrame) -> np.ndarray:
    """Which quotes have not been dropped."""
    return quotes["reason"].to_numpy() == 0


def drop(quotes: pd.DataFrame, rows: Any, reason: str) -> None:
    """Drops the quotes where `rows` is true."""
    quotes["reason"] = np.where(np.asarray(rows) & live(quotes), _CODES[reason], quotes["reason"])


def drop_labelled(quotes: pd.DataFrame, labels: Any, reason: str) -> None:
    """Drops the quotes with these labels in the frame's index."""
    drop(quotes, quotes.index.isin(labels), reason)


def dropped_for(quotes: pd.DataFrame, *reasons: str) -> np.ndarray:
    return np.isin(quotes["reason"], [_CODES[reason] for reason in reasons])


def tally(quotes: pd.DataFrame) -> dict[str, int]:
    """How many quotes were dropped for each reason, the commonest first."""
    return dict(Counter(reason_names(quotes.reason[~live(quotes)])).most_common())


def reason_names(codes: pd.Series) -> np.ndarray:
    return np.array(["", *REASONS], object)[codes.to_numpy()]
