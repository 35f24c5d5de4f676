"""Pricing more options than fit in memory at once, on one device or many."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._core.loops import shared
from .._core.staging import is_traced
from .._core.trees import Leaf, leaves
from ..contracts.base import Contract
from ..market import Market
from ..methods.base import Greeks, Method, shape_of
from ..models.base import HasTransform, Model
from . import recurring
from .greeks import all_greeks, reported
from .grouping import bucket
from .job import Job, Work, one_program, prepare
from .pricing import prices, warned

Inputs = tuple[Model, Contract, Market]
Index = tuple[np.ndarray | slice, ...]


def price_batch(
    model: HasTransform,
    option: Contract,
    market: Market,
    method: Method | None = None,
    *,
    chunk_size: int = 2**17,
    devices: Sequence[Any] | None = None,
    progress: bool = True,
) -> np.ndarray:
    """`price` for millions of options or parameter sets, a chunk at a time, in bounded memory.

    Args:
        model, option, market, method: as for `price`, and broadcast in the same way. For many parameter
            sets on one surface, give the parameters leading axes of their own.
        chunk_size: the most options on a device at once.
        devices: the devices that share each chunk; by default all of `jax.devices()`. After
            `jax.distributed.initialize`, every process passes the same inputs and gets the whole result.
        progress: whether to show a progress bar, on standard error, when there are several chunks.

    Returns:
        A NumPy array. It cannot be differentiated; see `greeks_batch`.

    >>> import jaxprice as jp
    >>> models = jp.BlackScholes(sigma=np.linspace(0.1, 0.5, 1000)[:, None])
    >>> jp.price_batch(models, jp.European(strike=[90, 100], maturity=1), jp.Market(spot=100, rate=0)).shape
    (1000, 2)
    """
    job = prepare(model, option, market, method)
    return np.asarray(warned(_in_chunks(prices, job, chunk_size, devices, progress), job))


def greeks_batch(
    model: HasTransform,
    option: Contract,
    market: Market,
    method: Method | None = None,
    *,
    chunk_size: int = 2**15,
    devices: Sequence[Any] | None = None,
    progress: bool = True,
) -> Greeks:
    """`greeks` a chunk at a time, as NumPy arrays. It takes what `price_batch` takes."""
    job = prepare(model, option, market, method)
    return reported(_in_chunks(all_greeks, job, chunk_size, devices, progress), job)


def _in_chunks(work: Work, job: Job, size: int, devices: Sequence[Any] | None, progress: bool) -> Any:
    if is_traced(job[:3]):
        raise TypeError(
            "batches run on the host, and cannot be traced: under jit or grad, use price or greeks"
        )
    if not hasattr(size, "__index__") or size < 1:
        raise ValueError(f"chunk_size must be a whole number >= 1, got {size!r}")
    devices = tuple(jax.devices() if devices is None else devices)
    if not devices:
        raise ValueError("devices must hold at least one of jax.devices()")
    inputs = jax.tree.map(np.asarray, tuple(job[:3]))
    shape, results = shape_of(*inputs), None
    chunks = list(_chunks(shape, size * len(devices)))

    def run(chunk: tuple[Index, Index, Index]) -> Any:
        part = Job(*_take(inputs, chunk[0]), job.method)
        if len(devices) > 1 and math.prod(shape) > 1:
            return _on_devices(work, devices, part.grouped(bucket))
        with jax.default_device(next((d for d in devices if d in jax.local_devices()), None)):
            return (
                recurring.run_chunk(work, part.grouped(bucket))
                if len(chunks) > 1
                else part.grouped().run(work)
            )

    shown = _tracked(chunks) if progress and len(chunks) > 1 else chunks
    for (_, kept, place), chunk in zip(
        shown, (shared if len(devices) == 1 else map)(run, chunks), strict=True
    ):
        if results is None:
            results = jax.tree.map(
                lambda a: np.empty(shape + a.shape[len(shape) :], jax.dtypes.canonicalize_dtype(a.dtype)),
                chunk,
            )
        for result, piece in zip(jax.tree.leaves(results), jax.tree.leaves(chunk), strict=True):
            result[place] = np.asarray(piece)[kept]
    return results


def _tracked(chunks: list) -> Any:
    from rich.console import Console  # Not needed to import the package.
    from rich.progress import track

    return track(chunks, "Pricing", console=Console(stderr=True), disable=jax.process_index() > 0)


def _chunks(shape: tuple[int, ...], size: int) -> Iterator[tuple[Index, Index, Index]]:
    """Which options each chunk takes, which of its results count, and where they go.

    The last chunk along an axis is padded to the shape of the others, so that it does not compile.
    """
    if math.prod(shape) <= size:
        yield (slice(None),) * len(shape), (), ()
        return
    axis = next(i for i in range(len(shape)) if math.prod(shape[i + 1 :]) <= size)
    pieces = -(-shape[axis] // (size // math.prod(shape[axis + 1 :])))
    length, rest = -(-shape[axis] // pieces), (slice(None),) * (len(shape) - axis - 1)
    for outer in np.ndindex(shape[:axis]):
        before = tuple(slice(i, i + 1) for i in outer)
        for start in range(0, shape[axis], length):
            stop = min(start + length, shape[axis])
            taken = slice(start, stop) if stop == start + length else _padded(start, stop, length)
            yield (
                (*before, taken, *rest),
                (slice(None),) * axis + (slice(stop - start),),
                (*before, slice(start, stop)),
            )


def _padded(start: int, stop: int, length: int) -> np.ndarray:
    return np.minimum(np.arange(start, start + length), stop - 1)


def _map_batched(function: Callable[[Leaf], Any], inputs: Inputs) -> Any:
    model, contract, market = inputs
    changed = [function(leaf) for leaf in leaves(model) + contract.batched(market)]
    return jax.tree.unflatten(jax.tree.structure(inputs), changed)


def _aligned(leaf: Leaf, per_axis: tuple, unused: Any) -> tuple:
    """The entries of `per_axis` for a leaf's own batch axes, and `unused` for those it is broadcast along."""
    own = per_axis[len(per_axis) - len(leaf.batch_shape) :]
    return tuple(entry if size > 1 else unused for entry, size in zip(own, leaf.batch_shape, strict=True))


