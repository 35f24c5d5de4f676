"""Nodes in the log price and in the variance, and the differences on them.

Every level's nodes lie on the same smooth curve, so that the error is a series in their spacing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.staging import Real


class Crowding(NamedTuple):
    """Nodes between two ends, spaced as their distance from the nearest centre, down to its width."""

    low: Array
    high: Array
    centres: Float[Array, " centres"]
    widths: Float[Array, " centres"]
    weights: Float[Array, " centres"]

    def even(self, x: Array) -> Array:
        """The coordinate in which they are evenly spaced."""
        return (self.weights * jnp.arcsinh((x[..., None] - self.centres) / self.widths)).sum(axis=-1)

    def shares(self, cells: Array, size: int) -> Float[Array, " nodes"]:
        """How far along each of `size + 1` nodes is. Those past the last of `cells` are padding."""
        place, ends = np.arange(size + 1), self.even(jnp.stack([self.low, self.high]))
        wanted = ends[0] + place / cells * (ends[1] - ends[0])

        def halve(i: Array, share: Array) -> Array:
            return share + 0.25 * 0.5**i * jnp.sign(
                wanted - self.even(self.low + share * (self.high - self.low))
            )

        found = jax.lax.fori_loop(0, 34, halve, jnp.full(size + 1, 0.5))
        return jnp.where(place < cells, found * (place > 0), 1 + (place - cells) / (10 * size))


class Axis(NamedTuple):
    """Increasing nodes. Those after the one at `last` are padding, so that several levels share a kernel."""

    nodes: Float[Array, " nodes"]
    last: Array

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.nodes))

    @property
    def gaps(self) -> tuple[Array, Array]:
        """Before each node, and after it."""
        gaps = jnp.diff(self.nodes)
        return jnp.append(gaps[0], gaps), jnp.append(gaps, gaps[-1])

    def derivatives(self) -> tuple["Bands", "Bands"]:
        """The first and the second. At each end the first looks inward, and the second is zero."""
        (before, after), inside = self.gaps, (self.places > 0) & (self.places < self.last)
        share, bend = after / (before + after), 2 * inside / (before + after)
        backward = jnp.where(inside, share, self.places == self.last)
        forward = jnp.where(inside, 1 - share, self.places == 0)
        return Bands(-backward / before, forward / after), Bands(bend / before, bend / after)

    def above(self, level: Array) -> Array:
        """How much of each node is above a level."""
        return share_above((self.nodes - level) / jnp.where(self.nodes > level, *self.gaps))


class Bands(NamedTuple):
    """A tridiagonal matrix whose rows sum to zero, by the weights of the node below and the node above."""

    below: Array
    above: Array

    def __call__(self, values: Array, axis: int) -> Array:
        # XLA fuses a `pad` into the loop that reads it, which is then not vectorised.
        framed = jax.lax.dynamic_update_slice(jnp.zeros(np.add(values.shape, 2)), values, (1, 1))
        lines = jax.lax.slice_in_dim(framed, 1, -1, axis=1 - axis)
        before = jax.lax.slice_in_dim(lines, 0, -2, axis=axis)
        after = jax.lax.slice_in_dim(lines, 2, None, axis=axis)
        return self.above * (after - values) + self.below * (before - values)

    def times(self, factor: Real) -> "Bands":
        return Bands(factor * self.below, factor * self.above)

    def plus(self, other: "Bands") -> "Bands":
        return Bands(self.below + other.below, self.above + other.above)


def share_above(distance: Array) -> Array:
    """How much of a node is above a level that is `distance` cells below it.

    Cutting a function off with these shares, and not at a node, keeps the error smooth in the spacing.
    """
    distance = jnp.clip(distance, -1, 1)
    return 0.5 + distance - distance * abs(distance) / 2
