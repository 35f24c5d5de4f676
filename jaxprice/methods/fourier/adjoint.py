"""The gradient of a weighted sum of prices, in any number of parameters, for the cost of a few prices.

The series of `trapezoid.py` is linear in the transform's values at its nodes. So the weights go back through
the sum to those values, and then once through the transform, a block at a time.

Each parameter's error is measured as its channel's would be. A second cotangent takes the sum at the
interval's end, where it should be zero. One more block, past the last, gives the first term left out.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.loops import in_slabs, stride, while_active
from ..._core.precision import epsilon
from ..._core.staging import namespace, on_host
from ..._core.tiles import Packed, Packing, tiled
from ..._numerics import complex as cx
from ..channels import GREEK_SLACK, chosen_leaves, with_leaves
from . import waves
from .integrand import BLOCK, Integrand, Problem, image_term, on_blocks
from .plan import damped_tolerance
from .trapezoid import in_blocks, nodes, plan_for, slab_size

_ATTEMPTS = 6


def _block(
    static: tuple[Packing, tuple[int, ...]],
    row: Array,
    z: Array,
    of_nodes: Complex[Array, "2 nodes"],
    of_poles: Float[Array, "2 2"],
) -> Float[Array, "2 numbers"]:
    """The gradients of two weighted sums of the centred transform, at the nodes and at the poles."""
    packing, moved = static
    law = packing.unpack(row)
    poles = law.at_poles()

    def transform(values: list[Array]) -> tuple[Array, Array]:
        new = with_leaves(law, moved, values)
        return cx.exp(new.centred(z, poles)), jnp.exp(new.at_poles() - poles)

    (gradients,) = jax.vmap(jax.vjp(transform, chosen_leaves(law, moved))[1])((of_nodes, of_poles))
    return jnp.concatenate([each.reshape(2, -1) for each in gradients], axis=1)


class _Given(NamedTuple):
    problem: Problem
    of_value: Float[Array, "rows strikes"]
    of_residues: Float[Array, "rows 2"]


class _Attempt(NamedTuple):
    active: Array
    number: Array
    widening: Array
    tightening: Array
    gradient: Float[Array, "rows numbers"]
    met: Array


def gradient(
    integrand: Integrand,
    problem: Problem,
    moved: tuple[int, ...],
    of_value: Array,
    of_residues: Array,
    max_terms: int,
) -> tuple[Array, Array]:
    """Each row's gradient, from cotangents of its values and residues; and whether it met the tolerance."""
    xp, rows = namespace(problem.x), len(problem.x)
    numbers = sum(int(np.prod(problem.laws.packing.shapes[i])) for i in moved)
    idle = ~((of_value != 0).any(axis=1) | (of_residues != 0).any(axis=1))
    start = _Attempt(~idle, xp.zeros(rows), xp.ones(rows), xp.ones(rows), xp.zeros((rows, numbers)), idle)
    attempt = functools.partial(_attempt, integrand, moved, max_terms)
    slab = _Given(problem, of_value, of_residues), start
    end = in_slabs(lambda each: while_active(attempt, *each), slab, slab_size(problem))
    return end.gradient, end.met


class _Row(NamedTuple):
    laws: Packed
    step: Array
    goal: Array
    angle: Float[Array, "rows columns"]
    table: Float[Array, "rows nodes columns"]
    weights: Float[Array, "rows 2 columns"]
    of_poles: Float[Array, "rows 2 2"]


class _Sum(NamedTuple):
    active: Array
    terms: Array
    total: Float[Array, "rows 2 numbers"]
    size: Float[Array, "rows numbers"]
    tail: Float[Array, "rows numbers"]


