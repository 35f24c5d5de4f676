"""Methods that price on a grid, and again on finer ones, until the prices settle.

Each *level* of grid is one kernel, which takes one *task* on a spot of 1. Options that differ only in strike
may share a task. Nothing is compiled for the number of options.
"""

import abc
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._core.fields import parameter, setting
from .._core.guards import standing_for
from .._core.loops import each_row, switch, while_loop
from .._core.precision import epsilon
from .._core.rows import Layout, per_row
from .._core.staging import Real, namespace, on_host, staged, stop_gradient
from .._core.tiles import Packed, Packing, call
from .._core.trees import batch_shape
from .._numerics import taylor
from ..contracts.base import Contract, vanilla_of
from ..market import Market, in_units
from ..models.base import Model
from .base import Greeks, Method, Result, shape_of
from .channels import Channels, Step, apply, leeway
from .named import greeks_of, halves_for
from .solving import Solution, Solver, solution, solve

# Each size of array is compiled apart, and may serve several levels.
Levels = dict[int, tuple[float, ...]]

_WIDTH = 64  # The strikes that the host gives to a task at once.
_LEAST_STRIKE = 1e-12  # Over the spot. A lower one is as good as zero.


class Terms(Contract):
    """All that a kernel needs of a contract but its strike, with money in multiples of the spot."""

    sign: Real = parameter()
    times: Real | None = parameter(ndim=1, role="time", default=None)
    one_strike: bool = setting(False)  # Whether the work itself depends on the strike.

    def payoff(self, spot: Array) -> Array:
        """Of a strike of 1."""
        return jnp.maximum(self.sign * (spot - 1), 0)

    @property
    def slack(self) -> tuple[float, float, float]:
        """What multiplies the usual tolerance of a price, a first derivative and a second."""
        return 1, 1, 10


class Task(NamedTuple):
    model: Model
    terms: Terms
    market: Market


class _Refined(NamedTuple):
    """How many levels are done; the latest ones' values, newest first, and the best estimate so far."""

    done: Array
    history: Float[Array, "3 channels options"]
    value: Float[Array, "channels options"]
    error: Float[Array, "channels options"]


