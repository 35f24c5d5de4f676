"""Cells as they were written, whatever kind of file held them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .cells.synonyms import squashed

_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>"}
    | {"#nv", "<empty>"}
)


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or one of the usual marks for no value."""
    if not isinstance(cell, str):
        return cell is None or cell is pd.NaT
    text = cell.strip().lower()
    return text in _MISSING or text.startswith("#n/a")  # Bloomberg adds the reason.


def text_of(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


@dataclass(eq=False)
class Column:
    """Values are read once for each distinct cell, which keeps large files quick.

    Attributes:
        joined: the headers of the other columns that its cells came from, as the put's bid joins the call's.
        rival: the header of another column that has as good a claim to the same field.
    """

    header: str
    cells: np.ndarray
    joined: tuple[str, ...] = ()
    rival: str | None = None

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        codes, distinct = pd.factorize(self.cells)
        return codes, np.append(pd.Index(distinct, dtype=distinct.dtype).astype(object).to_numpy(), [None])

    @property
    def distinct(self) -> np.ndarray:
        """The different cells, in order of appearance, and lastly None for those that pandas calls null."""
        return self._factors[1]

    def spread(self, values: Any, dtype: Any = None) -> np.ndarray:
        """A value for each row, from one for each distinct cell."""
        return np.asarray(values, dtype=dtype)[self._factors[0]]

    def sample(self, size: int = 50) -> list[Any]:
        """The first few different cells that hold something."""
        for column in (self.take(np.arange(min(len(self.cells), 1_000))), self):
            if found := list(islice((cell for cell in column.distinct if not is_missing(cell)), size)):
                break
        return found

    def missing(self) -> np.ndarray:
        return self.spread([is_missing(cell) for cell in self.distinct], bool)

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=self.cells[rows])

    def map(self, change: Callable[[Any], object]) -> "Column":
        return replace(self, cells=self.spread([change(cell) for cell in self.distinct], object))


@dataclass(eq=False)
class Table:
    """The rows under a header."""

    source: str
    name: str  # The sheet's name, or the file's without its folder and extension.
    columns: list[Column]
    lines: np.ndarray
    titles: list[list[Any]] = field(default_factory=list)  # The rows above the header.
    separator: str | None = None
    is_sheet: bool = False
    overflowing: np.ndarray | None = None  # Rows with values beyond the header, whose cells may have shifted.

    @property
    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    def column(self, words: str) -> Column | None:
        """The column under the first of these squashed headers that the table has."""
        found = {squashed(column.header): column for column in reversed(self.columns)}
        return next((found[word] for word in words.split() if word in found), None)

    def take(self, rows: np.ndarray) -> "Table":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows],
            overflowing=None if self.overflowing is None else self.overflowing[rows],
        )
