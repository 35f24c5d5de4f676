"""One whole program for work that keeps recurring.

The host compiles nothing for a shape, but spends a millisecond or so in Python on each call, and holds
Python's lock. So two kinds of work are compiled whole: a call that has come `_OFTEN` times with only its
numbers changed, and the chunks of a large batch. Whatever such a program cannot price goes to the host as
before, which also gives the errors and the warnings.
"""

import collections
import functools
import math
from collections.abc import Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import replaced
from .._core.tiles import call, inline, program
from ..contracts.base import Contract
from ..contracts.european import Digital, European
from ..contracts.stoppable import Bermudan
from ..market import Market
from ..methods.base import Method
from ..methods.cos import first_attempt
from ..models.base import HasTransform, adopt
from .choice import choose
from .inputs import warn_of_slips
from .job import Job, Work, prepare

T = TypeVar("T")

_OFTEN = 50
_REST = 8  # The calls that go straight to the host, after one that the whole program could not price.
_COUNTS: collections.Counter[Hashable] = collections.Counter()
_MOST_COUNTED = 4096


def attempt(work: Work[T], inputs: tuple[HasTransform, Contract, Market, Method | None]) -> T | None:
    """`work` on a user's model, contract, market and method, if this call recurs and succeeds."""
    if not _is_plain(inputs[1], Bermudan) or getattr(inputs[2], "cash_dividends", None) is not None:
        return None
    leaves, structure = jax.tree.flatten(inputs)
    if not all(type(leaf) is np.ndarray and leaf.dtype == float for leaf in leaves):
        return None
    if not inputs[1].maturity.any():
        return None  # Expired options need no method, and their Greeks have errors of zero.
    # The maturities in an array decide how the options are grouped, so they are compiled in.
    maturities = inputs[1].maturity.tobytes() if inputs[1].maturity.size > 1 else None
    kind = work, structure, tuple(leaf.shape for leaf in leaves), maturities
    if len(_COUNTS) > _MOST_COUNTED:
        _COUNTS.clear()
    _COUNTS[hash(kind)] += 1
    if _COUNTS[hash(kind)] <= _OFTEN or (whole := _whole(*kind)) is None:
        return None
    with inline():
        result = jax.tree.map(np.asarray, whole(np.concatenate(leaves, axis=None)))
    if not result[1]:
        _COUNTS[hash(kind)] = _OFTEN - _REST
        return None
    warn_of_slips(adopt(inputs[0]), inputs[1].maturity)
    return _placed(result[0])


@functools.lru_cache(maxsize=64)
def _whole(
    work: Work[T], structure: Any, shapes: tuple[tuple[int, ...], ...], maturities: bytes | None
) -> Any:
    """None for a method that has no quick first attempt."""
    model, contract, _, given = jax.tree.unflatten(structure, map(np.ones, shapes))
    method = given or choose(adopt(model), contract, None)
    if (quick := first_attempt(method, contract)) is method:
        return None

    def run(_: None, numbers: Array) -> tuple[T, Array]:
        parts = jnp.split(numbers, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        model, contract, market, _ = jax.tree.unflatten(structure, map(jnp.reshape, parts, shapes))
        if maturities is not None:
            contract = replaced(contract, maturity=np.frombuffer(maturities).reshape(contract.maturity.shape))
        return _vouched(prepare(model, contract, market, quick).grouped().run(work))

    return program(run, None, mapped=False)


def _vouched(result: T) -> tuple[T, Array]:
    """The result, and whether all of it is there."""
    checks = (leaf if leaf.dtype == bool else jnp.isfinite(leaf) for leaf in jax.tree.leaves(result))
    return result, jnp.array([each.all() for each in checks]).all()


def _chunk(work: Work[T], *inputs: Any) -> tuple[T, Array]:
    return _vouched(work(*inputs))


def run_chunk(work: Work[T], job: Job) -> T:
    """`job.run(work)`, for one of many jobs of the same shapes."""
    quick = first_attempt(job.method, job.contract)
    if quick is not job.method and _is_plain(job.contract):
        result, complete = call(_chunk, work, *job[:3], quick)
        if complete:
            return result if job.ungroup is None else job.ungroup(result)
    return job.run(work)


def _is_plain(contract: object, *others: type) -> bool:
    """A user's contract is left alone, since one that works on the host may not be fit to trace."""
    return type(contract) in (European, Digital, *others) and jax.default_backend() == "cpu"


# On JAX's own device. For a shape that recurs this is several times quicker than `jax.device_put`.
_placed = jax.jit(lambda result: result)
