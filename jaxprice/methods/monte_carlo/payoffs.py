"""What each contract pays on a sample, averaged over the last of its Gaussian noise.

That average is Black's formula. It lowers the variance, and smooths the payoff, so that a digital's delta
and an option's gamma can be taken path by path.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from ..._core.guards import no_curvature, no_slope
from ..._core.precision import epsilon
from ..._core.staging import Real
from ..._core.trees import leaves
from ..._numerics.sampling import root, score_of
from ...contracts.base import Contract, Vanilla
from ...market import Market, escrowed, still_due
from ...models.base import Model
from ...models.bonds import fitted_accrual
from ...models.dynamics import MARGIN, Sample
from ..base import shape_of


class Payout(NamedTuple):
    """A contract in the form that simulation needs.

    Attributes:
        dates: those on which it depends, along a last axis.
        terms: arrays that each have a last axis, such as one for each asset.
        pays: given one option's terms and a sample, its discounted payoff on each path.
    """

    dates: Array
    terms: tuple[Array, ...]
    pays: Callable[..., Float[Array, " paths"]]


def payout(model: Model, contract: Contract, terms: Vanilla | None, market: Market) -> Payout:
    if terms is None or market.cash_dividends is not None:
        return _any_payoff(model, contract, market)
    if terms.weights is not None:
        return _basket(model, contract, terms, market)
    if terms.start is not None:
        return _forward_start(model, contract, terms, market)
    return (_european if terms.pays is None else _digital)(model, contract, terms, market)


def _columns(*arrays: Real) -> tuple[Array, ...]:
    return tuple(jnp.asarray(array)[..., None] for array in arrays)


def _bond(model: Model, market: Market, t: Array) -> Array:
    """The part of the discount factor that the simulated rate leaves out."""
    return jnp.exp(-fitted_accrual(model, market, t))


def _chances(risky: Array, sure: Array, variance: Array) -> tuple[Array, Array, Array]:
    """For a lognormal `L` of mean 1: `E[L; risky L + sure > 0]`, the chance of that event, and whether the
    noise is too narrow to smooth the payoff, as the paths lie too far apart."""
    uncertain = (risky * sure < 0) & (variance > epsilon() ** 2)
    deviation = root(jnp.where(uncertain, variance, 1))
    moneyness = jnp.log(-jnp.where(uncertain, risky, 1) / jnp.where(uncertain, sure, -1))
    weighted, plain = (
        jnp.where(uncertain, ndtr(jnp.sign(risky) * (moneyness / deviation + half)), risky + sure > 0)
        for half in (deviation / 2, -deviation / 2)
    )
    gap = 20 * jnp.std(risky + sure) / len(variance)
    narrow = (jnp.abs(risky) * jnp.sqrt(variance) <= gap).mean() > 0.02
    return weighted, plain, (narrow | (variance == 0).any()) & (risky * sure < 0).any()


def _positive_part(risky: Array, sure: Array, variance: Array) -> Array:
    """`E[max(risky L + sure, 0)]`."""
    weighted, plain, sharp = _chances(risky, sure, variance)
    return risky * weighted + sure * plain + no_curvature(risky + sure, sharp)


def _last(sample: Sample) -> tuple[Array, Array, Array]:
    """Over the last interval: the discounted price's mean growth, its log's variance, and the discount."""
    return jnp.exp(sample.mean + sample.variance / 2)[-1], sample.variance[-1], jnp.exp(-sample.rate[-1])


def _european(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(asset: Array, cash: Array, sample: Sample) -> Array:
        growth, variance, discount = _last(sample)
        return _positive_part(asset * growth, -cash * discount, variance)

    t, sign = contract.maturity, terms.sign
    legs = sign * contract.legs(market)[0], sign * terms.strike * _bond(model, market, t)
    return Payout(t[..., None], _columns(*legs), pays)


def _digital(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(asset: Array, bond: Array, strike: Array, sign: Array, sample: Sample) -> Array:
        growth, variance, discount = _last(sample)
        risky, sure = sign * asset * growth, -sign * strike * bond * discount
        weighted, plain, sharp = _chances(risky, sure, variance)
        value = asset * growth * weighted if terms.pays == "asset" else bond * discount * plain
        return value + no_slope(risky + sure, sharp)

    t = contract.maturity
    own = contract.legs(market)[0], _bond(model, market, t), terms.strike, terms.sign
    return Payout(t[..., None], _columns(*own), pays)


def _forward_start(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(asset: Array, cash: Array, sample: Sample) -> Array:
        growth, variance, discount = _last(sample)
        until_start = jnp.exp(sample.mean[0] + sample.variance[0] / 2)
        return until_start * _positive_part(asset * growth, -cash * discount, variance)

    t, sign = contract.maturity, terms.sign
    start = terms.start + no_slope(terms.start, (terms.start < MARGIN * t) | (terms.start == t))
    strike = terms.strike * contract.prepaid(market, start)
    legs = (
        sign * contract.legs(market)[0],
        sign * strike * _bond(model, market, t) / _bond(model, market, start),
    )
    return Payout(jnp.stack(jnp.broadcast_arrays(start, t), axis=-1), _columns(*legs), pays)


def _basket(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(assets: Array, weights: Array, bond: Array, strike: Array, sign: Array, sample: Sample) -> Array:
        geometric = terms.geometric
        drawn, mean, variance = sample.drawn[-1], sample.mean[-1], sample.variance[-1]
        discount = bond * jnp.exp(-sample.rate[-1])
        # The noise left undrawn is that of the asset which moves the basket most.
        sway = jnp.abs(weights if geometric else weights * assets) * jnp.sqrt(variance).mean(axis=0)
        last = jnp.arange(len(weights)) == jnp.argmax(stop_gradient(sway))
        others: Real = 0.0
        if geometric:
            logs = jnp.log(assets / discount[:, None]) + jnp.where(last, mean + weights * variance / 2, drawn)
            risky, variance = discount * jnp.exp(logs @ weights), weights**2 * variance
        else:
            legs = weights * assets * jnp.exp(jnp.where(last, mean + variance / 2, drawn))
            risky, others = legs @ last, legs @ ~last
        return _positive_part(sign * risky, sign * (others - strike * discount), variance @ last)

    t = contract.maturity
    common = _columns(_bond(model, market, t), terms.strike, terms.sign)
    return Payout(t[..., None], (contract.legs(market)[0], terms.weights, *common), pays)


def _any_payoff(model: Model, contract: Contract, market: Market) -> Payout:
    """A payoff that may jump, so that its slope along a path is not that of its price.

    The spots are held still, and their likelihood under the Gaussian noise carries the derivatives. There is
    none in the contract's own terms, or in cash dividends still due, whose derivatives are NaN.
    """
    fixings, found, structure = contract.fixings(), leaves(contract), jax.tree.structure(contract)
    shapes = [leaf.own_shape for leaf in found]

    def pays(log_forwards: Array, due: Array, bond: Array, *own_and_sample: Any) -> Array:
        *own, sample = own_and_sample
        one = jax.tree.unflatten(structure, map(jnp.reshape, own, shapes))
        drift = jnp.diff(log_forwards, prepend=0)[:, None] + sample.rate
        steps, mean = stop_gradient(drift + sample.drawn), drift + sample.mean
        sharp = (sample.variance <= 1e-4 * sample.variance.mean()).any()
        variance = jnp.where(sharp, 1, sample.variance)
        score = score_of(-(((steps - mean) ** 2 / variance + jnp.log(variance)) / 2).sum(axis=0))

        spots = jnp.exp(jnp.cumsum(steps, axis=0)) + due[:, None]
        paid = jax.vmap(one.payoff, in_axes=-1)(spots[0] if fixings is None else spots)
        value = paid * bond * jnp.exp(-sample.rate.sum(axis=0))
        refused = sum(no_slope(leaf.value, True).sum() for leaf in leaves(one) if leaf.name != "maturity")
        if market.cash_dividends is not None and contract.vanilla() is None:
            refused = refused + no_slope(due, True).sum()
        # The likelihood's derivatives average to zero, so taking a constant from the payoff only cuts noise.
        level = stop_gradient(value.mean())
        return (
            level
            + (value - level) * jnp.exp(score)
            + refused
            + no_slope(mean + sample.variance, sharp).sum(0)
        )

    dates = contract.maturity[..., None] if fixings is None else fixings
    first = jnp.moveaxis(
        jnp.broadcast_to(dates, (*shape_of(model, contract, market), dates.shape[-1])), -1, 0
    )
    prepaid = contract.prepaid(escrowed(market, contract.maturity), first)
    forwards = jnp.moveaxis(jnp.log(prepaid) + fitted_accrual(model, market, first), 0, -1)
    due = jnp.moveaxis(still_due(market, first, contract.maturity), 0, -1)
    own = (leaf.value.reshape(*leaf.batch_shape, -1) for leaf in found)
    return Payout(dates, (forwards, due, *_columns(_bond(model, market, contract.maturity)), *own), pays)
