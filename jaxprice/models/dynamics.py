"""What it means to simulate a model, and how the moves of independent parts add up."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.staging import Real
from .._numerics.sampling import root

# This near the end of a parameter's range, the paths that carry its derivative are too rare to be drawn.
MARGIN = 1e-4


class Grid(NamedTuple):
    """What to simulate: `paths` paths, at `dates` after today.

    Attributes:
        dates: increasing times, in years from today.
        steps: how many steps a factor with no exact transition takes between two dates.
        paths: the number of paths.
    """

    dates: Float[Array, " dates"]
    steps: int
    paths: int

    @property
    def times(self) -> Array:
        """Today and the dates."""
        return jnp.concatenate([jnp.zeros(1), self.dates])

    @property
    def spans(self) -> Float[Array, "dates paths"]:
        """The time from each date to the next, for each path."""
        return jnp.broadcast_to(jnp.diff(self.times)[:, None], (len(self.dates), self.paths))


class Moves(NamedTuple):
    """What a part does between one date and the next. Each field broadcasts to `(dates, paths)`.

    The Gaussian noise on which nothing else depends is left undrawn, so that a payoff can average over it.

    Attributes:
        mean: the change in the log of the discounted price, without that noise.
        brownian: the variance of the noise that comes from the price's Brownian motion.
        variance: the variance of the rest of the noise.
        rate: the integral of the short rate.
        score: zero, with the derivatives of the log likelihood of the draws that are not smooth in the
            parameters, such as a count of jumps. Weighting a path by `exp(score)` accounts for them.
        factors: each factor's name and its values, today and at the dates.
    """

    mean: Real = 0.0
    brownian: Real = 0.0
    variance: Real = 0.0
    rate: Real = 0.0
    score: Real = 0.0
    factors: tuple[dict[str, Array], ...] = ()


def total(parts: Iterable[Moves]) -> Moves:
    return Moves(*(sum(field[1:], field[0]) for field in zip(*parts, strict=True)))


class Sample(NamedTuple):
    """Moves with all their noise drawn. With several assets, the first three gain a last axis.

    Attributes:
        drawn: the change in the log of the discounted price.
        mean, variance: the normal law of that change, given everything else that was drawn.
    """

    drawn: Float[Array, "dates paths"]
    mean: Float[Array, "dates paths"]
    variance: Float[Array, "dates paths"]
    rate: Float[Array, "dates paths"]
    score: Float[Array, " paths"]
    factors: tuple[dict[str, Array], ...]


def complete(moves: Moves, key: Array, grid: Grid, normal: Callable[..., Array]) -> Sample:
    """Draws the noise that one asset's moves left undrawn."""
    zero = jnp.zeros(grid.spans.shape)
    mean, variance = zero + moves.mean, zero + moves.brownian + moves.variance
    drawn = mean + root(variance) * normal(key, zero.shape)
    return Sample(drawn, mean, variance, zero + moves.rate, (zero + moves.score).sum(axis=0), moves.factors)
