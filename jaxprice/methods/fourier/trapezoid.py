"""The adaptive Fourier series behind `COS`.

It expands the price, damped by `exp(-x/2)`, on an interval of width `P`. Keeping the sines as well as the
cosines makes the period `P` rather than `2P`, which halves the terms, and the series is then the trapezoidal
rule on `Re z = ½` with step `2π/P`. By Poisson's summation formula its only errors are the terms left out
and the damped out-of-the-money prices at `x ± P`, `x ± 2P`... The sum at the interval's end, where the true
value is negligible, measures those, so a badly chosen interval is detected and widened.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ..._core.loops import in_slabs, stride, while_active
from ..._core.precision import epsilon
from ..._core.staging import namespace, on_host
from ..._core.tiles import Packed
from ..._numerics import complex as cx
from ..channels import GREEK_SLACK, leeway
from . import waves
from .integrand import BLOCK, Estimate, Integrand, Problem, image_term
from .plan import Plan, damped_tolerance, plan, widest


def solve(integrand: Integrand, problem: Problem, max_terms: int, skip_hopeless: bool) -> Estimate:
    """Sums each row's series until it converges or reaches `max_terms`."""
    aim = damped_tolerance(problem) * 0.7
    plans = plan_for(problem, aim, integrand.order)
    solve_slab = functools.partial(_solve_slab, integrand, max_terms, skip_hopeless)
    return in_slabs(solve_slab, (problem, plans, aim), slab_size(problem), cost=plans.terms)


def plan_for(problem: Problem, aim: Array, order: int) -> Plan:
    """A derivative's tails are heavier than the price's, and its terms fall more slowly."""
    order = min(order, 2)
    return plan(problem.survey, aim * (1.0, 0.04, 0.004)[order], aim * (1.0, 0.02, 0.002)[order])


