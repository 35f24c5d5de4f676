"""Whether options are American: from what is said of them, and from whether their prices keep parity."""

import re
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..reading.errors import option
from ..reading.exchanges import UNKNOWN, US, US_INDICES, Exchange
from ..reading.options import Options
from .parity import Pairs
from .reasons import live

_OTHER_EUROPEAN = frozenset(
    {"DAX", "ODAX", "OESX", "SMI", "CAC", "FTSE", "UKX", "AEX", "IBEX", "NKY", "HSI", "NIFTY", "GSPC"}
    | {"BTC", "ETH"}
)
FUTURE = re.compile(r"/\w+|[A-Z0-9]{1,3}[FGHJKMNQUVXZ]\d\d")  # /ES, or CLM24.
_FEWEST_PAIRS = 7  # With fewer, a curve may fit them by chance.
_IF_SO = f"If so, say {option('style', 'american')}: read as European, they give wrong forwards and vols."


class Style(Enum):
    """What is known before the prices are looked at."""

    EUROPEAN = "European"
    UNMARKED = "unmarked"
    PERHAPS_AMERICAN = "a ticker of no known exchange"
    LIKELY_AMERICAN = "a US stock or fund"
    AMERICAN = "American"


class Exercise(NamedTuple):
    style: Style
    underlying: str | None
    on_futures: bool


def exercise_of(
    quotes: pd.DataFrame, underlying: str | None, exchange: Exchange, options: Options
) -> Exercise:
    """Off the US stock exchanges, forwards with no spot are taken for futures."""
    only_forwards = options.spot is None and quotes.spot.isna().all() and quotes.forward.notna().any()
    on_futures = bool(FUTURE.fullmatch(underlying or "") or (only_forwards and exchange is not US))
    return Exercise(_style(quotes, underlying, exchange, options), underlying, on_futures)


def _style(quotes: pd.DataFrame, underlying: str | None, exchange: Exchange, options: Options) -> Style:
    if not (quotes.price[live(quotes)] > 0).any():
        return Style.EUROPEAN  # A vol is the same in either style.
    if options.style is not None:
        return Style[options.style.upper()]
    if len(marks := quotes.american[live(quotes)].dropna()):
        style = Style.AMERICAN if marks.mean() >= 0.5 else Style.EUROPEAN
        if marks.nunique() > 1:
            options.note(
                "Warning: some options are marked American and some European. All were read as "
                f"{style.value}, as most are. Read each style from a file of its own."
            )
        return style
    return style_by_name(underlying, exchange)


def style_by_name(underlying: str | None, exchange: Exchange) -> Style:
    """What the underlying and the exchange tell, where no style is written."""
    if underlying in US_INDICES | _OTHER_EUROPEAN or exchange not in (US, UNKNOWN):
        return Style.EUROPEAN
    if exchange is US and underlying is not None:
        return Style.LIKELY_AMERICAN
    return Style.PERHAPS_AMERICAN if re.fullmatch("[A-Z]{1,5}", underlying or "") else Style.UNMARKED


def _misfit(pairs: Pairs, degree: int) -> float:
    """The mean square, in spreads, by which call - put misses a polynomial in the strike."""
    basis = np.vander(pairs.strike / pairs.strike[0] - 1, degree + 1) / pairs.noise[:, None]
    gap = pairs.gap / pairs.noise
    residual = gap - basis @ np.linalg.lstsq(basis, gap, rcond=None)[0]
    return float(residual @ residual) / (len(gap) - degree - 1)


def telling(pairs: dict[float, Pairs]) -> dict[float, Pairs]:
    """The expiries that can show early exercise: the longest few that have enough strikes."""
    full = sorted(t for t, each in pairs.items() if len(each.strike) >= _FEWEST_PAIRS)
    return {t: pairs[t] for t in full[-6:] if t >= full[-1] / 4}


def _looks_american(pairs: dict[float, Pairs]) -> bool:
    """Early exercise bends call - put, which parity keeps straight."""
    gains = [_misfit(each, 1) / max(_misfit(each, 2), 0.02) for each in telling(pairs).values()]
    return bool(gains and np.median(gains) > 2.5)


def may_be_american(exercise: Exercise, pairs: dict[float, Pairs], options: Options) -> bool:
    """Whether to take out premiums for early exercise, with a warning where that is in doubt."""
    style = exercise.style
    if style not in (Style.UNMARKED, Style.PERHAPS_AMERICAN):
        return style is not Style.EUROPEAN
    looks = _looks_american(pairs)
    if style is Style.UNMARKED and looks:
        options.note(f"Warning: the prices look American, since they bend away from parity. {_IF_SO}")
    if style is Style.PERHAPS_AMERICAN and not looks:
        options.note(
            f"Warning: if {exercise.underlying} is a stock or an ETF, its options are American. {_IF_SO}"
        )
    return style is Style.PERHAPS_AMERICAN and looks


def is_straighter(pairs: dict[float, Pairs], others: dict[float, Pairs]) -> bool:
    """Whether the first keep parity far better."""
    losses = [_misfit(each, 1) / max(_misfit(pairs[t], 1), 1e-12) for t, each in telling(others).items()]
    return bool(losses and np.median(losses) > 4)
