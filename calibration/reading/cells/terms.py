"""Times to expiry that are not dates: tenors, and counts of years, months or days."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import QuoteError, option, shown
from ..exchanges import DAYS_A_YEAR
from ..options import Options
from ..table import Table
from .synonyms import label_of, plain, unit_of

_A_YEAR = {"years": 1.0, "months": 12.0, "weeks": DAYS_A_YEAR / 7, "days": float(DAYS_A_YEAR)}
_SPELLINGS = {
    "years": "y yr yrs year years j jahr jahre",
    "months": "m mo mos mth mths month months monat monate",
    "weeks": "w wk wks week weeks",
    "days": "d day days t tag tage",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_PART = re.compile(r"(\d{1,5}(?:[.,]\d+)?)\s*([a-z]+)\s*")
_LONGEST = 50  # Years. No option is quoted for longer, so larger numbers count days.


def tenor_years(cell: Any) -> float | None:
    """A tenor in years.

    >>> tenor_years("3M"), tenor_years("1y6m"), tenor_years("73 days")
    (0.25, 1.5, 0.2)
    """
    if isinstance(cell, dt.timedelta | np.timedelta64):
        return pd.Timedelta(cell) / pd.Timedelta(days=DAYS_A_YEAR)
    text = plain(cell).strip() if isinstance(cell, str) and len(cell) < 20 else ""
    if text in ("on", "o/n"):
        return 1 / DAYS_A_YEAR
    if text in ("sw", "s/w"):  # Spot week.
        return 7 / DAYS_A_YEAR
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(word not in _UNITS for _, word in parts):
        return None
    return sum(float(count.replace(",", ".")) / _A_YEAR[_UNITS[word]] for count, word in parts)


def _guessed_unit(counts: np.ndarray, header: str, source: str, options: Options) -> str:
    label, longest = label_of(header), counts.max(initial=0)
    whole = bool((counts == counts.round()).all())
    if longest > _LONGEST:
        options.note(f"{shown(header)} was read as days. Otherwise set {option('maturity_unit')}.")
        return "days"
    named = options.maps("maturity") or (label is not None and label.name == "maturity")
    if not whole and longest <= 10:
        return "years"
    if (named and longest <= 10) or (not whole and counts.min() < 1):
        options.note(f"{shown(header)} was read as years. Otherwise set {option('maturity_unit')}.")
        return "years"
    raise QuoteError(
        f"{source}: {shown(header)} holds numbers up to {longest:g}, which could be days, months or years. "
        f"Say which with {option('maturity_unit', 'days')}."
    )


def counted_years(
    counts: np.ndarray, header: str, table: Table, options: Options, dated: bool
) -> tuple[np.ndarray, str | None]:
    """Plain numbers in years, and their unit. Beside `dated` expiries, a doubtful one is ignored."""
    unit = options.maturity_unit or unit_of(header) or ""
    if unit not in _A_YEAR:
        known, question = counts[~np.isnan(counts)], f"the unit of {shown(header)}"
        whole, long = (known == known.round()).all(), known.max(initial=0) > _LONGEST
        if dated and (whole or long):
            return np.full_like(counts, np.nan), None
        # Small whole numbers are no evidence against the unit of the earlier pieces.
        unit = table.piece.earlier.get(question, "")
        if long or not unit or (not whole and known.max() <= 10):
            unit = _guessed_unit(known, header, table.source, options)
        table.settle(question, unit, f"set {option('maturity_unit')}")
    return counts / _A_YEAR[unit], unit
