"""The lines of an export that are not positions: totals, cash and text."""

import re

import numpy as np
import pandas as pd

from ...reading.cells.numbers import any_reading
from ...reading.errors import QuoteError, on_lines, shown
from ...reading.layouts.sections import sparse_rows
from ...reading.table import Column, text_of
from ...reading.vendors import contract_of
from .headers import TERMS
from .rows import Rows, among, only, texts
from .symbols import is_words
from .words import hints_of, spaced

_TOTAL = re.compile(r"(\w+ )?(sub ?)?totals?( (for|in|of) .*)?|summe|gesamt|合计")
_CASH = re.compile(r"money (market|movement)|^pending activity|^cash (and|balance|div|invest|equiv)|^fcash")
_PAYMENT = re.compile("cash|ach|c?div|int|deposit|withdrawal|dividend|interest")
_CURRENCIES = ("CASH", "USD", "EUR", "GBP", "CHF", "JPY", "CAD", "AUD", "HKD", "INR")
_NOT_ZERO = re.compile("[1-9]")
_HEADING = 6  # The most words in a line that may describe the rows below it.


def _has_digits(column: Column) -> np.ndarray:
    return column.spread([_NOT_ZERO.search(text_of(cell)) is not None for cell in column.distinct])


def without_terms(rows: Rows) -> np.ndarray:
    """Which rows have no symbol, strike or expiry. Some brokers write a stock's as 0."""
    bare = np.ones(len(rows), bool)
    for name in ("symbol", *TERMS):
        if name in rows.fields and bare.any():
            bare &= ~_has_digits(rows.fields.columns[name])
    return bare


def _matching(rows: Rows, pattern: re.Pattern[str], whole: bool) -> np.ndarray:
    found = np.zeros(len(rows), bool)
    first = rows.fields.table.columns[0].take(rows.fields.rows)
    others = rows.under("symbol", "description", "product", "call", "direction", "unknown")
    for column in (first, *others, *rows.fields.columns.values()):
        test = pattern.fullmatch if whole else pattern.search
        found |= among(column, [cell for cell in texts(column) if test(spaced(cell))])
    return found


def _totals_and_cash(rows: Rows) -> np.ndarray:
    """What each of these rows with no terms is, if it is not a position."""
    cash = _matching(rows, _CASH, whole=False)
    named = np.zeros(len(rows), bool)
    for column in rows.under("symbol"):  # Two stars mark the fund that holds an account's cash.
        cash |= among(column, [cell for cell in texts(column) if cell.strip().endswith("**")])
        named |= ~column.missing() & ~among(column.map(lambda cell: text_of(cell).upper()), _CURRENCIES)
    # Beside a security's symbol, "Cash" is the kind of account.
    cash |= _matching(rows, _PAYMENT, whole=True) & ~named
    return np.where(_matching(rows, _TOTAL, whole=True), "a total", only(cash, "cash"))


def _sums(rows: Rows) -> np.ndarray:
    """A spreadsheet's row of totals may sum the strikes too, but it has no symbol, date or side."""
    first = rows.fields.table.columns[0]
    found = among(
        first, [cell for cell in texts(first) if "total" in cell.lower() and _TOTAL.fullmatch(spaced(cell))]
    )
    dated = [column for name, column in rows.fields.columns.items() if name in ("symbol", "expiry")]
    for column in (*dated, *rows.under("call")) if found.any() else ():
        found &= column.missing() | (column.cells == first.cells)
    return found


def _require_no_heading(text: str, place: str) -> None:
    if len(text.split()) <= _HEADING and hints_of(text, ()).facts:
        raise QuoteError(
            f"{place}: {shown(text)} may describe the rows below it. Say that in a column of each row, such "
            "as `product` or `direction`, and delete this line."
        )


def check_titles(rows: Rows) -> None:
    """What stands above the header is not read, so it must not be a heading that matters, or positions."""
    table = rows.fields.table
    for row in [] if rows.under("product", "direction") else table.titles[-1:]:
        if len(cells := [text for text in map(text_of, row) if text]) == 1:
            _require_no_heading(cells[0], f"{table.source}, above the header")
    if any(sum(map(bool, map(text_of, row))) > 2 and any(map(any_reading, row)) for row in table.titles):
        rows.note(
            "Warning: the lines above the header have numbers, and were not read. Are any of them positions?"
        )


def _prose(rows: Rows) -> list[int]:
    """The rows that hold only a sentence, such as a disclaimer. It may stand beyond the last column."""
    columns, found = rows.fields.table.columns, []
    for row in sparse_rows(columns, len(rows)) if len(columns) > 1 else []:
        text = next(
            (text_of(c.cells[row]) for c in columns if pd.notna(c.cells[row]) and c.cells[row] != ""), ""
        )
        if not contract_of(text):
            _require_no_heading(text, rows.fields.place(row))
            if (" " in text or not text or is_words(text)) and any_reading(text) is None:
                found.append(row)
    return found


def skipped_lines(rows: Rows) -> tuple[np.ndarray, dict[int, str]]:
    """Which rows are positions, and what each other line is."""
    reasons, bare = np.full(len(rows), None), without_terms(rows)
    reasons[_prose(rows)] = "text"
    reasons[_sums(rows)] = "a total"
    if bare.any():
        found = _totals_and_cash(rows.where(bare))
        reasons[bare] = np.where(pd.isna(found), reasons[bare], found)
    kept = pd.isna(reasons)
    if not kept.all():
        kinds = (
            f"{kind} on {on_lines(rows.lines[reasons == kind])}" for kind in dict.fromkeys(reasons[~kept])
        )
        rows.note(
            "Warning: lines that are not positions were left out of the values and totals: "
            f"{'; '.join(kinds)}."
        )
    return kept, dict(zip(rows.lines[~kept].tolist(), reasons[~kept], strict=True))
