"""Numbers as people write them: decimal commas, grouped digits, percent and currency signs."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..table import Column, is_missing


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{2,3}})*[{group} '’]\d{{3}}"  # Pairs are Indian lakhs.
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_CURRENCY = re.compile(r"\s*[$€£¥₹₿]\s*")
_SAMPLE = 100


class Numbers(NamedTuple):
    """A column's values, NaN where there is none. A cell with a percent sign is already divided by 100."""

    values: np.ndarray
    percent: np.ndarray
    unreadable: np.ndarray


def _has_percent(cell: object) -> bool:
    return isinstance(cell, str) and cell.rstrip().endswith(("%", "％"))


def readings(cell: Any) -> dict[str, float]:
    """A cell's value under each decimal mark that makes sense of it.

    >>> readings("1,234"), readings("1.234,5"), readings("12.5%")
    ({'.': 1234.0, ',': 1.234}, {',': 1234.5}, {'.': 0.125})
    """
    if not isinstance(cell, str):
        number = isinstance(cell, Real | Decimal) and not isinstance(cell, np.timedelta64)
        return dict.fromkeys(".,", float(cell)) if number and math.isfinite(cell) else {}
    if len(cell) > 60:
        return {}
    text = _CURRENCY.sub("", unicodedata.normalize("NFKC", cell)).strip().lstrip("'").replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):  # As accounting systems write it.
        text = "-" + text[:-1]
    elif "." in text:
        text = text.removesuffix("s")  # The mark of a settlement price.
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    found = {mark: float(text.translate(_PLAIN[mark])) for mark in ".," if _GRAMMARS[mark].fullmatch(text)}
    if percent:  # No percentage here runs to thousands, so its one mark is the decimal mark.
        least = min(map(abs, found.values()), default=0)
        found = {mark: value / 100 for mark, value in found.items() if abs(value) == least}
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def any_reading(cell: Any) -> float | None:
    """A cell's value, for telling a column's kind before the decimal mark is known."""
    return next(iter(readings(cell).values()), None)


def _common_mark(found: Iterable[dict[str, float]]) -> str | None:
    marks = {next(iter(each)) for each in found if len(each) == 1}
    return marks.pop() if len(marks) == 1 else None


def proven_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark of those cells that can have only one, if they agree."""
    return _common_mark(map(readings, cells))


def _plain_floats(column: Column, decimal: str | None) -> np.ndarray | None:
    """The distinct cells' values, where Python's own reading is sure to be right."""
    cells = column.distinct.copy()
    cells[cells == ""] = None
    try:
        values = cells.astype(float)
    except (TypeError, ValueError):
        return None
    if decimal == "," or np.isinf(values).any() or any("_" in str(cell) for cell in cells[:_SAMPLE]):
        return None
    return values if decimal == "." or proven_mark(cells[:_SAMPLE]) == "." else None


def read_numbers(column: Column, decimal: str | None, settle: Callable[[str | None, Any], str]) -> Numbers:
    """`settle` gives the decimal mark, from any that the column proves and any cell in doubt, like 1,234."""
    nowhere = np.zeros(len(column.cells), bool)
    if column.cells.dtype.kind in "biuf":
        values = column.cells.astype(float)
        return Numbers(np.where(np.isinf(values), np.nan, values), nowhere, np.isinf(values))
    if (quick := _plain_floats(column, decimal)) is not None:
        if decimal is None:
            settle(".", None)
        return Numbers(column.spread(quick), nowhere, nowhere)

    cells = column.distinct
    found = [readings(cell) for cell in cells]
    doubtful = next((c for c, f in zip(cells, found, strict=True) if len(set(f.values())) > 1), None)
    mark = decimal or settle(_common_mark(found), doubtful)
    values = np.array([f.get(mark, np.nan if decimal else next(iter(f.values()), np.nan)) for f in found])
    values = column.spread(values)
    percent = column.spread([_has_percent(cell) for cell in cells])
    return Numbers(values, percent, np.isnan(values) & ~column.spread([is_missing(cell) for cell in cells]))
