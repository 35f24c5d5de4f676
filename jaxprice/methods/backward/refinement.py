"""Doubling the terms until every channel has settled."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.loops import in_slabs, switch, while_loop
from ..._core.precision import epsilon
from ..._core.staging import Real, namespace
from ..._core.tiles import Packing, call
from ..channels import Channels, Step, apply, leeway
from .induction import Domain, coefficients

FEWEST_TERMS = 32


class Task(NamedTuple):
    """Options that share one pass: their packed put, today's values of `y`, and their tolerances.

    `enough` is a number of terms that is known to resolve a step's transform, or infinity.
    """

    put: Array
    domain: Domain
    y: Float[Array, " options"]
    tolerance: Float[Array, " options"]
    dates: Real
    enough: Real


class Scheme(NamedTuple):
    """What is compiled.

    Attributes:
        sizes: the lengths of array, of which each pass takes the shortest that holds its terms.
        fixed: whether to use all of the last size, needed or not.
    """

    packing: Packing
    channels: Channels
    sizes: tuple[int, ...]
    fixed: bool


def allowed(value: Array, tolerance: Array) -> Float[Array, "channels options"]:
    """A derivative's error is judged against its own size."""
    return tolerance * leeway(abs(value))


def _pass(
    static: tuple[Packing, tuple[Step, ...], int], row: Array, domain: Domain, counts: Array
) -> Complex[Array, "rows count"]:
    packing, steps, count = static
    dates, terms = counts[0].astype(int), counts[1]
    return apply(steps, lambda put: coefficients(put, domain, dates, terms, count), packing.unpack(row))


def _values(scheme: Scheme, count: int, task: Task, terms: Array) -> Array:
    counts = namespace(task.y).array([task.dates, terms], dtype=float)
    rows = call(_pass, (scheme.packing, scheme.channels.steps, count), task.put, task.domain, counts)
    series = scheme.channels.of_rows(rows, None, 1j * task.domain.frequencies(count))

    def at(y: Array) -> Array:
        waves = task.domain.waves(count, y)
        return waves.real @ series.real.T - waves.imag @ series.imag.T

    return in_slabs(at, task.y, max(1, 2**18 // count)).T


class Refined(NamedTuple):
    value: Float[Array, "channels options"]
    error: Float[Array, "channels options"]
    change: Float[Array, "channels options"]
    terms: Array


def over_terms(scheme: Scheme, task: Task, first: Real, most: Real, caution: float) -> Refined:
    """Doubles the terms from `first`, until the values settle or the terms reach `most`.

    The error is taken to be the last change. Short of enough terms one small change may be luck, so it is
    then also at least `caution` times the change before.
    """
    xp = namespace(task.y)
    # Starting on the length that the second pass will need saves compiling a shorter one.
    least = xp.minimum(2 * first, most) if caution else 0

    def double(state: Refined) -> Refined:
        terms = xp.minimum(2 * state.terms, most)
        branches = [functools.partial(_values, scheme, count, task, terms) for count in scheme.sizes]
        value = switch((xp.maximum(terms, least) > np.array(scheme.sizes)).sum(), branches)
        change = error = abs(value - state.value)
        if caution:
            error = xp.where(state.terms >= task.enough, change, xp.maximum(change, caution * state.change))
        error = error + epsilon() * (8 + abs(value) * task.dates)
        return Refined(value, xp.where(xp.isnan(error), np.inf, error), change, terms)

    def unsettled(state: Refined) -> Array:
        pending = ~xp.isnan(state.value) & (state.error >= allowed(state.value, task.tolerance))
        return (state.terms < most) & (pending.any() | scheme.fixed)

    unknown = xp.full((len(scheme.channels), task.y.size), np.inf, dtype=float)
    return while_loop(unsettled, double, Refined(unknown, unknown, unknown, xp.asarray(first / 2, float)))
