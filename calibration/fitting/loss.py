"""What calibration minimises: residuals whose squares sum to the loss.

Options are priced on a forward of 1 with no discounting, so one program serves every market.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

import jaxprice as jp
from jaxprice._fields import Real
from jaxprice._precision import epsilon, is_double
from jaxprice._trees import nodes
from jaxprice.black import log_density, time_value, upper_d
from jaxprice.implied_vol import total_vol

from .coordinates import Space
from .targets import Targets


class Loss(NamedTuple):
    """The choice of loss, as numbers, so that changing it compiles nothing."""

    in_price: Real
    by_vega: Real
    robustness: Real  # 1 over the error beyond which the loss grows linearly; 0 for never.
    feller: Real  # The square root of the penalty's weight.
    pull: Real  # The same, for each free parameter, towards `prior`.
    prior: Real
    floor: Real  # Prices below this, on a forward of 1, are within reach of the pricer's error.


class Outcome(NamedTuple):
    residuals: Real  # The quotes', and then the penalties'.
    vols: Real
    resolved: Real  # Whether the floor has left the vol as it is.


def _above(price: Array, floor: Array) -> Array:
    """A smooth maximum."""
    return (price + jnp.hypot(price, 2 * floor)) / 2


def feller_margins(model: Any) -> list[Real]:
    """2κθ - σ² for each square-root factor."""
    return [node._feller() for node in nodes(model) if hasattr(node, "_feller")]


class Objective(eqx.Module):
    """The weighted mean of squared errors, plus penalties, as a function of the coordinates x."""

    space: Space
    targets: Targets
    settings: Loss
    method: Any

    def quick(self) -> "Objective":
        """With the half of the pricing method that compiles soonest, and that nearly always suffices."""
        return dataclasses.replace(self, method=self.method._first_attempt())

    def _prices(self, model: Any) -> Array:
        """Out-of-the-money prices, NaN where they miss the method's tolerance."""
        targets = self.targets
        option = jp.European(strike=targets.strikes, maturity=targets.maturities, call=targets.strikes >= 1)
        return jp.price(model, option, jp.Market(spot=1.0, rate=0.0), self.method).ravel()[targets.cell]

    def _penalties(self, model: Any, x: Array) -> list[Array]:
        settings = self.settings
        shortfalls = [settings.feller * jnp.minimum(margin, 0).ravel() for margin in feller_margins(model)]
        return [settings.pull * (x - settings.prior), *shortfalls]

    def outcome(self, x: Array) -> Outcome:
        targets, settings, model = self.targets, self.settings, self.space.traced_model(x)
        price = self._prices(model)
        k, bound = jnp.abs(targets.log_moneyness), jnp.exp(jnp.minimum(targets.log_moneyness, 0))
        s = targets.vol * targets.root_time
        least = 1e-250 if is_double() else 1e-30
        quoted = jnp.maximum(bound * time_value(k, s), least)

        # A price near the pricer's error has no vol to speak of. Lifting the model's and the market's prices
        # alike keeps the loss smooth, and leaves it zero where they agree.
        floor = jnp.maximum(settings.floor, least)
        lifted = _above(price, floor) * (quoted / _above(quoted, floor))
        vols = total_vol(k, jnp.minimum(lifted / bound, 1 - epsilon()), s) / targets.root_time
        vols = jnp.where(quoted > least, vols, targets.vol)

        errors = jnp.where(settings.in_price, (price - quoted) * targets.worth, vols - targets.vol)
        errors = errors * jnp.sqrt(2 / (1 + jnp.sqrt(1 + (settings.robustness * errors) ** 2)))
        root_vega = jnp.sqrt(targets.worth * bound * targets.root_time) * jnp.exp(
            log_density(upper_d(k, s)) / 2
        )
        root_weight = targets.root_weight * jnp.where(settings.by_vega, root_vega, 1)
        weighted = errors * root_weight / jnp.sqrt(root_weight @ root_weight)
        residuals = jnp.concatenate([weighted, *self._penalties(model, x)])
        return Outcome(residuals, vols, jnp.minimum(price, quoted) > 10 * floor)

    def with_outcome(self, x: Array) -> tuple[Array, Outcome]:
        outcome = self.outcome(x)
        return outcome.residuals, outcome

    def loss(self, x: Array) -> Array:
        return jnp.sum(self.outcome(x).residuals ** 2)

    def blank_outcome(self) -> Outcome:
        """Shaped as `outcome`, without the cost of tracing the pricer."""
        x, vols = self.settings.prior, jnp.zeros_like(self.targets.vol)
        penalties = jax.eval_shape(lambda: self._penalties(self.space.traced_model(x), x))
        size = vols.size + sum(penalty.size for penalty in penalties)
        return Outcome(jnp.zeros(size), vols, vols > 0)
