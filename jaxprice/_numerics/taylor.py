"""Taylor polynomials, which have a function's derivatives at a point and are cheap to differentiate."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .complex import stored


def derivatives(function: Callable[[Float[Array, " size"]], Array], size: int, order: int) -> list[Array]:
    """The value at zero, and its derivatives up to `order`, each with one more last axis."""

    def up_to(order: int, at: Array) -> tuple[Array, list[Array]]:
        if not order:
            return (value := function(at)), [value]
        highest, lower = jax.jacfwd(functools.partial(up_to, order - 1), has_aux=True)(at)
        return highest, [*lower, highest]

    return [stored(each) for each in up_to(order, jnp.zeros(size))[1]]


def polynomial(terms: Sequence[Array], change: Float[Array, " size"]) -> Array:
    """From the `derivatives`."""
    total = terms[0]
    for order, term in enumerate(terms[1:], 1):
        total = total + functools.reduce(
            lambda a, k: (a * change).sum(axis=-1) / k, range(1, order + 1), term
        )
    return total
