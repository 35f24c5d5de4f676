"""One source for two drivers.

Concrete inputs are worked on by NumPy on the *host*, which compiles nothing. Under `jit`, `vmap` or `grad`
the same code is *traced* by JAX. Such code takes its array functions from `namespace`, by convention as `xp`,
and its loops from `loops.py`.
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

# Anything that converts to a floating-point array: a number, list, NumPy array, pandas Series or tracer.
Real: TypeAlias = Any

P = ParamSpec("P")
T = TypeVar("T")

_HOST_TYPES = (np.ndarray, np.generic, float, int, complex)


def on_host(*arrays: Real) -> bool:
    return all(isinstance(array, _HOST_TYPES) for array in arrays)


def namespace(*arrays: Real) -> ModuleType:
    """`numpy` for arrays that are all on the host, and else `jax.numpy`."""
    return np if on_host(*arrays) else jnp


def is_traced(tree: object) -> bool:
    """Whether any number in `tree` is unknown just now, under `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_spread(array: object) -> bool:
    """Whether a concrete array lies on several devices, where it should stay."""
    if on_host(array) or not isinstance(array, jax.Array) or isinstance(array, jax.core.Tracer):
        return False
    return len(array.sharding.device_set) > 1


def to_host(tree: T) -> T:
    """A concrete pytree, with NumPy arrays in place of JAX's. Random keys have no such form."""
    leaves, structure = jax.tree.flatten(tree)
    if on_host(*leaves):
        return tree
    is_key = functools.partial(jax.dtypes.issubdtype, b=jax.dtypes.prng_key)
    return jax.tree.unflatten(
        structure, [a if on_host(a) or is_key(a.dtype) else np.asarray(a) for a in leaves]
    )


def known_values(tree: T) -> T | None:
    """The values in a pytree, on the host. They are known under a bare `grad`, but not under `jit`."""
    leaves, structure = jax.tree.flatten(tree)
    values = [leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else leaf for leaf in leaves]
    return None if any(value is None for value in values) else to_host(jax.tree.unflatten(structure, values))


def stop_gradient(array: Real) -> Real:
    return array if on_host(array) else jax.lax.stop_gradient(array)


def precisely(function: Callable[P, T]) -> Callable[P, T]:
    """Traces matrix products at full precision. By default a GPU rounds their float32 inputs to 10 bits."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return run


def compiled(function: Callable[P, T], **options: Any) -> Callable[P, T]:
    """`jax.jit`, with matrix products at full precision."""
    return jax.jit(precisely(function), **options)


def staged(function: Callable[P, T]) -> Callable[P, T]:
    """Runs on the host for concrete arguments, and as one small program for traced ones.

    Under a bare `grad`, JAX would otherwise compile each operation apart.
    """
    traced = compiled(function)

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves = jax.tree.leaves(args)
        if not on_host(*leaves):
            if is_traced(leaves) or any(map(is_spread, leaves)):
                return traced(*args, **kwargs)
            args = to_host(args)
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return run


def deliver(result: T) -> T:
    """Users get JAX arrays. Putting one on its device compiles nothing."""
    return jax.device_put(result) if on_host(*jax.tree.leaves(result)) else result
