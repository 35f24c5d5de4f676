"""Many tridiagonal systems at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_Lines = Float[Array, "nodes lines"]


def solve(below: _Lines, middle: _Lines, above: _Lines, given: _Lines, last: Array) -> _Lines:
    """A system for each column of `given`. Bands with one column serve them all.

    Rows after the `last` must be those of the identity. On a CPU this is Thomas's algorithm on all the lines
    together, with no pivoting. JAX's own solver takes one line at a time there, which is half as quick, and
    two of its batches at once can wait on each other's threads for ever.
    """
    if jax.default_backend() != "cpu":
        bands = (jnp.broadcast_to(each, given.shape).T for each in (below, middle, above))
        return jax.lax.linalg.tridiagonal_solve(*bands, given.T[..., None])[..., 0].T

    def sweep(less: Callable[[Array, Array], Array], rows: _Lines, weights: _Lines, step: int) -> _Lines:
        """Takes from each row in turn what it owes to the one before. In place, this is one kernel a row."""

        def update(i: Array, rows: _Lines) -> _Lines:
            at = i if step > 0 else last - i
            new = _row(rows, at) - less(_row(weights, at), _row(rows, at - step))
            return jax.lax.dynamic_update_index_in_dim(rows, new, at, 0, allow_negative_indices=False)

        return jax.lax.fori_loop(jnp.ones_like(last), last + 1, update, rows)

    scale = 1 / sweep(jnp.divide, middle, below * jnp.roll(above, 1, axis=0), 1)
    return sweep(jnp.multiply, sweep(jnp.multiply, given * scale, below * scale, 1), above * scale, -1)


def _row(rows: _Lines, at: Array) -> Float[Array, " lines"]:
    return jax.lax.dynamic_index_in_dim(rows, at, keepdims=False, allow_negative_indices=False)
