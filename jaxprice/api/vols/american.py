"""The volatility of an American's price, by a search that is never differentiated."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jaxtyping import Array

from ..._core.fields import unchecked
from ..._core.guards import spoil
from ..._core.loops import while_active
from ..._core.precision import epsilon
from ..._core.rows import broadcast
from ..._core.staging import Real, is_traced, namespace, staged
from ..._core.trees import batch_shape, leaves
from ...contracts.stoppable import American
from ...market import Market, accrued
from ...methods.base import Result
from ...methods.channels import chosen_leaves, with_leaves
from ...methods.free_boundary.method import FreeBoundary
from ...methods.solving import perturbed
from ...models.levy import BlackScholes
from ..pricing import estimate
from . import european
from .black import normalise
from .status import Status, first_failure

_MOST_STEPS = 48
_LEAST, _MOST = 1e-5, 20.0  # Deviations at maturity.


def _estimate(vol: Array, option: American, market: Market, method: FreeBoundary) -> Result:
    return estimate(unchecked(BlackScholes, sigma=vol), option, market, method)


def _bounds(prices: Array, option: American, market: Market) -> tuple[Array, Array]:
    """What exercise today or at maturity is sure to give, and the status of each price."""
    xp, options, call = namespace(prices), normalise(option, market), option.call > 0.5
    least = xp.maximum(option.payoff(market.spot), options.intrinsic)
    paid = xp.where(call, *(accrued(each, option.maturity) for each in (market.dividend, market.rate)))
    most = xp.where(call, market.spot, option.strike) * xp.exp(xp.maximum(-paid, 0))
    noise = 8 * epsilon() * (market.spot + option.strike) * (least > 0)
    failures = prices < least - noise, prices >= most, prices <= least + noise
    return least, first_failure(~options.valid | xp.isnan(prices), options.root_time == 0, *failures)


class _Search(NamedTuple):
    """The vol to try; the last one, and its miss; a bracket; and whether the last one gave the price."""

    vol: Array
    last: Array
    miss: Array
    low: Array
    high: Array
    found: Array
    steps: Array
    active: Array


def _secant(old: _Search, miss: Array, root_time: Array, precision: float) -> _Search:
    """A step that leaves the bracket halves it. With no slope yet, one small step finds one."""
    xp, vol = namespace(miss), old.vol
    low, high = xp.where(miss < 0, vol, old.low), xp.where(miss < 0, old.high, vol)
    new = xp.where(
        old.steps == 0,
        vol * (1 - xp.clip(miss, -0.03, 0.03)),
        vol - miss * (vol - old.last) / (miss - old.miss),
    )
    inside = (new > xp.maximum(low, vol / 4)) & (new < xp.minimum(high, vol * 4))
    new = xp.where(inside, new, xp.clip((low + high) / 2, vol / 4, vol * 2))
    moving = (abs(new - vol) > precision * vol) & (abs(miss) > precision)
    hopeful = (new * root_time > _LEAST) & (new * root_time < _MOST) & (old.steps < _MOST_STEPS)
    return _Search(new, vol, miss, low, high, old.found, old.steps + 1, moving & hopeful)


@staged
def search(prices: Real, option: American, market: Market, method: FreeBoundary) -> tuple[Array, Array]:
    """From the European's vol, which is too high. Near the exercise boundary the time value is a parabola in
    the vol, so it is its root that is matched."""
    xp, shape = namespace(prices), np.broadcast_shapes(prices.shape, batch_shape((option, market)))
    # By default the vol is found far more closely than the price is known, so that it is a smooth function.
    precision = method.tol or epsilon() ** 0.7
    own = {i: leaf for i, leaf in enumerate(leaves((option, market))) if leaf.batch_shape}

    def flat(array: Array, rest: tuple[int, ...] = ()) -> Array:
        return broadcast(array, shape + rest).reshape(-1, *rest)

    def step(given: tuple[Array, Array, list[Array]], old: _Search) -> _Search:
        target, least, fields = given
        each, its_market = with_leaves((option, market), tuple(own), fields)
        result = _estimate(old.vol, each, its_market, method)
        miss = xp.sqrt(xp.maximum(result.price - least, 0) / (target - least)) - 1
        close = abs(result.price - target) <= 2 * result.error + 50 * precision * target
        return _secant(old._replace(found=result.converged & close), miss, xp.sqrt(each.maturity), precision)

    least, status = _bounds(prices, option, market)
    start = european.vols_and_statuses(prices, option, market)[0]
    start = flat(xp.where(xp.isnan(start), 3 / xp.sqrt(option.maturity), start))
    ok = flat(status == Status.OK)
    zero, fields = xp.zeros(len(ok)), [flat(leaf.value, leaf.own_shape) for leaf in own.values()]
    first = _Search(xp.where(ok, start, 0.2), zero, zero, zero, zero + np.inf, ok & False, zero, ok)
    end = while_active(step, (flat(prices), flat(least), fields), first)
    status = xp.where(ok & ~end.found, Status.OUT_OF_REACH, flat(status))
    return xp.where(end.found, end.last, np.nan).reshape(shape), status.reshape(shape)


def vols_and_statuses(prices: Array, option: American, market: Market) -> tuple[Array, Array]:
    inputs = prices, option, market
    return _implicit(*inputs) if is_traced(inputs) else search(*inputs, FreeBoundary())


@jax.custom_jvp
def _implicit(prices: Array, option: American, market: Market) -> tuple[Array, Array]:
    return search(prices, option, market, FreeBoundary())


@functools.partial(_implicit.defjvp, symbolic_zeros=True)
def _implicit_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    """The vol moves by what the price moves, less what the other inputs would move it, over vega."""
    (vol, status), inputs = _implicit(*primals), primals[1:]
    changes = perturbed(tangents[1:])
    solved = status == Status.OK
    safe = jnp.where(solved, vol, 0.2)

    def price(vol: Array, moved: list[Array]) -> Array:
        option, market = with_leaves(inputs, tuple(changes), moved)
        return _estimate(vol, option, market, FreeBoundary()).price

    still = chosen_leaves(inputs, tuple(changes))
    vega = jax.jvp(lambda new: price(new, still), (safe,), (jnp.ones_like(safe),))[1]
    change = 0.0 if isinstance(tangents[0], SymbolicZero) else tangents[0]
    if changes:
        change = change - jax.jvp(functools.partial(price, safe), (still,), (list(changes.values()),))[1]
    usable = solved & (vega > 0)
    change = spoil(jnp.where(solved, change, 0) / jnp.where(usable, vega, 1), ~usable)
    return (vol, status), (change, zero_from_primal(status, symbolic_zeros=True))
