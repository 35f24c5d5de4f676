"""Which quotes are worth fitting. Vols that the user gives are exempt, but for limits that the user sets."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..reading.errors import option
from ..reading.exchanges import DAYS_A_YEAR
from ..reading.options import Options
from .parity import repeated_median_slope
from .reasons import drop, drop_labelled, live
from .screening import from_market

MIN_DAYS = 7.0
MAX_SIGMAS = 5.0
MAX_SPREAD = 0.5

_WINDOW = 9  # Strikes from which each quote's place on the smile is judged.
_BLOCK = 20_000


def _limit(quotes: pd.DataFrame, given: float | None, default: float, exempt: float) -> np.ndarray:
    return np.where(from_market(quotes), default, exempt) if given is None else np.full(len(quotes), given)


def drop_by_maturity(quotes: pd.DataFrame, options: Options) -> None:
    # Whole days, so that an expiry a week away counts as 7 at any hour.
    days = (
        np.round(quotes.maturity * DAYS_A_YEAR) if options.min_days is None else quotes.maturity * DAYS_A_YEAR
    )
    short = days + 1e-9 < _limit(quotes, options.min_days, MIN_DAYS, exempt=0)
    if options.min_days is None and short[live(quotes)].all():
        options.note(
            f"Every expiry is under {MIN_DAYS:g} days away, so {option('min_days')} was not applied."
        )
    else:
        drop(quotes, short, "too short")
    drop(quotes, quotes.maturity * DAYS_A_YEAR - 1e-9 > (options.max_days or np.inf), "too long")


def drop_wings_and_wide(quotes: pd.DataFrame, options: Options) -> None:
    """Distance is in standard deviations at the money, from the three quotes nearest to the forward."""
    distance = np.abs(np.log(quotes.strike.where(live(quotes)) / quotes.forward))
    nearest = distance.groupby(quotes.maturity).rank(method="first") <= 3
    at_the_money = quotes.implied_vol.where(nearest).groupby(quotes.maturity).transform("median")
    sigmas = distance / (at_the_money * np.sqrt(quotes.maturity.clip(lower=0)))
    drop(quotes, sigmas > _limit(quotes, options.max_sigmas, MAX_SIGMAS, np.inf), "far wing")
    spread = (quotes.ask_vol - quotes.bid_vol) / quotes.implied_vol
    drop(quotes, spread > _limit(quotes, options.max_spread, MAX_SPREAD, np.inf), "wide spread")


class Offsets(NamedTuple):
    """How far each vol is from a robust line through its neighbours."""

    distance: np.ndarray
    usual: np.ndarray  # The distance that the neighbours' own scatter would explain.
    reach: np.ndarray  # How far away they are, in log-moneyness.


def off_smile(x: np.ndarray, vol: np.ndarray) -> Offsets:
    width = min(_WINDOW, len(x))
    starts = np.clip(np.arange(len(x)) - width // 2, 0, len(x) - width)
    distance, usual, reach = np.empty((3, len(x)))
    for first in range(0, len(x), _BLOCK):
        part = slice(first, first + _BLOCK)
        xs = sliding_window_view(x, width)[starts[part]] - x[part, None]
        ys = sliding_window_view(vol, width)[starts[part]]
        levels = ys - repeated_median_slope(xs, ys)[:, None] * xs
        level, centre = np.median(levels, axis=1), np.median(xs, axis=1)
        radius = np.median(np.abs(xs - centre[:, None]), axis=1)
        reach[part] = np.maximum(radius, np.abs(centre))
        distance[part] = np.abs(vol[part] - level)
        # Curvature takes a smile off the line as the square of the distance from the window's centre.
        usual[part] = (reach[part] / radius) ** 2 * np.median(np.abs(levels - level[:, None]), axis=1)
    return Offsets(distance, usual, reach)


def smiles(quotes: pd.DataFrame, fewest: int) -> list[pd.DataFrame]:
    """Each expiry's market quotes by strike, with their log-moneyness `x`, if it has at least `fewest`."""
    rows = quotes[live(quotes) & from_market(quotes)]
    rows = rows[
        [
            "maturity",
            "strike",
            "forward",
            "discount",
            "call",
            "price",
            "bid",
            "ask",
            "implied_vol",
            "bid_vol",
            "ask_vol",
        ]
    ]
    rows = rows[rows.groupby("maturity").strike.transform("size") >= fewest].sort_values("strike")
    return [smile for _, smile in rows.assign(x=np.log(rows.strike / rows.forward)).groupby("maturity")]


def drop_stale(quotes: pd.DataFrame) -> None:
    """Drops quotes that are off the smile by more than their spread, its roughness, or its bend explains."""
    stale = []
    for smile in smiles(quotes, fewest=7):
        vol = smile.implied_vol.to_numpy()
        distance, usual, reach = off_smile(smile.x.to_numpy(), vol)
        spread = np.nan_to_num((smile.ask_vol - smile.bid_vol).to_numpy())
        # Between sparse strikes a true smile may turn: by 5% of the vol, and 30% for each standard deviation.
        bend = 0.05 * vol + 0.3 * reach / np.sqrt(smile.maturity.iloc[0])
        stale.extend(smile.index[distance > np.maximum.reduce([spread, 6 * usual, bend])])
    drop_labelled(quotes, stale, "stale")
