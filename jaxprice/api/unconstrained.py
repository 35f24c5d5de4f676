"""A model as a pytree of numbers that have no limits, for an optimiser of the user's own."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._core.fields import replaced
from .._core.precision import epsilon
from .._core.staging import Real, is_traced
from .._core.trees import Leaf, children, leaves
from ..models.base import Component, HasTransform
from .inputs import require_model


class _Held(NamedTuple):
    """An array as part of a pytree's structure, where no optimiser can reach it."""

    data: bytes
    kind: str
    shape: tuple[int, ...]


class Unconstrained(eqx.Module):
    """What `to_unconstrained` gives.

    Attributes:
        values: shaped as the model, with None for each field that is not fitted. Use it for optax's masks.
    """

    values: Any
    held: tuple[_Held | None, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)


def _is_infinite(end: Real) -> bool:
    return isinstance(end, float) and math.isinf(end)


def _released(value: Array, low: Real, high: Real) -> Array:
    """A value at an end of its range is moved just inside."""
    distances = ((low, value - low), (high, high - value))
    above, below = (0.0 if _is_infinite(end) else jnp.log(jnp.maximum(d, epsilon())) for end, d in distances)
    return jnp.asarray(value) if _is_infinite(low) and _is_infinite(high) else jnp.asarray(above - below)


def _confined(x: Array, low: Real, high: Real) -> Array:
    if _is_infinite(low) and _is_infinite(high):
        return x
    # Further out, rounding would reach an end, which may not be allowed.
    x = jnp.clip(x, *(side * math.log(16 * epsilon()) for side in (1, -1)))
    if _is_infinite(high):
        return low + jnp.exp(x)
    return high - jnp.exp(-x) if _is_infinite(low) else low + (high - low) * jax.nn.sigmoid(x)


def _is_fitted(leaf: Leaf) -> bool:
    return leaf.spec.fit and eqx.is_inexact_array(leaf.value)


def _jointly(change: Callable[..., Array], model: PyTree, source: PyTree, target: PyTree) -> PyTree:
    """`target`, with `change` done again on each field of `source` whose range depends on others."""
    if model is None or jax.tree_util.all_leaves([model]):
        return target
    parts = [[child for _, child in children(each)] for each in (model, source, target)]
    structure = jax.tree.structure(target, is_leaf=lambda node: node is not target)
    target = jax.tree.unflatten(structure, [_jointly(change, *each) for each in zip(*parts, strict=True)])
    with np.errstate(divide="ignore"):
        ranges = model.joint_ranges() if isinstance(model, Component) else {}
    for name, ends in ranges.items():
        low, high = (end if type(end) is float else jnp.minimum(end, 1 / epsilon() ** 0.25) for end in ends)
        target = replaced(target, **{name: change(getattr(source, name), low, high)})
    return target


def to_unconstrained(model: HasTransform) -> Unconstrained:
    """A pytree whose numbers can take any values, for your own optax loop. `from_unconstrained` undoes it.

    A parameter with one limit becomes the logarithm of its distance from that, and one with two a logit.
    Fields that calibration leaves alone, such as an event's time, are not among its leaves.

    >>> import jaxprice as jp
    >>> free = jp.to_unconstrained(jp.BlackScholes(sigma=0.2))
    >>> jp.from_unconstrained(jax.tree.map(lambda x: x - 1, free))
    BlackScholes(sigma=0.073575888)
    """
    model = require_model(model)
    found, structure = leaves(model), jax.tree.structure(model)
    if not any(map(_is_fitted, found)):
        raise ValueError(f"{type(model).__name__} has no parameter for an optimiser to move: use calibrate")
    if is_traced([leaf.value for leaf in found if not _is_fitted(leaf)]):
        raise TypeError("to_unconstrained must know the fields that are not fitted: call it outside jit")
    free = [_released(a.value, a.spec.low, a.spec.high) if _is_fitted(a) else a.value for a in found]
    free = jax.tree.leaves(_jointly(_released, model, model, jax.tree.unflatten(structure, free)))
    held = tuple(
        None if _is_fitted(a) else _Held(np.asarray(a.value).tobytes(), a.value.dtype.str, a.value.shape)
        for a in found
    )
    values = [x if kept is None else None for x, kept in zip(free, held, strict=True)]
    return Unconstrained(jax.tree.unflatten(structure, values), held, structure)


def from_unconstrained(free: Unconstrained) -> Any:
    """The model, with every parameter in its range. It works under `grad`, `jit` and `vmap`."""
    if not isinstance(free, Unconstrained):
        raise TypeError(f"from_unconstrained takes what to_unconstrained gave, got a {type(free).__name__}")
    values = iter(jax.tree.leaves(free.values))
    arrays = [
        next(values) if a is None else np.frombuffer(a.data, a.kind).reshape(a.shape) for a in free.held
    ]
    source = jax.tree.unflatten(free.structure, arrays)
    confined = [
        _confined(a.value, a.spec.low, a.spec.high) if _is_fitted(a) else a.value for a in leaves(source)
    ]
    model = jax.tree.unflatten(free.structure, confined)
    return _jointly(_confined, model, source, model)
