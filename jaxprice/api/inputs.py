"""Checks on a model, a contract and a market, before any method sees them."""

import inspect
import itertools
import traceback
import warnings
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, PyTree

from .._core.fields import all_hold, raise_unless
from .._core.guards import standing_for
from .._core.precision import epsilon
from .._core.rows import per_row
from .._core.staging import Real, is_traced, known_values, namespace, on_host, staged, to_host
from .._core.tiles import pack
from .._core.trees import Leaf, batch_shape, check, is_valid, map_leaves
from ..contracts.base import Contract
from ..market import Market, ZeroCurve
from ..methods.fourier.integrand import Law, envelope
from ..models import is_built_in
from ..models.base import (
    HasTransform,
    Model,
    Sum,
    adopt,
    is_model,
    name_of,
    without_bare_functions,
)
from ..models.bonds import log_bond
from ..models.joint import Joint, only_baskets

T = TypeVar("T")


class AccuracyWarning(RuntimeWarning):
    """Results are NaN, for a missed tolerance or an invalid input; or a model looks miswritten."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warns at the user's own call."""
    names = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    depth = sum(1 for _ in itertools.takewhile(lambda name: name.startswith("jaxprice."), names))
    warnings.warn(message, category, stacklevel=depth + 1)


def require_model(model: object) -> HasTransform:
    """The model as a pytree of arrays alone, or an error if it is not a model."""
    if not is_model(model):
        raise TypeError(
            "model must be an instance with a log_transform(z, t) method, such as "
            f"jaxprice.BlackScholes(sigma=0.2), got {model!r}"
        )
    return as_arrays(model)


def as_arrays(tree: T) -> T:
    """A model or a contract with arrays for any plain numbers in it."""
    if all(isinstance(value, np.ndarray | jax.Array) for value in jax.tree.leaves(tree)):
        return tree
    values, structure = jax.tree.flatten(without_bare_functions(tree))
    for value in values:
        if not isinstance(value, int | float | complex | np.generic | np.ndarray | jax.Array):
            raise TypeError(
                f"{name_of(tree)} must be a pytree of numbers, but it holds {value!r}. Subclass "
                "jaxprice.Model, and mark fields that are not numbers with equinox.field(static=True)."
            )
    arrays = (
        a if isinstance(a, jax.Array) else np.asarray(a, float if type(a) is int else None) for a in values
    )
    return jax.tree.unflatten(structure, arrays)


def require_short_rate(model: Model, remedy: str) -> None:
    """Raises unless the model can discount by itself."""
    rates = model.discounting_parts()
    if any(rate.needs_curve for rate in rates):
        raise ValueError(f"{name_of(rates[0])} takes its level from the market's curve. {remedy}")
    if not rates and (is_built_in(model) or not _may_discount(model)):
        raise ValueError(f"{name_of(model)} has no short rate to discount with. {remedy}")


def _may_discount(model: Model) -> bool:
    """A model that declares no short rate shows one only by a bond that is not worth 1."""
    return is_traced(model) or bool((abs(log_bond(to_host(model), np.ones(()))) > 1e-12).any())


def require_market(model: Model, market: Market) -> None:
    """Raises unless the model has a discount, a forward and a spot for each asset in this market."""
    if not isinstance(market, Market):
        raise TypeError(f"market must be a Market, such as Market(spot=100, rate=0.03), got {market!r}")
    if market.rate is None:
        require_short_rate(model, "Give the market one, as in Market(spot=100, rate=0.03); rate=0 will do.")
    raise_unless(model.finite_forward_conditions(), name_of(model))
    if isinstance(model, Joint):
        count, spot = len(model.margins()), np.shape(market.spot)
        if spot[-1:] != (count,):
            raise ValueError(f"Market: spot must hold one value for each of {count} assets, got shape {spot}")
        dividend = () if isinstance(market.dividend, ZeroCurve) else np.shape(market.dividend)
        if dividend[-1:] not in ((), (1,), (count,)):
            raise ValueError(f"Market: dividend must be one value, or one for each of {count} assets")
        if market.cash_dividends is not None and market.cash_dividends.amounts.shape[:-1] != (count,):
            raise ValueError(
                f"CashDividends: amounts must have a row for each of {count} assets, "
                "with 0 where one pays nothing"
            )


