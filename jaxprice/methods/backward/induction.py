"""One pass backwards through the dates, on a fixed number of Fourier terms.

After Fang and Oosterlee, "Pricing Early-Exercise and Discrete Barrier Options by Fourier-Cosine Series
Expansions". As for Europeans, the sines are kept with the cosines, which halves the period and the terms:

    v(y) = Σ v_k exp(i u_k (y - a)),    u_k = 2πk / (b - a),    |k| < n.

Going back one date multiplies `v_k` by the transform. Restricting `v` to an interval convolves it with that
interval's coefficients, which FFTs of length `4n` do exactly, in O(n log n).

Everything is a put on `exp(y)` struck at 1, with `y = log(S / K)`. With the asset as numeraire a call is such
a put too, in `y = log(K / S)`, with the rate and the dividend exchanged and the transform taken at `1 - z`.
Cash dividends are left out of `S`, and those still due count against the strike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from ..._core.precision import epsilon
from ..._core.staging import Real
from ..._numerics import complex as cx
from ..._numerics.interpolation import fade
from ...market import Market, accrued, still_due
from ...models.base import Model
from ..schedule import schedule

_BLOCK = 32
FARTHEST = 1e3
FEWEST_DATES = 4  # Of the Bermudans that an American is extrapolated from.


class Put(NamedTuple):
    """With no `dates` it is American. The `barriers`, if any, and the cash dividends are over the strike."""

    model: Model
    maturity: Array
    market: Market
    call: Array
    barriers: tuple[Array, Array] | None
    dates: Array | None
    times: Array | None = None  # Today, the dates and the maturity, where they are not evenly spaced.
    # Over the strike: at the hit, and at maturity if there is none.
    rebates: tuple[Array, Array] | None = None

    def shortest(self) -> Array:
        """The shortest step."""
        assert self.dates is not None
        if self.times is None:
            return self.maturity / self.dates
        return jnp.where(np.arange(len(self.times) - 1) < self.dates, jnp.diff(self.times), np.inf).min()

    def in_cash(self, amount: Real) -> "Payoff":
        return Payoff(jnp.where(self.call, 0, amount), jnp.where(self.call, -amount, 0))

    def log_transform(self, z: Array, t: Real) -> Array:
        """Of the move in `y`, before the carry."""
        return self.model.log_transform(jnp.where(self.call, 1 - z, z), t)

    def yields(self, start: Real, stop: Real) -> tuple[Array, Array]:
        """What the strike and the asset earn between two times."""
        r, q = (
            accrued(each, stop) - accrued(each, start) for each in (self.market.rate, self.market.dividend)
        )
        return jnp.where(self.call, q, r), jnp.where(self.call, r, q)

    def _due(self, time: Real) -> Real:
        if self.market.cash_dividends is None:
            return 0.0
        # An American call is exercised just before a dividend, and anything else sees the price after it.
        early = self.call & (self.dates is None)
        return still_due(self.market, time * jnp.where(early, 1 - 256 * epsilon(), 1), self.maturity)

    def payoff(self, time: Real) -> "Payoff":
        strike = 1 - self._due(time)
        if self.market.cash_dividends is None:
            return Payoff(strike, strike)
        strike = jnp.where(strike > 0, strike, jnp.where(self.call, jnp.nan, epsilon()))
        return Payoff(jnp.where(self.call, 1, strike), jnp.where(self.call, strike, 1))

    def alive(self, time: Real) -> Array:
        """The lowest and the highest `y` that no barrier stops."""
        levels = jnp.stack(self.barriers or (0.0, np.inf)) - self._due(time)
        usable = (levels > 0) & (levels < np.inf)
        ends = jnp.where(
            usable, jnp.log(jnp.where(usable, levels, 1)), jnp.where(levels > 0, 2, -2) * FARTHEST
        )
        return jnp.where(self.call, -ends[::-1], ends)


class Payoff(NamedTuple):
    """Exercise gains `cash - asset × exp(y)`."""

    cash: Real
    asset: Real

    @property
    def kink(self) -> Array:
        return jnp.log(self.cash / self.asset)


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


def _restricted(domain: Domain, count: int, ends: Array, payoff: Payoff) -> tuple[Array, Array]:
    """The coefficients of the payoff between `ends`, and on the grid those of that interval's indicator."""
    u, width = domain.frequencies(2 * count), domain.b - domain.a
    first, last = domain.phases(2 * count, domain.a - ends)
    plain = jnp.where(u == 0, ends[1] - ends[0], cx.scale(1j * (last - first), 1 / jnp.where(u == 0, 1, u)))
    plain, prices = cx.scale(plain, 1 / width), payoff.asset * jnp.exp(ends) / width
    grown = cx.scale(last[:count], prices[1]) - cx.scale(first[:count], prices[0])
    paid = cx.scale(plain[:count], payoff.cash) - grown * cx.reciprocal(1 - 1j * u[:count])
    return paid, _on_grid(plain, count)


def _on_grid(coefficients: Array, count: int) -> Array:
    return jnp.fft.irfft(coefficients, 4 * count, norm="forward")


