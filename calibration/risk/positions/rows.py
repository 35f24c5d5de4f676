"""A book's rows while they are read: their columns by role, and errors that name a line."""

import re
import shlex
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...building.surface import Surface
from ...reading.columns import best_columns, labelled_columns
from ...reading.errors import QuoteError, shown
from ...reading.fields import Fields
from ...reading.options import Options
from ...reading.table import Column, Table, is_missing
from ...reading.vendors import vendor_of
from .headers import SHARED, field_roles, other_role

Fault = str | Callable[[int], str]  # What is wrong with a row, perhaps from its position.

_DELIVERY = re.compile("(?i)cash|phys|deliv")
_LETTER = re.compile(r"[^\W\d_]")


class Given(NamedTuple):
    """The arguments of `read_book`."""

    options: Options
    surface: Surface | None
    columns: Mapping[str, object]
    ignore: Collection[str]
    multiplier: float | None


def ignoring(column: Column) -> str:
    """The way to pass a column through unread."""
    return f"ignore={column.header!r} (--ignore {shlex.quote(column.header)})"


def quoted(column: Column, row: int) -> str:
    return f"{shown(column.cells[row])} under {shown(column.header)}"


def texts(column: Column) -> list[str]:
    """The different cells that have a letter in them."""
    if column.cells.dtype.kind in "biufmM":
        return []
    cells = [cell for cell in column.distinct if isinstance(cell, str)]
    if not _LETTER.search("".join(cells)):
        return []
    return [cell for cell in cells if _LETTER.search(cell) and not is_missing(cell)]


def among(column: Column, cells: Collection[object]) -> np.ndarray:
    """Which rows hold one of these cells."""
    return column.spread(pd.Index(column.distinct, object).isin(list(cells)))


def only(where: np.ndarray, values: np.ndarray | str) -> np.ndarray:
    """The values there, and None elsewhere."""
    return np.where(where, values, np.array(None))


@dataclass(eq=False)
class Rows:
    """`fields` has what quotes have too, and `columns` all the rest, each with its role."""

    fields: Fields
    columns: list[tuple[str, Column]]
    given: Given

    def __len__(self) -> int:
        return len(self.fields)

    @property
    def lines(self) -> np.ndarray:
        return self.fields.table.lines[self.fields.rows]

    def under(self, *roles: str) -> list[Column]:
        """The columns with these roles, in that order, but for those that are empty."""
        return [c for wanted in roles for role, c in self.columns if role == wanted and not c.is_empty()]

    def note(self, text: str) -> None:
        self.given.options.note(text)

    def where(self, chosen: np.ndarray) -> "Rows":
        if chosen.all():
            return self
        rows, fields = np.flatnonzero(chosen), replace(self.fields, faults={})
        fields.keep(rows)
        return Rows(fields, [(role, column.take(rows)) for role, column in self.columns], self.given)

    def require(self, good: np.ndarray, fault: Fault) -> None:
        if not good.all():
            row, count = int(good.argmin()), int((~good).sum())
            others = f" So it is on {count - 1:,} more line(s)." if count > 1 else ""
            raise QuoteError(f"{self.fields.place(row)}: {fault(row) if callable(fault) else fault}.{others}")

    def require_readable(self) -> None:
        for name, (rows, _) in self.fields.faults.items():
            self.require(~rows, self.fields.describe(name, int(rows.argmax())))

    def require_once(self, applies: bool, good: np.ndarray, fault: str) -> None:
        """`require`, if `applies` holds for any piece of the book, even a later one."""
        table = self.fields.table
        first = table.settle(fault, None if good.all() else self.fields.place(int(good.argmin())))
        if table.settle(f"whether {fault}", applies or None) and first:
            raise QuoteError(f"{first}: {fault}.")

    def require_alike(self, question: str, column: Column, fault: Callable[[Any, Any], str]) -> None:
        """All the cells that hold something are the same, through the whole book."""
        first = self.fields.table.settle(question, next(iter(column.sample(1)), None))
        good = column.missing() | among(column, [first])
        self.require(good, lambda row: fault(column.cells[row], first))

    def numbers(self, role: str, column: Column) -> np.ndarray:
        """A column's numbers, NaN where it has none."""
        self.fields.columns[role] = column
        values, percent, _ = self.fields.numbers(role)
        self.require_readable()
        self.require(~percent, lambda row: f"{quoted(column, row)} is a percentage. Write the amount itself")
        return values

    def merged(self, role: str) -> np.ndarray:
        """The numbers in all the columns with a role, which must agree where several have one."""
        found, columns = np.full(len(self), np.nan), self.under(role)
        for column in columns:
            values = self.numbers(role, column)
            if not (agree := np.isnan(found) | np.isnan(values) | (found == values)).all():
                row = int(agree.argmin())
                self.require(
                    agree,
                    f"the {role} is {found[row]:g}, but there is also {quoted(column, row)}. Say what that "
                    "column is with columns= (--column NAME=HEADER), or pass it through with "
                    f"{ignoring(column)}",
                )
            found = np.where(np.isnan(found), values, found)
        return found


def rows_of(table: Table, given: Given) -> Rows:
    """Gives each column its role."""
    roles = field_roles(table, given.columns, given.ignore)
    rest = [column for role, column in zip(roles, table.columns, strict=True) if role is None]
    # Sides and symbols are shown too, so that no other column is taken for them.
    seen = [c for role, c in zip(roles, table.columns, strict=True) if role in (None, "call", "symbol")]
    vendor, headers = vendor_of(table), {column.header for column in rest}
    labelled = labelled_columns(replace(table, columns=seen), vendor, given.options)
    labelled = [
        (label, column) for label, column in labelled if label.side is None and column.header in headers
    ]
    columns = [(role, column) for role, column in zip(roles, table.columns, strict=True) if role]
    for label, column in labelled:
        if label.name in ("call", "symbol"):
            columns.insert(0 if label.rank < 0 else len(columns), (label.name, column))
    shared = best_columns((label, column) for label, column in labelled if label.name in SHARED)
    labels = {column.header: label.name for label, column in labelled}
    for column in rest:
        if (name := labels.get(column.header)) not in (*SHARED, "call", "symbol"):
            role = other_role(column.header)
            columns.append(("harmless" if name and role == "unknown" else role, column))
    if "settlement" in shared:  # It says the hour, or else whether cash or shares are delivered.
        shared["settlement"] = shared["settlement"].map(lambda c: None if _DELIVERY.match(str(c)) else c)
    return Rows(Fields(table, vendor, given.options, shared, np.arange(len(table.lines))), columns, given)
