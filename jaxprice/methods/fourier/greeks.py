"""Every Greek in one pass over the transform, each with its own error estimate.

The price is linear in `S^z f(z)`, so each Greek is the same integral of a derivative of that.
"""

import dataclasses
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.fields import replaced, unchecked
from ..._core.guards import nan_where
from ..._core.rows import Layout
from ..._core.staging import Real, staged
from ..._core.trees import leaves
from ..._numerics import complex as cx
from ...market import Market, forward_rate
from ..base import Greeks
from ..bumps import bump_volatility, has_volatility, rates_today
from ..channels import Channels, Summand, chosen_leaves, unit_directions, with_leaves
from ..solving import Solution
from .claim import Claim, Posed, price_channel, values
from .integrand import Law


@dataclasses.dataclass(frozen=True)
class _Sensitivities:
    """The step that adds any vega and volga, and the derivatives in the `moved` leaves."""

    moved: tuple[int, ...]

    def __call__(self, summand: Summand, law: Law) -> Array:
        def at(values: list[Array]) -> Array:
            return summand(with_leaves(law, self.moved, values))

        def bumped(change: Array) -> list[Array]:
            return chosen_leaves(
                dataclasses.replace(law, model=bump_volatility(law.model, change)), self.moved
            )

        def vega(change: Array) -> tuple[Array, tuple[Array, Callable[..., Array]]]:
            inputs, direction = jax.jvp(bumped, (change,), (one,))
            value, slope = jax.linearize(at, inputs)
            return slope(direction), (value, slope)

        # One linearisation serves every derivative, so the transform itself is computed once.
        inputs, one, in_volatility = chosen_leaves(law, self.moved), jnp.ones(()), []
        if has_volatility(law.model):
            *in_volatility, (value, slope) = jax.jvp(vega, (0 * one,), (one,), has_aux=True)
        else:
            value, slope = jax.linearize(at, inputs)
        return cx.concatenate([value, *in_volatility, jax.vmap(slope)(unit_directions(inputs))[:, 0]])


def channels_for(posed: Posed) -> Channels:
    """The price, the asset's leg, gamma's, vanna's if there is a volatility, and then the step's rows."""
    sizes = {i: leaf.value[0].size for i, leaf in enumerate(leaves(posed.laws)) if leaf.has_risk}
    price, with_volatility = price_channel(posed.claim.pays), has_volatility(posed.claim.model)
    rows = 1 + 2 * with_volatility + sum(sizes.values())
    deep = price._replace(order=price.order + 2)
    asset = deep._replace(in_spot=price.in_spot + 1)
    each = [
        price,
        asset,
        asset._replace(in_strike=price.in_strike + 1),
        *[asset._replace(row=1)] * with_volatility,
    ]
    return Channels(
        (*each, *(deep._replace(row=row) for row in range(1, rows))), (_Sensitivities(tuple(sizes)),), rows
    )


@staged
def assemble(claim: Claim, layout: Layout, found: Solution, market: Market) -> Greeks:
    model, t, spot, with_volatility = claim.model, claim.maturity, market.spot, has_volatility(claim.model)
    dividend, rate = forward_rate(market.dividend, t), forward_rate(market.rate, t)
    shapes = [a.own_shape if a.has_risk else None for a in leaves(model)]
    ends = itertools.accumulate((0 if shape is None else int(np.prod(shape)) for shape in shapes), initial=0)
    places = [slice(*pair) for pair in itertools.pairwise(ends)]

    def combine(channel: Array, weigh: Callable[[Real], Real]) -> Greeks:
        """`weigh` turns each coefficient into what it is for values, or for errors."""
        value, asset_leg, rest = channel[0], channel[1], channel[6 if with_volatility else 3 :]
        rest = rest.transpose(*range(1, rest.ndim), 0)
        slopes = [
            None if shape is None else rest[..., place].reshape(value.shape + shape)
            for shape, place in zip(shapes, places, strict=True)
        ]
        own_rate: list[Real] = (
            [slopes[i] for i in rates_today(model)]
            if market.rate is None
            else [weigh(-t) * value, t * asset_leg]
        )
        return unchecked(
            Greeks,
            price=value,
            delta=asset_leg / spot,
            gamma=weigh(-1 / spot**2) * channel[2],
            theta=weigh(-1) * rest[..., -1] + weigh(rate) * value + weigh(dividend - rate) * asset_leg,
            rho=sum(own_rate) if own_rate else None,
            vega=channel[4] if with_volatility else None,
            vanna=channel[3] / spot if with_volatility else None,
            volga=channel[5] if with_volatility else None,
            params=jax.tree.unflatten(jax.tree.structure(model), slopes),
            error=None,
            converged=None,
        )

    each = values(claim, layout, found)
    known = nan_where(~(each.converged & each.converged[0]), each.price)
    return replaced(combine(known, lambda weight: weight), error=combine(each.error, abs))
