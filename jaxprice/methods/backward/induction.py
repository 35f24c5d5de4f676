"""One pass backwards through the dates, on a fixed number of Fourier terms.

After Fang and Oosterlee, "Pricing Early-Exercise and Discrete Barrier Options by Fourier-Cosine Series
Expansions". As for Europeans, the sines are kept with the cosines, which halves the period and the terms:

    v(y) = Σ v_k exp(i u_k (y - a)),    u_k = 2πk / (b - a),    |k| < n.

Going back one date multiplies `v_k` by the transform. Restricting `v` to an interval convolves it with that
interval's coefficients, which FFTs of length `4n` do exactly, in O(n log n).

Everything is a put on `exp(y)` struck at 1, with `y = log(S / K)`. With the asset as numeraire a call is such
a put too, in `y = log(K / S)`, with the rate and the dividend exchanged and the transform taken at `1 - z`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Complex

from ..._core.staging import Real
from ..._numerics import complex as cx
from ...market import ZeroCurve, accrued
from ...models.base import Model

_BLOCK = 32


class Put(NamedTuple):
    """`alive` is the range of `y` between the barriers, if any. With no `dates` it is American."""

    model: Model
    maturity: Array
    rate: Real | ZeroCurve
    dividend: Real | ZeroCurve
    call: Array
    alive: tuple[Array, Array] | None
    dates: Array | None

    def log_transform(self, z: Array, t: Real) -> Array:
        """Of the move in `y`, before the carry."""
        return self.model.log_transform(jnp.where(self.call, 1 - z, z), t)

    def yields(self, start: Real, stop: Real) -> tuple[Array, Array]:
        """What the strike and the asset earn between two times."""
        r, q = (accrued(each, stop) - accrued(each, start) for each in (self.rate, self.dividend))
        return jnp.where(self.call, q, r), jnp.where(self.call, r, q)


class Domain(NamedTuple):
    """The interval `[a, b]` of `y`, and the lowest of today's values of `y` within it."""

    a: Array
    b: Array
    lowest: Array

    def frequencies(self, count: int) -> Real:
        return np.arange(count) * (2 * np.pi / (self.b - self.a))

    def phases(self, count: int, shift: Array) -> Complex[Array, "... count"]:
        """`exp(i u_k shift)`, as products of two short tables, which is several times quicker."""
        blocks = -(-count // _BLOCK)
        k = np.concatenate([np.arange(_BLOCK), _BLOCK * np.arange(blocks)])
        table = cx.stored(cx.cis(shift[..., None] * (2 * np.pi / (self.b - self.a)) * k))
        return (table[..., _BLOCK:, None] * table[..., None, :_BLOCK]).reshape(*shift.shape, -1)[..., :count]

    def waves(self, count: int, y: Array) -> Complex[Array, "... count"]:
        """What to multiply `v_k` by, for `k >= 0`, so that the real part of the sum is `v(y)`."""
        return cx.scale(self.phases(count, y - self.a), np.where(np.arange(count) == 0, 1.0, 2.0))


def _restricted(domain: Domain, count: int, ends: Array) -> tuple[Array, Array]:
    """The coefficients of the payoff between `ends`, and on the grid those of that interval's indicator."""
    u, width = domain.frequencies(2 * count), domain.b - domain.a
    first, last = domain.phases(2 * count, domain.a - ends)
    plain = jnp.where(u == 0, ends[1] - ends[0], cx.scale(1j * (last - first), 1 / jnp.where(u == 0, 1, u)))
    plain, prices = cx.scale(plain, 1 / width), jnp.exp(ends) / width
    grown = cx.scale(last[:count], prices[1]) - cx.scale(first[:count], prices[0])
    return plain[:count] - grown * cx.reciprocal(1 - 1j * u[:count]), _on_grid(plain, count)


def _on_grid(coefficients: Array, count: int) -> Array:
    return jnp.fft.irfft(coefficients, 4 * count, norm="forward")


def _from_grid(values: Array) -> Array:
    return jnp.fft.rfft(values, norm="forward")[: values.size // 4]


def _grid(domain: Domain, count: int) -> tuple[Array, Array]:
    """The price on the grid, capped at the strike, and a weight that falls with the chance to get there."""
    y = domain.a + jnp.arange(4 * count) * (domain.b - domain.a) / (4 * count)
    depth = jnp.maximum(domain.lowest - y, 0) / (domain.lowest - domain.a)
    return jnp.exp(jnp.minimum(y, 0)), jnp.exp(-18 * depth)


def _bracket(
    domain: Domain, grid: tuple[Array, Array], held: Array, r: Array, q: Array
) -> tuple[Array, Array]:
    """The ends of the exercise region to within a cell of the grid, and which of them are true crossings.

    The gain from exercise is concave in the price, so the region is one interval. With negative rates both
    of its ends may be finite.
    """
    (price, likelihood), index = grid, jnp.arange(held.size, dtype=float)
    # Exercise gains at most the carry to the next date, whatever the series' error suggests.
    gain = jnp.minimum(1 - price - held, price * jnp.expm1(-q) - jnp.expm1(-r))
    gain = jnp.where(price < 1, gain, -jnp.abs(gain))
    # Near `a` the series wraps around, so prefer a gain that the price is likely to reach.
    peak = jnp.argmax(gain * likelihood)
    before = jnp.where((gain <= 0) & (index < peak), index, -1).max().astype(int)
    after = jnp.where((gain <= 0) & (index > peak), index, held.size).min().astype(int)

    cells, some = jnp.stack([before, after - 1]), gain[peak] > 0
    crossing = some & (cells >= 0) & (cells < held.size - 1)
    left, right = gain[cells], gain[cells + 1]
    ends = domain.a + (domain.b - domain.a) / held.size * (
        cells + left / jnp.where(crossing, left - right, 1)
    )
    outermost = jnp.stack([domain.a, jnp.where(some, domain.b, domain.a)])
    return jnp.where(crossing, ends, outermost), crossing


def _boundaries(domain: Domain, held: Array, ends: Array, crossing: Array) -> Array:
    """Polishes the crossings by Newton's method, through which they get their derivatives."""
    count, u = held.size, domain.frequencies(held.size)

    def newton(_: int, y: Array) -> Array:
        terms, price = held * domain.waves(count, y), jnp.exp(jnp.minimum(y, 1))
        gain, slope = 1 - price - terms.real.sum(axis=1), (u * terms.imag).sum(axis=1) - price
        near = crossing & (jnp.abs(gain) < jnp.abs(slope) * (domain.b - domain.a) / (4 * count))
        return y - jnp.where(near, gain / jnp.where(near, slope, 1), 0)

    return jax.lax.fori_loop(0, 2, newton, ends)


def coefficients(
    put: Put, domain: Domain, dates: Array, terms: Array, count: int
) -> Complex[Array, "1 count"]:
    """Today's `v_k`, on arrays of `count` of which `terms` are in use."""
    u, step = domain.frequencies(count), put.maturity / dates
    # Fading the last terms out confines the ringing of a kink or a jump to its neighbourhood, which
    # matters where the transform of one step hardly decays.
    fade = erfc(16 * (jnp.arange(count) / terms - 0.72)) / 2
    transform = cx.scale(cx.exp(put.log_transform(1j * u, step)), fade)

    def earlier(value: Array, dates_left: Array) -> tuple[Array, Array, Array]:
        date = dates - dates_left
        r, q = put.yields((date - 1) * step, date * step)
        return value * transform * cx.scale(domain.phases(count, r - q), jnp.exp(-r)), r, q

    alive = jnp.clip(jnp.stack(put.alive or (domain.a, domain.b)), domain.a, domain.b)
    survives, grid = _restricted(domain, count, alive)[1], _grid(domain, count)

    def knock(dates_left: Array, value: Array) -> Array:
        return _from_grid(_on_grid(earlier(value, dates_left)[0], count) * survives)

    def exercise(dates_left: Array, value: Array) -> Array:
        held, r, q = earlier(value, dates_left)
        on_grid = _on_grid(held, count)
        ends = _boundaries(domain, held, *_bracket(domain, grid, *jax.lax.stop_gradient((on_grid, r, q))))
        exercised, inside = _restricted(domain, count, ends)
        return held + exercised - _from_grid(on_grid * inside)

    payoff = _restricted(domain, count, jnp.minimum(alive, 0))[0]
    first = jax.lax.fori_loop(0, dates - 1, exercise if put.alive is None else knock, payoff)
    return earlier(first, dates - 1)[0][None]
