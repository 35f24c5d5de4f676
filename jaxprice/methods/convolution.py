"""Arithmetic Asians, by one convolution for each fixing.

After Carverhill and Clewlow, "Flexible Convolution", in the backward form of Černý and Kyriakou. Let `P(y)`
be the put, struck at `exp(y)`, on the fixings still to come, scaled so that their sum has a forward of 1. One
fixing earlier, whose share of that sum is `ω`,

    P(y) = E[R G(y - log R)],    G(y) = (1 - ω) P(log((exp(y) - ω) / (1 - ω))),

where `R` is the return between the two. What is kept on the grid is `P` less a Black put, damped by
`exp(-y/2)`, which is smooth and vanishes at both ends.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import parameter, replaced, unchecked
from .._core.guards import clamp
from .._core.precision import epsilon
from .._core.staging import Real, namespace
from .._numerics import complex as cx
from .._numerics.black import black
from .._numerics.interpolation import fade, periodic
from .._numerics.moments import ORDERS, Tails
from ..contracts.base import Contract
from ..market import Market, accrued
from ..models.base import Model, name_of
from ..models.bonds import log_bond, log_discount, log_forward
from .base import lack
from .fourier.base import later_return
from .fourier.integrand import Law
from .levels import LevelMethod, Levels, Task, Terms

_MOST_WORK = 2**27  # Nodes times fixings times channels.
_Pair = tuple[Array, Array]


class _Terms(Terms):
    weights: Real = parameter(ndim=1)
    past: Real = parameter()
    pace: Real = parameter(ndim=1)  # How fast each fixing comes nearer as the contract ages.

    def aged(self, time: Real) -> Self:
        return replaced(self, maturity=self.maturity - time, times=self.times - time * self.pace)


class _Domain(NamedTuple):
    left: Array
    right: Array
    fixings: Array


class Convolution(LevelMethod):
    """Arithmetic Asians under a model with independent returns: any Lévy model, with or without `Events`.

    All the strikes of one schedule share one pass.

    Args:
        tol: the error allowed, as a fraction of the spot; 1e-6 by default.
    """

    default_tol = 1e-6

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms = contract.vanilla()
        if terms is None or terms.average is None or terms.average.geometric or contract.stopping():
            return "it is not an option on an arithmetic average"
        if model.factors_today():
            return f"the returns of {name_of(model)} are not independent"
        return lack(later_return, model)

    def _terms(self, contract: Contract, market: Market, unit: Array) -> Terms:
        terms, times, later = contract.vanilla(), contract.fixings(), contract.aged(1.0).fixings()
        assert terms is not None and terms.average is not None and times is not None and later is not None
        own = {
            "times": times,
            "pace": times - later,
            "weights": terms.average.weights,
            "past": terms.average.past / unit,
        }
        return unchecked(_Terms, maturity=contract.maturity, sign=terms.sign, one_strike=False, **own)

    def survey(self, task: Task, x: Array, tolerance: Array) -> _Domain:
        assert task.terms.times is not None
        law = Law(task.model, task.terms.maturity, shifted=False)
        tails = Tails.of(law.centred(cx.as_complex(ORDERS), law.at_poles()))
        # The damping alone makes the tails small in the end, however heavy they are.
        reach = jnp.clip(tails.reach(tolerance / 100), 1e-3, -2 * jnp.log(tolerance / 100))
        left, right = jnp.maximum(reach, reach[::-1] / 4)
        return _Domain(left, right, jnp.asarray(jnp.size(task.terms.times)))

    def _levels(self, task: Task) -> Levels:
        return {1024: (512, 1024), 4096: (4096,), 16384: (16384,), 65536: (65536,)}

    def _affords(self, level: Array, survey: _Domain, channels: int) -> Real:
        return survey.fixings * 1.0 * level * channels <= _MOST_WORK

    def _judge(self, history: Array, levels: Array, survey: _Domain) -> tuple[Array, Array]:
        changes = abs(history[:-1] - history[1:])
        return history[0], 2 * changes[0] + namespace(history).nan_to_num(changes[1]) / 64

    def prices(self, size: int, level: Array, task: Task, strikes: Array, survey: _Domain) -> Array:
        model, terms, market = task
        assert isinstance(terms, _Terms) and terms.times is not None
        poles = jnp.stack([each(model, terms.times) for each in (log_bond, log_forward)], axis=1)
        carry = -log_discount(model, market, terms.times) - accrued(market.dividend, terms.times)
        growth = terms.weights * jnp.exp(carry + poles[:, 1])
        remaining = jnp.cumsum(growth[::-1])[::-1]
        grid = _Grid(-survey.left, (survey.left + survey.right) / level, jnp.minimum(*survey[:2]) / 12, size)
        kept = grid.through(model, terms.times, growth / remaining, jnp.diff(poles, axis=0, prepend=0))
        forward = market.spot * remaining[0]
        strike = (strikes - terms.past) / forward
        # Fixings already taken may have made exercise certain.
        floored = jnp.maximum(strike, epsilon())
        value = black(1.0, floored, grid.deviation, terms.sign) + grid.at(kept, jnp.log(floored))
        certain = (terms.sign > 0) * (floored - strike)
        value = clamp(value, jnp.maximum(terms.sign * (1 - floored), 0), np.inf) + certain
        return forward * value * jnp.exp(log_discount(model, market, terms.maturity))


class _Grid(NamedTuple):
    """`deviation` is that of the Black put. A level with fewer nodes than `size` runs on to the right."""

    start: Array
    step: Array
    deviation: Array
    size: int

    def at(self, kept: Array, y: Array) -> Array:
        """The put less Black's."""
        position = (y - self.start) / self.step
        inside = (position > 0) & (position < self.size)
        return jnp.where(inside, periodic(kept, jnp.where(inside, position, 0), 6) * jnp.exp(y / 2), 0)

    def _time_value(self, y: Array) -> Array:
        return black(1.0, jnp.exp(y), self.deviation, jnp.where(y >= 0, 1, -1))

    def through(self, model: Model, times: Array, shares: Array, poles: Array) -> Array:
        """What is kept, today. `poles` are each period's own log bond and forward, which are taken out."""
        k, y = np.arange(self.size // 2 + 1), self.start + self.step * np.arange(self.size)
        u = 2 * np.pi * k / (self.step * self.size)
        kink = cx.scale(cx.cis(u * self.start), 1 / (self.step * (u * u + 0.25)))
        smooth = kink * jnp.exp(-(self.deviation**2) * (u * u + 0.25) / 2)
        faded, black_here = fade(k / k[-1]), self._time_value(y)

        def convolved(series: Array, start: Array, stop: Array, poles: Array) -> Array:
            z = 0.5 - 1j * u
            own = cx.as_complex(model.step_back(z, start, stop, ())[0])
            transform = cx.exp(own - poles[0] - cx.scale(z, poles[1] - poles[0]))
            return jnp.fft.irfft(cx.scale(transform * (series - smooth) + smooth, faded), self.size)

        def earlier(later: _Pair, period: tuple[Array, ...]) -> tuple[_Pair, None]:
            kept, share = convolved(later[0], *period[:3]), period[3]
            rest = (jnp.exp(y) - share) / (1 - share)
            moved = jnp.log(jnp.where(rest > 0, rest, 1))
            value = jnp.where(rest > 0, (1 - share) * (self._time_value(moved) + self.at(kept, moved)), 0)
            return (jnp.fft.rfft((value - black_here) * jnp.exp(-y / 2)), kept), None

        periods = jnp.append(0, times[:-1]), times, poles, jnp.append(0, shares[:-1])
        return jax.lax.scan(earlier, (smooth - kink, 0 * y), periods, reverse=True)[0][1]
