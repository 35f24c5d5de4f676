"""A portfolio's totals. Positions of one kind are priced together."""

import functools
import operator
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from .._core.fields import replaced
from .._core.staging import Real, deliver, known_values, namespace, on_host, staged
from .._core.trees import batch_shape, leaves
from ..contracts.base import Contract
from ..contracts.portfolio import Portfolio
from ..market import Market
from ..methods.base import Greeks, Method, Result
from ..models.base import HasTransform
from .inputs import as_arrays, require_model

T = TypeVar("T", Array, Result, Greeks)
_Position = tuple[Real, Contract]


def _kind(index: int, contract: Contract) -> Hashable:
    """Equal for contracts that can be joined. A method may need their count of dates to be one number."""
    found, stopping = leaves(contract), contract.stopping()
    # A user's own contract may not have been written for arrays.
    if any(leaf.spec.ndim is None for leaf in found) or not (contract.vanilla() or contract.on_variance()):
        return index
    dates = None if stopping is None else known_values(stopping.dates)
    return (
        jax.tree.structure(contract),
        tuple(leaf.own_shape for leaf in found),
        None if dates is None else dates.tobytes(),
    )


def _joined(positions: list[_Position], axes: int) -> _Position:
    """As one position with a first axis of options, and then `axes` more for the model and the market."""
    shapes = [
        np.broadcast_shapes(np.shape(quantity), batch_shape(contract)) for quantity, contract in positions
    ]

    def column(values: list[Real], own: tuple[int, ...]) -> Real:
        xp = namespace(*values)
        flat = [
            xp.broadcast_to(value, shape + own).reshape(-1, *own)
            for value, shape in zip(values, shapes, strict=True)
        ]
        return xp.concatenate(flat).reshape(-1, *(1,) * axes, *own)

    fields = []
    for same in zip(*(leaves(contract) for _, contract in positions), strict=True):
        # What all the options share stays one number, so that a method can share its work too.
        values = [leaf.value for leaf in same]
        shared = not same[0].batch_shape and (len(same) == 1 or _all_equal(values))
        fields.append(values[0] if shared else column(values, same[0].own_shape))
    return column([quantity for quantity, _ in positions], ()), jax.tree.unflatten(
        jax.tree.structure(positions[0][1]), fields
    )


def _all_equal(values: list[Real]) -> bool:
    return on_host(*values) and all(np.array_equal(value, values[0]) for value in values)


@staged
def _summed(quantity: Array, contract: Contract, found: T) -> T:
    def total(values: Array, weights: Array) -> Array:
        values = values if batch_shape(contract) else values[None]
        weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
        # A position that has been closed must not spoil the total with a price that is missing.
        return (
            namespace(values).where((weights == 0) & ~(abs(values) < np.inf), 0, values * weights).sum(axis=0)
        )

    def each(tree: Any, weights: Array) -> Any:
        return jax.tree.map(functools.partial(total, weights=weights), tree)

    if not isinstance(found, Result | Greeks):
        return each(found, quantity)
    converged = each(jax.tree.map(operator.invert, found.converged), abs(quantity)) == 0
    values = each(replaced(found, error=None, converged=None), quantity)
    return replaced(values, error=each(found.error, abs(quantity)), converged=converged)


@staged
def _added(parts: list[T]) -> T:
    if isinstance(parts[0], Greeks) and any(part.error is None for part in parts):
        parts = [replaced(part, error=None) for part in parts]
    return jax.tree.map(
        lambda *each: functools.reduce(operator.and_ if each[0].dtype == bool else operator.add, each), *parts
    )


def totals(
    function: Callable[..., T],
    model: HasTransform,
    portfolio: Portfolio,
    market: Market,
    method: Method | None,
) -> T:
    """`function` is `price`, `evaluate` or `greeks`."""
    kinds: dict[Hashable, list[_Position]] = {}
    for index, (quantity, contract) in enumerate(portfolio.positions):
        kinds.setdefault(_kind(index, contract := as_arrays(contract)), []).append((quantity, contract))
    parts = []
    for positions in kinds.values():
        first = positions[0][1]
        outer = leaves(require_model(model)) + first.batched(market)[len(leaves(first)) :]
        quantity, contract = _joined(positions, max((len(leaf.batch_shape) for leaf in outer), default=0))
        parts.append(_summed(quantity, contract, function(model, contract, market, method)))
    return deliver(_added(parts))
