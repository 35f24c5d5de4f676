"""Laying options of any broadcast shape out in rows that share a model and a maturity."""

import dataclasses
import functools
import math

import jax
from jaxtyping import Array, PyTree

from .staging import Real, namespace
from .trees import Leaf, leaves


def broadcast(array: Real, shape: tuple[int, ...]) -> Real:
    """NumPy's `broadcast_to` takes as long as five operations, even where it has nothing to do."""
    return array if getattr(array, "shape", None) == shape else namespace(array).full(shape, array)


def per_row(tree: PyTree, shape: tuple[int, ...], found: list[Leaf] | None = None) -> PyTree:
    """Gives every leaf a first axis, which runs over `shape`. `found` tells each leaf's batch axes."""

    def spread(leaf: Leaf) -> Array:
        rest = leaf.own_shape
        return broadcast(leaf.value, shape + rest).reshape(math.prod(shape), *rest)

    return jax.tree.unflatten(jax.tree.structure(tree), map(spread, leaves(tree) if found is None else found))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """Arranges options of a broadcast `shape` in rows: the axes of `row_shape` run down, others across."""

    shape: tuple[int, ...]
    row_shape: tuple[int, ...]

    @functools.cached_property
    def _padded(self) -> tuple[int, ...]:
        return (1,) * (len(self.shape) - len(self.row_shape)) + self.row_shape

    @functools.cached_property
    def _axes(self) -> list[int]:
        return sorted(range(len(self.shape)), key=lambda axis: self._padded[axis] == 1)

    def to_rows(self, array: Real) -> Array:
        return broadcast(array, self.shape).transpose(self._axes).reshape(math.prod(self.row_shape), -1)

    def from_rows(self, array: Array) -> Array:
        """From `(rows, channels, strikes or 1)` to `(channels, ...)`, broadcastable to `shape`."""
        shape = self._padded if array.shape[-1] == 1 else self.shape
        unfolded = array.swapaxes(0, 1).reshape(array.shape[1], *(shape[axis] for axis in self._axes))
        return unfolded.transpose(0, *(1 + self._axes.index(axis) for axis in range(len(shape))))
