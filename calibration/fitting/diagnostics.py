"""What a minimum says about the fit: model vols, standard errors and warnings."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.internal import HasTransform

from ..building.surface import Surface
from .coordinates import Parameter, parameters
from .descent import Result
from .loss import Objective
from .options import Options
from .recipe import Recipe, recipe_of

_LEAST_NOISE = 1e-4  # Even an exact fit does not identify a parameter that moves no vol by this much.


class Diagnostics(NamedTuple):
    """The part of a `Solution` that a saved fit keeps."""

    model_vols: np.ndarray
    parameters: pd.DataFrame
    correlation: pd.DataFrame
    warnings: tuple[str, ...]
    recipe: Recipe | None
    weights: np.ndarray | None


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A minimum and its problem. Everything else is computed when first asked for."""

    objective: Objective
    result: Result
    free: list[Parameter]
    surface: Surface
    options: Options
    weights: np.ndarray

    @cached_property
    def recipe(self) -> Recipe:
        return recipe_of(self.options, self.objective.space, self.free, self.surface)

    @cached_property
    def model(self) -> HasTransform:
        return self.objective.space.model(self.result.best.x)

    @cached_property
    def sides(self) -> np.ndarray:
        return self.objective.space.sides(self.result.best.x)

    @property
    def _unresolved(self) -> np.ndarray:
        return np.flatnonzero(~self.result.best.outcome.resolved[: len(self.surface)])

    @cached_property
    def model_vols(self) -> np.ndarray:
        """The far wings are priced again, with relative accuracy. Where that fails too the vol is NaN."""
        vols = self.result.best.outcome.vols.astype(float)
        targets = self.objective.targets
        wings = self._unresolved
        if wings.size:
            strike = np.exp(targets.log_moneyness[wings])
            option = jp.European(strike=strike, maturity=targets.root_time[wings] ** 2, call=strike >= 1)
            market = jp.Market(spot=1.0, rate=0.0)
            result = jax.device_get(jp.evaluate(self.model, option, market, jp.Quadrature()))
            prices = np.where(result.error <= 1e-3 * result.price, result.price, np.nan)
            vols[wings] = jp.implied_vol(prices, option, market)
        return vols[: len(self.surface)]

    @cached_property
    def _unit_covariance(self) -> np.ndarray:
        """(JᵀJ)⁻¹ in the optimiser's coordinates, NaN for parameters at a bound."""
        inside = self.sides == 0
        covariance = np.full((inside.size, inside.size), np.nan)
        if inside.any():
            _, singular, directions = np.linalg.svd(self.result.best.jacobian[:, inside].astype(float), False)
            scaled = directions / np.maximum(singular, 1e-12 * singular[0] + 1e-100)[:, None]
            covariance[np.ix_(inside, inside)] = scaled.T @ scaled
        return covariance

    @cached_property
    def _noise(self) -> tuple[float, int]:
        """The variance of one residual, and the number of quotes that count."""
        count = np.count_nonzero(self.objective.targets.root_weight)
        residuals = self.result.best.outcome.residuals[: len(self.surface)]
        spare = count - np.sum(self.sides == 0)
        return float(residuals @ residuals) / spare if spare > 0 else np.nan, int(count)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        space, x = self.objective.space, self.result.best.x
        (variance, count), diagonal = self._noise, np.diag(self._unit_covariance)
        # An error of 1 in x is a factor of e, or most of a bounded range.
        vague = diagonal * np.fmax(variance, _LEAST_NOISE**2 / count) > 1
        free = pd.DataFrame(
            {
                "std_error": space.slopes(x) * np.sqrt(variance * diagonal),
                "status": np.select(
                    [self.sides < 0, self.sides > 0, vague],
                    ["at lower bound", "at upper bound", "not identified"],
                    "fitted",
                ),
            },
            index=[parameter.name for parameter in self.free],
        )
        values = pd.Series({parameter.name: parameter.value for parameter in parameters(self.model)})
        return values.to_frame("value").join(free).fillna({"status": "fixed"}).rename_axis("parameter")

    @cached_property
    def correlation(self) -> pd.DataFrame:
        spread, names = np.sqrt(np.diag(self._unit_covariance)), [parameter.name for parameter in self.free]
        return pd.DataFrame(self._unit_covariance / np.outer(spread, spread), index=names, columns=names)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found, table = [], self.parameters
        if not self.result.converged:
            found.append(
                f"The optimiser stopped after {self.result.steps} steps without converging. Start again from "
                "this fit, raise max_steps, or bound or fix the parameters that are drifting."
            )
        for name, row in table[table.status.str.endswith("bound")].iterrows():
            found.append(f"{name} is at its {row.status.removeprefix('at ')}, {row.value:.6g}.")
        if vague := list(table.index[table.status == "not identified"]):
            found.append(
                f"Not identified by these quotes: {', '.join(vague)}. Very different values fit about "
                "as well; fix them, use a simpler model, or add expiries."
            )
        if self._unresolved.size:
            found.append(
                f"{self._unresolved.size} quote(s) are so far in the wings that their price, in the model or "
                f"the market, is below {10 * self.objective.settings.floor:.0e} of the forward. The loss "
                "understates their errors; the reported vols and RMSE do not."
            )
        if missing := np.isnan(self.model_vols).sum():
            found.append(
                f"{missing} quotes have a model price too small to give a vol, and are not in the RMSE."
            )
        return tuple(found)
