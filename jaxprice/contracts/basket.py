"""A contract on several assets."""

import dataclasses
from collections.abc import Iterator
from typing import Literal

from jaxtyping import Array

from .._core.fields import Condition, parameter, replaced, setting
from .._core.staging import Real, namespace
from .._core.trees import Leaf, is_valid, leaves
from ..market import Market
from .base import Vanilla
from .european import Option


class Basket(Option):
    """Pays `max(B - strike, 0)` at maturity, or `max(strike - B, 0)` for a put, on a `MultiAsset` model.

    Args:
        strike: it may be zero, for an exchange option, or negative, for a spread.
        weights: one for each asset, taken as they are. A negative weight makes a spread.
        average: `"arithmetic"` for `B = Σ wᵢ Sᵢ`, or `"geometric"` for `B = Π Sᵢ^wᵢ`.

    >>> Basket(strike=[0, 5, 10], maturity=1, weights=[1, -1]).shape
    (3,)
    """

    strike: Real = parameter()
    weights: Real = parameter(ndim=1)
    average: Literal["arithmetic", "geometric"] = setting("arithmetic", of=("arithmetic", "geometric"))

    def _conditions(self) -> Iterator[Condition]:
        if self.average == "geometric":
            message = "the strike of a geometric basket must be >= 0, got {}"
            yield Condition(self.strike >= 0, message, (self.strike,))

    @property
    def assets_shape(self) -> tuple[int, ...]:
        return self.weights.shape[-1:]

    def batched(self, market: Market) -> list[Leaf]:
        def per_option(leaf: Leaf) -> Leaf:
            if leaf.name == "rate" or not leaf.batch_shape:
                return leaf
            return leaf._replace(spec=dataclasses.replace(leaf.spec, ndim=len(leaf.own_shape) + 1))

        return leaves(self) + [per_option(leaf) for leaf in leaves(market)]

    def is_valid_in(self, market: Market) -> Array:
        of_assets = is_valid(replaced(market, rate=None))
        of_rate = is_valid(replaced(market, spot=1.0, dividend=0.0))
        return is_valid(self) & (of_assets.all(axis=-1) if of_assets.ndim else of_assets) & of_rate

    def prepaid(self, market: Market, time: Real) -> Array:
        """The assets run along a last axis."""
        return super().prepaid(market, time[..., None])

    def tolerance_unit(self, market: Market) -> Real:
        """The size of the basket today."""
        if self.average == "geometric":
            return self._level(market.spot)
        xp, legs = namespace(self.weights, market.spot), self.weights * market.spot
        longer = xp.maximum(xp.maximum(legs, 0).sum(axis=-1), xp.maximum(-legs, 0).sum(axis=-1))
        return xp.where(longer > 0, longer, 1)

    def _level(self, spot: Array) -> Array:
        xp = namespace(self.weights, spot)
        if self.average == "geometric":
            return xp.exp((self.weights * xp.log(spot)).sum(axis=-1))
        return (self.weights * spot).sum(axis=-1)

    def payoff(self, spot: Array) -> Array:
        return self._excess(self._level(spot), self.strike)

    def vanilla(self) -> Vanilla:
        return Vanilla(self.strike, self._sign, weights=self.weights, geometric=self.average == "geometric")
