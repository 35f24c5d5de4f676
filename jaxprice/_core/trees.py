"""Walking any pytree, with each array's name and what its class declares about it."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .fields import Checked, Spec, all_hold, broadcast_shape, raise_unless, specs
from .staging import Real


class Leaf(NamedTuple):
    """One array of a pytree, named by its dotted path, such as `parts.0.kappa`."""

    name: str
    value: Real
    spec: Spec

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.spec.batch_shape(self.value)

    @property
    def own_shape(self) -> tuple[int, ...]:
        """The shape of one member of the batch."""
        return self.value.shape[len(self.batch_shape) :]

    @property
    def has_risk(self) -> bool:
        return self.spec.risk and eqx.is_inexact_array(self.value)


def children(node: PyTree) -> list[tuple[Any, Any]]:
    return jax.tree_util.tree_flatten_with_path(node, is_leaf=lambda child: child is not node)[0]


def _labels(tree: PyTree, name: str = "", spec: Spec | None = None) -> Iterator[tuple[str, Spec]]:
    if jax.tree_util.all_leaves([tree]):
        yield name, spec or Spec()
        return
    owner: type = type(tree)
    for path, child in children(tree):
        key = jax.tree_util.keystr(path, simple=True)
        yield from _labels(child, f"{name}.{key}" if name else key, specs(owner).get(key))


@functools.lru_cache(maxsize=1024)
def _labels_of(structure: Any) -> tuple[tuple[str, Spec], ...]:
    return tuple(_labels(jax.tree.unflatten(structure, [1.0] * structure.num_leaves)))


def leaves(tree: PyTree) -> list[Leaf]:
    """Every array of any pytree with what its class declares about it, in `jax.tree.leaves` order."""
    values, structure = jax.tree.flatten(tree)
    return [
        Leaf(name, value, spec) for value, (name, spec) in zip(values, _labels_of(structure), strict=True)
    ]


def batch_shape(tree: PyTree) -> tuple[int, ...]:
    """The shape to which the declared fields of a pytree broadcast."""
    return broadcast_shape({leaf.name: leaf.batch_shape for leaf in leaves(tree)}, type(tree).__name__)


def map_leaves(function: Callable[[Leaf], Any], tree: PyTree) -> PyTree:
    """`jax.tree.map` for a function that needs each array's name or declaration."""
    return jax.tree.unflatten(jax.tree.structure(tree), [function(leaf) for leaf in leaves(tree)])


def nodes(tree: PyTree) -> Iterator[Checked]:
    """Every checked object in a pytree, outermost first."""
    for node in jax.tree.leaves(tree, is_leaf=_is_checked):
        if _is_checked(node):
            yield node
            yield from nodes([value for value in vars(node).values() if type(value) is not np.ndarray])


def _is_checked(node: object) -> bool:
    return isinstance(node, Checked)


def is_valid(tree: PyTree) -> Real:
    """The constructors' checks as a boolean array, for values that were traced or changed since they ran."""
    return all_hold(condition for node in nodes(tree) for condition in node.value_conditions())


def check(tree: PyTree) -> None:
    """Runs the constructors' checks again."""
    for node in nodes(tree):
        raise_unless(node.value_conditions(), type(node).__name__)
