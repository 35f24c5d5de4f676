"""Contracts that end, or begin, when the price meets a barrier."""

import abc
from collections.abc import Iterator
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import Condition, parameter, part, setting, unchecked
from .._core.staging import Real, namespace
from ..market import Market
from .base import Contract, Stopping, Vanilla
from .scheduled import evenly
from .stoppable import Dated, Stoppable


def _beyond(stopping: Stopping, spot: Real) -> Real:
    below = np.False_ if stopping.lower is None else spot <= stopping.lower
    return below | (np.False_ if stopping.upper is None else spot >= stopping.upper)


class _Knocked(Dated):
    lower: Real | None = parameter(at_least=0, default=None)
    upper: Real | None = parameter(above=0, default=None)

    @abc.abstractmethod
    def stopping(self) -> Stopping: ...

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.lower is None and self.upper is None:
            raise ValueError(
                f"{type(self).__name__}: give lower, upper or both. An option with no barrier is a European."
            )

    def _conditions(self) -> Iterator[Condition]:
        yield from super()._conditions()
        if self.lower is not None and self.upper is not None:
            message = "lower must be < upper, got {} and {}"
            yield Condition(self.lower < self.upper, message, (self.lower, self.upper))

    def expired(self, market: Market) -> Array:
        stopping, paid = self.stopping(), super().expired(market)
        rebate = (
            0.0
            if stopping.rebate is None
            else stopping.rebate * (self.legs(market)[1] if stopping.knock_in else 1)
        )
        return namespace(paid).where(_beyond(stopping, market.spot) == stopping.knock_in, paid, rebate)

    def sampled(self, count: int, market: Market) -> Contract:
        stopping = self.stopping()
        hit_today = _beyond(stopping, market.spot) & stopping.is_continuous
        return unchecked(
            _Watched, maturity=self.maturity, contract=self, hit_today=hit_today * 1.0, count=count
        )


class _Watched(Contract):
    """A barrier's payments, date by date."""

    contract: _Knocked = part()
    hit_today: Real = parameter()
    count: int = setting()

    def fixings(self) -> Array:
        if (times := self.contract.times) is None:
            return evenly(self.maturity, self.count)
        last = jnp.broadcast_to(self.maturity, np.broadcast_shapes(self.maturity.shape, times.shape[:-1]))
        return jnp.append(jnp.broadcast_to(times, (*last.shape, times.shape[-1])), last[..., None], axis=-1)

    def payoff(self, spot: Array) -> Array:
        stopping, place = self.contract.stopping(), np.arange(1, len(spot) + 1)
        at_maturity, rebate = place == len(spot), 0.0 if stopping.rebate is None else stopping.rebate

        def paid(watched: np.ndarray) -> Array:
            hits = jnp.cumsum((_beyond(stopping, spot) | (self.hit_today > 0)) & watched)
            last = at_maturity * jnp.where(
                (hits[-1] > 0) == stopping.knock_in, self.contract.payoff(spot[-1]), 0
            )
            return last + rebate * (
                at_maturity & (hits == 0) if stopping.knock_in else jnp.diff(hits > 0, prepend=False)
            )

        if not stopping.is_continuous:
            return paid(~at_maturity | (stopping.times is None))
        # What discrete dates miss falls as the root of their spacing, which this cancels.
        return 2 * paid(place > 0) - paid((len(spot) - place) % 4 == 0)


class Barrier(_Knocked, Stoppable):
    """A European option that is knocked out, or in, if the price is at or beyond a barrier.

    Args:
        lower, upper: the barriers, in the units of the spot. Give either or both.
        knock: `"out"` or `"in"`.
        dates: the count of equally spaced dates on which the price is watched. The last is at maturity, and
            today is not one of them. None is continuous monitoring, from today.
        times: any such dates, in place of `dates`.
        rebate: what a knock-out pays at the hit, or a knock-in at maturity if there was none.

    >>> import jaxprice as jp
    >>> option = jp.Barrier(strike=100, maturity=1, dates=12, lower=80)
    >>> market = jp.Market(spot=100, rate=0.05, dividend=0.02)
    >>> print(f"{jp.price(jp.NIG(alpha=15, beta=-5, delta=0.5), option, market):.6f}")
    8.983106
    """

    knock: Literal["out", "in"] = setting("out", of=("out", "in"))
    rebate: Real | None = parameter(at_least=0, default=None)

    def stopping(self) -> Stopping:
        return Stopping(self.dates, self.lower, self.upper, self.knock == "in", self.times, self.rebate)


class _Touch(_Knocked):
    """A barrier on a worthless put, which is all rebate. Its tolerance is a fraction of that."""

    def payoff(self, spot: Array) -> Array:
        return 0 * spot

    def vanilla(self) -> Vanilla:
        return Vanilla(np.zeros(()), -np.ones(()))

    def tolerance_unit(self, market: Market) -> Real:
        return 1.0


class OneTouch(_Touch):
    """Pays 1 when the price meets `lower` or `upper`, if it does by maturity. Its dates are a `Barrier`'s.

    >>> import jaxprice as jp
    >>> option, market = jp.OneTouch(maturity=1, upper=120), jp.Market(spot=100, rate=0)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), option, market):.4f}")
    0.3296
    """

    def stopping(self) -> Stopping:
        return Stopping(self.dates, self.lower, self.upper, False, self.times, np.ones(()))


class NoTouch(_Touch):
    """Pays 1 at maturity, if the price has met neither `lower` nor `upper`. Its dates are a `Barrier`'s."""

    def stopping(self) -> Stopping:
        return Stopping(self.dates, self.lower, self.upper, True, self.times, np.ones(()))
