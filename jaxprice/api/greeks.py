"""Sensitivities of whole arrays of options, by automatic differentiation."""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import replaced
from .._core.guards import nan_where
from .._core.rows import per_row
from .._core.staging import Real, deliver, is_traced, namespace, on_host, staged
from .._core.tiles import Packing, pack, tiled
from ..contracts.base import Contract
from ..contracts.portfolio import Portfolio
from ..market import Market, forward_rate
from ..methods.base import Greeks, Method, shape_of
from ..methods.bumps import by_differentiation, has_stuck_dates, has_volatility, no_change, rates_today
from ..models.base import Foreign, HasTransform, Model, is_surface
from . import recurring
from .dividends import with_dividend_risk
from .inputs import Safe, make_safe
from .job import Job, prepare
from .portfolio import totals
from .pricing import is_idle, prices


def greeks(
    model: HasTransform, option: Contract | Portfolio, market: Market, method: Method | None = None
) -> Greeks:
    """The price and every sensitivity of each option, in one call. It takes what `price` takes.

    >>> import jaxprice as jp
    >>> option, market = jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0)
    >>> result = jp.greeks(jp.BlackScholes(sigma=0.2), option, market)
    >>> print(f"{result.delta:.6f} {result.vega:.4f} {result.params.sigma:.4f}")
    0.539828 39.6953 39.6953
    """
    if isinstance(option, Portfolio):
        return totals(greeks, model, option, market, method)
    result = (
        recurring.attempt(all_greeks, (model, option, market, method)) if isinstance(model, Model) else None
    )
    if result is not None:
        return result
    job = prepare(model, option, market, method).grouped()
    return deliver(reported(job.run(all_greeks), job))


def reported(result: Greeks, job: Job) -> Greeks:
    """Counts cash dividends, warns of Greeks that are seen to be NaN, and gives `params` the user's class."""
    if job.with_dividends is not None:
        result = with_dividend_risk(result, *job.with_dividends)
    if not is_traced(result):
        note = " A Greek may not exist, such as gamma where the density is infinite."
        if has_stuck_dates(job.contract):
            note = ' Theta needs the fields that hold its fixings to be marked with parameter(role="time").'
        job.warn_of_failures(~np.asarray(result.converged), "options have Greeks that", note)
    if not isinstance(job.model, Foreign):
        return result
    error = result.error and replaced(result.error, params=result.error.params.model)
    return replaced(result, params=result.params.model, error=error)


def all_greeks(model: Model, contract: Contract, market: Market, method: Method) -> Greeks:
    safe = make_safe(model, contract, market)
    if is_idle(safe):
        return _concluded(_with_exceptions(None, safe))
    if (result := method.greeks(*safe[:3])) is None:
        result = by_differentiation(functools.partial(prices, method=method), model, contract, market)
    elif not (on_host(safe.valid, safe.live) and (safe.valid & safe.live).all()):
        result = _with_exceptions(result, safe)
    return _concluded(result)


def _spread(mask: Array, shape: tuple[int, ...], like: Array) -> Array:
    return namespace(mask).broadcast_to(mask, shape).reshape(shape + (1,) * (like.ndim - len(shape)))


def _of_payoff(packing: Packing, row: Array) -> dict[str, Array]:
    """The Greeks that one option has at maturity zero. The model has no part in them."""
    contract, market = packing.unpack(row)

    def value(spot: Array, time: Real) -> Array:
        return replaced(contract, maturity=-time).expired(replaced(market, spot=spot))

    now = market.spot, jnp.zeros(())
    price, (delta, theta) = jax.value_and_grad(value, (0, 1))(*now)
    return {"price": price, "delta": delta, "gamma": jax.hessian(value)(*now), "theta": theta}


def _at_expiry(model: Model, contract: Contract, market: Market, volatile: bool) -> Greeks:
    xp, shape, assets = namespace(contract.maturity), shape_of(model, contract, market), contract.assets_shape
    rate, dividend = (xp.asarray(forward_rate(each, xp.zeros(()))) for each in (market.rate, market.dividend))
    flat = replaced(market, rate=rate, dividend=dividend)
    options = pack(per_row((contract, flat), shape, contract.batched(flat)))
    found = tiled(_of_payoff, options.packing, options.table, size=256)
    zero = xp.zeros(shape)
    return Greeks(
        **{name: each.reshape(shape + each.shape[1:]) for name, each in found.items()},
        rho=zero if market.rate is not None or rates_today(model) else None,
        vega=zero if volatile else None,
        vanna=xp.zeros(shape + assets) if volatile else None,
        volga=zero if volatile else None,
        params=jax.tree.map(lambda each: xp.zeros(shape + each.shape), no_change(model)),
    )


@staged
def _with_exceptions(running: Greeks | None, safe: Safe) -> Greeks:
    """Puts in the Greeks of options at maturity zero, and NaN for those that are invalid."""
    volatile = (
        has_volatility(safe.model) or is_surface(safe.model) if running is None else running.vega is not None
    )
    xp, now = namespace(safe.live), _at_expiry(*safe[:3], volatile)
    shape, zeros = now.price.shape, jax.tree.map(xp.zeros_like, now)

    def value(live: Array, dead: Array) -> Array:
        return nan_where(
            ~_spread(safe.valid, shape, dead), xp.where(_spread(safe.live, shape, dead), live, dead)
        )

    def error(live: Array) -> Array:
        return xp.where(
            _spread(safe.valid, shape, live), xp.where(_spread(safe.live, shape, live), live, 0), np.inf
        )

    values, errors = (
        (zeros, zeros) if running is None else (replaced(running, error=None, converged=None), running.error)
    )
    return replaced(jax.tree.map(value, values, now), error=jax.tree.map(error, errors))


@staged
def _concluded(result: Greeks) -> Greeks:
    """An option with no price has no Greeks. It has converged if they are all there."""
    xp, shape = namespace(result.price), result.price.shape
    failed, values = xp.isnan(result.price), replaced(result, error=None, converged=None)
    if xp is not np or failed.any():
        values = jax.tree.map(lambda each: nan_where(_spread(failed, shape, each), each), values)
    there = (
        xp.isfinite(each).all(axis=tuple(range(len(shape), each.ndim))) for each in jax.tree.leaves(values)
    )
    return replaced(values, error=result.error, converged=functools.reduce(operator.and_, there))
