"""The Black-Scholes volatility of a price."""

import jax
import numpy as np
from jaxtyping import Array

from .._core.precision import epsilon
from .._core.staging import Real, deliver, is_traced, namespace, staged
from .._core.tiles import elementwise
from .._numerics.black import first_guess, total_vol
from ..contracts.european import European
from ..market import Market
from .black import Normalised, checked_values, normalise

_STATUSES = ("ok", "invalid input", "expired", "below intrinsic", "above the bound", "no time value")


def _status(prices: Array, options: Normalised) -> Array:
    """Indices into `_STATUSES`."""
    xp, premium = namespace(prices), prices - options.intrinsic
    # The intrinsic value is a difference of two rounded numbers, each about the size of the bound.
    rounding = 4 * epsilon() * (options.intrinsic + options.scale)
    noise = xp.where(options.intrinsic == 0, 0, rounding)
    failures = [
        ~options.valid | xp.isnan(prices),
        options.root_time == 0,
        premium < -noise,
        premium >= options.scale - rounding,
        (premium <= noise)
        | (premium / options.scale < 64 * np.finfo(jax.dtypes.canonicalize_dtype(float)).tiny),
    ]
    return xp.select(xp.broadcast_arrays(*failures), list(range(1, len(_STATUSES))), 0)


def _total_vol(k: Array, p: Array) -> Array:
    return total_vol(k, p, first_guess(*jax.lax.stop_gradient((k, p))))


@staged
def vols_and_statuses(prices: Array, option: European, market: Market) -> tuple[Array, Array]:
    xp, options = namespace(prices), normalise(option, market)
    status = _status(prices, options)
    ok = status == 0
    p = xp.where(ok, prices - options.intrinsic, 0.1) / xp.where(ok, options.scale, 1.0)
    s = elementwise(_total_vol, xp.where(ok, options.k, 0.0), p)
    return xp.where(ok, s / xp.where(ok, options.root_time, 1.0), np.nan), status


def implied_vol(prices: Real, option: European, market: Market) -> Array:
    """The Black-Scholes volatility that reproduces each price, or NaN where none does.

    Derivatives of any order, in the prices, the option and the market, follow from the implicit function
    theorem. `implied_vol_status` says why an element is NaN.

    The result is as accurate as the price allows. Deep in the money, rounding has taken digits from the time
    value, so prefer out-of-the-money prices. Far in the wings, model prices need relative accuracy, which
    `Quadrature` gives.

    Args:
        prices: today's prices, which broadcast against the option's and the market's fields.
        option: the options.
        market: spot, rate and dividend.

    >>> option, market = European(strike=100, maturity=1), Market(spot=100, rate=0.05)
    >>> round(float(implied_vol(10.450584, option, market)), 6)
    0.2
    """
    prices = checked_values("implied_vol", "prices", prices, option, market)
    return deliver(vols_and_statuses(prices, option, market)[0])


def implied_vol_status(prices: Real, option: European, market: Market) -> np.ndarray:
    """Why `implied_vol` gives NaN, as a NumPy array of strings shaped like its result.

    | status | meaning |
    |---|---|
    | `"ok"` | there is a volatility |
    | `"below intrinsic"` | the price is below the discounted payoff on the forward |
    | `"no time value"` | the price is that payoff, to within rounding |
    | `"above the bound"` | the price reaches the discounted forward (call) or strike (put) |
    | `"expired"` | the maturity is zero |
    | `"invalid input"` | the price is NaN, or a field is out of its range |

    >>> implied_vol_status([5, 15, 120], European(strike=90, maturity=1), Market(spot=100, rate=0)).tolist()
    ['below intrinsic', 'ok', 'above the bound']
    """
    if is_traced((prices, option, market)):
        raise TypeError("implied_vol_status returns text: under jit, vmap or grad, test implied_vol for NaN")
    prices = checked_values("implied_vol_status", "prices", prices, option, market)
    return np.asarray(np.array(_STATUSES)[np.asarray(vols_and_statuses(prices, option, market)[1])])
