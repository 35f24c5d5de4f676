"""Carr and Madan, "Option Valuation Using the Fast Fourier Transform"."""

import math

import numpy as np

from ..._core.fields import setting
from ..._core.loops import in_slabs
from ..._core.precision import epsilon
from ..._core.staging import Real, namespace
from ..._numerics.interpolation import periodic
from ...contracts.base import Contract
from .base import FourierMethod
from .integrand import Estimate, Integrand, Problem, envelope, image_term

_OVERSAMPLING = 4


class FFT(FourierMethod):
    """Prices a whole grid of log strikes with one fast Fourier transform, and interpolates to the strikes.

    The grid spans `2π / step` around the forward. It is oversampled four times, and read by eight-point
    Lagrange interpolation. The rule is the trapezoidal one, which here converges faster than Simpson's.

    Args:
        tol: the error allowed, as a fraction of the spot; 1e-6 by default.
        points: the number of frequencies.
        step: their spacing, Carr and Madan's η.
        damping: their α. A positive one needs `E[S^(1 + α)]` to be finite; the default, between the poles at
            -1 and 0, exists for every model.
    """

    points: int = setting(8192, least=8)
    step: float = setting(0.2)
    damping: float = setting(-0.5)

    default_tol = 1e-6

    def remedy(self, contract: Contract) -> str:
        return "Raise points, lower step for heavy tails, or leave method= out to use the default."

    def _check_structure(self) -> None:
        super()._check_structure()
        if not 0 < self.step < math.inf:
            raise ValueError(f"FFT: step must be > 0, got {self.step!r}")
        if not -1 < self.damping < math.inf or self.damping == 0:
            raise ValueError(
                f"FFT: damping must be > -1 and not 0, where the poles are, got {self.damping!r}"
            )

    def _integrate(self, integrand: Integrand, problem: Problem) -> Estimate:
        return in_slabs(lambda slab: self._transform(integrand, slab), problem, size=8)

    def _transform(self, integrand: Integrand, problem: Problem) -> Estimate:
        xp, strikes, k = namespace(problem.x), problem.x, np.arange(self.points)
        line, period, size = 1 + self.damping, 2 * np.pi / self.step, _OVERSAMPLING * self.points
        z: Real = line + 1j * self.step * k
        terms = integrand.at(problem.laws, z) * (np.where(k == 0, 0.5, 1) * self.step / np.pi / (z * (z - 1)))
        grid = xp.fft.fft(terms, size).real

        # The last column is the grid's end, where any value is aliasing.
        x = xp.pad(xp.clip(strikes, -period / 2, period / 2), ((0, 0), (0, 1)), constant_values=period / 2)
        damped, rougher = (periodic(grid, x[:, None] * (size / period), points) for points in (8, 6))
        undamping = xp.exp(-self.damping * x)[:, None]
        value = damped * undamping + image_term(problem.residues, x, line, period)

        moduli = abs(terms)
        total = moduli[..., 1:].sum(axis=-1, keepdims=True)
        tail = (moduli * k)[..., -self.points // 8 :].max(axis=-1, keepdims=True)
        unseen = xp.exp(envelope(problem.laws, z[-1:])[0].real)[:, None] / (np.pi * z[-1].imag)
        aliasing = abs(value[..., -1:]) / undamping[..., -1:]
        error = abs(damped - rougher) + xp.maximum(tail, unseen) + aliasing + 8 * epsilon() * (total + 1)
        error = xp.where(abs(strikes[:, None]) < period / 2, (error * undamping)[..., :-1], np.inf)
        return Estimate(value[..., :-1], error, xp.broadcast_to(total, error.shape))
