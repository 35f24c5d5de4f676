"""A book as data: its rows, their sizes, and their contracts by kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array

import jaxprice as jp

from ..reading.errors import QuoteError, on_lines


class Share(jp.European):
    """A unit of the underlying: a call struck at 0 that is exercised at once, and so has no theta."""

    def expired(self, market: jp.Market) -> Array:
        return market.spot + 0 * (self.strike + self.maturity)


class Part(NamedTuple):
    """The rows of one kind: their positions in the book, their contract, and a label such as "American"."""

    rows: np.ndarray
    contract: jp.Contract
    kind: str


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Positions in options and their underlying, with an element for each row. `read_book` makes it.

    Attributes:
        frame: the positions as they were written. A text file's cells stay text.
        option: the rows as one contract, such as a `European`. None if they are of several kinds: see
            `parts`.
        quantity: signed, or None if the table has no such column.
        multiplier: the units in one of the quantity, times what a cash digital pays. 1 where none is given.
        lines: each row's line in the file.
        skipped: the lines that are not positions, such as totals and cash, and what each is.
        notes: what was assumed or inferred.
    """

    frame: pd.DataFrame
    option: Any  # The file decides its class, whose fields users go on to read.
    quantity: np.ndarray | None
    lines: np.ndarray
    notes: tuple[str, ...]
    multiplier: np.ndarray | float = 1.0
    skipped: Mapping[int, str] = field(default_factory=dict)
    _parts: tuple[Part, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"Book({', '.join(f'{len(part.rows):,} {part.kind}' for part in self.parts)})"

    @property
    def size(self) -> np.ndarray:
        """Quantity × multiplier, by which a price makes a value. Without quantities, each counts as 1."""
        return self.multiplier * (np.ones(len(self)) if self.quantity is None else self.quantity)

    @property
    def parts(self) -> tuple[Part, ...]:
        """For each kind of position its `rows`, one vectorised `contract`, and its `kind`."""
        if self.option is None:
            return self._parts
        return (Part(np.arange(len(self)), self.option, self._parts[0].kind if self._parts else "European"),)

    @property
    def portfolio(self) -> jp.Portfolio:
        """The whole book, for `jaxprice.price`, `greeks` and `jax.grad`."""
        return jp.Portfolio((self.size[part.rows], part.contract) for part in self.parts)


def require_uncrossed(book: Book, spot: float) -> None:
    """A price looks only at the dates to come, so it would miss a barrier that is crossed today."""
    for rows, contract, kind in book.parts:
        if isinstance(contract, jp.Barrier):
            lower = -np.inf if contract.lower is None else contract.lower
            upper = np.inf if contract.upper is None else contract.upper
            if (crossed := np.asarray((spot <= lower) | (spot >= upper))).any():
                remedy = "Take it out" if contract.knock == "out" else "Make it a vanilla, with no barrier"
                raise QuoteError(
                    f"On {on_lines(book.lines[rows[crossed]])} of the book, the spot of {spot:.6g} has "
                    f"already crossed the barrier of a {kind} option. {remedy}, since it is knocked "
                    f"{contract.knock}."
                )
