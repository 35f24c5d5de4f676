"""`jaxprice compare`."""

import functools
import json
from typing import Annotated, Any

import typer

import calibration as cal
from calibration.results.saving import summary
from calibration.results.tables import subject
from calibration.studies.comparing import comparison_table, suited

from . import fitting_options as options
from .fitting_options import EXAMPLE, for_model, read_surface, with_fitting_options
from .models import choose
from .output import check_outputs, plain, print_table, tell, tell_notes, writing
from .reading_options import with_reading_options


@with_reading_options
@with_fitting_options
def compare(
    files: options.Files = None,
    example: options.Example = False,
    models: Annotated[
        str, typer.Option(help="Names from `jaxprice models`, or your own.", metavar="A,B")
    ] = "heston,bates,mixture",
    as_json: options.Json = False,
    report: options.Report = None,
    quiet: options.Quiet = False,
    *,
    fitting: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit several models to the same quotes, and show them in one table."""
    check_outputs([report], files or [EXAMPLE])
    entries = dict(choose(name.strip(), None) for name in models.strip(", ").split(","))
    surface = read_surface(files, example, reading)
    tell_notes(surface.notes, quiet)

    def fit(name: str) -> cal.Fit:
        if not quiet:
            tell(f"Fitting {name}")
        model = entries[name].model()
        return cal.calibrate(model, surface, **suited(model, for_model(entries[name], fitting)))

    found = cal.Comparison({name: functools.partial(fit, name) for name in entries})
    for name, each in found.items():
        tell_notes([f"Warning: {name}: {warning}" for warning in each.warnings], quiet)
    with writing({report: found.report}, quiet):
        if as_json:
            fits = {name: summary(each) for name, each in found.items()}
            print(json.dumps({"models": fits, "failures": found.failures}, indent=2, allow_nan=False))
        else:
            print(plain(subject(next(iter(found.values())))))
            print_table(comparison_table(found), "Models (errors in vol points)")
