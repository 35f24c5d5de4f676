"""From any way of computing the integral to a `Solver`, which `solving.py` makes differentiable."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array

from ..._core.loops import in_slabs
from ..._core.staging import namespace
from ..._core.tiles import Packed
from ..._numerics import complex as cx
from ...models.base import Model, has_solver, is_numerical, marks_every_explosion
from ..channels import Channels, Summand
from ..solving import Solution, Solver, solution
from .integrand import Estimate, Integrand, Law, Problem, envelope
from .plan import SURVEY

Integrate = Callable[[Integrand, Problem], Estimate]


def solver_for(
    model: Model, integrate: Integrate, adjoint: Callable[..., tuple[Array, Array]] | None
) -> Solver:
    """Its values are the call where `upper`, and else the put. The call less the put is `r₁ - r₀ exp(x)`."""
    costly = has_solver(model)
    integrand = functools.partial(Integrand, costly=costly, marks_explosions=marks_every_explosion(model))

    def run(channels: Channels, laws: Packed, x: Array, tolerance: Array) -> Solution:
        problem, at_poles = _pose(integrand(channels), laws, x, tolerance)
        whole = functools.partial(_with_solver_error, integrate) if costly else integrate
        estimate = whole(integrand(channels), problem)
        xp, forward, residues = namespace(x), at_poles[:, None, 1:], problem.residues * at_poles[:, None]
        error = xp.where(xp.isfinite(residues.sum(axis=-1, keepdims=True)), estimate.error * forward, np.inf)
        met = estimate.meets(problem.tolerance)
        return solution(estimate.value * forward, error, met, residues, problem.x[:, None] >= 0)

    def pull(
        channels: Channels,
        laws: Packed,
        x: Array,
        tolerance: Array,
        moved: tuple[int, ...],
        *cotangents: Array,
    ) -> tuple[Array, Array]:
        assert adjoint is not None
        problem, at_poles = _pose(integrand(channels), laws, x, tolerance)
        scales, xp = (at_poles[:, 1:], at_poles), namespace(x)
        weights = (
            xp.where(each == 0, 0, each * scale) for each, scale in zip(cotangents, scales, strict=True)
        )
        return adjoint(integrand(channels), problem, moved, *weights)

    return Solver(run, residues=2, adjoint=None if costly or adjoint is None else pull)


def _pose(integrand: Integrand, laws: Packed, x: Array, tolerance: Array) -> tuple[Problem, Array]:
    """The problem on a forward of 1, and each law's own bond and forward."""
    survey, poles = in_slabs(functools.partial(envelope, z=SURVEY), laws, 512)
    at_poles, x = namespace(poles).exp(poles), x - (poles[:, 1:] - poles[:, :1])
    return Problem(laws, survey, integrand.residues(laws, poles), x, tolerance / at_poles[:, 1:]), at_poles


def _and_coarser(summand: Summand, law: Law) -> Array:
    twin = jax.tree.map(
        lambda node: node.coarser_solver() if is_numerical(node) else node, law, is_leaf=is_numerical
    )
    return cx.concatenate([summand(law), summand(twin)])


def _with_solver_error(integrate: Integrate, integrand: Integrand, problem: Problem) -> Estimate:
    """Integrates a twin with a less accurate solver too. Twice their difference joins the error."""
    own, count = integrand.channels, len(integrand.channels)
    twins = (channel._replace(row=channel.row + own.rows) for channel in own.each)
    both = dataclasses.replace(
        own, each=(*own.each, *twins), steps=(*own.steps, _and_coarser), rows=2 * own.rows
    )
    residues = namespace(problem.residues).tile(problem.residues, (1, 2, 1))
    found = integrate(integrand._replace(channels=both), problem._replace(residues=residues))
    first = Estimate(*(field[:, :count] for field in found))
    return first._replace(error=first.error + 2 * abs(first.value - found.value[:, count:]))
