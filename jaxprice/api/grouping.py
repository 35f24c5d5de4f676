"""Grouping a flat list of options by maturity on the host, so that each transform is evaluated once."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.rows import broadcast
from .._core.staging import is_spread, is_traced, to_host
from .._core.trees import Leaf, batch_shape, leaves, map_leaves
from ..contracts.base import Contract
from ..market import Market
from ..models.base import Model

# Evaluating the transform for one more row costs about as much as summing the series at this many strikes.
_ROW_COST = 60
_WIDEST = 4096


def bucket(count: int, per_doubling: int = 4) -> int:
    """Rounds a size up to one of a few, so that new sizes rarely compile."""
    if count <= 8:
        return 1 if count <= 1 else 8
    step = max(4, 2 ** (count - 1).bit_length() // (2 * per_doubling))
    return -(-count // step) * step


class Groups(NamedTuple):
    """`flat[gather]` is a padded grid with one maturity a row, and `grid.ravel()[scatter]` is flat again."""

    gather: np.ndarray
    scatter: np.ndarray


def group(maturities: np.ndarray, rounded: Callable[[int], int]) -> Groups:
    """Lays options out in rows of one width. A maturity with many options may take several rows.

    `rounded` gives the sizes allowed.
    """
    flat = np.asarray(maturities).ravel()
    order = np.argsort(flat, kind="stable")
    ordered = flat[order]
    starts = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1])))
    counts = np.append(starts[1:], flat.size) - starts

    widest = rounded(min(int(counts.max()), _WIDEST))
    widths = np.array(
        [1, *(rounded(-(-widest >> halvings)) for halvings in range(max(1, widest.bit_length() - 3)))]
    )
    width = widths[((-(-counts // widths[:, None])).sum(axis=1) * (_ROW_COST + widths)).argmin()]
    rows = -(-counts // width)
    first_rows = np.cumsum(rows) - rows

    places = np.arange(flat.size) + np.repeat(first_rows * width - starts, counts)
    scatter = np.empty_like(order)
    scatter[order] = places
    # Padding repeats an option of the same maturity, so that it is as easy to price as the real ones.
    fillers = np.repeat(order[starts], rows)
    gather = np.empty((rounded(fillers.size), width), dtype=order.dtype)
    gather[: fillers.size], gather[fillers.size :] = fillers[:, None], order[0]
    gather.ravel()[places] = order
    return Groups(gather, scatter)


class Ungrouping(NamedTuple):
    """Takes results on a grid, after `lead` axes of models, back to the options' own shape."""

    lead: int
    scatter: np.ndarray

    def __call__(self, results: Any) -> Any:
        def arrange(grid: Any) -> Any:
            flat = grid.reshape(*grid.shape[: self.lead], -1, *grid.shape[self.lead + 2 :])
            return flat.take(self.scatter, axis=self.lead)

        # Indexing on the host compiles nothing for a new shape.
        return jax.tree.map(arrange, results if is_traced(results) else to_host(results))


def regroup(
    model: Model, contract: Contract, market: Market, shape: tuple[int, ...], rounded: Callable[[int], int]
) -> tuple[Any, Ungrouping] | None:
    """The inputs with the options as a grid, or None if they cannot be arranged on the host, or need not be.

    Maturities must be concrete. A batch of models may take the first axes of `shape`, so long as the
    options take the others.
    """
    models = batch_shape(model)
    lead = max(
        (axis + 1 for axis, size in enumerate(models, len(shape) - len(models)) if size > 1), default=0
    )
    own, options = shape[lead:], (contract, market)
    if (
        math.prod(own) < 2
        or 0 in shape
        or is_traced(contract.maturity)
        or any(map(is_spread, jax.tree.leaves(options)))
    ):
        return None
    if any(leaf.own_shape and leaf.batch_shape for leaf in leaves(contract)):
        return None
    if lead and math.prod(batch_shape(options)) != math.prod(own):
        return None

    def flattened(value: Any) -> Any:
        return broadcast(value if is_traced(value) else np.asarray(value), (1,) * lead + own).reshape(-1)

    times = contract.maturity
    if times.size < math.prod(own) and len(np.unique(times)) == times.size:
        return None
    gather, scatter = group(flattened(times), rounded)
    if gather.shape == (scatter.size, 1):
        return None

    def arrange(leaf: Leaf) -> Any:
        if leaf.name == "0.maturity":
            return flattened(leaf.value)[gather[:, :1]]
        if math.prod(leaf.batch_shape) > 1:
            return flattened(leaf.value)[gather]
        return leaf.value.reshape(()) if leaf.batch_shape else leaf.value

    def beside_grid(leaf: Leaf) -> Any:
        batch = (1,) * (len(shape) - len(leaf.batch_shape)) + leaf.batch_shape
        rest = leaf.own_shape
        return leaf.value.reshape((*batch[:lead], 1, 1, *rest)) if leaf.batch_shape else leaf.value

    if models:
        model = map_leaves(beside_grid, model)
    return (model, *map_leaves(arrange, options)), Ungrouping(lead, scatter.reshape(own))
