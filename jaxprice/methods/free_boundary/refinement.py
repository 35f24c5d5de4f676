"""Refines each put until it settles: by the integral equation where that applies, and else on a lattice."""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.loops import each_row, in_slabs, on_rows, while_active
from ..._core.precision import epsilon
from ..._core.staging import namespace
from ..._core.tiles import Packed, Packing, call, tiled
from ..._numerics import taylor
from ..channels import Channels, Step, apply, leeway
from ..solving import Solution, Solver, solution
from . import integral, lattice
from .put import Put

_NODES = {1e-5: (4, 6, 16), 1e-7: (6, 10, 24), 0.0: (10, 20, 32)}  # By the least tolerance that they suit.
_FEWEST_STEPS, _MOST_STEPS = 256, (4096, 65536)  # Each of the last is compiled apart.
_LATTICE_SLACK = 10.0  # For each order of derivative, whose errors fall ever more slowly there.

_Rows: TypeAlias = tuple[Float[Array, "rows numbers"], Float[Array, "rows 1"]]  # The puts, and tolerances.


class _Refined(NamedTuple):
    """The best estimate so far; the latest value, and how far it moved; and the latest boundary."""

    value: Float[Array, "rows channels"]
    error: Float[Array, "rows channels"]
    latest: Float[Array, "rows channels"]
    change: Float[Array, "rows channels"]
    depth: Float[Array, "rows nodes"]

    def improved(self, value: Array, error: Array, latest: Array) -> "_Refined":
        xp, error = namespace(value), error + 8 * epsilon() * (1 + abs(value))
        better = error < self.error
        best = xp.where(better, value, self.value), xp.where(better, error, self.error)
        return _Refined(*best, latest, latest - self.latest, self.depth)

    def converged(self, tolerance: Array) -> Bool[Array, "rows channels"]:
        return self.error <= tolerance * leeway(abs(self.value)[..., None])[..., 0]


def _by_chain_rule(static: tuple[Packing, tuple[Step, ...]], row: Array, *derivatives: Array) -> Array:
    def near(put: Put) -> Array:
        problem, unit = integral.problem_of(put)
        numbers = jnp.stack(problem)
        return unit * taylor.polynomial(derivatives, numbers - jax.lax.stop_gradient(numbers))[None]

    return apply(static[1], near, static[0].unpack(row))


def _more_nodes(packing: Packing, channels: Channels, nodes: int, rows: _Rows, old: _Refined) -> _Refined:
    """The error falls fast, so the distance from the last value is most of a bound on it."""
    order = int(channels.orders.max())

    def slab(arrays: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, tolerance, guess = arrays
        problem, unit = integral.problem_of(packing.unpack(table))
        depth, doubt = integral.boundary(
            problem, integral.resampled(guess.T, nodes), tolerance[:, 0] / 1e3**order
        )
        if order:
            derivatives = integral.derivatives(problem, depth, order)
            value = tiled(_by_chain_rule, (packing, channels.steps), table, *derivatives, size=256)
        else:
            value = (unit * integral.value(problem, depth, integral.quadrature(problem, depth)))[:, None]
        return value, unit * doubt, integral.resampled(depth, guess.shape[1]).T

    value, doubt, depth = in_slabs(slab, (*rows, old.depth), 25000 // nodes**2)
    return old.improved(value, abs(value - old.latest) + doubt[:, None], value)._replace(depth=depth)


def _by_lattice(static: tuple[Packing, tuple[Step, ...], int], row: Array, steps: Array) -> Array:
    return apply(static[1], lambda put: lattice.value(put, steps, static[2])[None], static[0].unpack(row))


class _Quadrupling(NamedTuple):
    best: _Refined
    steps: Float[Array, " rows"]
    active: Bool[Array, " rows"]


def _more_steps(
    packing: Packing, channels: Channels, most: int, rows: _Rows, old: _Quadrupling
) -> _Quadrupling:
    """Four times the steps leave an eighth of a price's error, and more of a derivative's, which is ragged.
    One small change may be a chance, so the one before it counts too."""
    kernel, order = (packing, channels.steps, most), np.minimum(channels.orders, 2)
    value = each_row(lambda row: call(_by_lattice, kernel, *row), (rows[0], old.steps))
    xp, change = namespace(value), value - old.best.latest
    error = xp.maximum(
        abs(change) * np.array([1 / 3, 1, 2])[order], abs(old.best.change) / np.array([24, 12, 2])[order]
    )
    best = old.best.improved(value + change / 7 * (order == 0), error, value)
    return _pending(best, 4 * old.steps, most, rows[1], channels)


def _pending(best: _Refined, steps: Array, most: int, tolerance: Array, channels: Channels) -> _Quadrupling:
    hopeful = (steps == _FEWEST_STEPS) | namespace(steps).isfinite(best.latest[:, 0])
    affordable = (steps <= most) & (steps * len(channels) <= 4 * _MOST_STEPS[-1])
    return _Quadrupling(best, steps, hopeful & affordable & ~best.converged(tolerance).all(axis=-1))


def _refine(nodes: tuple[int, ...], channels: Channels, puts: Packed, _: Array, tolerance: Array) -> Solution:
    xp, put = namespace(tolerance), puts.packing.unpack(puts.table)
    unknown = xp.full((len(tolerance), len(channels)), np.nan)
    best = _Refined(unknown, xp.full(unknown.shape, np.inf), unknown, unknown, unknown[:, :0])
    if put.has_constant_carry:
        best = best._replace(depth=integral.first_guess(integral.problem_of(put)[0], nodes[-1]).T)
        for count in nodes:
            hopeful = xp.isfinite(best.latest[:, 0]) | (count == nodes[0])
            rows = hopeful & ~best.converged(tolerance).all(axis=-1)
            best = on_rows(
                rows,
                functools.partial(_more_nodes, puts.packing, channels, count),
                (puts.table, tolerance),
                best,
            )

    tolerance = tolerance * _LATTICE_SLACK ** np.minimum(channels.orders, 2)
    best, steps = best._replace(latest=unknown, change=unknown), xp.full(len(unknown), float(_FEWEST_STEPS))
    for most in _MOST_STEPS:
        step = functools.partial(_more_steps, puts.packing, channels, most)
        best, steps, _ = while_active(
            step, (puts.table, tolerance), _pending(best, steps, most, tolerance, channels)
        )
    return solution(*(each[..., None] for each in (best.value, best.error, best.converged(tolerance))))


@functools.cache
def solver(tol: float) -> Solver:
    return Solver(functools.partial(_refine, next(nodes for least, nodes in _NODES.items() if tol >= least)))
