"""`read_book`, and the same a piece at a time."""

import inspect
import math
import warnings
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from numbers import Real
from typing import Any, Literal, NamedTuple

from ...building.surface import Surface
from ...reading.cells.synonyms import NAMES, label_of
from ...reading.containers.sources import One, stream_tables
from ...reading.errors import QuoteError, listed, option
from ...reading.options import MAX_STREAMED_MEGABYTES, MAX_STREAMED_ROWS, Options
from ..book import Book
from .headers import FIELDS
from .pipeline import build_book
from .rows import Given


class BookPiece(NamedTuple):
    """Some consecutive rows of a book, and about how many lines the whole has."""

    book: Book
    total: int


def _given(
    surface: Surface | None,
    columns: Mapping[str, Any] | None,
    ignore: str | Iterable[str],
    multiplier: float | None,
    **others: Any,
) -> Given:
    if multiplier is not None and not (isinstance(multiplier, Real) and 0 < multiplier < math.inf):
        raise QuoteError(f"{option('multiplier')} must be a number above 0, got {multiplier!r}")
    shared = columns
    if isinstance(columns, Mapping):  # `headers` reads the others, or refuses them.
        shared = {n: h for n, h in columns.items() if n not in FIELDS and (n in NAMES or label_of(n))}
    options = Options(columns=shared, **others)
    options.of_book = True
    return Given(
        options, surface, columns or {}, [ignore] if isinstance(ignore, str) else list(ignore), multiplier
    )


def _pieces(source: One, given: Given, size: int | None) -> Generator[BookPiece, None, None]:
    first, found = None, False
    with closing(stream_tables(source, given.options, size)) as tables:
        for table in tables:
            if first is not None and table.piece.first:
                others = (other.source for other in tables if other.piece.first)
                names = listed([first, table.source, *others])
                raise QuoteError(
                    f"A book is one table, but there are several: {names}. Pick a file, or a "
                    f"{option('sheet')}."
                )
            first = table.source
            if (book := build_book(table, given)) is not None:
                found, given.options.notes = True, []
                yield BookPiece(book, table.piece.total)
    if not found:
        raise QuoteError(f"{first} has no positions, but only totals, cash or text.")
    for note in given.options.notes:  # Of last pieces that had no position to carry them.
        warnings.warn(note.removeprefix("Warning: "), stacklevel=2)


def read_book(
    source: One,
    surface: Surface | None = None,
    *,
    date: Any = None,
    columns: Mapping[str, Any] | None = None,
    ignore: str | Iterable[str] = (),
    style: Literal["american", "european"] | None = None,
    multiplier: float | None = None,
    expiry: Any = None,
    side: Literal["call", "put"] | None = None,
    strike_scale: float | None = None,
    maturity_unit: Literal["years", "months", "days"] | None = None,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_rows: int = MAX_STREAMED_ROWS,
    max_megabytes: float = MAX_STREAMED_MEGABYTES,
) -> Book:
    """Reads a table with a row for each position: an option of any style or product, or the underlying.

    An option has a strike, a maturity or expiry, and a side, or a symbol. Whatever else may change what a
    row is worth is understood or refused, and other columns pass through.

    Args:
        source: a file of any format that `read_quotes` takes, open or by its path, or a DataFrame.
        surface: the quotes that the model was fitted to, `fit.surface`. It gives the valuation date, and an
            expiry that it quotes gets that quote's maturity exactly.
        date: the valuation date, in place of the surface's.
        columns: as for `read_quotes`, with the fields `direction`, `product`, `multiplier`, `barrier`,
            `lower_barrier`, `upper_barrier`, `rebate`, `dates` and `payout` too.
        ignore: the headers of columns to pass through unread.
        style: that of every vanilla, whatever its row or its symbol says.
        multiplier: that of each option whose row has none. The other keywords are those of `read_quotes`.

    Raises:
        QuoteError: naming a line that cannot be valued as it stands, and the remedy.

    >>> import pandas as pd
    >>> rows = pd.DataFrame({"symbol": ["XSP250102P00450000"], "action": "Sell to Open", "quantity": 3})
    >>> book = read_book(rows, date="2024-01-03", multiplier=100)
    >>> float(book.option.strike[0]), float(book.option.maturity[0]), float(book.size[0])
    (450.0, 1.0, -300.0)
    """
    given = _given(**{name: value for name, value in locals().items() if name != "source"})
    (piece,) = _pieces(source, given, None)
    return piece.book


def stream_book(
    source: One, surface: Surface | None, size: int, **keywords: Any
) -> Generator[BookPiece, None, None]:
    """`read_book` in pieces of at most `size` rows, if the source is delimited text. Notes may repeat."""
    call = inspect.signature(read_book).bind(source, surface, **keywords)
    call.apply_defaults()
    return _pieces(call.arguments.pop("source"), _given(**call.arguments), size)