class LevelMethod(Method):
    """A subclass says what a task is, how to price one at a level, and what a run of levels shows."""

    @abc.abstractmethod
    def _levels(self, task: Task) -> Levels: ...

    @abc.abstractmethod
    def _terms(self, contract: Contract, market: Market, unit: Array) -> Terms: ...

    @abc.abstractmethod
    def survey(self, task: Task, x: Array, tolerance: Array) -> PyTree:
        """What the grids of every level share, such as their extent. It is never differentiated."""

    @abc.abstractmethod
    def prices(self, size: int, level: Array, task: Task, strikes: Array, survey: PyTree) -> Array: ...

    @abc.abstractmethod
    def _judge(self, history: Array, levels: Array, survey: PyTree) -> tuple[Array, Array]:
        """The best value and its error, from the last three levels, newest first. One not reached is NaN."""

    @abc.abstractmethod
    def _affords(self, level: Array, survey: PyTree, channels: int) -> Real:
        """Whether a level is within the budget of work. Those of the smallest size always are."""

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        value, error, converged = (each[..., 0] for each in self._solve(model, contract, market, Channels()))
        return _in_money(value, error, converged, market.spot)

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks:
        halves = (self._solve(model, contract, market, each) for each in halves_for(model))
        return _greeks_of(model, stop_gradient(market.spot), *halves)

    def _solve(self, model: Model, contract: Contract, market: Market, channels: Channels) -> list[Array]:
        layout, task, x, tolerance = _pose(self, model, contract, market)
        return _unfolded(layout, solve(Solver(self._run), channels, task, x, tolerance))

    def pose(self, model: Model, contract: Contract, market: Market) -> tuple[Layout, Task, Array, Array]:
        xp, unit, vanilla = namespace(market.spot), stop_gradient(market.spot), vanilla_of(contract)
        task = Task(model, self._terms(contract, market, unit), in_units(market, unit))
        shape = shape_of(model, contract, market)
        layout = Layout(shape, shape if task.terms.one_strike else batch_shape(task))
        x = xp.log(standing_for(xp.maximum(vanilla.strike / unit, _LEAST_STRIKE), vanilla.strike / unit))
        tolerance = self.tolerance(contract) * stop_gradient(contract.tolerance_unit(market)) / unit
        return layout, per_row(task, layout.row_shape), layout.to_rows(x), layout.to_rows(tolerance)

    def _run(self, channels: Channels, tasks: Packed, x: Array, tolerance: Array) -> Solution:
        def run(*rows: Array) -> tuple[Array, ...]:
            return each_row(lambda row: self._refine(tasks.packing, channels, *row), rows)

        if not on_host(x) or tasks.packing.unpack(tasks.table).terms.one_strike:
            return solution(*run(tasks.table, x, tolerance))
        gather, scatter = _shared(np.unique(tasks.table, axis=0, return_inverse=True)[1].repeat(x.shape[1]))
        found = run(tasks.table[gather[:, 0] // x.shape[1]], x.ravel()[gather], tolerance.ravel()[gather])
        flat = (each.swapaxes(1, 2).reshape(gather.size, -1)[scatter] for each in found)
        return solution(*(each.reshape(*x.shape, -1).swapaxes(1, 2) for each in flat))

    def _refine(
        self, packing: Packing, channels: Channels, row: Array, x: Array, tolerance: Array
    ) -> tuple[Array, ...]:
        xp, plain = namespace(x), type(self)()
        survey = call(_survey, (plain, packing), row, x, tolerance.min())
        rows, in_strike = np.array([(each.row, each.in_strike) for each in channels.each]).T
        task = packing.unpack(row)
        ladder, slack = self._levels(task), np.array(task.terms.slack)[np.minimum(channels.orders, 2), None]

        def meets(state: _Refined) -> Array:
            return state.error <= tolerance * slack * leeway(abs(state.value))

        def finer(size: int, levels: Array, old: _Refined) -> _Refined:
            static = plain, packing, size, channels.steps, int(in_strike.max())
            found = call(_kernel, static, row, x, levels[old.done], survey)
            history = xp.concatenate([found[rows, in_strike][None], old.history[:-1]])
            value, error = self._judge(history, levels[xp.maximum(old.done - np.arange(3), 0)], survey)
            error = xp.where(xp.isnan(error), np.inf, error + 4 * epsilon() * abs(value))
            # A price must not depend on how hard its neighbours are.
            kept = meets(old) | (8 * old.error < error)
            best = (xp.where(kept, *pair) for pair in ((old.value, value), (old.error, error)))
            return _Refined(old.done + 1, history, *best)

        def unfinished(levels: Array, state: _Refined) -> Array:
            hopeful = (state.done == 0) | xp.isfinite(state.history[0, 0]).any()
            level = levels[xp.minimum(state.done, len(levels) - 1)]
            return (
                (state.done < len(levels))
                & hopeful
                & ~meets(state).all()
                & ((level <= min(ladder)) | self._affords(level, survey, len(channels)))
            )

        unknown, levels = xp.full((len(channels), len(x)), np.nan), tuple[float, ...]()
        state = _Refined(xp.asarray(0), xp.stack([unknown] * 3), unknown, xp.full(unknown.shape, np.inf))
        for size, more in ladder.items():
            levels += more
            proceed = functools.partial(unfinished, xp.asarray(levels))
            step = functools.partial(finer, size, xp.asarray(levels))
            # Without the branch, XLA would move a level's work out of a loop that never runs.
            skip = functools.partial(_Refined, *state)
            run = functools.partial(while_loop, proceed, step, state)
            state = switch(proceed(state), [skip, run])
        return state.value, state.error, meets(state)


def _survey(static: tuple[LevelMethod, Packing], row: Array, x: Array, tolerance: Array) -> PyTree:
    return static[0].survey(static[1].unpack(row), x, tolerance)


def _kernel(
    static: tuple[LevelMethod, Packing, int, tuple[Step, ...], int],
    row: Array,
    x: Array,
    level: Array,
    survey: PyTree,
) -> Float[Array, "rows orders options"]:
    """The prices' derivatives in the log strike, of each order that is wanted."""
    method, packing, size, steps, order = static

    def summand(task: Task) -> Array:
        found = taylor.derivatives(
            lambda shift: method.prices(size, level, task, jnp.exp(x + shift), survey), 1, order
        )
        return jnp.stack([each.reshape(x.shape) for each in found])[None]

    return apply(steps, summand, packing.unpack(row))


def _shared(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Options with one label in rows of `_WIDTH`, padded with repeats; and each one's place among those."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    gather = np.concatenate([np.pad(each, (0, -len(each) % _WIDTH), "edge") for each in groups])
    return gather.reshape(-1, _WIDTH), np.unique(gather, return_index=True)[1]


_pose = staged(LevelMethod.pose)


@staged
def _greeks_of(model: Model, spot: Array, first: list[Array], second: list[Array]) -> Greeks:
    xp = namespace(first[0])
    return greeks_of(
        model, spot, *(xp.concatenate([a, b[..., 1:]], -1) for a, b in zip(first, second, strict=True))
    )


@staged
def _unfolded(layout: Layout, found: Solution) -> list[Array]:
    """The values, errors and convergence, with the channels along a last axis."""
    xp, shape = namespace(found.value), (found.value.shape[1], *layout.shape)
    return [xp.moveaxis(xp.broadcast_to(layout.from_rows(each), shape), 0, -1) for each in found[:3]]


@staged
def _in_money(value: Array, error: Array, converged: Array, spot: Array) -> Result:
    return Result(value * stop_gradient(spot), stop_gradient(error * spot), converged)
