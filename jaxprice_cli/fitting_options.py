"""The options for fitting, defined once for every command that fits."""

import dataclasses
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import optax
import typer

import calibration as cal

from .models import Entry
from .shared_options import Command, with_options

EXAMPLE = Path(__file__).parent / "data" / "simulated_chain.csv"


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


def flag(text: str, metavar: str | None = None, *names: str, panel: str = "Fitting", **more: Any) -> Any:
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


_OPTIONS: dict[str, tuple[Any, Any]] = {
    "events": (
        Annotated[list[str] | None, flag("Add an event, such as earnings. Repeatable.", "DATE", "--event")],
        None,
    ),
    "fixed": (
        Annotated[list[str] | None, flag("Hold a parameter. Repeatable.", "NAME=VALUE", "--fix", "--fixed")],
        None,
    ),
    "bounds": (
        Annotated[
            list[str] | None, flag("Bound a parameter. Repeatable.", "NAME=LOW:HIGH", "--bound", "--bounds")
        ],
        None,
    ),
    "loss": (Annotated[Loss, flag("What the errors are measured in.", None, "--loss")], Loss.vol),
    "weights": (
        Annotated[
            Weights | None, flag("By default the file's weight column, or else equal.", None, "--weights")
        ],
        None,
    ),
    "robust": (
        Annotated[
            float, flag("Errors beyond this count less; 0.01 is a vol point.", "SIZE", "--robust", min=0)
        ],
        0,
    ),
    "feller": (Annotated[bool, flag("Penalise breaking Feller's condition.", None, "--feller")], False),
    "starts": (Annotated[int | None, flag("How many starts to try.", "N", "--starts", min=1)], None),
    "optimizer": (
        Annotated[Optimizer, flag("lm is Levenberg-Marquardt.", None, "--optimizer")],
        Optimizer.lm,
    ),
    "max_steps": (
        Annotated[int | None, flag("The most steps from one start.", "N", "--max-steps", min=1)],
        None,
    ),
    "seed": (Annotated[int, flag("For the choice of starts.", "N", "--seed", min=0)], 0),
}

Files = Annotated[
    list[Path] | None, typer.Argument(help="Quote files or a folder, making one surface.", metavar="FILE")
]
Example = Annotated[bool, typer.Option("--example", help="Use the bundled, simulated chain.")]
Model = Annotated[
    str | None,
    typer.Option(
        "--model",
        "-m",
        help="See `jaxprice models`; or your own, as my_module:MyModel.",
        metavar="NAME",
        show_default="heston",
    ),
]
Json = Annotated[bool, flag("Print one JSON object.", None, "--json", panel="Output")]
Report = Annotated[Path | None, flag("Write a report as one page.", "FILE.html", panel="Output")]
Quiet = Annotated[
    bool, flag("Show no progress, and no notes but warnings.", None, "--quiet", "-q", panel="Output")
]


def _time(event: str) -> str | float:
    """A date, or a number of years."""
    return float(event) if re.fullmatch(r"\d{0,2}\.\d+|\d{1,2}", event) else event


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    return given | {
        "events": list(map(_time, given["events"] or [])) or None,
        "fixed": _fixed(given["fixed"] or []),
        "bounds": _bounds(given["bounds"] or []),
        "loss": given["loss"].value,
        "weights": given["weights"] and given["weights"].value,
        "optimizer": _OPTIMIZERS[given["optimizer"]](),
        "compiled": False,
    }


def with_fitting_options(command: Command) -> Command:
    """Gives a command `fitting`, the keywords for `calibrate`."""
    return with_options("fitting", _OPTIONS, _keywords, command)


def for_model(entry: Entry, fitting: dict[str, Any]) -> dict[str, Any]:
    """The user's options, over what the model's entry holds and bounds."""
    ceilings = {path: (None, ceiling) for path, ceiling in entry.ceilings}
    return fitting | {
        "fixed": dict.fromkeys(entry.held) | fitting["fixed"],
        "bounds": ceilings | fitting["bounds"],
    }


def read_surface(files: list[Path] | None, example: bool, reading: dict[str, Any]) -> cal.Surface:
    if example == bool(files):
        raise ValueError("give either quote files or --example" + (", not both" if example else ""))
    surface = cal.read_quotes(files or [EXAMPLE], **reading)
    simulated = ("The example chain is simulated. It is not market data.",) * example
    return dataclasses.replace(surface, notes=(*simulated, *surface.notes))