def require_same_assets(model: Model, contract: Contract) -> None:
    if not isinstance(model, Joint):
        if contract.assets_shape:
            raise ValueError(
                f"a {name_of(contract)} needs several assets, but {name_of(model)} is a model of one. "
                "Use MultiAsset(assets=[...], correlation=...), or a European."
            )
    elif not contract.assets_shape:
        raise ValueError(only_baskets(model))
    elif contract.assets_shape != (len(model.margins()),):
        raise ValueError(
            f"{name_of(contract)}: weights must hold one value for each of {len(model.margins())} assets, "
            f"got {contract.assets_shape[0]}"
        )


def warn_of_slips(model: Model, maturity: Real) -> None:
    """Looks at a transform that is not the library's own, for the usual mistakes in writing one."""
    if isinstance(model, Joint):
        for asset in model.margins():
            warn_of_slips(asset, maturity)
        return
    known = None if is_built_in(model) else known_values(model)
    if known is None or 0 in (shape := batch_shape(known)):
        return
    times = known_values(maturity)
    longest = 1.0 if times is None else np.max(times, initial=0)
    if not 0 < longest < np.inf:
        return
    law = Law(per_row(known, shape), np.full(int(np.prod(shape)), longest), shifted=True)
    values, poles = envelope(pack(jax.tree.map(lambda a: a[:1], law)), np.array([0.5, 1, 0]) + 0j)
    middle = complex(values[0, 0])
    slack = 1e4 * epsilon() * (1 + abs(middle))
    if abs(values.imag).max() > slack or middle.real > slack:
        warn(
            f"{name_of(model)}'s transform is not that of a price: for real z it must be real and convex. "
            "If it is a characteristic function written in u, put u = -1j * z."
        )
    elif abs(mass := values[0, 2].real) > max(slack, 1e-9):
        warn(
            f"{name_of(model)}'s chances add up to {np.exp(mass):.6g} by {longest:g} years, not 1: its "
            "exponent must be 0 at z = 0. Subtract exponent(0), or write a default as jumps of a large "
            "Fixed size."
        )
    elif abs(forward := poles[0, 1] * _leaves_forward_unsaid(known) + values[0, 1].real) > max(slack, 1e-9):
        warn(
            f"{name_of(model)} is not a martingale: log_transform(1, {longest:g}) is {forward:.6g}, not "
            "0, so its forward is not the market's. Add the drift, by subtracting z * log_transform(1, t). "
            "If it is meant, say so by writing a transform_at_one(t) method."
        )


def _leaves_forward_unsaid(model: HasTransform) -> bool:
    if isinstance(model, Sum):
        return any(map(_leaves_forward_unsaid, model.parts))
    return type(adopt(model)).transform_at_one is Model.transform_at_one


class Safe(NamedTuple):
    """Inputs on which a method can do no harm, and which options were valid and had time to run."""

    model: Model
    contract: Contract
    market: Market
    valid: Real
    live: Real


@staged
def make_safe(model: Model, contract: Contract, market: Market) -> Safe:
    """Replaces values that are out of range, so that a bad element costs little and spoils nothing."""
    xp, host = namespace(contract.maturity), on_host(contract.maturity)
    sound = is_valid(model) & all_hold(model.finite_forward_conditions())
    if market.rate is None and not model.discounting_parts():
        sound = sound & (log_bond(model, xp.ones(())) != 0)
    valid, live = sound & contract.is_valid_in(market), contract.maturity != 0
    if host and valid.all() and live.all():
        return Safe(model, contract, market, np.True_, np.True_)

    def void(leaf: Leaf) -> Array:
        if leaf.value.dtype.kind != "f" or leaf.batch_shape != sound.shape:
            return leaf.value
        mask = sound.reshape(sound.shape + (1,) * (leaf.value.ndim - sound.ndim))
        return standing_for(xp.where(mask, leaf.value, np.nan), leaf.value)

    def mend(leaf: Leaf) -> Array:
        good = leaf.spec.contains(leaf.value)
        if leaf.name == "0.maturity":
            good = good & (leaf.value > 0)
        return (
            standing_for(xp.where(good, leaf.value, 1), leaf.value)
            if leaf.spec.ndim is not None
            else leaf.value
        )

    contract, market = map_leaves(mend, (contract, market))
    return Safe(map_leaves(void, model), contract, market, valid, live)


def explain_invalid(*inputs: PyTree) -> str | None:
    """What is wrong with concrete inputs that were changed after their constructors ran."""
    try:
        check(jax.tree.map(np.asarray, inputs))
    except ValueError as error:
        return str(error)
    return None
