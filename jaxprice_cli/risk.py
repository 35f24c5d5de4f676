"""`jaxprice risk`."""

import json
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import calibration as cal
from calibration._files import write_csv
from calibration.risk import tables
from calibration.risk.assessing import SPOT_SHIFTS, VOL_SHIFTS
from calibration.risk.summary import quote_vega_or_why

from . import fitting_options as options
from .models import load_fit
from .output import check_outputs, print_table, tell, tell_notes, writing
from .price import BookFile, FitFile, OwnModel, beside
from .reading_options import with_book_options


def _decimals(flag: str, percents: str | None, default: tuple[float, ...]) -> tuple[float, ...]:
    try:
        values = (
            default
            if percents is None
            else tuple(float(each.strip("% ")) / 100 for each in percents.split(","))
        )
    except ValueError:
        values = (1.0,)
    if not all(abs(each) < 1 for each in values):
        raise ValueError(
            f"{flag} takes percents between -100 and 100, as in {flag}=-5,-1,1,5, got {percents!r}"
        )
    return values


def _print(found: cal.Risk) -> None:
    print_table(tables.totals(found), "Totals", left=["unit"])
    print_table(tables.by_expiry(found), tables.TITLES["by_expiry"])
    print_table(tables.vega(found, found.black_vega), tables.TITLES["black_vega"])
    if isinstance(through := quote_vega_or_why(found), str):
        tell(f"Warning: {through}")
    else:
        print_table(tables.vega(found, through), tables.TITLES["quote_vega"])
    print_table(tables.ladder(found), tables.TITLES["ladder"])


def _rows(found: cal.Risk) -> pd.DataFrame:
    rows = found.rows.drop(columns=["line", "kind", "size", "maturity", "strike"])
    return beside(
        found.book.frame,
        {name: rows[name].to_numpy() for name in rows} | {"value": found.book.size * rows.price.to_numpy()},
    )


@with_book_options
def risk(
    book_file: BookFile,
    fit_file: FitFile,
    model: OwnModel = None,
    spot_shifts: Annotated[
        str | None, typer.Option(help="The ladder's moves of the spot, in percent.", metavar="A,B")
    ] = None,
    vol_shifts: Annotated[
        str | None, typer.Option(help="Its moves of every vol, in points.", metavar="A,B")
    ] = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, options.flag("Write the book with each row's vol and Greeks.", "CSV", panel="Output")
    ] = None,
    report: options.Report = None,
    quiet: options.Quiet = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show a book's value and Greeks, its vega by expiry and strike, and a ladder over spot and vol."""
    check_outputs([out, report], [book_file, fit_file])
    spots = _decimals("--spot-shifts", spot_shifts, SPOT_SHIFTS)
    vols = _decimals("--vol-shifts", vol_shifts, VOL_SHIFTS)
    fit = load_fit(fit_file, model)
    book = cal.read_book(book_file, fit.surface, **reading)
    tell_notes([*book.notes, f"Valuing {book}."], quiet)
    found = cal.book_risk(fit, book, spot_shifts=spots, vol_shifts=vols)
    tell_notes([f"Warning: {warning}" for warning in found.warnings], quiet)
    with writing({out: lambda path: write_csv(_rows(found), path), report: found.report}, quiet):
        if as_json:
            print(json.dumps(found.to_dict(), indent=2, allow_nan=False))
        else:
            _print(found)
