"""The moves to which the Greeks refer."""

import jax
import jax.numpy as jnp

from .._core.fields import replaced
from .._core.staging import Real
from .._core.trees import Leaf, leaves, map_leaves
from ..market import Market, ZeroCurve
from ..models.base import Model


def has_volatility(model: Model) -> bool:
    return any(leaf.spec.diffusive for leaf in leaves(model))


def bump_volatility(model: Model, change: Real) -> Model:
    """Adds `change` to today's total diffusive volatility, scaling its factors together."""
    count = sum(bool(leaf.spec.diffusive) for leaf in leaves(model))
    variance = model.variance_for_vega()
    some = variance > 0
    growth = 1 + change / jnp.sqrt(jnp.where(some, variance, 1))

    def bump(leaf: Leaf) -> Real:
        if not leaf.spec.diffusive:
            return leaf.value
        power = 1 if leaf.spec.diffusive == "volatility" else 2
        # From no volatility at all there is nothing to scale, and the factors share the change equally.
        return jnp.where(some, leaf.value * growth**power, leaf.value + (change / count**0.5) ** power)

    return map_leaves(bump, model)


def rates_today(model: Model) -> list[int]:
    """Which leaves are today's short rate. In a model that marks none, a field `r0` counts as marked."""
    found = leaves(model)
    marked = [i for i, leaf in enumerate(found) if leaf.spec.role == "rate"]
    return marked or [i for i, leaf in enumerate(found) if leaf.name.rpartition(".")[2] == "r0"]


def bump_rate(model: Model, market: Market, change: Real) -> tuple[Model, Market]:
    """Shifts the market's curve in parallel or, where the model discounts, its short rate today."""
    if isinstance(market.rate, ZeroCurve):
        return model, replaced(market, rate=replaced(market.rate, rates=market.rate.rates + change))
    if market.rate is not None:
        return model, replaced(market, rate=market.rate + change)
    (values, structure), moved = jax.tree.flatten(model), rates_today(model)
    return jax.tree.unflatten(
        structure, [a + change if i in moved else a for i, a in enumerate(values)]
    ), market
