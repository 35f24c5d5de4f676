"""`jaxprice calibrate`."""

import dataclasses
import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import optax
import typer

import calibration as cal
from calibration.results import tables
from calibration.results.saving import summary

from .models import choose
from .output import beside, check_outputs, plain, print_table, tell, tell_notes
from .reading_options import with_reading_options

EXAMPLE = Path(__file__).parent / "data" / "simulated_chain.csv"
_SIMULATED = "The example chain is simulated. It is not market data."


class Loss(StrEnum):
    vol = "vol"
    price = "price"


class Weights(StrEnum):
    equal = "equal"
    vega = "vega"
    spread = "spread"


class Optimizer(StrEnum):
    lm = "lm"
    adam = "adam"
    lbfgs = "lbfgs"


_OPTIMIZERS = {
    Optimizer.lm: cal.levenberg_marquardt,
    Optimizer.adam: lambda: optax.adam(optax.cosine_decay_schedule(0.1, 3000)),
    Optimizer.lbfgs: optax.lbfgs,
}


def _flag(text: str, metavar: str | None = None, *names: str, panel: str = "Fitting", **more: Any) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, **more)


def _fixed(pairs: list[str]) -> dict[str, float | None]:
    """A name alone holds the parameter at its start."""
    fixed = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        try:
            fixed[name.strip()] = float(value) if equals else None
        except ValueError:
            raise ValueError(f"--fix takes NAME=VALUE, as in kappa=2, got {pair!r}") from None
    return fixed


def _bounds(pairs: list[str]) -> dict[str, tuple[float | None, float | None]]:
    bounds = {}
    for pair in pairs:
        name, _, ends = pair.partition("=")
        try:
            low, high = (float(end) if end.strip() else None for end in ends.replace(",", ":").split(":"))
        except ValueError:
            raise ValueError(
                f"--bound takes NAME=LOW:HIGH, as in rho=-0.9:0 or kappa=:5, got {pair!r}"
            ) from None
        bounds[name.strip()] = low, high
    return bounds


def _print_tables(fit: cal.Fit, name: str) -> None:
    print(plain(f"{name} fitted to {tables.subject(fit)}"))
    print_table(tables.parameter_table(fit), "Parameters", left=["status"])
    print_table(tables.expiry_table(fit), "Errors by expiry (model less market, in vol points)")
    print()
    for label, value in tables.headline(fit).items():
        print(f"{label + ':':<23}{value}", flush=True)


def _show(fit: cal.Fit, name: str, as_json: bool) -> None:
    try:
        if as_json:
            print(json.dumps(summary(fit) | {"dropped": len(fit.surface.dropped)}, indent=2, allow_nan=False))
        else:
            _print_tables(fit, name)
    finally:
        for warning in fit.warnings:
            tell(f"Warning: {warning}")


@with_reading_options
def calibrate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Quote files or a folder, making one surface.", metavar="FILE"),
    ] = None,
    example: Annotated[bool, typer.Option("--example", help="Use the bundled, simulated chain.")] = False,
    model: Annotated[
        str | None,
        typer.Option("--model", "-m", help="See `jaxprice models`.", metavar="NAME", show_default="heston"),
    ] = None,
    as_json: Annotated[bool, _flag("Print one JSON object.", None, "--json", panel="Output")] = False,
    save: Annotated[
        Path | None, _flag("Write the fit, to price or start from.", "FIT.json", panel="Output")
    ] = None,
    report: Annotated[Path | None, _flag("Write a report as one page.", "FIT.html", panel="Output")] = None,
    quiet: Annotated[
        bool, _flag("Show no progress, and no notes but warnings.", None, "--quiet", "-q", panel="Output")
    ] = False,
    fix: Annotated[
        list[str] | None, _flag("Hold a parameter. Repeatable.", "NAME=VALUE", "--fix", "--fixed")
    ] = None,
    bound: Annotated[
        list[str] | None, _flag("Bound a parameter. Repeatable.", "NAME=LOW:HIGH", "--bound", "--bounds")
    ] = None,
    loss: Annotated[Loss, _flag("What the errors are measured in.")] = Loss.vol,
    weights: Annotated[Weights | None, _flag("By default the file's weight column, or else equal.")] = None,
    robust: Annotated[float, _flag("Errors beyond this count less; 0.01 is a vol point.", "SIZE", min=0)] = 0,
    feller: Annotated[bool, _flag("Penalise breaking Feller's condition.", None, "--feller")] = False,
    start: Annotated[Path | None, _flag("Start from a saved fit, and fit its model.", "FIT.json")] = None,
    prior: Annotated[Path | None, _flag("Pull the parameters towards a saved fit.", "FIT.json")] = None,
    prior_weight: Annotated[float, _flag("The strength of that pull.", "WEIGHT", min=0)] = 1e-4,
    starts: Annotated[int | None, _flag("How many starts to try.", "N", min=1)] = None,
    optimizer: Annotated[Optimizer, _flag("lm is Levenberg-Marquardt.")] = Optimizer.lm,
    max_steps: Annotated[int | None, _flag("The most steps from one start.", "N", min=1)] = None,
    seed: Annotated[int, _flag("For the choice of starts.", "N", min=0)] = 0,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to option quotes, and show its parameters and errors."""
    if example == bool(files):
        raise ValueError("give either quote files or --example" + (", not both" if example else ""))
    sources = files or [EXAMPLE]
    check_outputs([save, report], [*sources, start, prior])
    earlier = None if start is None else cal.load(start)
    name, entry = choose(model, earlier)
    fixed = dict.fromkeys(entry.held) | _fixed(fix or [])
    bounds = {path: (None, ceiling) for path, ceiling in entry.ceilings} | _bounds(bound or [])
    pull = None if prior is None else cal.load(prior)

    surface = cal.read_quotes(sources, **reading)
    if example:
        surface = dataclasses.replace(surface, notes=(_SIMULATED, *surface.notes))
    tell_notes(surface.notes, quiet)
    fit = cal.calibrate(
        earlier or entry.model(),
        surface,
        starts=starts,
        fixed=fixed,
        bounds=bounds,
        loss="price" if loss is Loss.price else "vol",
        weights=None if weights is None else weights.value,
        robust=robust,
        feller=feller,
        prior=pull,
        prior_weight=prior_weight,
        optimizer=_OPTIMIZERS[optimizer](),
        max_steps=max_steps,
        seed=seed,
        progress=not quiet,
        compiled=False,
    )

    # Files come first, since the reader of a pipe may leave early. A failure to write still shows the fit.
    written = {path: write for path, write in ((save, fit.save), (report, fit.report)) if path is not None}
    try:
        for path, write in written.items():
            write(path)
    finally:
        with beside(save, report):
            _show(fit, name, as_json)
    for path in () if quiet else written:
        tell(f"Wrote {path}")
