"""Sums of a trigonometric series, `Re Σₖ termsₖ exp(ik angle)`, at many angles.

The sum is taken by blocks of terms. Within a block NumPy is quickest by a matrix product, and XLA by Horner's
rule, which it fuses into one loop, unless many channels share the cost of a table.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.staging import on_host
from ..._numerics import complex as cx
from .integrand import BLOCK

_HALF = BLOCK // 2


def table(angle: Float[Array, "rows strikes"], channels: int) -> Array:
    """What `total` needs of the angles, with a first axis of rows."""
    if on_host(angle):
        return powers(angle, _HALF + 1)
    if channels < 4 or angle.shape[-1] < 8:
        return cx.stored(cx.cis(angle))
    j = np.arange(2 * BLOCK)[:, None]
    return cx.cis(angle[:, None] * (j % BLOCK) - np.pi / 2 * (j // BLOCK)).real  # Cosines, then sines.


def powers(angle: Float[Array, "rows strikes"], count: int) -> Complex[Array, "rows count strikes"]:
    """`exp(ij angle)` for `j` below `count`."""
    if not on_host(angle):
        return cx.cis(angle[:, None] * np.arange(count)[:, None])
    found = np.empty((count, *angle.shape), complex)
    found[0], found[1], done = 1, cx.cis(angle), 1
    while (more := min(done, count - 1 - done)) > 0:
        np.multiply(found[1 : more + 1], found[done], out=found[done + 1 : done + 1 + more])
        done += more
    return found.swapaxes(0, 1)  # type: ignore[return-value]


def total(
    terms: Complex[Array, "rows channels nodes"], first: Array, angle: Array, known: Array
) -> Float[Array, "rows channels strikes"]:
    """The sum over `k` from each row's `first`, given the `table` of its angles."""
    rows, channels = terms.shape[:2]
    if on_host(terms):
        blocks = (terms.reshape(rows, -1, _HALF) @ known[:, :_HALF]).reshape(
            rows, channels, -1, angle.shape[1]
        )
        value, turn = blocks[:, :, -1].copy(), known[:, None, _HALF]
        for i in range(blocks.shape[2] - 2, -1, -1):
            value *= turn
            value += blocks[:, :, i]
        if not first.any():
            return value.real
    elif known.ndim == 2:
        value = cx.polynomial(known[:, None], [terms[..., j, None] for j in range(BLOCK)], splits=2)
    else:
        left = jnp.concatenate([terms, -1j * terms], axis=1)
        both = jnp.concatenate([left.real, -left.imag], axis=2) @ known
        value = cx.from_parts(both[:, :channels], both[:, channels:])
    phase = cx.cis(angle * first[:, None])
    return (value * (cx.stored(phase) if known.ndim == 3 else phase)[:, None]).real
