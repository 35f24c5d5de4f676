"""Cells as they were written, whatever kind of file held them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .cells.synonyms import squashed
from .errors import QuoteError

T = TypeVar("T")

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
        above: the last cell that held something in the earlier pieces of the table, if any did.
    """

    header: str
    cells: np.ndarray
    joined: tuple[str, ...] = ()
    rival: str | None = None
    above: object = None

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

    def is_empty(self) -> bool:
        """Whether no cell holds anything, here or in an earlier piece."""
        return self.above is None and not self.sample(1)

    def latest(self) -> object:
        """The last cell that holds something, here or in an earlier piece."""
        if len(self.cells) and not is_missing(self.cells[-1]):
            return self.cells[-1]
        return next(iter(self.cells[~self.missing()][-1:]), self.above)

    def missing(self) -> np.ndarray:
        return self.spread([is_missing(cell) for cell in self.distinct], bool)

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=self.cells[rows])

    def map(self, change: Callable[[Any], object]) -> "Column":
        return replace(self, cells=self.spread([change(cell) for cell in self.distinct], object))


@dataclass(eq=False)
class Piece:
    """Where some rows stand in a table too large to hold. A table that is read whole is its only piece.

    Attributes:
        total: about how many rows all the pieces have, if they were counted.
        earlier: what the earlier pieces settled, by question.
        found: what this one adds to that, or changes, for the later ones.
    """

    first: bool = True
    last: bool = True
    total: int = 0
    earlier: dict[str, Any] = field(default_factory=dict)
    found: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Table:
    """The rows under a header, or one piece of them. Each piece is read before the next is asked for."""

    source: str
    name: str  # The sheet's name, or the file's without its folder and extension.
    columns: list[Column]
    lines: np.ndarray
    titles: list[list[Any]] = field(default_factory=list)  # The rows above the header.
    separator: str | None = None
    is_sheet: bool = False
    overflowing: np.ndarray | None = None  # Rows with values beyond the header, whose cells may have shifted.
    piece: Piece = field(default_factory=Piece)

    @property
    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    def column(self, words: str) -> Column | None:
        """The column under the first of these squashed headers that the table has."""
        found = {squashed(column.header): column for column in reversed(self.columns)}
        return next((found[word] for word in words.split() if word in found), None)

    def settle(self, question: str, answer: T, remedy: str | None = None) -> T:
        """The answer that holds for every piece: the first that is not None.

        With a `remedy` this piece is sure of its answer, and one that differs is an error.
        """
        settled = self.piece.earlier.get(question)
        if settled is None:
            self.piece.found[question] = answer
            return answer
        if remedy is not None and answer is not None and answer != settled:
            raise QuoteError(
                f"{self.source} changes part of the way down: by lines {self.lines[0]} to {self.lines[-1]}, "
                f"{question} is {answer!r}, but the lines before were read as if it were {settled!r}. "
                f"If the file joins two kinds, split it. Otherwise {remedy}."
            )
        return settled

    def take(self, rows: np.ndarray) -> "Table":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows],
            overflowing=None if self.overflowing is None else self.overflowing[rows],
        )
