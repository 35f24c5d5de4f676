"""Choosing one option's contour: where it crosses the real axis, and at what angle it leaves.

After Andersen and Lake, "Robust High-Precision Option Pricing by Fourier Transforms: Contour Deformations
and Double-Exponential Quadrature", with the hyperbolas of Boyarchenko and Levendorskiĭ, "SINH-acceleration".
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ..._core.loops import while_loop
from ..._core.precision import epsilon, is_double
from ..._core.staging import Real, namespace
from ..._core.tiles import Packed
from ..._numerics import complex as cx
from ..._numerics.moments import credible
from .integrand import Integrand, envelope

# Past π/4 a Gaussian factor grows. The vertical line comes first: it is always allowed.
_ANGLES = np.pi * np.array([0, 1 / 8, -1 / 8, 1 / 32, -1 / 32, 1 / 128, -1 / 128])
_POINTS = 24


class Contour(NamedTuple):
    """The hyperbola `damping + scale (sin(angle) (cosh y - 1) + i cos(angle) sinh y)`, to `y = length`."""

    damping: Array
    scale: Array
    angle: Real
    length: Array

    def at(self, y: Array) -> tuple[Array, Array]:
        """The points and their derivatives in `y`, which has one axis more than the fields."""
        xp = namespace(y, self.scale)
        across, up = ((self.scale * each(self.angle))[..., None] for each in (xp.sin, xp.cos))
        grown = xp.exp(y)
        sinh, cosh = (grown - 1 / grown) / 2, (grown + 1 / grown) / 2
        z = cx.from_parts(self.damping[..., None] + across * (cosh - 1), up * sinh)
        return z, cx.from_parts(across * sinh, up * cosh)


def _farthest() -> float:
    """Beyond this `|z|`, rounding in the exponent hides the phase."""
    return 1e13 if is_double() else 1e7


def _of_best(values: Real, best: Array) -> Array:
    return namespace(best).where(np.arange(values.shape[-1]) == best[..., None], values, 0).sum(axis=-1)


class _Search(NamedTuple):
    rounds: Array
    start: Array
    spacing: Array
    distance: Array
    height: Array


def _saddle(laws: Packed, x: Array) -> tuple[Array, Array]:
    """The real `z` at which the integrand is least, and the scale on which it varies there.

    At that saddle point the integrand is about as small as the price, so nothing cancels and a price far out
    of the money keeps its relative accuracy.
    """
    xp, strike, finer = namespace(x), x[:, None], 3 / (_POINTS - 1)

    def search(state: _Search) -> _Search:
        p = xp.exp(state.start[:, None] + state.spacing * np.arange(_POINTS))
        z = xp.where(strike >= 0, 1 + p, -p)
        cumulant = envelope(laws, z + 0j)[0]
        height = xp.where(
            credible(cumulant, p), cumulant.real + (1 - z) * strike - xp.log(p * (1 + p)), np.inf
        )
        # Keep a step away from an explosion, where the integrand is singular.
        height = xp.where(xp.isfinite(xp.pad(height[:, 1:], ((0, 0), (0, 1)))), height, np.inf)
        best = height.argmin(axis=1)
        start = state.start + state.spacing * (best - 1)
        return _Search(state.rounds + 1, start, state.spacing * finer, _of_best(p, best), height.min(axis=1))

    nearest, zero = 1e-3, xp.zeros_like(x)
    spacing = np.log(_farthest() / 100 / nearest) / (_POINTS - 1)
    start = _Search(xp.asarray(0), zero + np.log(nearest), xp.asarray(spacing), zero, zero)
    _, _, _, distance, height = while_loop(lambda state: state.rounds < 2, search, start)
    outside, crossing = height < x / 2 + np.log(4) + 3, xp.where(x >= 0, 1 + distance, -distance)
    return xp.where(outside, crossing, 0.5), xp.where(outside, distance * spacing * finer / 2, 0.25)


def choose(integrand: Integrand, laws: Packed, x: Array) -> Contour:
    """For each option, the contour that needs the fewest nodes, of those on which the integrand stays small.

    Tilting turns oscillation into decay. Which way to tilt, and how far, is read off the integrand itself.
    A model that does not mark its infinite moments keeps to ½ at the real axis.
    """
    xp, count = namespace(x), 2 * _POINTS
    damping, scale = (
        _saddle(laws, x) if integrand.marks_explosions else (xp.full_like(x, 0.5), xp.full_like(x, 0.25))
    )
    step = xp.log(2 * _farthest() / scale)[:, None] / (count - 1)
    z, speed = Contour(damping[:, None], scale[:, None], _ANGLES, step).at(step[..., None] * np.arange(count))
    exponent = envelope(laws, z.reshape(len(x), -1))[0].reshape(z.shape) - cx.scale(z, x[:, None, None])
    height = exponent.real + xp.log(cx.norm(speed) / (cx.norm(z) * cx.norm(z - 1))) / 2
    height = height - height[..., :1]

    # Each derivative may bring down a factor z², so the contour must run further for them.
    matters = height + integrand.order * xp.log(cx.norm(z) / damping[:, None, None] ** 2) > np.log(epsilon())
    lengths = step * xp.minimum(xp.where(matters, np.arange(count), 0).max(axis=-1) + 1, count - 1)
    pace = (
        xp.where(matters[..., :-1] & (height[..., :-1] > -20), abs(xp.diff(exponent.imag)), 0).max(axis=-1)
        / step
    )
    nodes = lengths * (pace + 10)

    growth = xp.where(xp.isnan(height), np.inf, height).max(axis=-1)
    allowed = (growth < 6) | (_ANGLES == 0)
    best = xp.where(allowed & ~xp.isnan(nodes), nodes, np.inf).argmin(axis=1)
    length = xp.where(xp.isnan(exponent[:, 0, 0]), np.nan, _of_best(lengths, best))
    return Contour(damping, scale, _of_best(_ANGLES, best), length)
