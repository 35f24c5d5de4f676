"""Jumps on known dates."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import parameter
from .._core.staging import Real
from .._numerics import complex as cx
from ..market import just_before
from .base import Martingale, Model
from .dynamics import Grid, Moves
from .lognormals import Lognormals
from .structure import Split, Squared, Weights


class Events(Martingale):
    """At each of `times`, a normal jump in the log price, compensated. Add it to any model, for earnings
    and elections. An option that matures at an event's time sees it.

    Args:
        times: the events' times, in years from today, above 0. Calibration leaves them alone.
        stds: each jump's standard deviation, at least 0; 0.05 is a move of about 5%.

    >>> import jaxprice as jp
    >>> model = jp.BlackScholes(sigma=0.3) + jp.Events(times=[0.1], stds=[0.4])
    >>> print(f"{jp.model_vol(model, jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0)):.4f}")
    0.5000
    """

    times: Real = parameter(above=0, ndim=1, fit=False, why="leave out those that have passed")
    stds: Real = parameter(at_least=0, ndim=1, typical=(0.01, 0.1))

    marks_explosions = True

    def __init__(self, times: Real, stds: Real) -> None:
        self.times, self.stds = times, stds

    def _check_structure(self) -> None:
        self._require_paired("times", "stds")

    def _variance(self, t: Real) -> Array:
        return jnp.where(just_before(self.times) <= jnp.asarray(t)[..., None], self.stds**2, 0).sum(axis=-1)

    def log_transform(self, z: Real, t: Real) -> Array:
        return Events.step_back(self, cx.as_complex(z), 0.0, t, ())[0]  # A subclass may have lost it.

    def step_back(self, z: Array, start: Real, stop: Real, later: Weights) -> tuple[Array, Weights]:
        return cx.scale(z * z - z, (self._variance(stop) - self._variance(start)) / 2), ()

    def variation_transform(self, squared: Squared, t: Real) -> Array:
        def of_one(variance: Array) -> Array:
            """A jump of mean `-variance / 2`, in closed form from the `s` that `squared` stands for."""
            return -jnp.log1p(2 * s * variance) / 2 - s * variance**2 / (4 + 8 * s * variance)

        s = -squared(lambda z: z * z / 2).real
        return cx.as_complex(
            jax.vmap(of_one)(jnp.where(just_before(self.times) <= t, self.stds**2, 0)).sum(axis=0)
        )

    def split(self) -> Split:
        return Split(events=((self.times, self.stds),))

    def lognormal_mixture(self, t: Real) -> Lognormals:
        return Lognormals(jnp.ones(1), jnp.ones(1), self._variance(t)[..., None])

    def poisson_sum(self, terms: int) -> Model:
        return self

    def evolve(self, key: Array, grid: Grid) -> Moves:
        variance = jnp.diff(self._variance(grid.times))[:, None]
        return Moves(-variance / 2, variance=variance)

    def steps_per_year(self) -> None:
        return None
