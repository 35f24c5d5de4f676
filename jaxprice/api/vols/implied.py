"""The Black-Scholes volatility of a price."""

import numpy as np
from jaxtyping import Array

from ..._core.staging import Real, deliver, is_traced
from ...contracts.base import Contract
from ...contracts.european import Digital, European
from ...contracts.stoppable import American
from ...market import Market
from . import american, european
from .black import checked_values
from .status import Status

_INVERSES = {
    European: european.vols_and_statuses,
    Digital: european.digital_vols_and_statuses,
    American: american.vols_and_statuses,
}


def _invert(owner: str, prices: Real, option: Contract, market: Market) -> tuple[Array, Array]:
    for kind, inverse in _INVERSES.items():
        if isinstance(option, kind) and option.vanilla() is not None:
            return inverse(checked_values(owner, "prices", prices, option, market), option, market)
    raise TypeError(
        f"{owner} takes (prices, option, Market) for a European, an American or a Digital, "
        f"got {type(option).__name__} for the option"
    )


def implied_vol(prices: Real, option: European | American | Digital, market: Market) -> Array:
    """The Black-Scholes volatility that reproduces each price, or NaN where none does.

    Derivatives of any order, in the prices, the option and the market, follow from the implicit function
    theorem. `implied_vol_status` says why an element is NaN.

    The result is as accurate as the price allows. Deep in the money, rounding has taken digits from the time
    value, so prefer out-of-the-money prices. Far in the wings, model prices need relative accuracy, which
    `Quadrature` gives.

    An American's vol is that at which `FreeBoundary` gives its price. One that is worth just its payoff has
    none. A digital's price may have two: the lower is given, at which `vol² × maturity` is under twice the
    distance in logarithms from the forward to the strike.

    Args:
        prices: today's prices, which broadcast against the option's and the market's fields.
        option: a `European`, an `American` or a `Digital`.
        market: spot, rate and dividend.

    >>> option, market = European(strike=100, maturity=1), Market(spot=100, rate=0.05)
    >>> round(float(implied_vol(10.450584, option, market)), 6)
    0.2
    """
    return deliver(_invert("implied_vol", prices, option, market)[0])


def implied_vol_status(prices: Real, option: European | American | Digital, market: Market) -> np.ndarray:
    """Why `implied_vol` gives NaN, as a NumPy array of strings shaped like its result.

    | status | meaning |
    |---|---|
    | `"ok"` | there is a volatility |
    | `"below intrinsic"` | the price is below the discounted payoff on the forward, or that of exercise |
    | `"no time value"` | the price is that payoff, to within rounding |
    | `"above the bound"` | the price reaches the value of what the option can deliver |
    | `"out of reach"` | it is between those bounds, but no vol gives it, or none that can be priced |
    | `"expired"` | the maturity is zero |
    | `"invalid input"` | the price is NaN, or a field is out of its range |

    >>> implied_vol_status([5, 15, 120], European(strike=90, maturity=1), Market(spot=100, rate=0)).tolist()
    ['below intrinsic', 'ok', 'above the bound']
    """
    if is_traced((prices, option, market)):
        raise TypeError("implied_vol_status returns text: under jit, vmap or grad, test implied_vol for NaN")
    names = np.array([status.name.lower().replace("_", " ") for status in Status])
    return np.asarray(names[np.asarray(_invert("implied_vol_status", prices, option, market)[1])])
