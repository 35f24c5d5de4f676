"""Compiled kernels of one fixed shape, for the host to call.

A *kernel* is a JAX function of one row of work, and a *tile* is a fixed number of rows. The host cuts any
amount of work into tiles, so a kernel is compiled once whatever the shape of the options.
"""

import contextlib
import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .staging import Real, compiled, namespace, on_host

TILE = 32

# A tile takes tens of microseconds, which is less than it costs to share it between threads.
_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}


@functools.cache
def _device() -> Any:
    """A CPU device that runs programs in the caller's thread.

    JAX's own hands each one to another thread and back, which takes three times as long as a tile. Making a
    second client leaves the user's configuration alone.
    """
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False, num_devices=1)
        return client.devices()[0]
    except (ImportError, TypeError):
        return jax.local_devices(backend="cpu")[0]


@contextlib.contextmanager
def inline() -> Iterator[None]:
    """Runs programs now and in this thread, even while `jit` is tracing something else."""
    with jax.core.eval_context(), jax.default_device(_device()):
        yield


@functools.lru_cache(maxsize=512)
def program(
    kernel: Callable[..., Any], static: Hashable, mapped: bool, common: int = 0
) -> Callable[..., Any]:
    """`kernel(static, ...)`, compiled to be called `inline`. The first `common` arguments are not mapped."""

    def tile(*arrays: PyTree) -> PyTree:
        function = functools.partial(kernel, static, *arrays[:common])
        return (jax.vmap(function) if mapped else function)(*arrays[common:])

    return compiled(tile, compiler_options=_OPTIONS)


def call(kernel: Callable[..., Any], static: Hashable, *arrays: PyTree) -> PyTree:
    """`kernel(static, *arrays)`, for arrays whose shapes do not depend on the number of options."""
    if not on_host(*jax.tree.leaves(arrays)):
        return kernel(static, *arrays)
    with inline():
        return jax.tree.map(np.asarray, program(kernel, static, False)(*arrays))


def tiled(
    kernel: Callable[..., Any],
    static: Hashable,
    *arrays: Array,
    size: int = TILE,
    mapped: bool = True,
    common: tuple[PyTree, ...] = (),
) -> PyTree:
    """`kernel(static, *common, *row)` for each row of `arrays`, stacked. Unless `mapped`, it takes tiles."""
    if on_host(*arrays, *jax.tree.leaves(common)):
        return _by_tiles(
            functools.partial(program(kernel, static, mapped, len(common)), *common), arrays, size
        )
    function = functools.partial(kernel, static, *common)
    return (jax.vmap(function) if mapped else function)(*arrays)


def elementwise(function: Callable[..., Any], *arrays: Real) -> PyTree:
    """A JAX function that works on each element of arrays that broadcast."""
    if not on_host(*arrays):
        return function(*jnp.broadcast_arrays(*arrays))
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    flat = [np.broadcast_to(array, shape).ravel() for array in arrays]
    found = _by_tiles(program(operator.call, function, False), flat, 8 * TILE)
    return jax.tree.map(lambda array: array.reshape(shape), found)


def _by_tiles(function: Callable[..., Any], arrays: Sequence[Real], size: int) -> PyTree:
    """The last tile is filled with copies of the last row."""
    count = len(arrays[0])
    if not count:
        return jax.tree.map(
            lambda a: a[:0], _by_tiles(function, [np.ones((1, *a.shape[1:]), a.dtype) for a in arrays], size)
        )
    last = np.minimum(np.arange(count - count % size, count - count % size + size), count - 1)
    places = [slice(i, i + size) if i + size <= count else last for i in range(0, count, size)]
    with inline():
        tiles = [function(*(array[place] for array in arrays)) for place in places]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *tiles)


class Packing(NamedTuple):
    """How to rebuild a pytree from one row of numbers."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    kinds: tuple[str, ...]

    def unpack(self, row: Float[Array, "... numbers"]) -> PyTree:
        leaves, start = [], 0
        for shape, kind in zip(self.shapes, self.kinds, strict=True):
            size = math.prod(shape)
            leaf, start = row[..., start : start + size], start + size
            if kind == "c":
                leaf, start = leaf + 1j * row[..., start : start + size], start + size
            dtype = {"b": bool, "i": int, "u": np.uint32}.get(kind)
            leaves.append((leaf.astype(dtype) if dtype else leaf).reshape(row.shape[:-1] + shape))
        return jax.tree.unflatten(self.structure, leaves)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """Pytrees of one structure, each as a row of a table: one array is far cheaper to pass than many."""

    table: Float[Array, "rows numbers"]
    packing: Packing = dataclasses.field(metadata={"static": True})


def pack(rows: PyTree) -> Packed:
    """Packs a pytree whose every leaf has a first axis of rows."""
    leaves, structure = jax.tree.flatten(rows)
    kinds = tuple(leaf.dtype.kind for leaf in leaves)
    parts = (
        part for leaf in leaves for part in ((leaf.real, leaf.imag) if leaf.dtype.kind == "c" else (leaf,))
    )
    columns = [part.reshape(len(part), math.prod(part.shape[1:])) for part in parts]
    table = namespace(*leaves).concatenate(columns, axis=1, dtype=float)
    return Packed(table, Packing(structure, tuple(leaf.shape[1:] for leaf in leaves), kinds))
