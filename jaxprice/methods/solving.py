"""`solve` runs any adaptive loop, and gives it the derivatives that `channels.py` describes.

With many parameters, a channel for each is too dear for a gradient. A solver may then offer an adjoint, which
reverse mode uses in their place.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.interpreters import ad, batching
from jaxtyping import Array, Bool, Float, PyTree

from .._core.guards import spoil
from .._core.loops import on_rows
from .._core.primitives import batch_first, differentiate_as, fold_into_rows, operation
from .._core.staging import compiled, is_traced, namespace, to_host
from .._core.tiles import Packed, Packing, pack
from .channels import Channels

_MOST_CHANNELS = 32  # For more parameters than this, an adjoint is cheaper.


class Solution(NamedTuple):
    """Each channel's value at each of a row's options.

    Attributes:
        residues: numbers for each row that need no loop, and are differentiated with it.
        upper: which of two forms each option's value takes, where a solver has two.
    """

    value: Float[Array, "rows channels options"]
    error: Float[Array, "rows channels options"]
    converged: Bool[Array, "rows channels options"]
    residues: Float[Array, "rows channels residues"]
    upper: Bool[Array, "rows 1 options"]


def solution(
    value: Array, error: Array, converged: Array, residues: Any = None, upper: Any = None
) -> Solution:
    """No NaN may leave a loop: times a zero cotangent, it would spoil the gradient of every shared input."""
    xp = namespace(value)
    usable = xp.isfinite(value + error)
    return Solution(
        xp.where(usable, value, 0),
        xp.where(usable, error, np.inf),
        usable & converged,
        value[..., :0] if residues is None else xp.where(xp.isfinite(residues), residues, 0),
        usable[:, :1] if upper is None else upper,
    )


class Solver(NamedTuple):
    """An adaptive loop. It is never differentiated, and is written for both drivers.

    Attributes:
        run: from channels, each row's inputs, and its options' log strikes and tolerances, to a `Solution`.
        residues: how many of those it gives.
        adjoint: given also the moved leaves, and cotangents of the values and the residues, each row's
            gradient and whether it met the tolerance.
    """

    run: Callable[[Channels, Packed, Array, Array], Solution]
    residues: int = 0
    adjoint: Callable[..., tuple[Array, Array]] | None = None


def solve(solver: Solver, channels: Channels, inputs: PyTree, x: Array, tolerance: Array) -> Solution:
    """Runs the solver, differentiably in `x` and in `inputs`, whose leaves have a first axis of rows."""
    if is_traced((inputs, x, tolerance)):
        return _solve(solver, channels, inputs, x, tolerance)
    inputs, x, tolerance = to_host((inputs, x, tolerance))
    with np.errstate(all="ignore"):
        return solver.run(channels, pack(inputs), x, tolerance)


class _Job(NamedTuple):
    """All that is static in a call."""

    solver: Solver
    channels: Channels
    packing: Packing
    moved: tuple[int, ...] = ()

    def shapes(self, x: Array) -> list[tuple[tuple[int, ...], type]]:
        (rows, options), channels = x.shape, len(self.channels)
        full, residues = (rows, channels, options), (rows, channels, self.solver.residues)
        return [(full, float), (full, float), (full, bool), (residues, float), ((rows, 1, options), bool)]

    @property
    def numbers(self) -> int:
        return sum(math.prod(self.packing.shapes[i]) for i in self.moved)


_solve_p = operation(
    "solve",
    lambda table, x, tolerance, job: job.solver.run(job.channels, Packed(table, job.packing), x, tolerance),
    lambda table, x, tolerance, job: job.shapes(x),
)


def _solve_batched(arrays: Sequence[Array], axes: Sequence[int | None], job: _Job) -> Any:
    """A batch that leaves the inputs alone becomes more options in the same rows."""
    if axes[0] is not None:
        return fold_into_rows(_solve_p, arrays, axes, job=job)
    x, tolerance = (each.swapaxes(0, 1) for each in batch_first(arrays[1:], axes[1:]))
    found = Solution(
        *_solve_p.bind(arrays[0], *(jax.lax.collapse(each, 1) for each in (x, tolerance)), job=job)
    )
    results = [
        each if each is found.residues else each.reshape(*each.shape[:2], *x.shape[1:]) for each in found
    ]
    return results, [None if each is found.residues else 2 for each in found]


batching.primitive_batchers[_solve_p] = _solve_batched
_pack = compiled(pack)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(solver: Solver, channels: Channels, inputs: PyTree, x: Array, tolerance: Array) -> Solution:
    packed = _pack(inputs)
    return Solution(*_solve_p.bind(packed.table, x, tolerance, job=_Job(solver, channels, packed.packing)))


def perturbed(tangents: PyTree) -> dict[int, Array]:
    """The tangents of those leaves that are being differentiated, by position."""
    changes = enumerate(jax.tree.leaves(tangents))
    return {i: change for i, change in changes if not isinstance(change, SymbolicZero) and change.size}


def _split(both: Solution, channels: int) -> tuple[Solution, Solution]:
    """The first `channels`, and their derivatives, which gain an axis of directions."""
    if not is_traced(both):
        both = to_host(both)
    rows, directions = len(both.value), both.value.shape[1] // channels - 1
    value, error, converged, residues = (
        a[:, channels:].reshape(rows, directions, channels, a.shape[-1]) for a in both[:4]
    )
    return Solution(*(a[:, :channels] for a in both)), Solution(value, error, converged, residues, both.upper)


@compiled
def _combine(slopes: Solution, in_strike: list[Array], in_inputs: list[Array]) -> tuple[Array, Array]:
    """The changes in the values and the residues. One that draws on an unconverged derivative is NaN."""

    def along(steps: Array, directions: slice) -> Array:
        return (slopes.value[:, directions] * spoil(steps, ~slopes.converged[:, directions])).sum(axis=1)

    first, terms = len(in_strike), [along(change[:, None, None], slice(1)) for change in in_strike]
    residues = jnp.zeros_like(slopes.residues, shape=slopes.residues.shape[:1] + slopes.residues.shape[2:])
    if in_inputs:
        steps = _flattened(in_inputs)[..., None, None]
        terms.append(along(steps, slice(first, None)))
        residues = (slopes.residues[:, first:] * steps).sum(axis=1)
    return functools.reduce(jnp.add, terms), residues


@compiled
def _flattened(changes: list[Array]) -> Array:
    return jnp.concatenate([change.reshape(len(change), -1) for change in changes], axis=1)


@functools.partial(_solve.defjvp, symbolic_zeros=True)
def _solve_jvp(solver: Solver, channels: Channels, primals: Any, tangents: Any) -> tuple[Solution, Any]:
    changes, in_strike = perturbed(tangents[0]), list(perturbed(tangents[1]).values())
    inputs, x, tolerance = primals
    numbers, by_adjoint = sum(change.size for change in changes.values()) // len(x), {}
    if numbers > _MOST_CHANNELS and solver.adjoint is not None and len(channels) == 1 and not channels.steps:
        by_adjoint, changes, numbers = changes, {}, 0
    both = solve(solver, channels.differentiated(tuple(changes), numbers, bool(in_strike)), *primals)
    result, slopes = _split(both, len(channels))

    terms = [_combine(slopes, in_strike, list(changes.values()))] if in_strike or changes else []
    if by_adjoint:
        packed = _pack(inputs) if is_traced(inputs) else pack(to_host(inputs))
        job = _Job(solver, channels, packed.packing, tuple(by_adjoint))
        terms.append(
            _change_p.bind(_flattened(list(by_adjoint.values())), packed.table, x, tolerance, job=job)
        )
    still = jax.tree.map(lambda a: zero_from_primal(a, symbolic_zeros=True), result)
    if not terms:
        return result, still
    value, residues = (functools.reduce(jnp.add, each) for each in zip(*terms, strict=True))
    return result, still._replace(value=value, residues=residues)


# `change` is the linear map from a step in the moved leaves to the change in the solution. By channels it has
# every mode and order. Only its transpose, `pull`, is computed in another way.


def _slopes(table: Array, x: Array, tolerance: Array, job: _Job) -> Solution:
    channels = job.channels.differentiated(job.moved, job.numbers, strike_moves=False)
    if is_traced((table, x, tolerance)):
        inputs = jax.vmap(job.packing.unpack)(table)
        return _split(_solve(job.solver, channels, inputs, x, tolerance), 1)[1]
    with np.errstate(all="ignore"):
        return _split(job.solver.run(channels, *to_host((Packed(table, job.packing), x, tolerance))), 1)[1]


def _change(step: Array, table: Array, x: Array, tolerance: Array, job: _Job) -> Sequence[Array]:
    return _combine(_slopes(table, x, tolerance, job), [], [step])


def _pull_by_channels(
    of_value: Array, of_residues: Array, table: Array, x: Array, tolerance: Array, *, job: _Job
) -> list[Array]:
    slopes = _slopes(table, x, tolerance, job)
    xp, weights = namespace(of_value, slopes.value), of_value[:, None]
    lost = ((weights != 0) & ~slopes.converged).any(axis=(2, 3))
    terms = slopes.value * weights, slopes.residues * of_residues[:, None]
    return [xp.where(lost, np.nan, sum(each.sum(axis=(2, 3)) for each in terms))]


def _pull(*arrays: Array, job: _Job) -> list[Array]:
    """By the adjoint, and by channels in any row where that misses the tolerance."""
    assert job.solver.adjoint is not None
    of_value, of_residues, table, x, tolerance = arrays
    inputs = Packed(table, job.packing)
    gradient, met = job.solver.adjoint(
        job.channels, inputs, x, tolerance, job.moved, of_value[:, 0], of_residues[:, 0]
    )
    return [on_rows(~met, lambda rows, _: _pull_by_channels(*rows, job=job)[0], arrays, gradient)]


_change_p = operation("change", _change, lambda step, table, x, tolerance, job: job.shapes(x)[::3])
_pull_p = operation("pull", _pull, lambda of_value, *_, job: [((of_value.shape[0], job.numbers), float)])


def _change_transposed(cotangents: Sequence[Any], step: Any, *held: Array, job: _Job) -> list[Any]:
    return [*_pull_p.bind(*map(ad.instantiate_zeros, cotangents), *held, job=job), None, None, None]


def _share_slopes(primitive: Any, plain: Callable[..., Sequence[Array]]) -> None:
    """A batch of directions, as in a Jacobian, shares one set of channels."""

    def rule(arrays: Sequence[Array], axes: Sequence[int | None], job: _Job) -> Any:
        if any(axis is not None for axis in axes[-3:]):
            return fold_into_rows(primitive, arrays, axes, job=job)
        results = jax.vmap(functools.partial(plain, job=job), tuple(axes))(*arrays)
        return results, [0] * len(results)

    batching.primitive_batchers[primitive] = rule
    differentiate_as(primitive, plain)


ad.primitive_transposes[_change_p] = _change_transposed
_share_slopes(_change_p, _change)
_share_slopes(_pull_p, _pull_by_channels)
