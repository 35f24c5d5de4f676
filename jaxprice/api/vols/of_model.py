"""A model's implied volatilities, from prices that are accurate relative to their own size."""

import jax
import numpy as np
from jaxtyping import Array

from ..._core.fields import replaced
from ..._core.guards import nan_where
from ..._core.precision import is_double
from ..._core.staging import Real, deliver, is_traced, namespace, staged, stop_gradient
from ...contracts.base import Contract
from ...contracts.european import European
from ...market import Market, accrued
from ...methods.base import Method, Result
from ...methods.fourier.adaptive import AdaptiveSeries
from ...methods.fourier.integrand import Estimate, Problem
from ...models.base import HasTransform, Model
from ...models.bonds import log_discount, log_forward
from ..inputs import explain_invalid, warn
from ..job import prepare
from ..pricing import estimate
from .black import is_european
from .european import vols_and_statuses


def _vol_tolerance() -> float:
    return 1e-6 if is_double() else 1e-3


class _WithWings(AdaptiveSeries):
    """The series, and then `Quadrature` for each option whose price is too small for the series' error."""

    def _unfinished(self, problem: Problem, estimate: Estimate) -> Array:
        # A vol's relative error is at most about its price's.
        sharp = estimate.error[:, 0] <= _vol_tolerance() / 4 * estimate.value[:, 0]
        return ~sharp | super()._unfinished(problem, estimate)


def model_vol(model: HasTransform, option: European, market: Market) -> Array:
    """The Black-Scholes volatility that reproduces the model's price of each option, to within 1e-6.

    Calls and puts have the same vol, which comes from whichever is out of the money. Far in the wings that
    price is found by `Quadrature`. A vol that its price still cannot settle is NaN, with a warning outside
    `jit`: it never comes from rounding noise.

    >>> import jaxprice as jp
    >>> option = jp.European(strike=300, maturity=0.1)
    >>> print(f"{jp.model_vol(jp.BlackScholes(sigma=0.2), option, jp.Market(spot=100, rate=0.03)):.6f}")
    0.200000
    """
    if not is_european(option):
        raise TypeError(
            f"option must be a European, such as European(strike=100, maturity=1), got {option!r}"
        )
    job = prepare(model, option, market, None)
    if job.method.shares_maturities():
        job = job._replace(method=_WithWings(tol=1e-11 if is_double() else None)).grouped()
    vols = job.run(_model_vol)
    if not is_traced(vols) and (failed := np.isnan(np.asarray(vols))).any():
        cause = explain_invalid(job.model, job.contract, job.market) or (
            f"their time values are zero, or not known well enough to give a vol to {_vol_tolerance():g}. "
            "Ask for strikes nearer the forward, at maturities above zero."
        )
        warn(f"{failed.sum()} of {failed.size} vols are NaN: {cause}")
    return deliver(vols)


def implied_vol_surface(model: HasTransform, strike: Real, maturity: Real, market: Market) -> Array:
    """`model_vol` on a grid. Two lists give a row for each maturity; other shapes broadcast as they stand.

    >>> import jaxprice as jp
    >>> model = jp.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
    >>> jp.implied_vol_surface(model, [80, 100, 120], [0.5, 1.0], jp.Market(spot=100, rate=0.03)).shape
    (2, 3)
    """
    strike = European(strike=strike, maturity=1).strike
    maturity = European(strike=1, maturity=maturity).maturity
    rows = maturity[:, None] if strike.ndim == maturity.ndim == 1 else maturity
    return model_vol(model, European(strike=strike, maturity=rows), market)


def _model_vol(model: Model, option: Contract, market: Market, method: Method) -> Array:
    assert isinstance(option, European)
    option, flat = _out_of_the_money(model, option, market)
    return _vols(estimate(model, option, market, method), option, flat)


@staged
def _out_of_the_money(model: Model, option: European, market: Market) -> tuple[European, Market]:
    """Black's formula takes the model's own bond and forward, whatever gives them."""
    time = namespace(option.maturity).where(option.maturity > 0, option.maturity, 1)
    dividend = (accrued(market.dividend, time) - log_forward(model, time)) / time
    flat = replaced(market, rate=-log_discount(model, market, time) / time, dividend=dividend)
    asset, bond = option.legs(flat)
    return replaced(option, call=(option.strike * bond >= asset).astype(float)), flat


@staged
def _vols(result: Result, option: European, flat: Market) -> Array:
    still = jax.tree.map(stop_gradient, (result.price - result.error, option, flat))
    vols, lowest = vols_and_statuses(result.price, option, flat)[0], vols_and_statuses(*still)[0]
    return nan_where(~(vols - lowest <= _vol_tolerance()), vols)
