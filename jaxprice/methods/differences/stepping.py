"""From maturity back to today, stopping at every date on which something happens."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.precision import epsilon
from ..._core.staging import stop_gradient
from ..._numerics.interpolation import uneven
from ...market import accrued, escrow, still_due
from ...models.structure import Split
from ..levels import Task
from . import jumps
from .equation import Equation, Parameters
from .grids import Axis, share_above
from .survey import Stoppable, Survey

# At level 1: the cells in the price and in the variance, and the steps to maturity.
# With fewer steps a kink rings, which spoils gamma, and an exercise boundary crosses many cells in one.
PRICES, VARIANCES, STEPS = 48, 16, 16
_POINTS = 2**13  # At level 1, in the table of the jumps.


def _same(times: Array, time: Array) -> Array:
    return abs(times - time) <= 64 * epsilon() * time


class _Calendar(NamedTuple):
    terms: Stoppable
    others: Array  # When parameters change, events happen and dividends are paid.

    def before(self, time: Array) -> Array:
        """The last time before this one at which anything happens, or today."""
        terms, known = self.terms, [self.others, jnp.zeros(1)]
        if terms.times is not None:
            known.append(terms.times)
        if terms.dates is not None:
            share = (
                jnp.round(stop_gradient(time / terms.maturity * terms.dates)) - np.arange(2)
            ) / stop_gradient(terms.dates)
            known.append(terms.maturity * share)
        times = jnp.concatenate(known)
        return times[jnp.where((times < time) & ~_same(times, time), times, -1).argmax()]

    def is_date(self, time: Array) -> Array:
        terms = self.terms
        if terms.dates is not None:
            return _same(jnp.round(time / terms.maturity * terms.dates) / terms.dates * terms.maturity, time)
        return jnp.asarray(True) if terms.times is None else _same(terms.times, time).any()


def _equation(size: int, level: Array, parts: Split, task: Task, survey: Survey) -> Equation:
    terms, (low, high) = task.terms, survey.x[:2]
    assert isinstance(terms, Stoppable)
    if terms.has_walls:
        walls = zip(survey.walls, (terms.lower, terms.upper), (low, high), strict=True)
        low, high = (jnp.where(wall, jnp.log(jnp.where(wall, at, 1)), end) for wall, at, end in walls)
    # With no variance, nodes cost little.
    cells, variances = PRICES * (1 if parts.variances else 2), None
    x = low + (high - low) * survey.x.shares(level * cells, size * cells)
    if survey.variance is not None:
        roots = survey.variance.high * survey.variance.shares(level * VARIANCES, size * VARIANCES)
        variances = Axis(roots**2, (level * VARIANCES).astype(int))
    brownian = sum(jnp.nan_to_num(each.volatility_of_brownian_part()) ** 2 for each in parts.levy)
    equation = Equation(Axis(jnp.exp(x), (level * cells).astype(int)), variances, brownian, survey.walls)
    if all(each.is_brownian() for each in parts.levy):
        return equation

    def exponent(z: Array) -> Array:
        return sum(each.log_transform(z, 1.0) for each in parts.levy) - brownian * (z * z - z) / 2

    table = jumps.Table.of(
        exponent, stop_gradient(high - low), size * _POINTS * (1 if parts.variances else 8), level / size
    )
    longest = 2 * terms.maturity / (level * jnp.maximum(_steps(parts), 2 * survey.spans))
    return equation.with_jumps(table, longest)


def _steps(parts: Split) -> int:
    return STEPS * (1 if parts.variances else 4)


def prices(size: int, level: Array, task: Task, strikes: Array, survey: Survey) -> Array:
    """Unless a task has `one_strike`, it is solved for a strike of 1, and scaled to the others."""
    terms, market, parts = task.terms, task.market, task.model.split()
    assert isinstance(terms, Stoppable)
    equation, maturity = _equation(size, level, parts, task, survey), terms.maturity
    nodes = equation.prices.nodes
    strike, scale = (strikes[0], jnp.ones(())) if terms.one_strike else (jnp.ones(()), strikes)
    paid = [] if market.cash_dividends is None else [market.cash_dividends.times]
    others = [
        jnp.zeros(0),
        *paid,
        *(each.changes for each in parts.variances),
        *(times for times, _ in parts.events),
    ]
    calendar, american = _Calendar(terms, jnp.concatenate(others)), terms.is_american

    def gain(time: Array) -> Array:
        return terms.sign * (nodes - strike + (still_due(market, time, maturity) if paid else 0))

    def exercised(values: Array, time: Array) -> Array:
        more = gain(time) - values
        return values + more * share_above(
            more / jnp.maximum(abs(jnp.asarray(jnp.gradient(more, axis=1))), epsilon() * nodes)
        )

    def knocked(values: Array) -> Array:
        alive = equation.prices.above(terms.lower) - equation.prices.above(terms.upper)
        return terms.at_hit + (values - terms.at_hit) * (equation.alive if terms.is_continuous else alive)

    def just_before(values: Array, time: Array) -> Array:
        """A date sees the price after that moment's event or dividend, and an American sees it before too."""
        on_date = knocked(values) if terms.barriers else values if american else exercised(values, time)
        values = jnp.where(calendar.is_date(time) & (terms.barriers | (time < maturity)), on_date, values)
        if parts.events:
            variance = sum((_same(times, time) * stds**2).sum() for times, stds in parts.events)
            event = jax.lax.cond(
                variance > 0,
                jumps.after_event,
                lambda *given: given[0],
                values,
                equation.prices,
                equation.walls,
                variance,
            )
            values = jnp.where(equation.alive > 0, event, values)
        return (
            jnp.maximum(values, gain(time * (1 - 256 * epsilon())))
            if american and (paid or parts.events)
            else values
        )

    def span(state: tuple[Array, Array]) -> tuple[Array, Array]:
        stop, values = state
        start, heston = calendar.before(stop), None
        for each in parts.variances:
            heston = Parameters(*(values[(each.changes < (start + stop) / 2).sum()] for values in each[2:]))
        stepper = equation.stepper(heston)
        least = jnp.ceil(stop_gradient(1 + (_steps(parts) - 1) * (stop - start) / maturity) - 1e-6)
        count = level * (least + terms.has_walls * (least % 2))  # Between walls, a level may be a half.

        def step(i: Array, later: tuple[Array, Array]) -> tuple[Array, Array]:
            """Steps are shortest just before a date, where the values are least smooth."""
            ends = stop - (stop - start) * ((i + np.arange(2)) / count) ** 2
            dt = (stop - start) * (2 * i + 1) / count**2
            r, q = (-jnp.diff(accrued(each, ends))[0] / dt for each in (market.rate, market.dividend))
            if american:
                return stepper.step_above(gain(ends[1]), *later, r, q, dt)
            return stepper.step(later[0], r, q, dt), later[1]

        values = just_before(values, stop)
        return start, jax.lax.fori_loop(0, count.astype(int), step, (values, jnp.zeros_like(values)))[0]

    last = (
        gain(maturity) * (equation.prices.above(strike) - (terms.sign < 0)) * terms.sign + terms.at_maturity
    )
    last = last + jnp.zeros((1 if equation.variances is None else len(equation.variances.nodes), 1))
    today = jax.lax.while_loop(lambda state: state[0] > 0, span, (maturity, last))[1]
    today = (
        today[0] if equation.variances is None else uneven(*equation.variances, today, parts.variances[0].v0)
    )
    value = scale * _at(
        equation, today, (market.spot - escrow(market, maturity)) / scale + 0 * stop_gradient(strikes)
    )
    return jnp.maximum(value, terms.sign * (market.spot - strikes)) if american else value


def _at(equation: Equation, values: Array, spot: Array) -> Array:
    """Past an end the value goes straight on, unless that end is a barrier."""
    nodes, last = equation.prices
    inside, end = (spot > nodes[0]) & (spot < nodes[last]), jnp.where(spot > nodes[0], last, 0)
    next_in = abs(end - 1)
    slope = (values[end] - values[next_in]) / (nodes[end] - nodes[next_in]) * equation.alive[end]
    within = uneven(nodes, last, values, jnp.where(inside, spot, nodes[0]))
    return jnp.where(inside, within, values[end] + slope * (spot - nodes[end]))
