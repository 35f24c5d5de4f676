"""Telling a model's true moments from what a closed form gives past their explosion."""

from jaxtyping import Array

from .._core.precision import epsilon
from .._core.staging import Real, namespace


def credible(cumulant: Array, distance: Real) -> Array:
    """Which cumulants are true, at growing distances outside [0, 1].

    A true one is real and convex. A user's closed form may go on past an explosion with other values.
    """
    xp = namespace(cumulant)
    slope, noise = cumulant.real / distance, 1e3 * epsilon()
    before = xp.concatenate([xp.zeros_like(slope[..., :1]), slope[..., :-1]], axis=-1)
    real = abs(cumulant.imag) <= 1e-3 * abs(cumulant.real) + noise
    sound = xp.isfinite(slope) & real & (slope >= 0.999 * before - noise)
    places = xp.arange(slope.shape[-1])
    return places < xp.where(sound, len(places), places).min(axis=-1, keepdims=True)
