"""The result of a calibration."""

import os
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .._files import write_atomically
from ..fitting.diagnostics import Diagnostics, Solution
from ..fitting.events import is_mixture, times_in
from ..fitting.recipe import objective_of
from ..fitting.sensitivities import Minimum
from . import tables
from .record import Record
from .saving import decode, encode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..mixing.solution import MixtureSolution


class Fit(Record):
    """A fitted model, with its errors and how far to trust it. `calibrate` and `load` make it.

    Attributes:
        model: the fitted model.
        surface: the quotes that it was fitted to.
        converged: whether it is at a minimum of the loss.
        loss: the weighted mean of squared errors, plus any penalties. A `Mixture`'s is in half-spreads.
        steps: the optimiser's steps from the winning start.
    """

    @cached_property
    def _minimum(self) -> "Minimum | MixtureSolution":
        found, count = self._details, len(self.surface)
        if found.recipe is None or found.weights is None:
            raise ValueError(
                "a fit that was saved in format 1 does not keep its loss function: for sensitivities, run "
                "calibrate(fit, fit.surface, ...) with the original options, which starts at the minimum"
            )
        if not self.converged:
            raise ValueError("sensitivities hold only at a minimum, and this fit has not converged")
        if isinstance(found, Solution):
            return Minimum(found.objective, found.result.best.x, count)
        if not isinstance(found, Diagnostics):
            return found
        if not is_mixture(self.model):
            return Minimum(*objective_of(found.recipe, self.model, self.surface, found.weights), count)
        from ..mixing.solution import MixtureSolution

        return MixtureSolution(self.surface, found.weights, times_in(self.model), found.recipe)

    def sensitivities(self, function: Callable[[Any], Any]) -> Any:
        """How `function(model)` would move if one quote's vol moved and the model were fitted again.

        Args:
            function: any JAX function of the model, such as a book's value. It may return arrays or a pytree.

        Returns:
            The derivatives per unit of vol (divide by 100 for a vol point), shaped as the function's result
            with one more axis, last, over the rows of `to_frame()`.
        """
        return self._minimum.sensitivities(function)

    def plot(self, max_expiries: int = 12) -> "Figure":
        """A matplotlib figure of the model's smiles against the quotes, at evenly chosen expiries."""
        from matplotlib import pyplot

        from .plots import draw_smiles

        figure = pyplot.figure(layout="constrained")
        draw_smiles(figure, self.to_frame(), max_expiries)
        figure.suptitle(f"{tables.model_name(self.model)}: RMSE {100 * self.rmse:.3g} vol points")
        return figure

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained HTML page: the verdict, charts, how the fit was made, and its tables."""
        from .report import render

        write_atomically(path, render(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model, date, curves, quoted vols, settings and diagnostics as JSON, for `load`."""
        write_atomically(path, encode(self))


def load(path: str | os.PathLike[str], types: Iterable[type] = ()) -> Fit:
    """Reads a fit written by `Fit.save`, to price with, to inspect, or to start a calibration from.

    Args:
        path: the file.
        types: your own model classes, as for `jaxprice.from_dict`.
    """
    return Fit(**decode(path, types))
