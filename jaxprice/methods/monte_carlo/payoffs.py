"""What a call, a put or a digital pays on a sample, averaged over the last of its Gaussian noise.

That average is Black's formula. It lowers the variance, and smooths the payoff, so that a digital's delta
and an option's gamma can be taken path by path.
"""

import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.special import ndtr
from jaxtyping import Array

from ..._core.guards import no_curvature, no_slope
from ..._core.precision import epsilon
from ..._core.staging import Real
from ..._numerics.sampling import root
from ...contracts.base import Contract, Vanilla
from ...market import Market
from ...models.base import Model
from ...models.bonds import fitted_accrual
from ...models.dynamics import MARGIN, Sample
from .paths import Payout, on_path


def payout(model: Model, contract: Contract, terms: Vanilla | None, market: Market) -> Payout:
    if terms is None or terms.average is not None or market.cash_dividends is not None:
        return on_path(model, contract, market)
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


def _chances(risky: Array, sure: Array, variance: Array, paths: int) -> tuple[Array, Array, Array]:
    """For a lognormal `L` of mean 1: `E[L; risky L + sure > 0]`, the chance of that event, and whether the
    noise is too narrow to smooth the payoff, as the paths lie too far apart."""
    uncertain = (risky * sure < 0) & (variance > epsilon() ** 2)
    deviation = root(jnp.where(uncertain, variance, 1))
    moneyness = jnp.log(-jnp.where(uncertain, risky, 1) / jnp.where(uncertain, sure, -1))
    weighted, plain = (
        jnp.where(uncertain, ndtr(jnp.sign(risky) * (moneyness / deviation + half)), risky + sure > 0)
        for half in (deviation / 2, -deviation / 2)
    )
    gap = 20 * jnp.std(risky + sure) / paths
    narrow = (jnp.abs(risky) * jnp.sqrt(variance) <= gap).mean() > 0.02
    return weighted, plain, (narrow | (variance == 0).any()) & (risky * sure < 0).any()


def _positive_part(risky: Array, sure: Array, variance: Array, paths: int) -> Array:
    """`E[max(risky L + sure, 0)]`."""
    weighted, plain, sharp = _chances(risky, sure, variance, paths)
    return risky * weighted + sure * plain + no_curvature(risky + sure, sharp)


def _last(sample: Sample) -> tuple[Array, Array, Array]:
    """Over the last interval: the discounted price's mean growth, its log's variance, and the discount."""
    return jnp.exp(sample.mean + sample.variance / 2)[-1], sample.variance[-1], jnp.exp(-sample.rate[-1])


def _european(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(asset: Array, cash: Array, sample: Sample, paths: int) -> Array:
        growth, variance, discount = _last(sample)
        return _positive_part(asset * growth, -cash * discount, variance, paths)

    t, sign = contract.maturity, terms.sign
    legs = sign * contract.legs(market)[0], sign * terms.strike * _bond(model, market, t)
    return Payout(t[..., None], _columns(*legs), pays)


def _digital(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(asset: Array, bond: Array, strike: Array, sign: Array, sample: Sample, paths: int) -> Array:
        growth, variance, discount = _last(sample)
        risky, sure = sign * asset * growth, -sign * strike * bond * discount
        weighted, plain, sharp = _chances(risky, sure, variance, paths)
        value = asset * growth * weighted if terms.pays == "asset" else bond * discount * plain
        return value + no_slope(risky + sure, sharp)

    t = contract.maturity
    own = contract.legs(market)[0], _bond(model, market, t), terms.strike, terms.sign
    return Payout(t[..., None], _columns(*own), pays)


def _forward_start(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(asset: Array, cash: Array, sample: Sample, paths: int) -> Array:
        growth, variance, discount = _last(sample)
        until_start = jnp.exp(sample.mean[0] + sample.variance[0] / 2)
        return until_start * _positive_part(asset * growth, -cash * discount, variance, paths)

    t, sign = contract.maturity, terms.sign
    start = terms.start + no_slope(terms.start, (terms.start < MARGIN * t) | (terms.start == t))
    strike = terms.strike * contract.prepaid(market, start)
    legs = (
        sign * contract.legs(market)[0],
        sign * strike * _bond(model, market, t) / _bond(model, market, start),
    )
    return Payout(jnp.stack(jnp.broadcast_arrays(start, t), axis=-1), _columns(*legs), pays)


def _basket(model: Model, contract: Contract, terms: Vanilla, market: Market) -> Payout:
    def pays(
        assets: Array, weights: Array, bond: Array, strike: Array, sign: Array, sample: Sample, paths: int
    ) -> Array:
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
        return _positive_part(sign * risky, sign * (others - strike * discount), variance @ last, paths)

    t = contract.maturity
    common = _columns(_bond(model, market, t), terms.strike, terms.sign)
    return Payout(t[..., None], (contract.legs(market)[0], terms.weights, *common), pays)
