"""One step of a process that reverts at speed κ, and what its two ends say about the time between."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from .._core.staging import Real
from . import complex as cx


class Step(NamedTuple):
    """The constants of a step `dt` of `dx = κ(θ - x) dt + σ dM`, for a martingale `M`.

    Attributes:
        decay: `exp(-κ dt)`.
        memory: `(1 - decay) / κ`, the weight of the starting value in `∫x`.
        explained: the share of the variance of `M`'s change that the end's surprise explains. `∫x` moves
            by `explained × dt / 2` for each unit of that surprise.
        hidden: the variance left in `∫x`, for unit `σ` and a Brownian `M`.
    """

    decay: Array
    memory: Array
    explained: Array
    hidden: Array


def step_of(kappa: Real, dt: Array) -> Step:
    half = kappa * dt / 2
    near = half < 0.1
    far = jnp.where(near, 1, half)
    series = cx.polynomial(half**2, [1 / 3, -2 / 15, 17 / 315, -62 / 2835, 1382 / 155925])
    rest = jnp.where(near, series, (1 - jnp.tanh(far) / far) / far**2)
    decay, explained = jnp.exp(-kappa * dt), 1 - half**2 * rest
    return Step(decay, explained * dt * (1 + decay) / 2, explained, rest * dt**3 / 4)
