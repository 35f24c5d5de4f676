"""Sensitivities of whole arrays of options, by automatic differentiation."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import replaced
from .._core.guards import nan_where
from .._core.rows import per_row
from .._core.staging import Real, deliver, is_traced, namespace, on_host, staged
from .._core.tiles import Packing, pack, tiled
from .._core.trees import map_leaves
from ..contracts.base import Contract
from ..market import Market, forward_rate
from ..methods.base import Greeks, Method, shape_of
from ..methods.bumps import bump_rate, bump_volatility, has_volatility, rates_today
from ..models.base import Foreign, HasTransform, Model
from . import recurring
from .inputs import Safe, make_safe
from .job import Job, prepare
from .pricing import is_idle, prices


def greeks(model: HasTransform, option: Contract, market: Market, method: Method | None = None) -> Greeks:
    """The price and every sensitivity of each option, in one call. It takes what `price` takes.

    >>> import jaxprice as jp
    >>> option, market = jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0)
    >>> result = jp.greeks(jp.BlackScholes(sigma=0.2), option, market)
    >>> print(f"{result.delta:.6f} {result.vega:.4f} {result.params.sigma:.4f}")
    0.539828 39.6953 39.6953
    """
    result = (
        recurring.attempt(all_greeks, (model, option, market, method)) if isinstance(model, Model) else None
    )
    if result is not None:
        return result
    job = prepare(model, option, market, method).grouped()
    return deliver(reported(job.run(all_greeks), job))


def reported(result: Greeks, job: Job) -> Greeks:
    """Warns of Greeks that are seen to be NaN, and shapes `params` as the user's own model."""
    if not is_traced(result):
        note = " A Greek may not exist, such as gamma where the density is infinite."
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
        result = _by_differentiation(functools.partial(prices, method=method), model, contract, market)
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


def _at_expiry(model: Model, contract: Contract, market: Market) -> Greeks:
    xp, shape, assets = namespace(contract.maturity), shape_of(model, contract, market), contract.assets_shape
    rate, dividend = (xp.asarray(forward_rate(each, xp.zeros(()))) for each in (market.rate, market.dividend))
    flat = replaced(market, rate=rate, dividend=dividend)
    options = pack(per_row((contract, flat), shape, contract.batched(flat)))
    found = tiled(_of_payoff, options.packing, options.table, size=256)
    zero, volatile = xp.zeros(shape), has_volatility(model)
    return Greeks(
        **{name: each.reshape(shape + each.shape[1:]) for name, each in found.items()},
        rho=zero if market.rate is not None or rates_today(model) else None,
        vega=zero if volatile else None,
        vanna=xp.zeros(shape + assets) if volatile else None,
        volga=zero if volatile else None,
        params=jax.tree.map(lambda each: xp.zeros(shape + each.shape), _no_change(model)),
    )


@staged
def _with_exceptions(running: Greeks | None, safe: Safe) -> Greeks:
    """Puts in the Greeks of options at maturity zero, and NaN for those that are invalid."""
    xp, now = namespace(safe.live), _at_expiry(*safe[:3])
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


@staged
def _moved(
    model: Model, contract: Contract, market: Market, changes: dict[str, Any]
) -> tuple[Model, Contract, Market]:
    if "spot" in changes:
        model = bump_volatility(model, changes["vol"]) if "vol" in changes else model
        return model, contract, replaced(market, spot=market.spot + changes["spot"])
    model, market = bump_rate(eqx.apply_updates(model, changes["params"]), market, changes["rate"])
    return model, replaced(contract, maturity=contract.maturity - changes["time"]), market


def _no_change(model: Model) -> Model:
    """A zero change in each parameter, common to the whole of a batch of models. Integers have none."""
    return map_leaves(
        lambda leaf: np.zeros(leaf.own_shape) if eqx.is_inexact_array(leaf.value) else None, model
    )


def _by_differentiation(
    pricer: Callable[..., Array], model: Model, contract: Contract, market: Market
) -> Greeks:
    """Differentiates any pricer. Each option depends on its own inputs alone, so one common shift of an
    input gives every option's sensitivity to it."""

    def value(changes: dict[str, Any]) -> tuple[Array, Array]:
        return (pricer(*_moved(model, contract, market, changes)),) * 2

    def slopes(changes: dict[str, Any]) -> tuple[Any, Any]:
        return (jax.jacfwd(value, has_aux=True)(changes)[0],) * 2

    zero = np.zeros(())
    twice = {"spot": np.zeros(contract.assets_shape)} | ({"vol": zero} if has_volatility(model) else {})
    second, first = jax.jacfwd(slopes, has_aux=True)(twice)
    others, price = jax.jacfwd(value, has_aux=True)({"time": zero, "rate": zero, "params": _no_change(model)})
    return Greeks(
        price=price,
        delta=first["spot"],
        gamma=second["spot"]["spot"],
        theta=others["time"],
        rho=others["rate"] if market.rate is not None or rates_today(model) else None,
        vega=first.get("vol"),
        vanna=second["vol"]["spot"] if "vol" in twice else None,
        volga=second["vol"]["vol"] if "vol" in twice else None,
        params=others["params"],
    )
