"""Sums of a trigonometric series, `Re Σₖ termsₖ exp(ik angle)`, at many angles.

The sum is taken by blocks of terms. Folded about its middle, a block is a matrix product with a real table of
cosines and sines. For a few channels XLA is quicker still by Horner's rule, which it fuses into one loop.
"""

import functools
import operator

import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.staging import Real, namespace, on_host
from ..._numerics import complex as cx
from .integrand import BLOCK

_HALF = BLOCK // 2


def table(angle: Float[Array, "rows strikes"]) -> Real:
    """The cosines and then the sines of `(j + ½) angle`, for `j` below half a block, on a middle axis."""
    if not on_host(angle):
        j = np.arange(BLOCK)[:, None]
        return cx.cis(angle[:, None] * (j % _HALF + 0.5) - np.pi / 2 * (j // _HALF)).real
    found, done = np.empty((_HALF, *angle.shape), complex), 1
    found[0] = turn = cx.cis(angle / 2)
    while done < _HALF:
        turn = turn * turn
        np.multiply(found[:done], turn, out=found[done : 2 * done])
        done *= 2
    return np.concatenate([found.real, found.imag]).swapaxes(0, 1)


def prepared(angle: Float[Array, "rows strikes"], channels: int) -> Array:
    """What `total` needs of the angles."""
    few = not on_host(angle) and (channels < 4 or angle.shape[-1] < 8)
    return cx.stored(cx.cis(angle)) if few else table(angle)


def _middles(first: Array, nodes: int, angle: Array) -> Complex[Array, "rows blocks strikes"]:
    return cx.cis((first[:, None] + np.arange((BLOCK - 1) / 2, nodes, BLOCK))[..., None] * angle[:, None])


def _product(left: Array, right: Array) -> Array:
    """XLA hands a matrix product to other threads, which costs more than one this small."""
    if on_host(left):
        return left @ right
    left = cx.stored(left)
    terms = [left[..., j, None] * right[:, None, j] for j in range(BLOCK)]
    return functools.reduce(operator.add, (functools.reduce(operator.add, terms[i::4]) for i in range(4)))


def total(
    terms: Complex[Array, "rows channels nodes"], first: Array, angle: Array, known: Array
) -> Float[Array, "rows channels strikes"]:
    """The sum over `k` from each row's `first`, given what was `prepared` of its angles."""
    xp, (rows, channels, nodes) = namespace(terms), terms.shape
    if known.ndim == 2:
        block = cx.polynomial(known[:, None], [terms[..., j, None] for j in range(BLOCK)], splits=2)
        return (block * cx.cis(angle * first[:, None])[:, None]).real

    blocks = terms.reshape(rows, -1, BLOCK)
    later, earlier = blocks[..., _HALF:], blocks[..., _HALF - 1 :: -1]
    folded = xp.concatenate([later + earlier, 1j * (later - earlier)], axis=-1)
    real, imag = (
        _product(part, known).reshape(rows, channels, -1, angle.shape[1])
        for part in (folded.real, folded.imag)
    )
    phases = _middles(first, nodes, angle)[:, None]
    return (real * cx.stored(phases.real) - imag * cx.stored(phases.imag)).sum(axis=2)


def transposed(
    weights: Float[Array, "rows sums strikes"], first: Array, nodes: int, angle: Array, known: Array
) -> Complex[Array, "rows blocks sums block"]:
    """`Σ weights exp(ik angle)` over the strikes, for each of `nodes` values of `k`, given the `table`."""
    xp = namespace(angle)
    rows, sums, strikes = weights.shape
    phases = _middles(first, nodes, angle)[:, :, None]
    phased = cx.concatenate([phases.real * weights[:, None], phases.imag * weights[:, None]], axis=1)
    both = (phased.reshape(rows, -1, strikes) @ known.swapaxes(1, 2)).reshape(rows, 2, -1, sums, BLOCK)
    folded = cx.from_parts(both[:, 0], both[:, 1])
    cosines, sines = folded[..., :_HALF], 1j * folded[..., _HALF:]
    return xp.concatenate([(cosines - sines)[..., ::-1], cosines + sines], axis=-1)
