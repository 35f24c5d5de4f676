"""What calibration minimises: residuals whose squares sum to the loss.

Options are priced on a forward of 1 with no discounting, so one program serves every market.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxprice as jp
from jaxprice.internal import (
    HasTransform,
    Module,
    Real,
    adopt,
    call,
    elementwise,
    epsilon,
    first_attempt,
    is_double,
    log_density,
    nodes,
    parameter_slopes,
    time_value,
    total_vol,
    upper_d,
)

from .coordinates import Space
from .targets import Targets

ANY_OPTION = jp.European(strike=1, maturity=1)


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


def feller_margins(model: HasTransform) -> list[Real]:
    """2κθ - σ² for each square-root factor."""
    return [node.feller_margin() for node in nodes(model) if hasattr(node, "feller_margin")]


class _Quote(NamedTuple):
    error: Real  # Times `root_weight`.
    root_weight: Real
    vol: Real
    resolved: Real


def _terms(targets: Targets, settings: Loss) -> tuple[Real, ...]:
    """The arguments of `_quotes` that follow the price."""
    own = targets.log_moneyness, targets.root_time, targets.vol, targets.worth, targets.root_weight
    return *own, settings.in_price, settings.by_vega, settings.robustness, settings.floor


def _quotes(price: Array, *terms: Array) -> _Quote:
    """What each out-of-the-money price adds to the loss."""
    log_moneyness, root_time, vol, worth, root_weight, in_price, by_vega, robustness, floor = terms
    k, bound, s = jnp.abs(log_moneyness), jnp.exp(jnp.minimum(log_moneyness, 0)), vol * root_time
    least = 1e-250 if is_double() else 1e-30
    quoted = jnp.maximum(bound * time_value(k, s), least)

    # A price near the pricer's error has no vol to speak of. Lifting the model's and the market's prices
    # alike keeps the loss smooth, and leaves it zero where they agree.
    floor = jnp.maximum(floor, least)
    lifted = _above(price, floor) * (quoted / _above(quoted, floor))
    vols = total_vol(k, jnp.minimum(lifted / bound, 1 - epsilon()), s) / root_time
    vols = jnp.where(quoted > least, vols, vol)

    errors = jnp.where(in_price, (price - quoted) * worth, vols - vol)
    errors = errors * jnp.sqrt(2 / (1 + jnp.sqrt(1 + (robustness * errors) ** 2)))
    root_vega = jnp.sqrt(worth * bound * root_time) * jnp.exp(log_density(upper_d(k, s)) / 2)
    root_weight = root_weight * jnp.where(by_vega, root_vega, 1)
    return _Quote(errors * root_weight, root_weight, vols, jnp.minimum(price, quoted) > 10 * floor)


def _quotes_and_slopes(price: Array, *terms: Array) -> tuple[_Quote, Array]:
    quotes, changes = jax.jvp(lambda price: _quotes(price, *terms), (price,), (jnp.ones_like(price),))
    return quotes, changes.error


def _penalties(space: Space, settings: Loss, x: Array) -> Array:
    margins = feller_margins(space.traced_model(x))
    shortfalls = (settings.feller * jnp.minimum(margin, 0).ravel() for margin in margins)
    return jnp.concatenate([settings.pull * (x - settings.prior), *shortfalls])


def _penalties_and_slopes(_: None, space: Space, settings: Loss, x: Array) -> tuple[Array, Array]:
    return jax.jacfwd(lambda x: (_penalties(space, settings, x),) * 2, has_aux=True)(x)


class Objective(Module):
    """The weighted mean of squared errors, plus penalties, as a function of the coordinates x."""

    space: Space
    targets: Targets
    settings: Loss
    method: jp.Method

    def quick(self) -> "Objective":
        """With the half of the pricing method that compiles soonest, and that nearly always suffices."""
        return dataclasses.replace(self, method=first_attempt(self.method, ANY_OPTION))

    def _priced(self) -> tuple[jp.European, jp.Market]:
        strikes, maturities = self.targets.strikes, self.targets.maturities
        return jp.European(strike=strikes, maturity=maturities, call=strikes >= 1), jp.Market(spot=1, rate=0)

    def outcome(self, x: Array) -> Outcome:
        option, market = self._priced()
        prices = jp.price(self.space.traced_model(x), option, market, self.method)
        return self.outcome_of(x, prices.ravel()[self.targets.cell])

    def outcome_of(self, x: Array, prices: Array) -> Outcome:
        """Given each quote's out-of-the-money price at x."""
        quotes = _quotes(prices, *_terms(self.targets, self.settings))
        errors = quotes.error / jnp.sqrt(quotes.root_weight @ quotes.root_weight)
        return Outcome(
            jnp.concatenate([errors, _penalties(self.space, self.settings, x)]), quotes.vol, quotes.resolved
        )

    def prices_on_host(self, x: np.ndarray, order: int) -> np.ndarray | None:
        """Each quote's price and its derivatives, with nothing compiled for the number of quotes.

        Each of `order` first axes runs over no derivative, and then the free parameters. None if the pricing
        method must be traced.
        """
        (moved, columns), (option, market) = self.space.moved_leaves(), self._priced()
        found = parameter_slopes(adopt(self.space.model(x)), option, market, self.method, moved, order)
        if found is None:
            return None
        prices = np.asarray(found).reshape(*[round(len(found) ** (1 / order))] * order, -1)
        return prices[np.ix_(*[np.append(0, 1 + columns)] * order, self.targets.cell)]

    def linearised_on_host(self, x: np.ndarray) -> tuple[np.ndarray, Outcome] | None:
        """The Jacobian of the residuals, and the outcome, from `prices_on_host`."""
        space, targets, settings, prices = self.space, self.targets, self.settings, self.prices_on_host(x, 1)
        if prices is None:
            return None
        quotes, slopes = elementwise(_quotes_and_slopes, prices[0], *_terms(targets, settings))
        scale = 1 / np.linalg.norm(quotes.root_weight)
        jacobian = (scale * slopes * prices[1:]).T * space.slopes(x)
        of_penalties, penalties = call(_penalties_and_slopes, None, space, settings, x)
        residuals = np.concatenate([scale * quotes.error, penalties])
        return np.vstack([jacobian, of_penalties]), Outcome(residuals, quotes.vol, quotes.resolved)

    def with_outcome(self, x: Array) -> tuple[Array, Outcome]:
        outcome = self.outcome(x)
        return outcome.residuals, outcome

    def loss(self, x: Array) -> Array:
        return jnp.sum(self.outcome(x).residuals ** 2)

    def blank_outcome(self) -> Outcome:
        """Shaped as `outcome`, without the cost of tracing the pricer."""
        vols = jnp.zeros_like(self.targets.vol)
        size = vols.size + jax.eval_shape(_penalties, self.space, self.settings, self.settings.prior).size
        return Outcome(jnp.zeros(size), vols, vols > 0)
