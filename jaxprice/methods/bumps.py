"""The moves to which the Greeks refer, and the Greeks of any pricer."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import replaced
from .._core.guards import nan_where
from .._core.staging import Real, staged
from .._core.trees import Leaf, leaves, map_leaves
from ..contracts.base import Contract
from ..market import Market, ZeroCurve
from ..models.base import Model
from .base import Greeks

Pricer = Callable[..., Array]  # Of a model, a contract and a market.


def has_volatility(model: Model) -> bool:
    return any(leaf.spec.diffusive for leaf in leaves(model))


def bump_volatility(model: Model, change: Real) -> Model:
    """Adds `change` to today's total diffusive volatility, scaling its factors together."""
    count = sum(bool(leaf.spec.diffusive) for leaf in leaves(model))
    variance = model.variance_for_vega()
    some = variance > 0
    growth = 1 + change / jnp.sqrt(jnp.where(some, variance, 1))

    def bump(leaf: Leaf) -> Real:
        if not leaf.spec.diffusive:
            return leaf.value
        power = 1 if leaf.spec.diffusive == "volatility" else 2
        # From no volatility at all there is nothing to scale, and the factors share the change equally.
        return jnp.where(some, leaf.value * growth**power, leaf.value + (change / count**0.5) ** power)

    return map_leaves(bump, model)


def rates_today(model: Model) -> list[int]:
    """Which leaves are today's short rate. In a model that marks none, a field `r0` counts as marked."""
    found = leaves(model)
    marked = [i for i, leaf in enumerate(found) if leaf.spec.role == "rate"]
    return marked or [i for i, leaf in enumerate(found) if leaf.name.rpartition(".")[2] == "r0"]


def bump_rate(model: Model, market: Market, change: Real) -> tuple[Model, Market]:
    """Shifts the market's curve in parallel or, where the model discounts, its short rate today."""
    if isinstance(market.rate, ZeroCurve):
        return model, replaced(market, rate=replaced(market.rate, rates=market.rate.rates + change))
    if market.rate is not None:
        return model, replaced(market, rate=market.rate + change)
    (values, structure), moved = jax.tree.flatten(model), rates_today(model)
    return jax.tree.unflatten(
        structure, [a + change if i in moved else a for i, a in enumerate(values)]
    ), market


def has_stuck_dates(contract: Contract) -> Real:
    """Whether its last fixing would stay behind as its maturity came nearer, so that it has no theta."""
    later = contract.aged(0.01)
    return (times := later.fixings()) is not None and (abs(times[..., -1] - later.maturity) > 1e-4).any()


@staged
def _moved(
    model: Model, contract: Contract, market: Market, changes: dict[str, Any]
) -> tuple[Model, Contract, Market]:
    if "spot" in changes:
        model = bump_volatility(model, changes["vol"]) if "vol" in changes else model
        return model, contract, replaced(market, spot=market.spot + changes["spot"])
    model, market = bump_rate(eqx.apply_updates(model, changes["params"]), market, changes["rate"])
    if (cash := market.cash_dividends) is not None:
        market = replaced(market, cash_dividends=replaced(cash, times=cash.times - changes["time"]))
    return model, contract.aged(changes["time"]), market


def no_change(model: Model) -> Model:
    """A zero change in each parameter, common to the whole of a batch of models."""
    return map_leaves(lambda leaf: np.zeros(leaf.own_shape) if leaf.has_risk else None, model)


def _value(
    pricer: Pricer, model: Model, contract: Contract, market: Market
) -> Callable[[dict[str, Any]], tuple[Array, Array]]:
    """Each option depends on its own inputs alone, so one common shift gives every option's sensitivity."""
    return lambda changes: (pricer(*_moved(model, contract, market, changes)),) * 2


def in_spot_and_vol(pricer: Pricer, model: Model, contract: Contract, market: Market) -> dict[str, Any]:
    """The price, and the Greeks that are wanted to the second order."""

    def slopes(changes: dict[str, Any]) -> tuple[Any, Any]:
        first, price = jax.jacfwd(_value(pricer, model, contract, market), has_aux=True)(changes)
        return first, (first, price)

    moves = {"spot": np.zeros(contract.assets_shape)} | (
        {"vol": np.zeros(())} if has_volatility(model) else {}
    )
    second, (first, price) = jax.jacfwd(slopes, has_aux=True)(moves)
    in_vol = second.get("vol", {})
    return {
        "price": price,
        "delta": first["spot"],
        "gamma": second["spot"]["spot"],
        "vega": first.get("vol"),
        "vanna": in_vol.get("spot"),
        "volga": in_vol.get("vol"),
    }


def in_the_rest(pricer: Pricer, model: Model, contract: Contract, market: Market) -> dict[str, Any]:
    """The price, and the other Greeks."""
    moves = {"time": np.zeros(()), "rate": np.zeros(()), "params": no_change(model)}
    first, price = jax.jacfwd(_value(pricer, model, contract, market), has_aux=True)(moves)
    rho = first["rate"] if market.rate is not None or rates_today(model) else None
    stuck = has_stuck_dates(contract)
    theta = first["time"] if stuck is False else nan_where(stuck, first["time"])
    return {"price": price, "theta": theta, "rho": rho, "params": first["params"]}


def in_everything(pricer: Pricer, model: Model, contract: Contract, market: Market) -> dict[str, Any]:
    return in_spot_and_vol(pricer, model, contract, market) | in_the_rest(pricer, model, contract, market)


def by_differentiation(pricer: Pricer, model: Model, contract: Contract, market: Market) -> Greeks:
    """The Greeks of any pricer."""
    return Greeks(**in_everything(pricer, model, contract, market))
