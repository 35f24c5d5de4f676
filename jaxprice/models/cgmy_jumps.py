"""CGMY increments: the larger jumps one by one, and the rest as Gaussian noise of their mean and variance.

After Asmussen and Rosiński, "Approximations of small jumps of Lévy processes with a view towards simulation".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.scipy.special import gammaln
from jaxtyping import Array

from .._core.staging import Real
from .._numerics import complex as cx
from .._numerics.sampling import poisson, score_of, sum_of
from .dynamics import Moves

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_JUMPS = 16  # On each side, over the whole horizon, unless the kurtosis asks for more.
_KURTOSIS = 3e-4  # The most excess kurtosis that the Gaussian noise may leave out.


def power_gap(G: Real, M: Real, power: Real) -> Array:
    """`(G^power - M^power) / power`, smooth through a power of 0."""
    ratio = jnp.log(G / M)
    return M**power * ratio * cx.exprel(cx.as_complex(power * ratio)).real


def increments(C: Real, G: Real, M: Real, Y: Real, key: Array, spans: Array) -> Moves:
    # The first two cumulants in a year. The mean, C Γ(1 - Y) (M^(Y-1) - G^(Y-1)), is smooth through Y = 1.
    weight = C * jnp.exp(gammaln(2 - Y))
    mean = weight * power_gap(G, M, Y - 1)
    variance = weight * (M ** (Y - 2) + G ** (Y - 2))

    horizon = spans.reshape(len(spans), -1).mean(axis=1).sum()
    least = stop_gradient(_threshold(C * horizon, Y, variance * horizon))
    up, down = (
        _large_jumps(side_key, C, decay, Y, least, spans)
        for side_key, decay in zip(jax.random.split(key), (M, G), strict=True)
    )
    small_mean = mean - _moment(1, C, M, Y, least) + _moment(1, C, G, Y, least)
    small_variance = jnp.maximum(variance - _moment(2, C, M, Y, least) - _moment(2, C, G, Y, least), 0)
    return Moves(up[0] - down[0] + small_mean * spans, variance=small_variance * spans, score=up[1] + down[1])


def _threshold(activity: Array, Y: Real, variance: Array) -> Array:
    """The least jump that is drawn, for a process of density `activity / x^(1+Y)` near zero."""
    power = jnp.where(jnp.abs(Y) < 1e-3, 1e-3, Y)
    by_count = jnp.maximum(1 + _JUMPS * power / activity, 1e-30) ** (-1 / power)
    by_kurtosis = (_KURTOSIS * variance**2 * (4 - Y) / (2 * activity)) ** (1 / (4 - Y))
    least = jnp.maximum(jnp.minimum(by_count, by_kurtosis), 1e-3 * by_kurtosis)
    return jnp.where(least > 0, least, 1)


def _log_range(decay: Real, Y: Real, least: Array) -> tuple[Array, Array]:
    """The logs of the least jump drawn and of one too large to occur."""
    return jnp.log(least), stop_gradient(jnp.log(least + (36 + 3 * jnp.abs(Y)) / decay))


def _moment(power: int, C: Real, decay: Real, Y: Real, least: Array) -> Array:
    """`∫ x^power C exp(-decay x) / x^(1+Y) dx`, from `least` upward."""
    low, high = _log_range(decay, Y, least)
    logs = low + (high - low) * (_NODES + 1) / 2
    return C * (high - low) / 2 * jnp.sum(_WEIGHTS * jnp.exp((power - Y) * logs - decay * jnp.exp(logs)))


def _large_jumps(
    key: Array, C: Real, decay: Real, Y: Real, least: Array, spans: Array
) -> tuple[Array, Array]:
    """The sum of one side's jumps beyond `least`, and its score."""
    logs = jnp.linspace(*_log_range(decay, Y, least), 2049)
    middles = (logs[1:] + logs[:-1]) / 2
    masses = stop_gradient(jax.nn.softmax(-Y * middles - decay * jnp.exp(middles)))
    distribution = jnp.concatenate([jnp.zeros(1), jnp.cumsum(masses)])

    def jump(key: Array, shape: tuple[int, ...]) -> Array:
        log = jnp.interp(jax.random.uniform(key, shape), distribution, logs)
        return jnp.stack([jnp.exp(log), log])

    count_key, size_key = jax.random.split(key)
    mass = _moment(0, 1.0, decay, Y, least)
    counts, score = poisson(count_key, C * mass * spans)
    sizes, log_sizes = sum_of(jump, size_key, counts)
    return sizes, score + score_of(-decay * sizes - Y * log_sizes - counts * jnp.log(mass))
