"""The names that `--model` takes, and `jaxprice models`."""

import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

import jax
import pandas as pd
import typer

import calibration as cal
import jaxprice as jp
from calibration.fitting.coordinates import Parameter, search_space
from calibration.fitting.events import without_events
from calibration.fitting.starts import ordinary_instance
from calibration.results.tables import model_name
from jaxprice import papers
from jaxprice.internal import HasTransform

from .output import print_table
from .own_models import classes_in, imported


class Entry(NamedTuple):
    """A model class, or a function that returns a composition to start from."""

    source: Callable[[], HasTransform] | type
    description: str
    held: tuple[str, ...] = ()  # Parameters that only repeat what another does, or that vols cannot tell.
    ceilings: tuple[tuple[str, float], ...] = ()

    def model(self) -> HasTransform | type:
        """What to pass to `calibrate`."""
        return self.source if isinstance(self.source, type) else self.source()

    def instance(self) -> HasTransform:
        return ordinary_instance(self.source) if isinstance(self.source, type) else self.source()

    def free(self) -> list[Parameter]:
        return [] if self.source is jp.Mixture else search_space(self.instance(), self.held, None)[1]

    def made(self, model: HasTransform) -> bool:
        """Whether a model is of this entry's kind, whatever its values and its events."""
        if isinstance(self.source, type):
            return type(without_events(model)) is self.source
        structure: object = jax.tree.structure(without_events(model))
        return structure == jax.tree.structure(without_events(self.instance()))


def _plausible(rate: str) -> tuple[tuple[str, float], ...]:
    """Left free, a square-root short rate imitates stochastic volatility, at rates of hundreds of percent."""
    ceilings = {"r0": 0.25, "theta": 0.25, "kappa": 10.0, "sigma": 1.0}
    return tuple((f"{rate}.{name}", ceiling) for name, ceiling in ceilings.items())


def _double_heston() -> jp.Model:
    fast = jp.Heston(v0=0.02, kappa=6.0, theta=0.02, sigma=1.0, rho=-0.7)
    return fast + jp.Heston(v0=0.02, kappa=0.6, theta=0.03, sigma=0.4, rho=-0.6)


def _piecewise_heston() -> jp.Model:
    """Vols can hardly tell a piece's `kappa` from its `theta`, so all pieces share one."""
    times = [1 / 12, 0.25, 1.0]
    return jp.PiecewiseHeston(
        v0=0.04, times=times, kappa=3.0, theta=[0.05] * 4, sigma=[1.0] * 4, rho=[-0.7] * 4
    )


def _li_wang() -> jp.Model:
    """The paper's example has jumps of one size, which cannot make a smile."""
    return papers.li_wang(sigma=0.15, lambda_1=0.5, log_y=jp.Normal(mean=-0.1, std=0.15))


MODELS = {
    "black-scholes": Entry(jp.BlackScholes, "Constant volatility"),
    "merton": Entry(jp.Merton, "Diffusion with normal jumps"),
    "kou": Entry(jp.Kou, "Diffusion with double-exponential jumps"),
    "variance-gamma": Entry(jp.VarianceGamma, "Brownian motion on a gamma clock"),
    "nig": Entry(jp.NIG, "Normal inverse Gaussian"),
    "cgmy": Entry(jp.CGMY, "Tempered stable jumps"),
    "heston": Entry(jp.Heston, "Square-root stochastic variance"),
    "bates": Entry(jp.Bates, "Heston with normal jumps"),
    "svcj": Entry(jp.SVCJ, "Heston with simultaneous jumps in price and variance"),
    "double-heston": Entry(_double_heston, "A fast and a slow variance factor"),
    "rough-heston": Entry(jp.RoughHeston, "Heston with a fractional kernel"),
    "piecewise-heston": Entry(_piecewise_heston, "Heston, changing at 1, 3 and 12 months"),
    "mixture": Entry(jp.Mixture, "Lognormal mixtures: inside the spread, for marking"),
    "li-wang": Entry(_li_wang, "Li and Wang: jumps in price and in a CIR rate", (), _plausible("parts.2")),
    "chang-wang": Entry(
        papers.chang_wang,
        "Chang and Wang: two variances, stochastic jump intensity, Hull-White",
        ("driver.intensity", "parts.2.rho"),
    ),
    "pinkham-sattayatham": Entry(
        papers.pinkham_sattayatham,
        "Pinkham and Sattayatham: time-changed Lévy, Vasicek rates",
        ("clock.theta", "parts.1.r0", "parts.1.theta"),
    ),
    "makate-sattayatham": Entry(
        papers.makate_sattayatham, "Makate and Sattayatham: independent jumps in price and variance"
    ),
    "anyanwu-kalu": Entry(
        papers.anyanwu_kalu,
        "Anyanwu and Kalu: Lévy price tied to a CIR rate",
        ("driver.Y",),
        _plausible("rate"),
    ),
}


def _squashed(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def _named(name: str) -> str:
    names = {_squashed(known): known for known in MODELS}
    if _squashed(name) not in names:
        close = difflib.get_close_matches(name.lower(), MODELS, n=1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise ValueError(f"unknown model {name!r}. {hint}The models are {', '.join(MODELS)}.")
    return names[_squashed(name)]


def _entry(name: str) -> tuple[str, Entry]:
    if ":" not in name:
        return _named(name), MODELS[_named(name)]
    found = imported(name)
    is_instance = hasattr(found, "log_transform") and not isinstance(found, type)
    return name, Entry((lambda: found) if is_instance else found, "your own")


def choose(name: str | None, start: cal.Fit | None) -> tuple[str, Entry]:
    """The model that was named, or else that of the fit to start from, or else Heston."""
    if start is None:
        return _entry("heston" if name is None else name)
    own = model_name(start.model)
    for known, entry in MODELS.items() if name is None else [_entry(name)]:
        if entry.made(start.model):
            return known, entry
    if name is not None:
        raise ValueError(f"--start holds a {own}, which is not --model {name}: leave one of them out")
    return own, Entry(lambda: start.model, "")


def load_fit(path: Path, model: str | None) -> cal.Fit:
    """A saved fit, which may be of a model of the user's own, if they name it."""
    try:
        return cal.load(path, classes_in(model) if model and ":" in model else ())
    except ValueError as error:
        remedy = "name it, as in --model my_module:MyModel: a saved file never imports code"
        raise ValueError(str(error).replace("define its class first", remedy)) from None


def models(
    name: Annotated[
        str | None, typer.Argument(help="Show this model's parameters.", metavar="[NAME]")
    ] = None,
) -> None:
    """List the models that calibrate takes, or one model's parameters and their ranges."""
    if name is None:
        rows = [(known, len(entry.free()) or "", entry.description) for known, entry in MODELS.items()]
        print_table(
            pd.DataFrame(rows, columns=["model", "parameters", "what it is"]), "Models", ["what it is"]
        )
        print("\n`jaxprice models NAME` shows a model's parameters.")
        return
    name, entry = choose(name, None)
    if not entry.free():
        print(
            f"{name}: {entry.description}. It has weights for each expiry, and no parameters to hold or "
            "bound."
        )
        return
    ranges = [(p.name, str(p.spec), "{:g} to {:g}".format(*p.typical)) for p in entry.free()]
    table = pd.DataFrame(ranges, columns=["parameter", "allowed", "typical"])
    print_table(table, f"{name}: {entry.description}", table.columns)
