"""The one kernel behind every square-root factor, `dx = κ(θ - x) dt + σ √x dW + dJ`.

Such a factor adds `x₀ D(t) + κθ ∫D + ∫ψ_J(D)` to the log transform, where

    D' = a D² - b D + c,    a = σ²/2,

and the model supplies `b`, `c` and `D(0)`. With `d = √(b² - 4ac)` and the attracting root `g = 2c/(b + d)`,

    D = g + y'/(1 - a y),    ∫D = g t - log(1 - a y)/a,    y = (D(0) - g)(1 - exp(-dt))/d.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.precision import epsilon
from .._core.staging import Real
from .._numerics import complex as cx
from .levy import Jumps, Levy
from .sizes import Exponential


class Equation(NamedTuple):
    """`D' = a D² - b D + c` with `D(0) = start`."""

    a: Real
    b: Array
    c: Array
    start: Real = 0.0


class Solution(NamedTuple):
    """`D(t)` and its integral, and the terms of the closed form where `short` is false."""

    value: Array
    integral: Array
    exploded: Array
    short: Array
    d: Array
    g: Array
    y: Array


def solve(equation: Equation, t: Real) -> Solution:
    """Solves to time `t`, with finite derivatives at `a = 0`, `b = 0` and `t = 0`."""
    a, b, c, start = equation
    square = b * b - cx.scale(c, 4 * a)
    span = cx.norm(jnp.asarray(t))
    size = cx.norm(square) * span**2
    # Without mean reversion or noise there is no root to decay to, and near that the closed form cancels.
    short = (size < epsilon() ** 0.8) & (cx.norm(b) * span < epsilon() ** 0.4)
    # A double root is met only on the real axis. The solution is even in d, so a nudge barely shows.
    square = square + jnp.where(short, 1, jnp.where(size < 1e-20, 1e-10 / jnp.where(short, 1, span), 0))
    d = cx.stored(cx.sqrt(square))

    # Of b ± d, use the one that does not cancel. Their product is 4ac.
    aligned = b.real * d.real + b.imag * d.imag >= 0
    large = b + jnp.where(aligned, d, -d)
    quotient = 2 * c * cx.reciprocal(large)
    g = jnp.where(aligned, quotient, cx.scale(large, 0.5 / jnp.where(a > 0, a, 1)))
    half_sum = jnp.where(aligned, cx.scale(large, 0.5), cx.scale(quotient, a))

    decay, over_d = cx.exp(-d * t), cx.reciprocal(d)
    y, slope = (start - g) * (1 - decay) * over_d, (start - g) * decay
    rest = (half_sum + cx.scale(slope - start, a)) * over_d  # 1 - a y, accurate even near zero.

    taylor_y, taylor_slope = _taylor(equation, jnp.where(short, t, 0))
    y, slope = cx.stored(jnp.where(short, taylor_y, y)), jnp.where(short, taylor_slope, slope)
    g, rest = jnp.where(short, 0, g), cx.stored(jnp.where(short, 1 - cx.scale(y, a), rest))

    # A real solution has run off to infinity once 1 - a y, turned back by exp(-a g t), has changed sign.
    turning = ~short & (square.real < 0)
    passed = jnp.where(
        turning, (cx.norm(d) * span >= 4 * np.pi**2) | (rest.imag * d.imag >= 0), rest.real <= 0
    )
    exploded = passed & cx.is_real(b) & cx.is_real(c) & cx.is_real(cx.as_complex(start))

    value = g + slope * cx.reciprocal(rest)
    integral = g * t + y * cx.log1prel(cx.scale(y, -a), rest)
    return Solution(value, integral, exploded, short, d, g, y)


def _taylor(equation: Equation, t: Real) -> tuple[Array, Array]:
    """`y` and `y'` for `g = 0`, where `y'' = c - b y' - a c y`, when `bt` and `dt` are small."""
    a, b, c, start = equation
    bt, act = b * t, cx.scale(c * t * t, a)
    curvature = bt * bt - act
    # The response to a unit slope at the start, over t, and its integral, over t².
    response = 1 - cx.scale(bt, 1 / 2) + cx.scale(curvature, 1 / 6)
    integral = 1 / 2 - cx.scale(bt, 1 / 6) + cx.scale(curvature, 1 / 24)
    y, slope = c * t * t * integral, c * t * response
    if isinstance(start, float) and start == 0:
        return y, slope
    return y + start * t * response, slope + start * (1 - bt * response - act * integral)


def pole_integral(equation: Equation, solution: Solution, t: Real, level: Real, mean: Real) -> Array:
    """`∫ 1/(level - mean D)` over time: the closed form behind exponentially distributed jumps."""
    a, b, c, start = equation
    short, y = solution.short, solution.y
    first, last = cx.as_complex(level - mean * start), level - cx.scale(solution.value, mean)
    limit = level - cx.scale(solution.g, mean)
    over_first = cx.reciprocal(first)
    change = (last - first) * over_first

    # Over a short time there is no root g, and the divisor's own Riccati equation gives the integral,
    # unless the divisor barely moves: then it is expanded about its mean.
    still = short & (cx.norm(change) < 1e-3**2)
    w = jnp.where(short, change, (cx.scale(solution.d, mean) - cx.scale(limit, a)) * y * over_first)
    log_ratio = cx.log1prel(w)
    average = level - cx.scale(solution.integral, mean / jnp.where(t > 0, t, 1))
    numerator = jnp.where(
        still,
        t * (1 + change * change * (1 - change) / 12),
        jnp.where(
            short,
            (a * level - b * mean) * t + mean * (a * solution.integral - w * log_ratio),
            t + cx.scale(y * over_first * log_ratio, mean),
        ),
    )
    divisor = jnp.where(still, average, jnp.where(short, (a * level - b * mean) * level + c * mean**2, limit))
    beyond = ((first.real <= 0) | (last.real <= 0)) & cx.is_real(b) & cx.is_real(c) & cx.is_real(first)
    return jnp.where(beyond, jnp.inf, numerator * cx.reciprocal(divisor))


def _graded_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on [0, 1], crowded towards both ends, where the integrand has boundary layers."""
    x, weights = np.polynomial.legendre.leggauss(count)
    angle = np.pi * (x + 1) / 4
    return np.sin(angle) ** 2, weights * np.sin(2 * angle) * np.pi / 4


