"""`jaxprice price`."""

import sys
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import calibration as cal
from calibration._files import print_csv, write_csv
from calibration.fitting.progress import reporting
from calibration.risk.positions.reader import BookPiece, stream_book
from calibration.risk.valuing import CHUNK, Cautions, value_rows

from .models import load_fit
from .output import check_outputs, print_table, tell, tell_notes
from .reading_options import with_book_options

BookFile = Annotated[Path, typer.Argument(help="A row for each position.", metavar="BOOK.csv")]
FitFile = Annotated[Path, typer.Option("--fit", help="From `calibrate --save`.", metavar="FIT.json")]
OwnModel = Annotated[
    str | None,
    typer.Option("--model", "-m", help="Where the fit's class is, if it is your own.", metavar="MODULE:NAME"),
]

_MAX_SHOWN = 50
_REPORTS = 20  # Of progress, which in a log take a line each.
_TOTALS = {"price": "value", "vega": "model vega", "vanna": "model vanna", "volga": "model volga"}


def beside(frame: pd.DataFrame, values: dict[str, np.ndarray]) -> pd.DataFrame:
    """A column of the book is never overwritten: beside its own `price`, ours is `model_price`."""
    taken, added = {str(header).strip().lower() for header in frame.columns}, {}
    for name, column in values.items():
        while name in taken:
            name = f"model_{name}"
        added[name] = column
    return frame.assign(**added)


def _shown(cell: object) -> object:
    if not isinstance(cell, float) or np.isnan(cell):
        return cell
    return f"{cell:z.2f}" if abs(cell) >= 1e4 else f"{cell:z.6g}"


def _total(total: float) -> str:
    return f"{total:,.2f}" if abs(total) >= 1e6 else f"{total:z,.8g}"


def _show(frames: Iterator[pd.DataFrame]) -> None:
    """A table for a person, and CSV for a pipe."""
    if not sys.stdout.isatty():
        print_csv(frames, sys.stdout)
        return
    first = next(frames)
    count = len(first) + sum(map(len, frames))
    print_table(
        first.head(_MAX_SHOWN).map(_shown).fillna("").rename(columns=str), "Prices, for one unit each"
    )
    if count > _MAX_SHOWN:
        print(f"... and {count - _MAX_SHOWN:,} more rows. --out writes them all.")


def _tracked(pieces: Iterable[BookPiece], quiet: bool) -> Generator[cal.Book, None, None]:
    """Each piece's book, with progress if there are several."""
    with ExitStack() as stack:
        advance, reported = None, 0
        for book, total in pieces:
            if advance is None:
                advance = stack.enter_context(reporting(not quiet and total > CHUNK, "Pricing line", total))
            yield book
            if (line := min(int(book.lines[-1]), total)) - reported >= total / _REPORTS or line == total:
                advance(line - reported, f"{100 * line // max(total, 1)}%")
                reported = line


class _Valuation:
    """Values a book a piece at a time, and keeps what is to be said of the whole."""

    def __init__(self, fit: cal.Fit, greeks: bool, quiet: bool) -> None:
        self.fit, self.greeks, self.quiet = fit, greeks, quiet
        self.cautions, self.told = Cautions(fit), set[str]()
        self.rows, self.totals = 0, dict[str, float]()

    def frame(self, book: cal.Book) -> pd.DataFrame:
        tell_notes([note for note in book.notes if note not in self.told], self.quiet)
        self.told.update(book.notes)
        self.cautions.add(book)
        values = value_rows(
            self.fit.model, book, self.fit.market, greeks=self.greeks, progress=not self.quiet
        )
        self.rows += len(book)
        if book.quantity is None:
            return beside(book.frame, values)
        for name, each in values.items():
            self.totals[name] = self.totals.get(name, 0.0) + float(book.size @ each)
        return beside(book.frame, values | {"value": book.size * values["price"]})

    def frames(self, books: Iterable[cal.Book]) -> Iterator[pd.DataFrame]:
        yield from map(self.frame, books)
        for caution in self.cautions:
            tell(f"Warning: {caution}")

    def tell_totals(self) -> None:
        if self.totals:
            totals = (f"{_TOTALS.get(name, name)} {_total(total)}" for name, total in self.totals.items())
            tell(f"Book total: {', '.join(totals)}")
        if "vega" in self.totals:
            tell("Model vega is to the model's own volatility, such as sqrt(v0), and not to implied vols.")


@with_book_options
def price(
    book_file: BookFile,
    fit_file: FitFile,
    model: OwnModel = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the Greeks, per unit and per year.")] = False,
    out: Annotated[Path | None, typer.Option(help="Write the book with its prices.", metavar="CSV")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show only prices and warnings.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Price a book of options with a saved fit."""
    check_outputs([out], [book_file, fit_file])
    fit = load_fit(fit_file, model)
    valuation = _Valuation(fit, greeks, quiet)
    with (
        closing(stream_book(book_file, fit.surface, CHUNK, **reading)) as pieces,
        closing(_tracked(pieces, quiet)) as books,
    ):
        if out is None:
            _show(valuation.frames(books))
        else:
            write_csv(valuation.frames(books), out)
    if not quiet:
        valuation.tell_totals()
        if out is not None:
            tell(f"Wrote {valuation.rows:,} rows to {out}")
