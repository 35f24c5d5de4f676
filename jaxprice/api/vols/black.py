"""Black-Scholes prices of European options."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.fields import Spec, as_numbers, broadcast_shape, raise_unless
from ..._core.staging import Real, deliver, is_traced, namespace, staged
from ..._core.tiles import elementwise
from ..._core.trees import leaves
from ..._numerics.black import LOG_ROOT_TWO_PI, time_value
from ...contracts.base import Contract
from ...contracts.european import Digital, European
from ...contracts.stoppable import American
from ...market import Market, accrued, escrowed
from ..dividends import require_dividends


class Normalised(NamedTuple):
    """Options reduced to `price = intrinsic + scale × p(k, vol × root_time)`.

    `side` is 1 where the call is out of the money, and -1 where the put is.
    """

    side: Array
    k: Array
    root_time: Array
    intrinsic: Array
    scale: Array
    valid: Array


def normalise(option: European | American | Digital, market: Market) -> Normalised:
    """Bad elements get harmless stand-ins, so that they put no NaN in the gradient of a shared input."""
    xp = namespace(option.maturity)
    valid = option.is_valid_in(market)
    option, market = jax.tree.map(lambda x: xp.where(xp.isfinite(x), x, 1.0), (option, market))
    given = option.strike, option.maturity, escrowed(market, option.maturity).spot
    strike, maturity, spot = (xp.where(valid, x, 1.0) for x in given)
    rate, dividend = accrued(market.rate, maturity), accrued(market.dividend, maturity)
    asset, cash = spot * xp.exp(-dividend), strike * xp.exp(-rate)
    log_moneyness = xp.log(xp.where(strike > 0, strike, spot) / spot) + dividend - rate
    # One choice of side serves every term: abs, min and max would each differentiate their kink differently.
    side = xp.where((log_moneyness >= 0) & (strike > 0), 1.0, -1.0)
    return Normalised(
        side=side,
        k=xp.where(strike > 0, side * log_moneyness, 1.0),
        root_time=xp.where(maturity > 0, xp.sqrt(xp.where(maturity > 0, maturity, 1.0)), 0.0),
        intrinsic=xp.where((option.call > 0.5) == (side > 0), 0.0, side * (cash - asset)),
        scale=xp.where(side > 0, asset, cash),
        valid=valid,
    )


def is_european(option: object) -> bool:
    """A subclass with a payoff of its own is not."""
    return isinstance(option, European) and option.vanilla() is not None


def checked_values(owner: str, name: str, values: Real, option: Contract, market: Market) -> Real:
    """`values` as an array, once it is clear that they, the option and the market belong together."""
    if not isinstance(market, Market):
        raise TypeError(f"{owner} takes ({name}, option, Market), got {type(market).__name__} for the last")
    if market.rate is None:
        raise ValueError(f"{owner} needs a rate to discount with: give Market(rate=...), which may be 0")
    array = as_numbers(name, values, owner)
    shapes = {leaf.name: leaf.batch_shape for leaf in leaves(option) + leaves(market)}
    broadcast_shape({name: array.shape} | shapes, owner)
    if market.cash_dividends is not None:
        require_dividends(option, market)
    return array


def _fraction(k: Array, s: Array) -> Array:
    # Beyond 40 deviations p underflows, and at s = 0 only the option at the money has a vega.
    alive = 40 * s + s * s / 2 > k
    limit = jnp.where(k == 0, s * math.exp(-LOG_ROOT_TWO_PI), 0.0)
    return jnp.where(alive, time_value(k, jnp.where(alive, s, 1.0)), limit)


@staged
def _black_price(vol: Array, option: European, market: Market) -> Array:
    xp, (_, k, root_time, intrinsic, scale, valid) = namespace(vol), normalise(option, market)
    valid = valid & (vol >= 0) & xp.isfinite(vol)
    fraction = elementwise(_fraction, k, xp.where(valid, vol, 1.0) * root_time)
    return xp.where(valid, intrinsic + scale * fraction, np.nan)


def black_price(vol: Real, option: European, market: Market) -> Array:
    """The Black-Scholes price of European options, each at its own volatility.

    Args:
        vol: volatilities as decimals, which broadcast against the option's and the market's fields.
            NaN gives NaN.
        option: the options.
        market: spot, rate and dividend.

    >>> option, market = European(strike=100, maturity=1), Market(spot=100, rate=0.05)
    >>> round(float(black_price(0.2, option, market)), 6)
    10.450584
    """
    if not is_european(option):
        raise TypeError(
            f"black_price takes (vol, European, Market), got {type(option).__name__} for the option. "
            "For any other, use price(BlackScholes(sigma=vol), option, market)."
        )
    vol = checked_values("black_price", "vol", vol, option, market)
    if not is_traced(vol):
        host = np.asarray(vol)
        in_range = Spec(low=0, open_low=False).condition("vol", host)
        raise_unless([in_range._replace(holds=in_range.holds | np.isnan(host))], "black_price")
    return deliver(_black_price(vol, option, market))
