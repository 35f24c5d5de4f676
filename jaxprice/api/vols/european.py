"""The volatility of a European's price, and of a digital's."""

import jax
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

from ..._core.precision import epsilon
from ..._core.staging import namespace, staged
from ..._core.tiles import elementwise
from ..._numerics.black import first_guess, total_vol
from ...contracts.european import Digital, European
from ...contracts.stoppable import American
from ...market import Market
from .black import Normalised, normalise
from .status import Status, first_failure


def _status(prices: Array, options: Normalised) -> Array:
    xp, premium = namespace(prices), prices - options.intrinsic
    # The intrinsic value is a difference of two rounded numbers, each about the size of the bound.
    rounding = 4 * epsilon() * (options.intrinsic + options.scale)
    noise = xp.where(options.intrinsic == 0, 0, rounding)
    return first_failure(
        ~options.valid | xp.isnan(prices),
        options.root_time == 0,
        premium < -noise,
        premium >= options.scale - rounding,
        (premium <= noise)
        | (premium / options.scale < 64 * np.finfo(jax.dtypes.canonicalize_dtype(float)).tiny),
    )


def _total_vol(k: Array, p: Array) -> Array:
    return total_vol(k, p, first_guess(*jax.lax.stop_gradient((k, p))))


@staged
def vols_and_statuses(prices: Array, option: European | American, market: Market) -> tuple[Array, Array]:
    xp, options = namespace(prices), normalise(option, market)
    status = _status(prices, options)
    ok = status == Status.OK
    p = xp.where(ok, prices - options.intrinsic, 0.1) / xp.where(ok, options.scale, 1.0)
    s = elementwise(_total_vol, xp.where(ok, options.k, 0.0), p)
    return xp.where(ok, s / xp.where(ok, options.root_time, 1.0), np.nan), status


@staged
def digital_vols_and_statuses(prices: Array, option: Digital, market: Market) -> tuple[Array, Array]:
    """The side that is out of the money is worth the share Φ(d) of what it pays, with d = -k/s ± s/2.

    That is a quadratic in s. With the plus sign it has one root; with the minus sign two, or none.
    """
    xp, options, asset = namespace(prices), normalise(option, market), option.pays == "asset"
    plus = (options.side > 0) == asset
    leg = options.scale * xp.where(plus, 1, xp.exp(options.k))
    share = prices / leg * (1 if asset else option.strike)
    flip = xp.where((option.call > 0.5) == (options.side > 0), 1, -1)
    d = flip * elementwise(ndtri, xp.where((share > 0) & (share < 1), share, 0.25))
    sign = xp.where(plus, 1, -1)
    square = d * d + 2 * sign * options.k
    status = first_failure(
        ~options.valid | xp.isnan(prices),
        options.root_time == 0,
        share < 0,
        share > 1 + 4 * epsilon(),
        (share == 0) | (share > 1 - 4 * epsilon()) | (option.strike == 0),
        (square <= 0) | ((d >= 0) & ~plus) | ((d <= 0) & plus & (options.k == 0)),
    )
    ok = status == Status.OK
    larger = abs(d) + xp.sqrt(xp.where(ok, square, 1))
    s = xp.where((d > 0) | (options.k == 0), larger, 2 * options.k / larger)
    return xp.where(ok, s / xp.where(ok, options.root_time, 1.0), np.nan), status
