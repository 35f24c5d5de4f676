"""From a contract to the integral of `integrand.py`, and back to its value."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ..._core.fields import unchecked
from ..._core.guards import clamp, standing_for
from ..._core.precision import epsilon
from ..._core.rows import Layout, broadcast, per_row
from ..._core.staging import Real, namespace, staged, stop_gradient
from ..._core.trees import batch_shape
from ...contracts.base import Average, Contract, Vanilla, vanilla_of
from ...market import Market, accrued
from ...models.base import Model
from ...models.bonds import fitted_accrual
from ...models.joint import Geometric
from ...models.returns import Returns
from ..base import Result
from ..channels import Channel
from ..solving import Solution
from .integrand import Law


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Claim:
    """A call, put or digital on one price, which is worth `asset` today while 1 at maturity is worth `bond`.

    `unit` is the amount of which the tolerance is a fraction. `shifted` is as for a `Law`.
    """

    model: Model
    maturity: Array
    sign: Array
    strike: Array
    asset: Array
    bond: Array
    unit: Real
    pays: str | None = dataclasses.field(metadata={"static": True})
    shifted: bool = dataclasses.field(metadata={"static": True})


def price_channel(pays: str | None) -> Channel:
    """A digital is a European's derivative in the spot or in the strike."""
    return Channel(0, int(pays == "asset"), int(pays == "cash"), int(pays is not None))


def carry(model: Model, market: Market, times: Array) -> tuple[Array, Array]:
    """Up to each of `times`, along a last axis: what is added to the model's `∫r`, and to its log price."""
    first = namespace(times).moveaxis(times, -1, 0)
    first = first.reshape(
        len(first), *(1,) * (len(batch_shape((model, market))) + 1 - first.ndim), *first.shape[1:]
    )
    earned = fitted_accrual(model, market, first)
    xp = namespace(earned)
    return xp.moveaxis(earned, 0, -1), xp.moveaxis(earned - accrued(market.dividend, first), 0, -1)


def _on_path(model: Model, contract: Contract, market: Market, terms: Vanilla) -> tuple[Model, Array, Array]:
    """The model of a product of returns, and the values of its asset and its bond."""
    times = contract.fixings()
    assert times is not None
    earned, grown = carry(model, market, times)
    xp, logs = namespace(grown), namespace(grown).log(market.spot)[..., None] + grown
    # A forward start is a European on the later return, for each share then.
    weights, past, _, units = terms.average or Average(np.array([-1.0, 1]), 1.0, True, np.array([1.0, 0]))
    units = 0 * weights if units is None else units
    loads, bases = (each[..., ::-1].cumsum(axis=-1)[..., ::-1] for each in (weights, units))
    bond = xp.exp((units * logs).sum(axis=-1) - earned[..., -1])
    level = past * xp.exp(loads[0] * xp.log(market.spot) + (weights * grown).sum(axis=-1))
    return unchecked(Returns, model=model, times=times, loads=loads, bases=bases), level * bond, bond


def claim_of(model: Model, contract: Contract, market: Market, terms: Vanilla | None = None) -> Claim:
    """Forward starts and geometric averages are Europeans on other prices. `terms` replace the contract's."""
    terms, t, shifted = terms or vanilla_of(contract), contract.maturity, market.rate is not None
    (asset, bond), strike, unit = contract.legs(market), terms.strike, contract.tolerance_unit(market)
    xp = namespace(asset, bond, strike)
    if terms.start is not None or terms.average is not None:
        (model, asset, bond), shifted = _on_path(model, contract, market, terms), False
    if terms.weights is not None:
        # Weights that do not sum to 1 leave the product of the assets some discounting to do.
        unweighted = (1 - terms.weights.sum(axis=-1)) * fitted_accrual(model, market, t)
        asset = xp.exp((terms.weights * xp.log(asset)).sum(axis=-1) - unweighted)
        model = unchecked(Geometric, model=model, weights=terms.weights)
    return Claim(model, t, terms.sign, strike, asset, bond, unit, terms.pays, shifted)


class Posed(NamedTuple):
    """A claim's options in rows that share a law, with their log strikes and tolerances on a forward of 1."""

    claim: Claim
    layout: Layout
    laws: Law
    x: Array
    tolerance: Array


def _stand_in(claim: Claim) -> tuple[Array, Array]:
    """A strike of zero leaves no time value, and the integral runs on a stand-in."""
    has_strike = claim.strike > 0
    return has_strike, standing_for(namespace(has_strike).where(has_strike, claim.strike, 1), claim.strike)


def pose(claim: Claim, tolerance: Real) -> Posed:
    xp, (has_strike, strike) = namespace(claim.asset, claim.strike), _stand_in(claim)
    x = xp.where(has_strike, xp.log(strike * claim.bond / claim.asset), 0)
    unit = strike if claim.pays == "cash" else claim.unit
    allowed = stop_gradient(xp.where(has_strike, tolerance * unit / claim.asset, np.inf))

    row_shape = np.broadcast_shapes(claim.maturity.shape, batch_shape(claim.model))
    layout = Layout(np.broadcast_shapes(row_shape, x.shape, claim.sign.shape), row_shape)
    laws = Law(
        per_row(claim.model, row_shape), broadcast(claim.maturity, row_shape).reshape(-1), claim.shifted
    )
    return Posed(claim, layout, laws, layout.to_rows(x), layout.to_rows(allowed))


def values(claim: Claim, layout: Layout, found: Solution) -> Result:
    """The claim's value for each channel, along a first axis. The price is held within its bounds."""
    xp, (has_strike, strike), sign = namespace(found.value), _stand_in(claim), claim.sign
    value, error, converged, upper = map(layout.from_rows, (*found[:3], found.upper))
    at_zero, at_one = (layout.from_rows(found.residues[..., i, None]) for i in (0, 1))
    factor: Real = 1.0 if claim.pays is None else -sign / strike if claim.pays == "cash" else sign

    in_the_money = (upper & has_strike) != (sign > 0)
    legs = at_one * claim.asset, at_zero * ((strike if claim.pays == "cash" else claim.strike) * claim.bond)
    parity, scale = sign * (legs[0] - legs[1]), xp.where(has_strike, claim.asset, 0)
    total = (value * scale + xp.where(in_the_money, parity, 0)) * factor
    rounding = xp.where(in_the_money, 2 * epsilon() * (abs(legs[0]) + abs(legs[1])), 0)
    error = (xp.where(error < np.inf, error * scale, np.inf) + rounding) * abs(factor)

    if claim.pays is None:
        low, high = xp.maximum(parity[:1], 0), xp.where(sign > 0, legs[0][:1], legs[1][:1])
    else:
        low, high = 0.0, abs(parity[:1] * factor)
    price = clamp(total[:1], low, high)
    total = price if len(total) == 1 else xp.concatenate([price, total[1:]])
    return unchecked(Result, price=total, error=stop_gradient(error), converged=converged)


@staged
def pose_contract(model: Model, contract: Contract, market: Market, tolerance: Real) -> Posed:
    return pose(claim_of(model, contract, market), tolerance)


@staged
def result(claim: Claim, layout: Layout, found: Solution) -> Result:
    return jax.tree.map(lambda each: each[0], values(claim, layout, found))