def _attempt(
    integrand: Integrand, moved: tuple[int, ...], max_terms: int, given: _Given, state: _Attempt
) -> _Attempt:
    """The next attempt has a wider interval if its end was not zero, and else more terms."""
    problem, xp = given.problem, namespace(state.number)
    aim = damped_tolerance(problem)
    plans = plan_for(problem, 0.7 * aim / state.tightening, integrand.order + 1)
    plans = plans._replace(left=state.widening * plans.left, right=state.widening * plans.right)
    left, right, period = plans.left[:, None], plans.right[:, None], plans.left + plans.right
    wanted = state.active & (plans.terms <= max_terms)

    # The last column is just inside the interval's end, where a derivative's two tails cannot cancel.
    within = xp.clip(problem.x, -left, right)
    x = xp.concatenate([within, right - xp.minimum(left, right) / 64], axis=1)
    damping, strikes = xp.exp(x / 2), xp.where(within == problem.x, given.of_value, 0)
    is_end = np.arange(x.shape[1]) == x.shape[1] - 1
    weights = xp.stack([xp.pad(strikes, ((0, 0), (0, 1))), is_end / damping], axis=1)
    residues = problem.residues[:, :1] * np.eye(2)
    of_poles = weights @ image_term(residues, x, 0.5, period[:, None, None]).swapaxes(1, 2)
    of_poles = of_poles + (given.of_residues * problem.residues[:, 0])[:, None] * np.array([[1], [0]])

    step = 2 * np.pi / period
    angle, goal = -step[:, None] * x, in_blocks(plans.terms + 1)
    row = _Row(problem.laws, step, goal, angle, waves.table(angle), weights * damping[:, None], of_poles)
    blank = xp.zeros_like(state.gradient)
    start = _Sum(wanted, xp.zeros_like(goal), xp.stack([blank, blank], axis=1), blank, blank + np.inf)
    end = while_active(functools.partial(_add_terms, integrand, moved), row, start)

    room = GREEK_SLACK * aim[:, None] * xp.maximum(1, end.size) - 4 * epsilon() * end.size
    met, short = (abs(end.total[:, 1]) + end.tail <= room).all(axis=1), (end.tail > room / 4).any(axis=1)
    again = wanted & ~met & (state.number < _ATTEMPTS - 1)
    widening, tightening = state.widening * xp.where(short, 1, 3), state.tightening * xp.where(short, 1e3, 1)
    return _Attempt(again, state.number + 1, widening, tightening, end.total[:, 0], met)


def _add_terms(integrand: Integrand, moved: tuple[int, ...], row: _Row, state: _Sum) -> _Sum:
    xp, remaining = namespace(row.goal), row.goal + BLOCK - state.terms
    rows, width = len(remaining), stride(remaining, BLOCK, 512)
    k = state.terms[:, None] + np.arange(width)
    z, weights = nodes(row.step, k)
    factor = cx.scale(integrand.channels.of_rows(xp.ones_like(z)[:, None], z, 1 - z)[:, 0], weights)

    first = k[:, ::BLOCK, None, None]
    sums = waves.transposed(row.weights, state.terms, width, row.angle, row.table)
    # In the block past the last, the two sums are the real and imaginary parts of its first term.
    past = first == row.goal[:, None, None, None]
    probe = np.array([[1], [1j]]) * (np.arange(BLOCK) == 0)
    of_nodes = xp.where(past, probe, sums) * factor.reshape(rows, -1, 1, BLOCK)
    of_poles = xp.where(first == 0, row.of_poles[:, None], 0)

    static, table = (row.laws.packing, moved), row.laws.table
    if on_host(z):
        found = on_blocks(_block, static, table, z, remaining, of_nodes, of_poles)
    else:
        found = tiled(_block, static, table, z, of_nodes[:, 0], of_poles[:, 0])[:, None]
    kept, terms = xp.where(past, 0, found), state.terms + width
    tail = xp.where(past, abs(found), 0).sum(axis=(1, 2)) * row.goal[:, None]
    size = state.size + abs(kept[:, :, 1]).sum(axis=1)
    return _Sum(terms <= row.goal, terms, state.total + kept.sum(axis=1), size, tail)
