"""The forms in which a model describes how its future depends on the present."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from jaxtyping import Array, Float

from .._core.staging import Real

Weights: TypeAlias = tuple[Real, ...]  # A number, or an array, for each of a model's factors.
Squared: TypeAlias = Callable[[Callable[[Array], Array]], Array]


def weighted(weights: Weights, factors: Weights) -> Real:
    return sum(weight * factor for weight, factor in zip(weights, factors, strict=True))


class Variance(NamedTuple):
    """Heston's variance, whose parameters are constant until each of `changes`, and after the last."""

    v0: Real
    changes: Float[Array, " changes"]
    kappa: Float[Array, " pieces"]
    theta: Float[Array, " pieces"]
    sigma: Float[Array, " pieces"]
    rho: Float[Array, " pieces"]


class LevyPart(Protocol):
    def log_transform(self, z: Real, t: Real) -> Array: ...
    def is_brownian(self) -> bool: ...
    def volatility_of_brownian_part(self) -> Real: ...


class Split(NamedTuple):
    """A model's independent parts, by kind. Each of `events` is the times and deviations of normal jumps."""

    variances: tuple[Variance, ...] = ()
    levy: tuple[LevyPart, ...] = ()
    events: tuple[tuple[Array, Array], ...] = ()