def _take(inputs: Inputs, index: Index) -> Inputs:
    return _map_batched(lambda leaf: leaf.value[(*_aligned(leaf, index, slice(None)), ...)], inputs)


def _on_devices(work: Work, devices: tuple, job: Job) -> Any:
    """Splits one axis of the options evenly among the devices. Each runs its own loops to convergence."""
    inputs = job[:3]
    shape = shape_of(*inputs)
    axis = next((i for i, size in enumerate(shape) if size >= len(devices)), int(np.argmax(shape)))
    count, everything = shape[axis], (slice(None),) * len(shape)
    padded = _padded(0, count, -(-count // len(devices)) * len(devices))
    inputs = _take(inputs, (*everything[:axis], padded, *everything[axis + 1 :]))
    names = tuple("options" if i == axis else None for i in range(len(shape)))
    specs = _map_batched(lambda leaf: PartitionSpec(*_aligned(leaf, names, None)), inputs)
    mesh = Mesh(np.array(devices), "options")

    def place(array: np.ndarray, spec: PartitionSpec) -> jax.Array:
        return jax.make_array_from_callback(
            array.shape, NamedSharding(mesh, spec), lambda index: array[index]
        )

    flat_specs, structure = jax.tree.flatten(specs)
    sharded = _sharded(work, mesh, tuple(flat_specs), structure, PartitionSpec(*names))
    result = sharded(jax.tree.map(place, inputs, specs), job.method)
    result = jax.tree.map(lambda a: np.asarray(a)[(*everything[:axis], slice(count))], result)
    return result if job.ungroup is None else job.ungroup(result)


@functools.lru_cache(maxsize=64)
def _sharded(work: Work, mesh: Mesh, specs: tuple, structure: Any, out: PartitionSpec) -> Callable:
    mapped = jax.shard_map(
        lambda inputs, method: one_program(work)(inputs[0], inputs[1], inputs[2], method),
        mesh=mesh,
        in_specs=(jax.tree.unflatten(structure, specs), PartitionSpec()),
        out_specs=out,
        check_vma=False,
    )
    return jax.jit(mapped, out_shardings=NamedSharding(mesh, PartitionSpec()))