_NODES, _WEIGHTS = _graded_rule(40)


def jump_integral(jumps: Levy, equation: Equation, solution: Solution, t: Real) -> Array:
    """`∫ψ_J(D)` over time, for upward jumps with Lévy exponent `ψ_J`."""
    if type(jumps) is Jumps and type(jumps.size) is Exponential:
        return cx.scale(pole_integral(equation, solution, t, 1.0, jumps.size.mean) - t, jumps.intensity)

    # D spirals into g within a layer of width 1/|d|. Once that is short against t, integrate ψ(D) - ψ(g)
    # along the path in complex time on which exp(-dt) is a straight line: it has neither layer nor spiral.
    d = solution.d
    long = ~solution.short & (cx.norm(d) * t**2 > 7**2)
    shape = (-1,) + (1,) * solution.value.ndim
    nodes, weights = _NODES.reshape(shape), _WEIGHTS.reshape(shape)
    reach, over_d = jnp.where(long, 1 - cx.exp(-d * t), 0), cx.reciprocal(d)
    decay = 1 - nodes * reach
    times = jnp.where(long, -cx.log(decay) * over_d, nodes * t)
    speed = jnp.where(long, reach * over_d * cx.reciprocal(decay), t)
    at_root = jumps.exponent(jnp.where(long, solution.g, 0))
    total = at_root * t + (weights * speed * (jumps.exponent(solve(equation, times).value) - at_root)).sum(0)
    # The nodes stop short of the end, where a real D is largest.
    return jnp.where(jnp.isinf(jumps.exponent(solution.value).real), jnp.inf, total)
