"""`jaxprice history`."""

import functools
import json
from pathlib import Path
from typing import Annotated, Any

import typer

import calibration as cal
from calibration._files import write_csv
from calibration.studies.tracking import history_table, label

from . import fitting_options as options
from .fitting_options import flag, for_model, with_fitting_options
from .models import choose
from .output import check_outputs, print_table, writing
from .reading_options import with_history_options


@with_history_options
@with_fitting_options
def history(
    files: Annotated[list[Path], typer.Argument(help="Files or a folder, of many dates.", metavar="FILE...")],
    model: options.Model = None,
    as_json: options.Json = False,
    out: Annotated[Path | None, flag("Write a row for each date.", "CSV", panel="Output")] = None,
    report: options.Report = None,
    quiet: options.Quiet = False,
    *,
    fitting: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit a model to every date, each from the last, and show its parameters and errors through time."""
    check_outputs([out, report], files)
    name, entry = choose(model, None)
    found = cal.history(
        entry.model(), cal.read_history(files, **reading), progress=not quiet, **for_model(entry, fitting)
    )
    rows = found.to_frame().rename(index=label).reset_index()
    with writing({out: functools.partial(write_csv, rows), report: found.report}, quiet):
        if as_json:
            dates = rows.astype(object).where(rows.notna(), None).to_dict("records")
            failures = {label(date): reason for date, reason in found.failures.items()}
            print(json.dumps({"dates": dates, "failures": failures}, indent=2, allow_nan=False))
        else:
            print_table(history_table(found), f"{name} by date (errors in vol points)")
