"""The fractional Riccati equation behind rough volatility, in time rescaled to [0, 1]:

    h = I^α F,    F = a h² - b h + c,    I^α F(s) = ∫ (s - r)^(α-1) F(r) dr / Γ(α).

`F` is not smooth in `s`, which is what limits step-by-step schemes to a low order. It is analytic in `s^α`,
with a layer at zero that narrows as the frequency grows. So it is taken to be a polynomial in
`log(1 + 100 s^α)`, and collocation, `h = A F`, converges geometrically in the number of nodes.

The collocation equations are solved by sweeps through the nodes, implicit in the lower triangular factor of
`A`, after Weiser, "Faster SDC convergence on non-equidistant grids by DIRK sweeps". Each node is then one
quadratic, solved for its stable root, so no frequency is too high. A sweep gains about a digit.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import chebyshev, legendre

from .._core.staging import Real
from .._numerics import complex as cx

_STRETCH = 100.0
_ORDERS = 20  # The rule is analytic in α, and this many Chebyshev terms give it to rounding on [½, 1].

Local = Callable[[int, Array, Array], Array]
Parts = list[Array]


class Rule(NamedTuple):
    """Linear maps of values at the nodes. The first axes run over nodes, and any others are those of `α`."""

    matrix: Real  # From `F` to `h`.
    lower: Real  # The same, roughly, by a lower triangular matrix.
    of_rate: Real  # From `h` to `∫F`.
    of_solution: Real  # From `h` to `∫h`.


def _exact_rule(count: int, alpha: float) -> Rule:
    # Lobatto's nodes without the first, where `F` is known. The last, at 1, damps stiff components.
    x = np.append(legendre.Legendre.basis(count).deriv().roots().real, 1.0)
    powers = np.expm1((x + 1) / 2 * math.log1p(_STRETCH)) / _STRETCH
    to_series = np.linalg.inv(chebyshev.chebvander(x, count - 1))

    def basis(power: np.ndarray) -> np.ndarray:
        return chebyshev.chebvander(2 * np.log1p(_STRETCH * power) / math.log1p(_STRETCH) - 1, count - 1)

    # The tanh-sinh rule integrates through the singularities at both ends.
    step = 1 / max(24, count)
    y = np.arange(-4, 4, step)
    r, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(y))) for sign in (-1, 1))
    weights = r * rest * np.pi * np.cosh(y) * step

    kernel = weights * rest ** (alpha - 1) / math.gamma(alpha)
    matrix = powers[:, None] * (kernel @ basis(powers[:, None] * r**alpha)) @ to_series
    upper = matrix.T.copy()
    for i in range(count):
        upper[i + 1 :] -= np.outer(upper[i + 1 :, i] / upper[i, i], upper[i])
    whole = np.linalg.solve(matrix.T, (basis(r**alpha) @ to_series).T).T
    return Rule(matrix, np.tril(upper.T), weights @ whole, (kernel * rest / alpha) @ whole)


@functools.cache
def _series(count: int) -> Rule:
    """The rule as a Chebyshev series in `4α - 3`, along a last axis."""
    x = chebyshev.chebpts1(_ORDERS)
    to_series = np.linalg.inv(chebyshev.chebvander(x, _ORDERS - 1))
    samples = zip(*(_exact_rule(count, (each + 3) / 4) for each in x), strict=True)
    return Rule(*(np.stack(sample, axis=-1) @ to_series.T for sample in samples))


def rule(count: int, alpha: Array) -> Rule:
    """The collocation rule on `count` nodes, as a differentiable function of `α` in [½, 1]."""
    x = 4 * alpha - 3

    def recur(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

    terms = jax.lax.scan(recur, (jnp.ones_like(x), x), length=_ORDERS)[1]
    return Rule(*(jnp.tensordot(series, terms, 1, precision="highest") for series in _series(count)))


def _product(matrix: Array, vector: Array) -> Array:
    return jnp.einsum("ij...,j...->i...", matrix, vector, precision="highest")


def _apply(matrix: Array, vector: Array) -> Array:
    return jax.lax.complex(_product(matrix, vector.real), _product(matrix, vector.imag))


def _relax(
    matrix: Array, lower: Array, local: Local, shape: tuple[int, ...], sweeps: int
) -> tuple[Array, Array]:
    """Solves `F = f(h)` with `h = A F`, and returns both.

    `local(i, known, weight)` is the `F` at node `i` if `h = known + weight F` there.
    """

    # Real and imaginary parts stay apart, so that the sums over nodes are real matrix products.
    def sweep(_: int, state: tuple[Parts, Parts]) -> tuple[Parts, Parts]:
        lagging = [_product(matrix - lower, part) for part in state[0]]

        def visit(i: int, parts: Parts) -> Parts:
            known = (lagging[j][i] + _product(lower[i][None], parts[j])[0] for j in (0, 1))
            rate = cx.stored(local(i, jax.lax.complex(*known), lower[i, i]))
            put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=i, axis=0)
            return [put(parts[0], rate.real), put(parts[1], rate.imag)]

        return jax.lax.fori_loop(0, len(matrix), visit, blank), lagging

    blank = [jnp.zeros((len(matrix), *shape))] * 2
    rates, lagging = (
        jax.lax.complex(*parts) for parts in jax.lax.fori_loop(0, sweeps, sweep, (blank, blank))
    )
    # This is the `h` for which each node was solved. At high frequency it is right long before `A F` is.
    return rates, lagging + _apply(lower, rates)


def _solve(sweeps: int, matrix: Array, lower: Array, a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    def stable_root(_: int, known: Array, weight: Array) -> Array:
        linear, constant = 1 + cx.scale(b, weight), known + cx.scale(c, weight)
        divisor = linear + cx.sqrt(linear * linear - cx.scale(constant, 4 * a * weight))
        h = 2 * constant * cx.reciprocal(jnp.where(divisor == 0, 1, divisor))
        return cx.scale(h - known, 1 / weight)

    return _relax(matrix, lower, stable_root, c.shape, sweeps)


def _total(weights: Array, h: Array, c: Array) -> Array:
    # A real solution that explodes leaves the quadratics without a real, positive root.
    exploded = cx.is_real(c) & (c.real > 0) & ~(cx.is_real(h) & (h.real >= 0)).all(axis=0)
    return jnp.where(exploded, jnp.inf, cx.scale(h, weights).sum(axis=0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def integral(sweeps: int, weights: Array, matrix: Array, lower: Array, a: Array, b: Array, c: Array) -> Array:
    """`Σ weights h` over the nodes, shaped as `c`, or infinity where a real solution explodes."""
    return _total(weights, _solve(sweeps, matrix, lower, a, b, c)[1], c)


@integral.defjvp
def _integral_jvp(sweeps: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """One adjoint equation, solved backwards by the same sweeps, gives the derivative in every input."""
    (weights, matrix, lower, a, b, c), (d_weights, d_matrix, _, da, db, dc) = primals, tangents
    rates, h = _solve(sweeps, matrix, lower, a, b, c)
    slope = cx.scale(h, 2 * a) - b

    def linear_root(i: int, known: Array, weight: Array) -> Array:
        node = len(h) - 1 - i
        return (weights[node] + slope[node] * known) * cx.reciprocal(1 - cx.scale(slope[node], weight))

    backwards = [jnp.swapaxes(each, 0, 1)[::-1, ::-1] for each in (matrix, lower)]
    by_h, by_rate = (each[::-1] for each in _relax(backwards[0], backwards[1], linear_root, c.shape, sweeps))
    change = (cx.scale(h, d_weights) + by_h * _apply(d_matrix, rates)).sum(axis=0)
    by_a, by_b, by_c = ((by_rate * factor).sum(axis=0) for factor in (h * h, -h, 1))
    return _total(weights, h, c), change + cx.scale(by_a, da) + by_b * db + by_c * dc
