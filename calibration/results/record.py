"""A fit as plain data, from which files, tables and reports are made."""

import copy
import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import jaxprice as jp

from ..building.surface import Surface
from ..fitting.diagnostics import Diagnostics, Solution
from ..fitting.events import is_mixture, unmodelled_events
from ..fitting.targets import NO_SPREAD
from .remarks import name_quotes, remarks_on

if TYPE_CHECKING:
    from ..mixing.solution import MixtureSolution


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """What is known of a fit. `Fit` documents the fields."""

    model: Any  # Of the user's own class, whose fields they go on to read.
    surface: Surface
    converged: bool
    loss: float
    steps: int
    _details: "Solution | MixtureSolution | Diagnostics"

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"Fit({self.model!r}, rmse {100 * self.rmse:.4g} vol points, {len(self.surface)} quotes, {state})"
        )

    @cached_property
    def market(self) -> jp.Market:
        """The spot and curves to price with."""
        return self.surface.market

    @property
    def date(self) -> pd.Timestamp | None:
        """The valuation time, if the quotes have one."""
        return self.surface.date

    @cached_property
    def _quotes(self) -> pd.DataFrame:
        return self.surface.to_frame()

    @cached_property
    def _errors(self) -> np.ndarray:
        return self._details.model_vols - self._quotes["implied_vol"].to_numpy()

    @property
    def rmse(self) -> float:
        """The unweighted root mean square of the vol errors, whatever the loss. 0.01 is one vol point."""
        return float(np.sqrt(np.nanmean(self._errors**2)))

    @property
    def max_error(self) -> float:
        """The largest absolute vol error."""
        return float(np.nanmax(np.abs(self._errors)))

    @property
    def inside_spread(self) -> float | None:
        """The share of quotes whose model vol is between bid and ask, or None if they have no spreads."""
        inside = self._inside()
        return None if inside.isna().all() else float(inside.mean())

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter, by name: its `value`, `std_error` and `status`.

        The status is "fitted", "fixed", "at lower bound", "at upper bound" or "not identified".
        """
        return self._details.parameters.copy()

    @property
    def standard_errors(self) -> dict[str, float]:
        """Of the free parameters, were the errors independent noise. NaN at a bound."""
        table = self._details.parameters
        return table.std_error[table.status != "fixed"].to_dict()

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlations of the free parameters' estimates."""
        return self._details.correlation.copy()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for caution: no convergence, parameters at a bound or not identified, unresolved wings, an
        event that the model lacks, and the quotes that a `Mixture` left outside."""
        if isinstance(self._details, Diagnostics):
            return self._details.warnings
        missed = name_quotes(self.outside()) if is_mixture(self.model) else ()
        return (
            *self._details.warnings,
            *missed,
            *unmodelled_events(self.model, self._quotes[self._details.weights > 0]),
        )

    @property
    def remarks(self) -> tuple[str, ...]:
        """What is implausible in the parameters or the curves, however well they fit."""
        return tuple(remarks_on(self.model, self._details.parameters, self.surface))

    @property
    def settings(self) -> dict[str, Any] | None:
        """How the fit was made: the library's `version`, the `loss`, `weights`, `bounds` and so on.

        None for a fit that was saved in format 1.
        """
        return self._details.recipe and copy.deepcopy(self._details.recipe._asdict())

    @property
    def weights(self) -> np.ndarray | None:
        """Each quote's weight in the loss, before any vega. None for a fit that was saved in format 1."""
        return copy.copy(self._details.weights)

    def outside(self) -> pd.DataFrame:
        """The rows of `to_frame()` outside their spread or, with none, off by over 0.25 vol points."""
        return self.to_frame()[
            self._inside().fillna(pd.Series(abs(self._errors) <= NO_SPREAD, dtype=float)) == 0
        ]

    def _inside(self) -> pd.Series:
        """1 inside the spread, 0 outside, and NaN for a quote that has none."""
        bid, ask = self._quotes.reindex(columns=["bid_vol", "ask_vol"]).to_numpy(dtype=float).T
        vols = self._details.model_vols
        outside = (vols < bid) | (vols > ask) | np.isnan(vols)
        return pd.Series(np.where(np.isnan(bid) & np.isnan(ask), np.nan, ~outside))

    def to_frame(self) -> pd.DataFrame:
        """The surface's table, with `model_vol`, `error` (model less market) and any `inside_spread`."""
        frame = self.surface.to_frame().assign(model_vol=self._details.model_vols, error=self._errors)
        inside = self._inside()
        return frame if inside.isna().all() else frame.assign(inside_spread=inside.astype("boolean").array)

    def by_expiry(self) -> pd.DataFrame:
        """`surface.expiries()`, with `rmse`, `mean_error`, `max_error` and the share `inside_spread`."""
        errors, maturity = pd.Series(self._errors), self._quotes["maturity"].to_numpy()
        return self.surface.expiries().assign(
            rmse=np.sqrt((errors**2).groupby(maturity).mean().to_numpy()),
            mean_error=errors.groupby(maturity).mean().to_numpy(),
            max_error=errors.abs().groupby(maturity).max().to_numpy(),
            inside_spread=self._inside().groupby(maturity).mean().to_numpy(),
        )
