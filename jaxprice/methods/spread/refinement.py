"""A sum over ever finer tilings that stops when two agree."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..channels import leeway

# Given a level and a tile's index: the tile's sum in each channel, and its rounding error.
Tile = Callable[[Array, Array], tuple[Float[Array, " channels"], Array]]


class Schedule(NamedTuple):
    """The number of tiles at each level, the first and last levels to try, and the error allowed."""

    tiles: Array
    first: Array
    last: Array
    tolerance: Array


class Refined(NamedTuple):
    """The first channel is a value, and the rest are its derivatives."""

    value: Float[Array, " channels"]
    error: Float[Array, " channels"]
    converged: Bool[Array, " channels"]


def refine(tile: Tile, channels: int, schedule: Schedule) -> Refined:
    """Sums `tile` at one level after another."""
    blank = jnp.zeros(channels)

    def attempt(state: tuple[Array, Array, Refined]) -> tuple[Array, Array, Refined]:
        level, earlier_change, previous = state

        def add(index: Array, sums: Any) -> Any:
            return jax.tree.map(jnp.add, sums, tile(level, index))

        value, rounding = jax.lax.fori_loop(0, schedule.tiles[level], add, (blank, jnp.zeros(())))
        change = jnp.where(level == schedule.first, jnp.inf, jnp.abs(value - previous.value))
        # Unless the changes are seen to collapse, two levels may agree by chance, so the one before counts.
        collapsing = jnp.isfinite(earlier_change) & (change < earlier_change / 100)
        cautious = 3 * (change + jnp.minimum(earlier_change, 100 * change))
        error = jnp.where(collapsing, change, cautious) + rounding
        allowed = schedule.tolerance * leeway(jnp.abs(value)[:, None])[:, 0]
        return level + 1, change, Refined(value, error, error <= allowed)

    def unfinished(state: tuple[Array, Array, Refined]) -> Array:
        level, _, result = state
        return (level <= schedule.last) & ~result.converged.all() & jnp.isfinite(result.value[0])

    start = schedule.first, blank + jnp.inf, Refined(blank, blank + jnp.inf, blank > 0)
    return jax.lax.while_loop(unfinished, attempt, start)[2]