def _from_grid(values: Array) -> Array:
    return jnp.fft.rfft(values, norm="forward")[: values.size // 4]


def _grid(domain: Domain, count: int) -> tuple[Array, Array]:
    """The price on the grid, and a weight that falls with the chance to get there."""
    y = domain.a + jnp.arange(4 * count) * (domain.b - domain.a) / (4 * count)
    depth = jnp.maximum(domain.lowest - y, 0) / (domain.lowest - domain.a)
    return jnp.exp(jnp.minimum(y, 40)), jnp.exp(-18 * depth)


def _bracket(
    domain: Domain, grid: tuple[Array, Array], held: Array, now: Payoff, later: Payoff
) -> tuple[Array, Array]:
    """The ends of the exercise region to within a cell of the grid, and which of them are true crossings.

    The gain from exercise is concave in the price, so the region is one interval. With negative rates both
    of its ends may be finite. `later` is the payoff at the next date, discounted.
    """
    (price, likelihood), index = grid, jnp.arange(held.size, dtype=float)
    inside, price = now.asset * price < now.cash, jnp.minimum(price, now.cash / now.asset)
    # Exercise gains at most the carry to the next date, whatever the series' error suggests.
    carry = now.cash - later.cash - (now.asset - later.asset) * price
    gain = jnp.minimum(now.cash - now.asset * price - held, carry)
    gain = jnp.where(inside, gain, -jnp.abs(gain))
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


def _boundaries(domain: Domain, held: Array, now: Payoff, ends: Array, crossing: Array) -> Array:
    """Polishes the crossings by Newton's method, through which they get their derivatives."""
    count, u = held.size, domain.frequencies(held.size)

    def newton(_: int, y: Array) -> Array:
        terms, price = held * domain.waves(count, y), now.asset * jnp.exp(jnp.minimum(y, 1 + now.kink))
        gain, slope = now.cash - price - terms.real.sum(axis=1), (u * terms.imag).sum(axis=1) - price
        near = crossing & (jnp.abs(gain) < jnp.abs(slope) * (domain.b - domain.a) / (4 * count))
        return y - jnp.where(near, gain / jnp.where(near, slope, 1), 0)

    return jax.lax.fori_loop(0, 2, newton, ends)


def coefficients(
    put: Put, domain: Domain, dates: Array, terms: Array, count: int
) -> Complex[Array, "1 count"]:
    """Today's `v_k`, on arrays of `count` of which `terms` are in use."""
    u, step = domain.frequencies(count), put.maturity / dates
    faded = fade(jnp.arange(count) / terms)
    exponent, steps = put.log_transform(1j * u, step), None
    transform = cx.scale(cx.exp(exponent), faded)
    if put.dates is None and put.market.cash_dividends is not None:
        steps = schedule(put.market, put.maturity, FEWEST_DATES)
        steps = steps._replace(steps=steps.steps * (dates // FEWEST_DATES))
        dates = steps.steps.sum().astype(int)

    def times(dates_left: Array) -> tuple[Array, ...]:
        ends = dates - dates_left - 1, dates - dates_left
        if put.times is not None:
            return tuple(jnp.where(date == dates, put.maturity, put.times[date]) for date in ends)
        return tuple(date * step if steps is None else steps.time(date) for date in ends)

    def earlier(value: Array, start: Array, stop: Array) -> Array:
        r, q = put.yields(start, stop)
        over = (
            transform
            if steps is None and put.times is None
            else cx.scale(cx.exp(cx.scale(exponent, (stop - start) / step)), faded)
        )
        return value * over * cx.scale(domain.phases(count, r - q), jnp.exp(-r))

    def alive(time: Array) -> Array:
        return jnp.clip(put.alive(time), domain.a, domain.b)

    def survives(time: Array) -> Array:
        return _restricted(domain, count, alive(time), put.payoff(time))[1]

    def rebate(ends: Array, inside: Real) -> Array:
        """What is paid beyond the ends, and an amount that is paid between them."""
        assert put.rebates is not None
        everywhere = _restricted(domain, count, jnp.stack(domain[:2]), put.in_cash(put.rebates[0]))[0]
        return everywhere + _restricted(domain, count, ends, put.in_cash(inside - put.rebates[0]))[0]

    at_maturity, grid = survives(put.maturity), _grid(domain, count)

    def knock(dates_left: Array, value: Array) -> Array:
        start, stop = times(dates_left)
        inside = at_maturity if put.market.cash_dividends is None else survives(start)
        value = _from_grid(_on_grid(earlier(value, start, stop), count) * inside)
        return value if put.rebates is None else value + rebate(alive(start), 0.0)

    def exercise(dates_left: Array, value: Array) -> Array:
        start, stop = times(dates_left)
        held, now, (r, q) = earlier(value, start, stop), put.payoff(start), put.yields(start, stop)
        on_grid, (cash, asset) = _on_grid(held, count), put.payoff(stop)
        still = jax.lax.stop_gradient((on_grid, now, Payoff(cash * jnp.exp(-r), asset * jnp.exp(-q))))
        ends = _boundaries(domain, held, now, *_bracket(domain, grid, *still))
        exercised, inside = _restricted(domain, count, ends, now)
        return held + exercised - _from_grid(on_grid * inside)

    last, ends = put.payoff(put.maturity), alive(put.maturity)
    if put.times is not None:  # The last date may come before the maturity.
        ends = jnp.where(dates == len(put.times) - 1, jnp.stack(domain[:2]), ends)
    payoff = _restricted(domain, count, jnp.minimum(ends, last.kink), last)[0]
    payoff = payoff if put.rebates is None else payoff + rebate(ends, put.rebates[1])
    first = jax.lax.fori_loop(0, dates - 1, exercise if put.barriers is None else knock, payoff)
    return earlier(first, *times(dates - 1))[None]
