"""The columns that pass through. None may say anything that the rows were not read as."""

import re

import numpy as np
import pandas as pd

from ...reading.cells.dates import readings
from ...reading.cells.numbers import any_reading
from ...reading.errors import column_option, listed, on_lines, shown
from ...reading.needs import UNUSED
from ...reading.table import Column, is_missing, text_of
from ...reading.vendors import contract_of
from .facts import Facts, facts_in, refuse
from .maturities import valuation_date
from .rows import Rows, among, ignoring, quoted, texts
from .symbols import ticker_of
from .words import Words, hints_of, may_hint

_NOTHING = re.compile(r"(?i)0+([.,]0*)?|no?|false|std|standard|regular|vanilla")
_USUAL_SHARES = re.compile(r"(?i)100( shares?\b.{0,12}| [A-Z]{1,5})?")


def _is_idle(cell: object, role: str, header: str) -> bool:
    if role == "scale":
        return any_reading(cell) == 1
    usual = "deliver" in header.lower() and _USUAL_SHARES.fullmatch(text_of(cell))
    return bool(usual or _NOTHING.fullmatch(text_of(cell)))


def _is_later(cell: object, date: pd.Timestamp | None, day_first: bool | None) -> bool:
    """Whether a start is still to come: a date after today's, or a time in years."""
    if days := [day.date() for day in readings(cell, day_first) if day]:
        return date is not None and max(days) > date.date()
    return (any_reading(cell) or 0) > 0


def _require_idle(rows: Rows, role: str, column: Column) -> None:
    cells = [cell for cell in column.distinct if not is_missing(cell)]
    if role == "start":
        date = valuation_date(rows)
        active = [cell for cell in cells if _is_later(cell, date, rows.fields.options.day_first)]
    else:
        active = [cell for cell in cells if not _is_idle(cell, role, column.header)]
    remedy = "Take such rows out, or say what the column is with columns= (--column NAME=HEADER)"
    if re.search("(?i)notional|nominal", column.header):
        remedy = f"If it is the number of units held, say {column_option('quantity', column.header)}"
    rows.require(
        ~among(column, active),
        lambda row: (
            f"{quoted(column, row)} may change what the row is worth, and is not understood. {remedy}. "
            f"If it has no bearing on values, say {ignoring(column)}"
        ),
    )


def _require_uniform(rows: Rows, column: Column) -> None:
    """Values in two currencies do not add up, and lots beside their summary would count twice."""
    rows.require_alike(
        f"the cells under {shown(column.header)}",
        column.map(lambda cell: text_of(cell).upper()),
        lambda cell, first: (
            f"{shown(column.header)} is {shown(cell)} here, but {shown(first)} above. Keep the rows of just "
            f"one or, if they do add up, say {ignoring(column)}"
        ),
    )


def require_no_other_terms(rows: Rows) -> None:
    for role in ("term", "nonstandard", "scale", "start"):
        for column in rows.under(role):
            _require_idle(rows, role, column)
    for column in rows.under("uniform"):
        _require_uniform(rows, column)


def _hints(role: str, column: Column, facts: Facts) -> dict[object, Words]:
    cells = texts(column)
    if role == "unknown" and cells and {cell.strip() for cell in cells} <= {"B", "L", "S"}:
        return {cell: Words((("direction", "sell"),)) for cell in cells if "S" in cell}
    if role == "symbol":
        cells = [cell for cell in cells if not ticker_of(cell)]
    if not may_hint(cells):
        return {}
    return {cell: hints_of(cell, facts.names) for cell in cells if not contract_of(cell)}


def _require_as_read(rows: Rows, column: Column, key: str, value: str, differs: np.ndarray) -> None:
    field = key if key in ("direction", "style") else "product"
    rows.require(
        ~differs,
        lambda row: (
            f"{quoted(column, row)} suggests that the {field} is {value}, which no other column says. If it "
            f"is, say {column_option(field, column.header)}; if not, {ignoring(column)}"
        ),
    )


def _check_column(
    rows: Rows, facts: Facts, role: str, column: Column, read: dict[str, np.ndarray], share: np.ndarray
) -> None:
    for key, value, where in facts_in(column, _hints(role, column, facts)):
        if value == "buy":  # A row is short only where its sign or its direction says so.
            continue
        if key in read:  # A stock may be called American Airlines or Western Digital.
            where = where & (read[key] != value) & (~share | (key == "direction"))
        if role == "comment":
            if key in ("product", "style") and key in read and where.any():
                rows.note(
                    f"Warning: {shown(column.header)} says {value} on {on_lines(rows.lines[where])}, but "
                    f"only passes through. A column `{key}` would be read."
                )
        elif key == "refused":
            refuse(rows, column, value, where)
        elif key in read:
            _require_as_read(rows, column, key, value, where)


def check_hints(rows: Rows, facts: Facts, read: dict[str, np.ndarray], share: np.ndarray) -> None:
    """Free text may be a company's name, so it is never relied on. But it must agree with what was `read`."""
    for role in ("description", "symbol", "unknown", "harmless", "comment"):
        for column in rows.under(role):
            _check_column(rows, facts, role, column, read, share)
    if unknown := [shown(column.header) for column in rows.under("unknown") if column.header]:
        rows.note(f"{UNUSED}: {listed(unknown, 40)}.")
