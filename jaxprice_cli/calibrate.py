"""`jaxprice calibrate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import calibration as cal
from calibration.results import tables
from calibration.results.saving import summary

from . import fitting_options as options
from .fitting_options import EXAMPLE, flag, for_model, read_surface, with_fitting_options
from .models import choose, load_fit
from .output import check_outputs, plain, print_table, tell_notes, writing
from .reading_options import with_reading_options


def _print_tables(fit: cal.Fit, name: str) -> None:
    print(plain(f"{name} fitted to {tables.subject(fit)}"))
    if len(fit.parameters):
        print_table(tables.parameter_table(fit), "Parameters", left=["status"])
    print_table(tables.expiry_table(fit), "Errors by expiry (model less market, in vol points)")
    print()
    for label, value in tables.headline(fit).items():
        print(f"{label + ':':<23}{value}", flush=True)


def _show(fit: cal.Fit, name: str, as_json: bool, quiet: bool) -> None:
    try:
        if as_json:
            print(json.dumps(summary(fit) | {"dropped": len(fit.surface.dropped)}, indent=2, allow_nan=False))
        else:
            _print_tables(fit, name)
    finally:
        tell_notes([*(f"Warning: {warning}" for warning in fit.warnings), *fit.remarks], quiet)


@with_reading_options
@with_fitting_options
def calibrate(
    files: options.Files = None,
    example: options.Example = False,
    model: options.Model = None,
    as_json: options.Json = False,
    save: Annotated[
        Path | None, flag("Write the fit, to price or start from.", "FIT.json", panel="Output")
    ] = None,
    report: options.Report = None,
    quiet: options.Quiet = False,
    start: Annotated[Path | None, flag("Start from a saved fit, and fit its model.", "FIT.json")] = None,
    prior: Annotated[Path | None, flag("Pull the parameters towards a saved fit.", "FIT.json")] = None,
    prior_weight: Annotated[float, flag("The strength of that pull.", "WEIGHT", min=0)] = 1e-4,
    *,
    fitting: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit a model to option quotes, and show its parameters and errors."""
    check_outputs([save, report], [*(files or [EXAMPLE]), start, prior])
    earlier, pull = (None if path is None else load_fit(path, model) for path in (start, prior))
    name, entry = choose(model, earlier)
    surface = read_surface(files, example, reading)
    tell_notes(surface.notes, quiet)
    keywords: dict[str, Any] = for_model(entry, fitting) | {
        "prior": pull,
        "prior_weight": prior_weight,
        "progress": not quiet,
    }
    fit = cal.calibrate(earlier or entry.model(), surface, **keywords)
    with writing({save: fit.save, report: fit.report}, quiet):
        _show(fit, name, as_json, quiet)
