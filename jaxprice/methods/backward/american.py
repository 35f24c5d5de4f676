"""An American as the limit of Bermudans, by Richardson's extrapolation.

A Bermudan falls short by a series in the time between its dates, with half powers where there is diffusion.
Within a few steps' movement of the exercise boundary that series does not hold, and only more dates help.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ..._core.loops import while_loop
from ..._core.staging import namespace
from .refinement import FEWEST_TERMS, Scheme, Task, allowed, over_terms
from .survey import AMERICAN_DATES

_POWERS = [(), (1,), (1, 2), (1, 1.5), (1, 1.5, 2)]  # What each rule cancels.
_HISTORY = 6
_CHEAP_DATES = 512  # Up to here, derivatives aim well inside their loose tolerance.
_MOST_DATES_FOR_GREEKS = 2048  # Gamma jumps at the boundary, so there no number of dates would be enough.
_LAYER_SLOPE = 100.0  # What the Bermudans miss lies in a thin layer, so its derivatives are larger.
_MOST_WORK = 2**25  # Dates times terms, for one Bermudan.


def _weights() -> Float[np.ndarray, "3 rules history"]:
    """Each rule's weights on the latest Bermudans, newest first: now, and one and two doublings ago."""
    weights = np.zeros((3, len(_POWERS), _HISTORY))
    for rule, powers in enumerate(_POWERS):
        own = functools.reduce(np.convolve, (np.array([2**p, -1]) / (2**p - 1) for p in powers), np.ones(1))
        for age in range(3):
            weights[age, rule, age : age + len(own)] = own
    return weights


_WEIGHTS = _weights()


def _extrapolate(values: Array, errors: Array, count: Array) -> tuple[Array, Array]:
    """From the last `count` Bermudans and their errors, by the rule that is settling best for each option."""
    xp, weights = namespace(values), _WEIGHTS
    now, before, earlier = xp.einsum("arh,hco->arco", weights, values)
    doubts = xp.abs(now - before) + xp.abs(before - earlier) / 2
    # Near the boundary a rule can stand still by luck, and be wrong by a fraction of the Bermudans' own step.
    doubts = xp.clip(xp.abs(values[0] - values[1]) / 5, doubts, 20 * doubts)
    doubts = doubts + xp.einsum("rh,hco->rco", np.abs(weights[0]), errors)
    ready = count >= np.array([max(4, len(powers) + 3) for powers in _POWERS])
    doubts = xp.where(ready[:, None, None], doubts, xp.inf)
    return xp.take_along_axis(now, doubts.argmin(axis=0)[None], 0)[0], doubts.min(axis=0)


def limit(scheme: Scheme, value: Array, tolerance: Array) -> Array:
    """Second derivatives converge too slowly near the boundary to be held to the tolerance of the first."""
    return allowed(value, tolerance) * np.where(scheme.channels.orders < 2, 1, 10)[:, None]


class Limit(NamedTuple):
    value: Array
    error: Array
    pending: Array
    doublings: Array
    terms: Array
    values: Array
    errors: Array


def over_dates(scheme: Scheme, task: Task, unseen: Array) -> Limit:
    """Doubles the dates until the extrapolation settles, or the series cannot keep up."""
    xp, orders = namespace(task.y), scheme.channels.orders[:, None]
    is_price = orders == 0
    most_dates = np.where(is_price, AMERICAN_DATES[-1], _MOST_DATES_FOR_GREEKS)

    def double(state: Limit) -> Limit:
        dates, largest = xp.asarray(AMERICAN_DATES)[state.doublings], scheme.sizes[-1]
        most = largest if scheme.fixed else xp.minimum(largest, _MOST_WORK / dates)
        # What is done with asks nothing more of the series.
        each = task._replace(dates=dates, tolerance=xp.where(state.pending, task.tolerance / 10, xp.inf))
        new = over_terms(scheme, each, xp.minimum(state.terms, most) / 2, most, caution=0)
        values = xp.concatenate([new.value[None], state.values[:-1]])
        errors = xp.concatenate([xp.minimum(new.error, 1e30)[None], state.errors[:-1]])

        value, error = _extrapolate(values, errors, state.doublings + 1)
        error = error + unseen[state.doublings] * np.where(is_price, 1, _LAYER_SLOPE)
        value = xp.where(state.pending, value, state.value)
        error = xp.where(state.pending, error, state.error)
        bar = limit(scheme, value, task.tolerance)
        hopeful = (dates < most_dates) & xp.isfinite(value) & ((new.error <= bar) | xp.isinf(error))
        aim = xp.where(is_price | (dates >= _CHEAP_DATES), bar, bar / 20)
        pending = state.pending & (error >= aim) & hopeful
        return Limit(value, error, pending, state.doublings + 1, new.terms, values, errors)

    history = xp.zeros((_HISTORY, len(orders), task.y.size))
    terms = xp.asarray(scheme.sizes[-1] if scheme.fixed else 4 * FEWEST_TERMS, float)
    start = Limit(history[0], history[0], history[0] == 0, xp.asarray(0), terms, history, history)
    return while_loop(lambda state: state.pending.any(), double, start)
