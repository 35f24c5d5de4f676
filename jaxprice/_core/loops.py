"""Loops that Python runs on the host, and `lax` runs when traced."""

import collections
import concurrent.futures
import contextvars
import functools
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .precision import is_double
from .staging import Real, on_host

S = TypeVar("S")
T = TypeVar("T")

_PATIENCE = 20.0  # The seconds for which a call may work in silence.
_SHARING = contextvars.ContextVar("sharing", default=False)


def while_loop(proceed: Callable[[S], Real], step: Callable[[S], S], state: S) -> S:
    if not on_host(*jax.tree.leaves(state)):
        return jax.lax.while_loop(proceed, step, state)
    while proceed(state):
        state = step(state)
    return state


def switch(index: Real, branches: Sequence[Callable[[], T]]) -> T:
    return branches[int(index)]() if on_host(index) else jax.lax.switch(index.astype(int), branches)


def take(rows: T, index: Real) -> T:
    return jax.tree.map(lambda array: array[index], rows)


def while_active(step: Callable[[T, S], S], given: T, state: S) -> S:
    """Repeats `step(given, state)` on each row, until that row of `state.active` is false.

    The host works on the active rows alone. A traced loop works on all, and keeps what the others had.
    """
    current: Any = state
    if not on_host(current.active):

        def advance(old: Any) -> Any:
            def choose(new: Array, kept: Array) -> Array:
                return jnp.where(jnp.expand_dims(old.active, range(1, new.ndim)), new, kept)

            return jax.tree.map(choose, step(given, old), old)

        return jax.lax.while_loop(lambda each: each.active.any(), advance, current)

    while (rows := current.active.nonzero()[0]).size:
        if rows.size == current.active.size:
            current = step(given, current)
        else:
            current = jax.tree.map(
                functools.partial(replaced_rows, rows), current, step(*take((given, current), rows))
            )
    return current


class _Once(NamedTuple):
    state: Any
    active: Array


def on_rows(chosen: Array, step: Callable[[T, S], S], given: T, state: S) -> S:
    """`step(given, state)` in the chosen rows. Where none is, it costs nothing."""

    def once(rows: T, old: _Once) -> _Once:
        return _Once(step(rows, old.state), old.active & False)

    # Without the branch, XLA would move the step out of a loop that never runs, and so run it.
    return switch(
        chosen.any(), [lambda: state, lambda: while_active(once, given, _Once(state, chosen)).state]
    )


def replaced_rows(index: Real, old: Real, new: Real) -> Real:
    """`old`, with `new` at `index`."""
    if not on_host(old, new):
        return jnp.asarray(old).at[index].set(new)
    old = old.copy()
    old[index] = new
    return old


def stride(remaining: Real, least: int, most: int) -> int:
    """How many nodes a loop takes at once, in multiples of `least`. Only the host can suit it to the work."""
    return (
        least * int(max(1, min(-(-remaining.max() // least), most // least))) if on_host(remaining) else least
    )


def each_row(function: Callable[[T], S], rows: T) -> S:
    """`function` of one row after another, stacked."""
    leaves = jax.tree.leaves(rows)
    if not on_host(*leaves):
        return jax.lax.map(function, rows)
    results = _watched(lambda i: function(take(rows, i)), range(len(leaves[0])))
    return jax.tree.map(lambda *parts: np.stack(parts), *results)


def in_slabs(function: Callable[[T], S], rows: T, size: int, cost: Array | None = None) -> S:
    """Applies `function` to about `size` rows at a time, grouping rows of similar `cost`."""
    leaves = jax.tree.leaves(rows)
    count, host = len(leaves[0]), on_host(*leaves)
    if not host and jax.default_backend() != "cpu":
        size *= 32  # An accelerator wants wider launches.
    if count <= size:
        return function(rows)
    slabs = -(-count // size)
    size, xp = -(-count // slabs), np if host else jnp
    order = xp.arange(count) if cost is None else xp.argsort(cost).astype(int)
    back = slice(count) if cost is None else replaced_rows(order, xp.zeros_like(order), xp.arange(count))
    if host:
        parts = _watched(lambda i: function(take(rows, order[i : i + size])), range(0, count, size))
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[back], *parts)
    index = jnp.pad(order, (0, slabs * size - count), mode="edge").reshape(slabs, size)
    return jax.tree.map(lambda a: jax.lax.collapse(a, 0, 2)[back], jax.lax.map(function, take(rows, index)))


def shared(function: Callable[[T], S], tasks: Sequence[T]) -> Iterator[S]:
    """Shares tasks among the host's cores, and gives their results in order.

    Of many, the first runs alone, to fill any caches. Only a few run ahead of the reader.
    """
    if _SHARING.get():
        yield from map(function, tasks)
        return
    double, threads = is_double(), _threads()

    def run(task: T) -> S:
        token = _SHARING.set(True)
        try:
            with jax.enable_x64(double), np.errstate(all="ignore"):  # These are kept for each thread.
                return function(task)
        finally:
            _SHARING.reset(token)

    alone = int(not 1 < len(tasks) <= threads)
    yield from map(run, tasks[:alone])
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        running = collections.deque(pool.submit(run, task) for task in tasks[alone : alone + threads])
        for task in tasks[alone + threads :]:
            running.append(pool.submit(run, task))
            yield running.popleft().result()
        yield from (each.result() for each in running)


def _threads() -> int:
    """A thread often waits for XLA's own, so two cores take four. More only wait for Python's lock."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return 4 if cores > 1 else 1


def _watched(function: Callable[[int], S], tasks: range) -> Iterator[S]:
    """`shared`, which says once how long a slow loop will take."""
    start, told = time.monotonic(), _SHARING.get()
    for done, result in enumerate(shared(function, tasks), 1):
        spent = time.monotonic() - start
        if spent > _PATIENCE and done < len(tasks) and not told:
            told, left = True, spent * (len(tasks) - done) / done
            message = f"these options are slow to price: after {spent:.0f} s, about {left:.0f} s are left"
            warnings.warn(f"{message}. A looser tol would be quicker.", RuntimeWarning, stacklevel=1)
        yield result
