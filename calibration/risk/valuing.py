"""What each row of a book is worth, and how far a fit can be trusted for it."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

import jaxprice as jp
from jaxprice.internal import HasTransform

from ..reading.errors import on_lines, option
from ..results.fit import Fit
from .book import Book, Part, Share, require_uncrossed

T = TypeVar("T", np.ndarray, jp.Greeks)
GREEKS = ("delta", "gamma", "theta", "rho", "vega", "vanna", "volga")
CHUNK = 1 << 15  # Options priced at once. The default of `price_batch` takes four times the memory.
_SLACK = 1.01  # So that the last quote's own expiry and strike are inside, however they were rounded.
_LINES_KEPT = 8


@contextmanager
def naming_lines(part: Part, book: Book) -> Iterator[None]:
    """An error in pricing a part says which rows those are."""
    try:
        yield
    except ValueError as error:
        remedy = f"\nTo price them as Europeans, say {option('style', 'european')}."
        raise ValueError(
            f"the {part.kind} rows, on {on_lines(book.lines[part.rows])}, cannot be priced: {error}"
            + remedy * (part.kind == "American")
        ) from error


def by_part(function: Callable[[jp.Contract], T], book: Book) -> Iterator[tuple[Part, T]]:
    """Prices or Greeks of each part. Errors and warnings name the book's lines."""
    for part in book.parts:
        with naming_lines(part, book), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jp.AccuracyWarning)
            found = function(part.contract)
        failed = ~np.asarray(found.converged) if isinstance(found, jp.Greeks) else np.isnan(found)
        for warning in caught:  # An index among the rows of one kind would mean nothing to the user.
            where = f", on {on_lines(book.lines[part.rows[failed]])}"
            warnings.warn(
                re.sub(r", the first at index \d+", where, str(warning.message)),
                warning.category,
                stacklevel=2,
            )
        yield part, found


def as_columns(found: Iterable[tuple[Part, T]], count: int) -> dict[str, np.ndarray]:
    """Each row's `price`, and any Greeks that the model has."""
    columns: dict[str, np.ndarray] = {}
    for part, result in found:
        named = (
            {n: getattr(result, n) for n in ("price", *GREEKS)}
            if isinstance(result, jp.Greeks)
            else {"price": result}
        )
        for name, values in named.items():
            if values is not None:
                columns.setdefault(name, np.full(count, np.nan))[part.rows] = values
    return columns


def value_rows(
    model: HasTransform, book: Book, market: jp.Market, *, greeks: bool = False, progress: bool = False
) -> dict[str, np.ndarray]:
    """For one unit of each row. Totals are `book.size @` these."""
    require_uncrossed(book, float(market.spot))
    batch: Callable[..., Any] = jp.greeks_batch if greeks else jp.price_batch
    return as_columns(
        by_part(lambda contract: batch(model, contract, market, chunk_size=CHUNK, progress=progress), book),
        len(book),
    )


class Cautions:
    """Gathers the rows that lie outside a fit's quotes, from a book or from each piece of one."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._smiles = fit, fit.surface.to_frame().groupby("maturity").strike.agg(["min", "max"])
        self._outside: dict[str, tuple[int, np.ndarray]] = {}

    def add(self, book: Book) -> None:
        maturity, strike = np.full((2, len(book)), np.nan)
        for rows, contract, _ in book.parts:
            if not isinstance(contract, Share) and (terms := contract.vanilla()) is not None:
                maturity[rows], strike[rows] = contract.maturity, terms.strike
        times, live = self._smiles.index.to_numpy(), maturity > 0  # At expiry the model has no part.
        low, high = (np.interp(maturity, times, self._smiles[end]) for end in ("min", "max"))
        ways = {
            f"expire after the fit's last quote, at {times[-1]:.3g} years": maturity > _SLACK * times[-1],
            f"expire before the fit's first quote, at {times[0]:.3g} years": _SLACK * maturity < times[0],
            "have strikes beyond those that the fit has near their expiry": (_SLACK * strike < low)
            | (strike > _SLACK * high),
        }
        for way, outside in ways.items():
            if len(lines := book.lines[outside & live]):
                count, first = self._outside.get(way, (0, lines[:0]))
                self._outside[way] = count + len(lines), np.append(first, lines)[:_LINES_KEPT]

    def __iter__(self) -> Iterator[str]:
        """Those of the rows added so far, and the fit's own."""
        for way, (count, lines) in self._outside.items():
            yield f"{count:,} option(s) {way}: {on_lines(lines, count)}."
        yield from (f"In the fit: {warning}" for warning in self._fit.warnings)


def cautions(fit: Fit, book: Book) -> list[str]:
    """The lines priced outside the fit's range of expiries or strikes, and the fit's own warnings."""
    found = Cautions(fit)
    found.add(book)
    return list(found)