def slab_size(problem: Problem) -> int:
    """The host's slabs stay in the cache. XLA's must be large before it uses several cores."""
    (_, channels, _), strikes = problem.residues.shape, problem.x.shape[1]
    if on_host(problem.x):
        return max(1, min(16384 // (channels + 1) // strikes, 256))
    return min(max(8, 16384 // strikes), 2048)


def nodes(step: Array, k: Array) -> tuple[Array, Array]:
    """The `k`th nodes, and their weights."""
    u = step[:, None] * k
    return cx.from_parts(0.5, u), (1 - 0.5 * (k == 0)) * (step[:, None] / -np.pi) / (u * u + 0.25)


def in_blocks(terms: Array) -> Array:
    return BLOCK * namespace(terms).ceil(terms / BLOCK)


class _Attempt(NamedTuple):
    active: Array
    plans: Plan
    estimate: Estimate


def _solve_slab(
    integrand: Integrand, max_terms: int, skip_hopeless: bool, slab: tuple[Problem, Plan, Array]
) -> Estimate:
    problem, plans, aim = slab
    xp = namespace(aim)

    def attempt(given: tuple[Problem, Array], state: _Attempt) -> _Attempt:
        (problem, aim), (left, right, cutoff) = given, state.plans
        wanted = state.plans.terms <= (max_terms if skip_hopeless else np.inf)
        estimate, too_narrow = _series(integrand, problem, state.plans, aim, wanted, max_terms)
        again = too_narrow & (xp.minimum(left, right) < 2 * widest(aim))
        return _Attempt(again, Plan(3 * left, 3 * right, cutoff), estimate)

    blank = xp.zeros((*problem.residues.shape[:2], problem.x.shape[1]))
    start = _Attempt(xp.ones(len(aim), bool), plans, Estimate(blank, blank, blank))
    return while_active(attempt, (problem, aim), start).estimate


class _Row(NamedTuple):
    laws: Packed
    step: Array
    aim: Array
    angle: Array
    table: Array


class _Sum(NamedTuple):
    """A row takes `goal` terms, and then a quarter more for as long as the last ones are large."""

    active: Array
    terms: Array
    goal: Array
    total: Array
    size: Array
    tail: Array


def _add_terms(integrand: Integrand, max_terms: int, row: _Row, state: _Sum) -> _Sum:
    xp, remaining = namespace(state.goal), state.goal - state.terms
    width = stride(remaining, BLOCK, max(512, 2**16 // len(remaining)))
    k, count = state.terms[:, None] + np.arange(width), xp.minimum(remaining, width)
    z, weights = nodes(row.step, k)
    terms = cx.stored(cx.scale(integrand.at(row.laws, z, count=count), weights[:, None]))

    moduli = abs(terms.real) + abs(terms.imag)
    size = state.size + xp.where(k[:, None] == 0, 0, moduli).sum(axis=-1, keepdims=True)
    # Terms fall at least as fast as 1/k², so those left out sum to at most k times the latest.
    latest = np.arange(-BLOCK // 4, 0) + (width if width == BLOCK else count.astype(int)[:, None, None])
    taken = state.terms + count
    tail = (moduli[..., latest] if width == BLOCK else xp.take_along_axis(moduli, latest, -1)).max(axis=-1)
    tail = (tail * taken[:, None])[..., None]

    large = (tail > row.aim[:, None, None] * leeway(size, GREEK_SLACK / 4)).any(axis=(1, 2))
    goal = xp.where(large & (taken >= state.goal), xp.minimum(in_blocks(1.2 * taken), max_terms), state.goal)
    total = state.total + waves.total(terms, state.terms, row.angle, row.table)
    return _Sum(taken < goal, taken, goal, total, size, tail)


def _series(
    integrand: Integrand, problem: Problem, plans: Plan, aim: Array, wanted: Array, max_terms: int
) -> tuple[Estimate, Array]:
    """The estimate on the planned intervals, and the rows whose interval proved too narrow."""
    xp, left, right = namespace(aim), plans.left[:, None], plans.right[:, None]
    step, (rows, channels, _) = 2 * np.pi / (plans.left + plans.right), problem.residues.shape
    # A derivative's two tails may cancel where they meet, but not also just beside that point.
    ends = [right] + [right - xp.minimum(left, right) / 64] * (integrand.order > 0)
    within, strikes = xp.minimum(xp.maximum(problem.x, -left), right), problem.x.shape[1]
    x = xp.concatenate([within, *ends], axis=1)
    angle, most = -step[:, None] * x, BLOCK * -(-max_terms // BLOCK)

    # The tail is judged on a block's last quarter. A costly row passes that at once, to save a second round.
    goal = xp.minimum(in_blocks(plans.terms + 1 + integrand.costly * BLOCK // 4), most)
    blank = xp.zeros((rows, channels, 1))
    start = _Sum(wanted, xp.zeros(rows), goal, xp.zeros((rows, channels, x.shape[1])), blank, blank + np.inf)
    row = _Row(problem.laws, step, aim, angle, waves.prepared(angle, channels))
    end = while_active(functools.partial(_add_terms, integrand, most), row, start)

    period, damping = (left + right)[:, None], xp.exp(x / 2)[:, None]
    value = end.total * damping + image_term(problem.residues, x, 0.5, period)
    edge = (abs(value[..., strikes:]) / damping[..., strikes:]).sum(axis=-1, keepdims=True)
    rounding = 4 * epsilon() * (end.size + abs(problem.residues).sum(-1, keepdims=True) * (1 + 2 / period))
    # A row that stopped short of its cutoff may have stopped in a dip of the transform.
    unseen = xp.where(wanted & (plans.terms > most), 1 / (np.pi * step * most), 0)
    others = end.tail + unseen[:, None, None] + rounding
    too_narrow = (edge > aim[:, None, None] * leeway(end.size) + others).any(axis=(1, 2)) & (end.terms < most)

    # Left of the interval, a put falls at least as fast as its strike.
    weight = damping[..., :strikes] * xp.exp(xp.minimum(problem.x - within, 0))[:, None]
    value = xp.where((problem.x == within)[:, None], value[..., :strikes], 0)
    error = (others + edge) * weight
    return Estimate(value, error, end.size + xp.zeros_like(error)), too_narrow
