"""The result of a calibration."""

import os
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files import write_atomically
from ..fitting.diagnostics import Solution
from ..fitting.sensitivities import coordinate_sensitivities, sensitivities
from .record import Record
from .saving import decode, encode

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Record):
    """A fitted model, with its errors and how far to trust it. `calibrate` and `load` make it.

    Attributes:
        model: the fitted model.
        surface: the quotes that it was fitted to.
        converged: whether it is at a minimum of the loss.
        loss: the weighted mean of squared errors, plus any penalties.
        steps: the optimiser's steps from the winning start.
    """

    @cached_property
    def _moves(self) -> np.ndarray:
        return coordinate_sensitivities(self._solution)

    @property
    def _solution(self) -> Solution:
        if not isinstance(self._details, Solution):
            raise ValueError(
                "a saved fit does not keep its loss function: for sensitivities, run "
                "calibrate(fit, fit.surface, ...) with the original options, which starts at the minimum"
            )
        return self._details

    def sensitivities(self, function: Callable[[Any], Any]) -> Any:
        """How `function(model)` would move if one quote's vol moved and the model were fitted again.

        Args:
            function: any JAX function of the model, such as a book's value. It may return arrays or a pytree.

        Returns:
            The derivatives per unit of vol (divide by 100 for a vol point), shaped as the function's result
            with one more axis, last, over the rows of `to_frame()`.
        """
        return sensitivities(self._solution, self._moves, function)

    def plot(self, max_expiries: int = 12) -> "Figure":
        """A matplotlib figure of the model's smiles against the quotes, at evenly chosen expiries."""
        from matplotlib import pyplot

        from .plots import draw_smiles

        figure = pyplot.figure(layout="constrained")
        draw_smiles(figure, self.to_frame(), max_expiries)
        figure.suptitle(f"{type(self.model).__name__}: RMSE {100 * self.rmse:.3g} vol points")
        return figure

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained HTML page: smiles, a map of the errors, parameters and dropped quotes."""
        from .report import render

        write_atomically(path, render(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model, date, curves, quoted vols and diagnostics as JSON, for `load`."""
        write_atomically(path, encode(self))


def load(path: str | os.PathLike[str], types: Iterable[type] = ()) -> Fit:
    """Reads a fit written by `Fit.save`, to price with, to inspect, or to start a calibration from.

    Args:
        path: the file.
        types: your own model classes, as for `jaxprice.from_dict`.
    """
    return Fit(**decode(path, types))
