"""Contracts on the variance that is realised, and on that which is implied."""

import abc

from jaxtyping import Array

from .._core.fields import parameter, part, setting, unchecked
from .._core.staging import Real, namespace
from ..market import Market
from .base import Contract, OnVariance
from .european import Option
from .scheduled import Fixing, evenly, returns_of

_RUNNING = "a variance needs time to run"
_VIX_HORIZON, _VIX_UNIT = 30 / 365, 100.0


class _OnVariance(Contract):
    pays_variance_terms = True

    @abc.abstractmethod
    def on_variance(self) -> OnVariance: ...

    def payoff(self, spot: Array) -> Array:
        """It is given the yearly variance."""
        xp, terms = namespace(spot), self.on_variance()
        gain = (spot if terms.unit is None else terms.unit * xp.sqrt(spot)) - terms.strike
        return gain if terms.sign is None else xp.maximum(terms.sign * gain, 0)

    def tolerance_unit(self, market: Market) -> Real:
        return self.on_variance().unit or 1.0

    def expired(self, market: Market) -> Array:
        """None is valid at maturity zero."""
        return 0 * self.maturity

    def sampled(self, count: int, market: Market) -> Contract | None:
        if self.on_variance().horizon is not None:
            return None
        return unchecked(_Realised, maturity=self.maturity, contract=self, count=count)


class _Realised(Contract):
    contract: _OnVariance = part()
    count: int = setting()

    on_returns = True

    def fixings(self) -> Array:
        times = self.contract.on_variance().times
        return evenly(self.maturity, self.count) if times is None else times

    def payoff(self, spot: Array) -> Array:
        return self.contract.payoff((namespace(spot).log(returns_of(spot)) ** 2).sum(axis=0) / self.maturity)


class VarianceSwap(_OnVariance, Fixing):
    """Pays at maturity the sum of the squared log returns, over `maturity`, less `strike`.

    Args:
        strike: a variance; 0.04 is a vol of 20%.
        dates: the count of equally spaced returns. None is continuous sampling.
        times: the ends of any returns, in place of `dates`.

    >>> import jaxprice as jp
    >>> swap = jp.VarianceSwap(strike=0.04, maturity=1)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.3), swap, jp.Market(spot=100, rate=0)):.6f}")
    0.050000
    """

    maturity: Real = parameter(above=0, default=None, why=_RUNNING)
    strike: Real = parameter(at_least=0)

    def on_variance(self) -> OnVariance:
        return OnVariance(
            self.strike, times=None if self.dates is None and self.times is None else self._schedule()
        )


class VolatilitySwap(_OnVariance):
    """Pays at maturity the root of the continuously sampled yearly variance, less `strike`, a vol."""

    maturity: Real = parameter(above=0, why=_RUNNING)
    strike: Real = parameter(at_least=0)

    def on_variance(self) -> OnVariance:
        return OnVariance(self.strike, unit=1.0)


class VIXFuture(_OnVariance):
    """The index is 100 times the root of the variance that a log contract of 30/365 years implies.

    The future's price is the index's mean at `maturity`, in points, and is not discounted.
    """

    maturity: Real = parameter(above=0, why="for the index today, give a tiny one")

    def on_variance(self) -> OnVariance:
        return OnVariance(0.0, _VIX_HORIZON, unit=_VIX_UNIT, discounted=False)


class VIXOption(_OnVariance, Option):
    """A call or a put on the index of `VIXFuture` at `maturity`. Its strike and its price are in points."""

    maturity: Real = parameter(above=0, why="for the index today, give a tiny one")
    strike: Real = parameter(at_least=0)

    def on_variance(self) -> OnVariance:
        return OnVariance(self.strike, _VIX_HORIZON, unit=_VIX_UNIT, sign=self._sign)
