"""A square-root factor, `dx = κ(θ - x) dt + σ √x dW + dJ`, by the quadratic-exponential scheme.

After Andersen, "Efficient Simulation of the Heston Stochastic Volatility Model". The integrals over a step
are regressed on its end, which keeps their means exact and needs no division by σ.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import erf_inv
from jaxtyping import Array, Float

from .._core.guards import clamp, no_curvature
from .._core.precision import epsilon
from .._core.staging import Real
from .._numerics.complex import stored
from .._numerics.reversion import Step, step_of
from .._numerics.sampling import root
from .base import Model
from .dynamics import Grid, Moves

# Given a key and time spans: the rise in the factor, and the moves that come with it.
Jumper = Callable[[Array, Array], tuple[Array, Moves]]


class Run(NamedTuple):
    """A factor's values, today and at the dates, and its integrals between dates.

    Attributes:
        area: `∫x dt`.
        noise: `∫√x dW`, but for a Gaussian remainder whose variance is the share `1 - explained` of `area`.
        moves: what came with the jumps.
    """

    values: Float[Array, "times paths"]
    area: Float[Array, "dates paths"]
    noise: Float[Array, "dates paths"]
    explained: Float[Array, "dates 1"]
    moves: Moves


def run(
    parameters: tuple[Real, Real, Real], start: Real, key: Array, grid: Grid, jumper: Jumper | None
) -> Run:
    """Simulates a factor from `start`, given its κ, θ and σ.

    A parameter may be a column, with one value for each interval between dates.
    """
    zero = jnp.zeros(grid.paths)

    def to_next_date(x: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        key, dt, parameters = inputs
        step = step_of(parameters[0], dt)
        diffuse = functools.partial(_diffuse, parameters, step, dt)

        def advance(state: tuple[Array, Any], key: Array) -> tuple[tuple[Array, Any], None]:
            x, *changes = _advance(diffuse, jumper, dt, state[0], key)
            return (x, jax.tree.map(jnp.add, state[1], changes)), None

        sums: Any = [zero, zero, jax.tree.map(lambda _: zero, Moves())]
        (x, (area, noise, moves)), _ = jax.lax.scan(advance, (x, sums), jax.random.split(key, grid.steps))
        return x, Run(x, area, noise, step.explained[None], moves)

    columns = [jnp.broadcast_to(a, (len(grid.dates), 1)) for a in parameters]
    inputs = jax.random.split(key, len(grid.dates)), jnp.diff(grid.times) / grid.steps, jnp.hstack(columns)
    _, result = jax.lax.scan(to_next_date, zero + start, inputs)
    return result._replace(values=jnp.concatenate([(zero + start)[None], result.values]))


def jumper_of(jumps: Model) -> Jumper:
    def jumper(key: Array, spans: Array) -> tuple[Array, Moves]:
        moves = jumps.increments(key, spans)
        return moves.mean, Moves(score=moves.score)

    return jumper


def _advance(
    diffuse: Callable[..., tuple[Array, Array, Array]], jumper: Jumper | None, dt: Array, x: Array, key: Array
) -> tuple[Array, Array, Array, Moves]:
    if jumper is None:
        return *diffuse(x, key), Moves()
    key, jump_key, side_key = jax.random.split(key, 3)
    rise, moves = jumper(jump_key, jnp.broadcast_to(dt, x.shape))
    # A fair coin puts the jumps at either end of the step, so that on average they come in its middle.
    early = jax.random.bernoulli(side_key, shape=x.shape)
    x, area, noise = diffuse(x + jnp.where(early, rise, 0), key)
    return x + jnp.where(early, 0, rise), area, noise, moves


def _diffuse(parameters: Array, step: Step, dt: Array, x: Array, key: Array) -> tuple[Array, Array, Array]:
    """The factor after one step without jumps, with `∫x dt` and the explained part of `∫√x dW`."""
    kappa, theta, sigma = parameters
    inflow = kappa * theta * step.memory
    mean = x * step.decay + inflow
    alive = mean > epsilon() ** 1.5
    deviation = jnp.where(alive, root(step.memory * (x * step.decay + inflow / 2)), 0)
    uniform = stored(jax.random.uniform(key, x.shape, minval=epsilon()))
    surprise = stored(
        deviation * _standardised(stored(sigma * deviation / jnp.where(alive, mean, 1)), uniform)
    )

    area = theta * dt + (x - theta) * step.memory + sigma * surprise * step.explained * dt / 2
    end = mean + sigma * surprise
    return clamp(end, 0, jnp.inf), clamp(area, 0, jnp.inf), surprise * 2 / (1 + step.decay)


def _standardised(spread: Array, uniform: Array) -> Array:
    """A draw of mean 0 and variance 1, no lower than `-1 / spread`."""
    wide = spread**2 > 1.5

    # A squared normal, (1 + c z)² / (1 + c²).
    narrow = jnp.where(wide, 0, spread)
    scale = jax.lax.rsqrt(2 - narrow**2 + jnp.sqrt(4 - 2 * narrow**2))
    c, z = narrow * scale, stored(2**0.5 * erf_inv(2 * uniform - 1))
    quadratic = scale * (2 * z + c * (z * z - 1)) / (1 + c * c)

    # An atom at zero and an exponential tail. Second derivatives would miss the kink between the two.
    spread = jnp.where(wide, spread, 2)
    chance = 2 / (1 + spread**2)
    excess = jnp.log(chance / (1 - uniform))
    exponential = ((jnp.maximum(excess, 0) + no_curvature(excess, wide)) / chance - 1) / spread
    return jnp.where(wide, exponential, quadratic)
