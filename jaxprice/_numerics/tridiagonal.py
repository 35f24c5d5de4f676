"""Many tridiagonal systems at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_Lines = Float[Array, "nodes lines"]


def solver(below: _Lines, middle: _Lines, above: _Lines, last: Array) -> Callable[[_Lines], _Lines]:
    """It solves a system for each column of what it is given. Bands with one column serve them all.

    Rows after the `last` must be those of the identity. On a CPU this is Thomas's algorithm on all the lines
    together, with no pivoting. JAX's own solver takes one line at a time there, which is half as quick, and
    two of its batches at once can wait on each other's threads for ever.
    """

    def by_library(given: _Lines) -> _Lines:
        lower, own, upper = (jnp.broadcast_to(each, given.shape).T for each in (below, middle, above))
        return jax.lax.linalg.tridiagonal_solve(lower, own, upper, given.T[..., None])[..., 0].T

    if jax.default_backend() != "cpu":
        return by_library

    def sweep(less: Callable[[Array, Array], Array], rows: _Lines, weights: _Lines, step: int) -> _Lines:
        """Takes from each row in turn what it owes to the one before. In place, this is one kernel a row."""

        def update(i: Array, rows: _Lines) -> _Lines:
            at = i if step > 0 else last - i
            new = _row(rows, at) - less(_row(weights, at), _row(rows, at - step))
            return jax.lax.dynamic_update_index_in_dim(rows, new, at, 0, allow_negative_indices=False)

        return jax.lax.fori_loop(jnp.ones_like(last), last + 1, update, rows)

    scale = 1 / sweep(jnp.divide, middle, below * jnp.roll(above, 1, axis=0), 1)
    lower, upper = below * scale, above * scale
    return lambda given: sweep(jnp.multiply, sweep(jnp.multiply, given * scale, lower, 1), upper, -1)


def _row(rows: _Lines, at: Array) -> Float[Array, " lines"]:
    return jax.lax.dynamic_index_in_dim(rows, at, keepdims=False, allow_negative_indices=False)
