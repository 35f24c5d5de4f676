"""Polynomials through the few nodes nearest to a point."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from .._core.staging import Real, namespace, stop_gradient


def fade(share: Real) -> Array:
    """What to keep of a Fourier term, by its share of the highest frequency.

    Fading the last terms out confines the ringing of a kink or a jump to its neighbourhood.
    """
    return erfc(16 * (share - 0.72)) / 2


def _weights(nodes: list[Real], x: Real) -> list[Real]:
    """Lagrange's."""
    return [
        functools.reduce(
            operator.mul, ((x - other) * (1 / (own - other)) for other in nodes[:i] + nodes[i + 1 :])
        )
        for i, own in enumerate(nodes)
    ]


def periodic(grid: Float[Array, "... nodes"], position: Float[Array, "... points"], count: int) -> Array:
    """On `count` nodes of an evenly spaced, periodic grid. A position is in steps from the first node."""
    xp, offsets = namespace(grid, position), list(range(1 - count // 2, 1 + count // 2))
    base = xp.floor(stop_gradient(position))
    near = (xp.take_along_axis(grid, (base.astype(int) + i) % grid.shape[-1], axis=-1) for i in offsets)
    return sum(map(operator.mul, _weights(offsets, position - base), near))


def uneven(nodes: Float[Array, " nodes"], last: Real, values: Float[Array, "nodes ..."], x: Array) -> Array:
    """On six of any increasing nodes, up to the one at `last`. Either `x` is one number, or each value is."""
    first = jnp.clip((nodes < stop_gradient(x)[..., None]).sum(axis=-1) - 3, 0, last - 5)
    places, others = first[..., None] + np.arange(6), ~np.eye(6, dtype=bool)
    near = nodes[places][..., None, :]
    ratios = jnp.where(
        others, (x[..., None, None] - near) / jnp.where(others, near.swapaxes(-1, -2) - near, 1), 1
    )
    weights = functools.reduce(operator.mul, jnp.moveaxis(ratios, -1, 0))
    return (weights * values[places]).sum(axis=-1) if x.ndim else weights @ values[places]
