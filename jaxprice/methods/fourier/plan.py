"""Choosing the interval and the highest frequency of a Fourier series, from one look at the transform."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ..._core.precision import is_double
from ..._core.staging import namespace
from ..._numerics.moments import credible
from .integrand import Problem

# Near an explosion the best moment is the last finite one, so the orders lie close. Far out, any will do.
_DISTANCES = np.append(0.7 * 1.3 ** np.arange(20) - 0.5, [180, 400, 1100, 4096])
_FREQUENCIES = np.append(2.0 ** np.arange(2, 13), 4.0 ** np.arange(7, 12))
SURVEY = np.concatenate([-_DISTANCES, 1 + _DISTANCES, 0.5 + 1j * _FREQUENCIES])


class Plan(NamedTuple):
    """The log price lies within `-left` and `right` of the forward's; frequencies past `cutoff` are small."""

    left: Array
    right: Array
    cutoff: Array

    @property
    def terms(self) -> Array:
        return self.cutoff * (self.left + self.right) / (2 * np.pi)


def widest(tolerance: Array) -> Array:
    """A reach that serves every model, since the moments of order 0 and 1 always exist."""
    return -2 * namespace(tolerance).log(tolerance)


def damped_tolerance(problem: Problem) -> Array:
    """The tolerance on each row's price, damped by `exp(-x/2)`. Ordinary strikes do not move it, so that a
    price does not depend on its neighbours, and absurd ones are left to fail on their own."""
    xp, tolerance = namespace(problem.x), problem.tolerance
    ordinary = xp.minimum(xp.where(tolerance < np.inf, tolerance, 0).max(axis=1), 0.1)
    ordinary = xp.where(ordinary > 0, ordinary, 0.1)
    needed = (tolerance * xp.exp(problem.x * -0.5)).min(axis=1)
    return xp.fmin(xp.maximum(needed, ordinary * 1e-4), ordinary * 0.5)


def plan(survey: Array, tail_tolerance: Array, term_tolerance: Array) -> Plan:
    """For each row, from its envelope `K` at the nodes of `SURVEY`.

    Chernoff's bound puts the damped price at `x` below `exp(K(s) - |s - ½| |x|) / |2s - 1|` for any real `s`
    outside [0, 1], so the best `s` gives the reach. The terms past `u` sum to at most `|f(½ + iu)| / πu`.
    """
    xp, p, u = namespace(survey), _DISTANCES, _FREQUENCIES
    moments = survey[:, : 2 * len(p)].reshape(-1, 2, len(p))
    bound = (moments.real - np.log(2 * p + 1) - xp.log(tail_tolerance)[:, None, None]) / (p + 0.5)
    reach = xp.minimum(
        xp.where(credible(moments, p), bound, np.inf).min(axis=2), widest(tail_tolerance)[:, None]
    )
    # The series cancels a term of size 4 / (left + right), so rounding sets a least width.
    reach = xp.maximum(reach, 1e-3 if is_double() else 0.5)

    # No transform falls faster than a Gaussian one, so interpolating in u² errs on the safe side.
    excess = survey[:, 2 * len(p) :].real - np.log(np.pi * u) - xp.log(term_tolerance)[:, None]
    before, after = excess[:, :-1], excess[:, 1:]
    squares = u[:-1] ** 2 + np.diff(u**2) * xp.where(after < 0, before / (before - after), 1)
    cutoff = xp.sqrt(xp.where(before > 0, squares, u[0] ** 2).max(axis=1))
    return Plan(reach[:, 0], reach[:, 1], xp.where(excess[:, -1] > 0, np.inf, cutoff))
