"""`compare`: several models on one surface."""

import functools
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._files import write_atomically
from ..building.surface import Surface
from ..calibrating import PARAMETRIC, Fittable, calibrate
from ..fitting.events import is_mixture
from ..fitting.targets import is_unequal_rule
from ..results.fit import Fit
from ..results.tables import formatted, model_name


class Comparison(Mapping[str, Fit]):
    """The fits by their models' names. `compare` makes it.

    Attributes:
        failures: why each model that could not be fitted was not, by its name.
    """

    def __init__(self, fitters: Mapping[str, Callable[[], Fit]]) -> None:
        self._fits: dict[str, Fit] = {}
        self._seconds: dict[str, float] = {}
        self.failures: dict[str, str] = {}
        for name, fitter in fitters.items():
            start = time.perf_counter()
            try:
                self._fits[name], self._seconds[name] = fitter(), time.perf_counter() - start
            except ValueError as error:
                self.failures[name] = str(error)
        reasons = [f"{name} was not fitted: {reason}" for name, reason in self.failures.items()]
        if not self._fits:
            raise ValueError(" ".join(reasons))
        for reason in reasons:
            warnings.warn(reason, stacklevel=3)

    def __getitem__(self, name: str) -> Fit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return "\n".join(
            [comparison_table(self).to_string(index=False), *map(": ".join, self.failures.items())]
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each model: `parameters` (free ones; NaN for a mixture), `rmse`, `max_error`,
        `inside_spread`, `converged`, and `seconds`, which include compiling."""
        rows = {
            name: {
                "parameters": np.nan if is_mixture(fit.model) else len(fit.standard_errors),
                **scores(fit),
                "seconds": self._seconds[name],
            }
            for name, fit in self.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained HTML page: the table, and each model's errors and parameters."""
        from .pages import comparison_page

        write_atomically(path, comparison_page(self, comparison_table(self), self.failures))


def scores(fit: Fit) -> dict[str, Any]:
    inside = np.nan if fit.inside_spread is None else fit.inside_spread
    return {"rmse": fit.rmse, "max_error": fit.max_error, "inside_spread": inside, "converged": fit.converged}


def score_columns(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """`scores` as text, with errors in vol points."""
    columns = {
        "RMSE": formatted(100 * rows.rmse, ".3f"),
        "largest": formatted(100 * rows.max_error, ".3f"),
        "in spread": formatted(rows.inside_spread, ".1%"),
        "converged": rows.converged.map({True: "yes", False: "NO"}),
    }
    return {name: column for name, column in columns.items() if (column != "").any()}


def comparison_table(comparison: Comparison) -> pd.DataFrame:
    rows = comparison.to_frame().reset_index()
    counts, seconds = formatted(rows.parameters, ".0f"), formatted(rows.seconds, ".1f")
    return pd.DataFrame(
        {"model": rows.model, "parameters": counts, **score_columns(rows), "seconds": seconds}
    )


def suited(model: Fittable, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are given for all models, less those for which this one has no use."""
    if not is_mixture(model):
        return dict(options)
    unused = (*PARAMETRIC, "weights") if is_unequal_rule(options.get("weights")) else PARAMETRIC
    return {name: value for name, value in options.items() if name not in unused}


def _named(models: Iterable[Fittable]) -> dict[str, Fittable]:
    named: dict[str, Fittable] = {}
    for model in models:
        base = (
            model.__name__
            if isinstance(model, type)
            else model_name(model.model if isinstance(model, Fit) else model)
        )
        names = (base, *(f"{base} {number}" for number in range(2, len(named) + 2)))
        named[next(name for name in names if name not in named)] = model
    return named


def compare(
    models: Iterable[Fittable] | Mapping[str, Fittable], surface: Surface, **options: Any
) -> Comparison:
    """Fits several models to one surface. One that cannot be fitted is reported, and does not stop the rest.

    Args:
        models: a list of what `calibrate` takes, or a dictionary of such by name.
        surface: the quotes.
        options: those of `calibrate`, for every model that has a use for them. `compiled` is False by
            default.
    """
    if not isinstance(models, Iterable) or isinstance(models, str):
        raise TypeError(f"models must be a list, such as [jp.Heston, jp.Bates], got {models!r}")
    if not (named := dict(models) if isinstance(models, Mapping) else _named(models)):
        raise ValueError("models is empty: give at least one, as in [jp.Heston, jp.Bates]")
    options = {"compiled": False} | options
    return Comparison(
        {
            name: functools.partial(calibrate, model, surface, **suited(model, options))
            for name, model in named.items()
        }
    )
