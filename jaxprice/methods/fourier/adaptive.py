"""The adaptive series, with a contour integral for the options that it cannot finish."""

import functools
from collections.abc import Callable

from jaxtyping import Array

from ..._core.fields import setting
from ...contracts.base import Contract
from . import adjoint, quadrature, trapezoid
from .base import FourierMethod
from .integrand import Estimate, Integrand, Problem


class AdaptiveSeries(FourierMethod):
    """What `COS` does for Europeans, unless it is given its terms or its interval."""

    fallback: bool = setting(True)
    max_terms: int = setting(8192)

    def remedy(self, contract: Contract) -> str:
        return (
            quadrature.REMEDY if self.fallback else "Loosen tol, raise max_terms, or leave the fallback on."
        )

    def _integrate(self, integrand: Integrand, problem: Problem) -> Estimate:
        estimate = trapezoid.solve(integrand, problem, self.max_terms, skip_hopeless=self.fallback)
        if not self.fallback:
            return estimate
        return quadrature.complete(integrand, problem, estimate, self._unfinished(problem, estimate))

    def _unfinished(self, problem: Problem, estimate: Estimate) -> Array:
        return ~estimate.meets(problem.tolerance).all(axis=1)

    def _adjoint(self) -> Callable[..., tuple[Array, Array]]:
        return functools.partial(adjoint.gradient, max_terms=self.max_terms)


class SeriesAlone(AdaptiveSeries):
    """Leaves undone what the fallback would do."""

    def _integrate(self, integrand: Integrand, problem: Problem) -> Estimate:
        return trapezoid.solve(integrand, problem, self.max_terms, skip_hopeless=True)
