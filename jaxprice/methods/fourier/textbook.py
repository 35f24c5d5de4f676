"""The textbook cosine expansion, with a fixed number of terms on a fixed interval.

Fang and Oosterlee, "A Novel Pricing Method for European Options Based on Fourier-Cosine Series Expansions".
It prices puts, whose payoff is bounded: a call's coefficients grow as `exp(b)` and amplify rounding.
"""

import numpy as np
from jaxtyping import Array

from ..._core.fields import setting
from ..._core.loops import in_slabs
from ..._core.precision import epsilon
from ..._core.staging import namespace
from ..._numerics import complex as cx
from ...contracts.base import Contract
from .base import FourierMethod
from .integrand import Estimate, Integrand, Problem, parity
from .plan import damped_tolerance, plan


def _put_integrals(u: Array, a: Array, x: Array, stop: Array) -> Array:
    """The integrals of `(exp(x) - exp(y)) cos(u (y - a))`, for `y` from `a` to `stop`."""
    xp, last = namespace(u), cx.cis(u * (stop - a))
    plain = xp.where(u == 0, stop - a, last.imag / xp.where(u == 0, 1, u))
    grown = cx.scale(last, xp.exp(stop)) - xp.exp(a)
    return xp.exp(x) * plain - (grown.real + u * grown.imag) / (1 + u * u)


class TextbookSeries(FourierMethod):
    """What `COS` does for Europeans when it is given its terms or its interval."""

    terms: int | None = setting(None)
    interval: tuple[float, float] | None = setting(None)

    def remedy(self, contract: Contract) -> str:
        return "Raise terms, widen interval or loosen tol; COS() chooses them itself."

    def _integrate(self, integrand: Integrand, problem: Problem) -> Estimate:
        terms = int(self.terms or 4096)
        size = max(1, 2**18 // (terms * problem.x.shape[1]))
        return in_slabs(lambda slab: self._expand(integrand, slab, terms), problem, size)

    def _expand(self, integrand: Integrand, problem: Problem, terms: int) -> Estimate:
        xp, aim, x = namespace(problem.x), damped_tolerance(problem), problem.x[:, None]
        # The plan bounds the damped put; an undamped expansion needs the probability beyond it small too.
        left, right, _ = (each[:, None, None] for each in plan(problem.survey, aim * 1e-3, aim))
        a, b = (0 * left + end for end in self.interval or (-left, right))

        def puts(a: Array, b: Array, count: int) -> tuple[Array, Array]:
            u = np.arange(count) * np.pi / (b - a)
            density = (integrand.at(problem.laws, 1j * u[:, 0]) * cx.cis(-u * a)).real
            return density * xp.where(u == 0, 1, 2) / (b - a), _put_integrals(
                u.swapaxes(1, 2), a, x, xp.clip(x, a, b)
            )

        density, payoff = puts(a, b, terms)
        value = density @ payoff
        # The error is measured against a rival with a wider interval and twice the highest frequency.
        density, payoff = puts(
            xp.minimum(a - (b - a) / 2, -left), xp.maximum(b + (b - a) / 2, right), 4 * terms
        )
        size, tail = (abs(density[..., first:]) @ abs(payoff[:, first:]) for first in (0, 3 * terms))
        rivals_own = 4 * tail + 4 * epsilon() * size + aim[:, None, None] / 100 * xp.exp(xp.minimum(x, 0))
        error = abs(value - density @ payoff) + rivals_own
        return Estimate(value + parity(problem.residues, problem.x, problem.x >= 0), error, size)
