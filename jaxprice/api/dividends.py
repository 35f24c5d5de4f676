"""Cash dividends, for contracts that never see them.

A payoff on the price at maturity is that of a market without them, whose spot is lower by their value. Every
method gets that market. Only a contract that looks at the price before a dividend needs a method that knows.
"""

import numpy as np
from jaxtyping import Array

from .._core.fields import Condition, raise_unless, replaced
from .._core.guards import nan_where
from .._core.staging import known_values, namespace, staged
from .._core.trees import is_valid
from ..contracts.base import Contract
from ..market import Market, dividend_values, escrow, forward_rate, just_before, with_axis
from ..methods.base import Greeks


def sees_dividends(contract: Contract, market: Market) -> bool:
    """Whether a dividend may fall between its first look at the price and its maturity."""
    fixings = contract.fixings()
    from_today = contract.stopping() is not None or contract.on_returns or contract.on_variance() is not None
    if market.cash_dividends is None or not (from_today or fixings is not None):
        return False
    first = np.zeros(1) if from_today or fixings is None else fixings[..., :1]
    if (known := known_values((first, market.cash_dividends.times, contract.maturity))) is None:
        return True
    first, times, maturity = known
    return bool(((just_before(times) > first) & (just_before(times) <= maturity[..., None])).any())


def _per_asset(contract: Contract, market: Market) -> tuple[Market, Array]:
    """The market and the maturity, with a last axis for the assets if there are several."""
    if not contract.assets_shape:
        return market, contract.maturity
    return replaced(market, rate=with_axis(market.rate)), contract.maturity[..., None]


@staged
def model_spot(contract: Contract, market: Market) -> Array:
    """Invalid dividends make it invalid."""
    return nan_where(~is_valid(market.cash_dividends), market.spot - escrow(*_per_asset(contract, market)))


def require_dividends(contract: Contract, market: Market) -> None:
    """Raises unless the spot is worth more than its dividends."""
    left = model_spot(contract, market)
    message = "the cash dividends up to maturity are worth {} more than the spot. Give them in its units"
    raise_unless([Condition(~(left <= 0), message, (-left,))], "Market")


@staged
def with_dividend_risk(greeks: Greeks, contract: Contract, market: Market) -> Greeks:
    """Dividends are worth more as time passes, and less at a higher rate, which moves the model's spot."""
    market, maturity = _per_asset(contract, market)
    assert market.cash_dividends is not None
    values, times = dividend_values(market, maturity), market.cash_dividends.times
    in_time = -(values * forward_rate(with_axis(market.rate), times)).sum(axis=-1)
    in_rate, xp = (values * times).sum(axis=-1), namespace(values, greeks.price)

    def moved(found: Greeks, in_time: Array, in_rate: Array) -> Greeks:
        axes = (-1,) * len(contract.assets_shape)
        theta, rho = (xp.sum(found.delta * slope, axis=axes) for slope in (in_time, in_rate))
        return replaced(found, theta=found.theta + theta, rho=found.rho + rho)

    error = greeks.error and moved(greeks.error, abs(in_time), in_rate)
    return replaced(moved(greeks, in_time, in_rate), error=error)
