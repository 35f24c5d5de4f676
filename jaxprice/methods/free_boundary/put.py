"""One American option, as a put on a lognormal price."""

from typing import NamedTuple

from jaxtyping import Array

from ..._core.fields import parameter
from ..._core.staging import Real, namespace
from ...contracts.base import Contract
from ...market import Market, ZeroCurve, accrued, escrow
from ...models.base import Model


class Terms(Contract):
    """All that matters of any American call (`sign` is 1) or put (-1)."""

    strike: Real = parameter(above=0)
    sign: Real = parameter()

    def payoff(self, spot: Array) -> Array:
        return namespace(spot).maximum(self.sign * (spot - self.strike), 0)


class Put(NamedTuple):
    """With the asset as numeraire a call is a put too, which receives the asset and gives up the strike."""

    model: Model
    terms: Terms
    market: Market

    @property
    def deviation(self) -> Array:
        """Of the log price at maturity."""
        return self.model.volatility_of_brownian_part() * self.terms.maturity**0.5

    @property
    def has_constant_carry(self) -> bool:
        curves = (isinstance(each, ZeroCurve) for each in (self.market.rate, self.market.dividend))
        return self.market.cash_dividends is None and not any(curves)

    def _sides(self, of_strike: Real, of_asset: Real) -> tuple[Array, Array]:
        xp, call = namespace(of_strike, of_asset, self.terms.sign), self.terms.sign > 0
        return xp.where(call, of_asset, of_strike), xp.where(call, of_strike, of_asset)

    def yields(self, time: Real) -> tuple[Array, Array]:
        """What is earned until a time by what exercise receives, and by what it gives up."""
        return self._sides(accrued(self.market.rate, time), accrued(self.market.dividend, time))

    def legs(self, time: Real) -> tuple[Array, Array]:
        """The values today of what exercise at a time receives, and of what it gives up.

        The model's price leaves the cash dividends out.
        """
        xp, market = namespace(time, self.terms.strike), self.market
        return self._sides(
            self.terms.strike * xp.exp(-accrued(market.rate, time)),
            (market.spot - escrow(market, self.terms.maturity)) * xp.exp(-accrued(market.dividend, time)),
        )
