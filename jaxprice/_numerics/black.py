"""Black's formula and its inverse, accurate relative to the time value however small that is.

With k = |log(strike / forward)| and s = vol √maturity, the out-of-the-money option is worth the fraction

    p(k, s) = Φ(d₁) - exp(k) Φ(d₂),    d₁ = -k/s + s/2,    d₂ = d₁ - s

of its upper bound. With Mills's ratio Y = Φ/φ this is φ(d₁) (Y(d₁) - Y(d₂)), which cannot underflow
before its logarithm is taken.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.precision import epsilon
from .._core.staging import Real, namespace, on_host
from .complex import stored

_MAX_STEPS = 40
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SERIES_BELOW = 0.1  # Below this s, Y(d₁) - Y(d₂) cancels, and four terms of its series give 13 digits.


def upper_d(k: Array, s: Array) -> Array:
    """d₁ of the out-of-the-money option."""
    return s / 2 - k / s


def log_density(d: Array) -> Array:
    return -d * d / 2 - LOG_ROOT_TWO_PI


def bell(d: Array) -> Array:
    """φ(d)."""
    return stored(namespace(d).exp(log_density(d)))


def normal(d: Array) -> Array:
    """Φ(d). JAX's own computes two forms of it, and keeps one."""
    if not on_host(d):
        return stored(jax.lax.erfc(d * -math.sqrt(0.5)) / 2)
    from scipy.special import ndtr  # It is slow to import, and most Europeans do without it.

    return ndtr(d)


def black(forward: Real, strike: Real, deviation: Real, sign: Real) -> Array:
    """The undiscounted call (`sign` is 1) or put (-1), by the textbook formula, which has no kink."""
    d = stored(namespace(forward, strike).log(forward / strike) / deviation + deviation / 2)
    return sign * (forward * normal(sign * d) - strike * normal(sign * (d - deviation)))


@jax.custom_jvp
def mills(d: Array) -> Array:
    """Y(d) = Φ(d)/φ(d), for d ≤ 0. JAX's `erfcx` returns 0 in a band where `erfc` underflows."""
    x = -d / math.sqrt(2)
    asymptotic, inverse_square = jnp.ones_like(d), 1 / (d * d)
    for n in range(25, 0, -2):
        asymptotic = 1 - n * inverse_square * asymptotic
    direct = math.sqrt(math.pi / 2) * jnp.exp(x * x) * jax.lax.erfc(x)
    return stored(jnp.where(d < -12, -asymptotic / d, direct))


mills.defjvps(lambda tangent, y, d: (1 + d * y) * tangent)


def _mills_difference(h: Array, t: Array, y: Array) -> Array:
    """Y(h + t) - Y(h - t) for small t, from y = Y(h) and Y⁽ⁿ⁺¹⁾ = h Y⁽ⁿ⁾ + n Y⁽ⁿ⁻¹⁾."""
    previous, term = y, t * (1 + h * y)
    total = term
    for n in range(1, 7):
        previous, term = term, t * (h * term + t * previous) / (n + 1)
        total = total + term if n % 2 == 0 else total
    return 2 * total


def tail_ratio(k: Array, s: Array) -> tuple[Array, Array]:
    """p/φ(d₁), or (1 - p)/φ(d₁) where the second result is True: whichever has all its digits."""
    d1, series = upper_d(k, s), s < _SERIES_BELOW
    first, second = mills(jnp.where(series, -k / s, -jnp.abs(d1))), mills(d1 - s)
    complement = (d1 > 0) & ~series
    ratio = jnp.where(complement, first + second, first - second)
    ratio = jnp.where(series, _mills_difference(-k / s, s / 2, first), ratio)
    return stored(jnp.maximum(ratio, jnp.finfo(ratio.dtype).tiny)), complement


@jax.custom_jvp
def time_value(k: Array, s: Array) -> Array:
    """p(k, s), for k ≥ 0 and s > 0."""
    ratio, complement = tail_ratio(k, s)
    tail = jnp.exp(log_density(upper_d(k, s))) * ratio
    return stored(jnp.where(complement, 1 - tail, tail))


@time_value.defjvp
def _time_value_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (k, s), (dk, ds) = primals, tangents
    d1 = upper_d(k, s)
    return time_value(k, s), jnp.exp(log_density(d1)) * (ds - mills(d1 - s) * dk)


def first_guess(k: Array, p: Array) -> Array:
    """A bound on s, on the side from which Newton's method approaches the root without overshooting."""
    depth = jnp.sqrt(-2 * jnp.log(jnp.minimum(p, 1 - p)))
    # The two roots of d₁ = ∓depth, since the smaller of p and 1 - p is below exp(-d₁²/2).
    root = depth + jnp.sqrt(depth * depth + 2 * k)
    return jnp.where(p > 0.5, root, jnp.maximum(2 * k / root, math.sqrt(2 * math.pi) * p))


@jax.custom_jvp
def total_vol(k: Array, p: Array, start: Array) -> Array:
    """The s at which `time_value(k, s)` is p, for 0 < p < 1 and arrays of one shape.

    Halley's method in log s, on log p or, above one half, on log(1 - p). Both are concave and close to
    linear there. From a `start` near the root it takes two or three steps.
    """
    upper = p > 0.5
    target = jnp.log(jnp.where(upper, 1 - p, p))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, _, count = state
        d1 = upper_d(k, s)
        ratio, complement = tail_ratio(k, s)
        density = jnp.exp(log_density(d1))
        other = 1 - density * ratio
        direct = complement == upper
        miss = jnp.log(jnp.where(direct, ratio, other)) + jnp.where(direct, log_density(d1), 0) - target
        slope = jnp.where(upper, -s, s) * jnp.where(direct, 1 / ratio, density / other)
        newton = stored(jnp.clip(-miss / slope, -1, 1))
        move = newton / jnp.clip(1 + newton * (1 + d1 * (d1 - s) - slope) / 2, 0.25, 2)
        return s * jnp.exp(move), jnp.max(jnp.abs(newton), initial=0), count + 1

    # Convergence is cubic, so a step this small leaves an error below rounding.
    small = epsilon() ** (1 / 3) / 2
    state = (start, jnp.ones((), start.dtype), jnp.zeros((), jnp.int32))
    return jax.lax.while_loop(lambda state: (state[1] > small) & (state[2] < _MAX_STEPS), step, state)[0]


@total_vol.defjvp
def _total_vol_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (k, p, start), (dk, dp, _) = primals, tangents
    s = total_vol(k, p, start)
    d1 = upper_d(k, s)
    return s, dp * jnp.exp(-log_density(d1)) + mills(d1 - s) * dk
