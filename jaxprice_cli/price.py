"""`jaxprice price`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import calibration as cal
import jaxprice as jp
from calibration._files import print_csv, write_csv

from .output import check_outputs, print_table, tell, tell_notes
from .reading_options import with_book_options

_GREEKS = ("price", "delta", "gamma", "theta", "rho", "vega", "vanna", "volga")
_MAX_SHOWN = 50


def _values(fit: cal.Fit, book: cal.Book, greeks: bool, progress: bool) -> dict[str, np.ndarray]:
    if not greeks:
        return {"price": jp.price_batch(fit.model, book.option, fit.market, progress=progress)}
    result = jp.greeks_batch(fit.model, book.option, fit.market, progress=progress)
    return {name: np.asarray(getattr(result, name)) for name in _GREEKS if getattr(result, name) is not None}


def _beside(frame: pd.DataFrame, values: dict[str, np.ndarray]) -> pd.DataFrame:
    """A column of the book is never overwritten: beside its own `price`, ours is `model_price`."""
    taken, added = {str(header).strip().lower() for header in frame.columns}, {}
    for name, column in values.items():
        while name in taken:
            name = f"model_{name}"
        added[name] = column
    return frame.assign(**added)


def _show(frame: pd.DataFrame) -> None:
    """A table for a person, and CSV for a pipe."""
    if not sys.stdout.isatty():
        print_csv(frame, sys.stdout)
        return
    shown = frame.head(_MAX_SHOWN).map(lambda cell: f"{cell:.6g}" if isinstance(cell, float) else cell)
    print_table(shown.fillna("").rename(columns=str), "Prices, for one option each")
    if len(frame) > _MAX_SHOWN:
        print(f"... and {len(frame) - _MAX_SHOWN:,} more rows. --out writes them all.")


def _cautions(fit: cal.Fit, book: cal.Book) -> list[str]:
    cautions = [] if fit.converged else ["the fit did not converge."]
    longest = fit.surface.expiries().maturity.max()
    if beyond := np.sum(book.option.maturity > 1.01 * longest):
        cautions.append(f"{beyond:,} option(s) expire after the fit's last quote, at {longest:.3g} years.")
    return cautions


@with_book_options
def price(
    book_file: Annotated[Path, typer.Argument(help="A row for each European option.", metavar="BOOK.csv")],
    fit_file: Annotated[Path, typer.Option("--fit", help="From `calibrate --save`.", metavar="FIT.json")],
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the Greeks, per unit and per year.")] = False,
    out: Annotated[Path | None, typer.Option(help="Write the book with its prices.", metavar="CSV")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show only prices and warnings.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Price a book of options with a saved fit."""
    check_outputs([out], [book_file, fit_file])
    fit = cal.load(fit_file)
    book = cal.read_book(book_file, fit.surface, **reading)
    tell_notes(book.notes, quiet)
    for caution in _cautions(fit, book):
        tell(f"Warning: {caution}")
    values = _values(fit, book, greeks, progress=not quiet)
    holding = {} if book.quantity is None else {"value": book.quantity * values["price"]}
    frame = _beside(book.frame, values | holding)
    if out is None:
        _show(frame)
    else:
        write_csv(frame, out)
    if quiet:
        return
    if book.quantity is not None:
        totals = (
            f"{name.replace('price', 'value')} {book.quantity @ each:,.8g}" for name, each in values.items()
        )
        tell(f"Book total: {', '.join(totals)}")
    if out is not None:
        tell(f"Wrote {len(book):,} rows to {out}")
