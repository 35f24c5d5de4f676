"""Telling a model's true moments from what a closed form gives past their explosion, and what they bound."""

from typing import NamedTuple

import numpy as np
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


_DISTANCES = 2 ** np.linspace(-7, 16, 96)
ORDERS = np.stack([-_DISTANCES, 1 + _DISTANCES])


class Tails(NamedTuple):
    """Chernoff's bound, `exp(K(s) - s x)`, on the chance that a log price falls or rises by `x`.

    By Doob's inequality it holds for the whole path, since `K(s) >= 0` at these orders.
    """

    moments: Array

    @staticmethod
    def of(cumulant: Array) -> "Tails":
        """From the log transform at `ORDERS`."""
        return Tails(namespace(cumulant).where(credible(cumulant, _DISTANCES), cumulant.real, np.inf))

    def reach(self, chance: Real) -> Array:
        """How far down and up it goes, but for that chance."""
        return ((self.moments - namespace(chance).log(chance)) / abs(ORDERS)).min(axis=1)

    def escape(self, reach: Array) -> Array:
        return namespace(reach).exp((self.moments - abs(ORDERS) * reach[:, None]).min(axis=1)).sum()
