"""Jumps as a matrix on any nodes, from their exponent alone.

A function of the price is a straight line plus a call at each of its kinks. Compensated jumps leave the line
alone, and give each call its time value. So their generator is the matrix of time values, for each year,
times the kinks.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import complex as cx
from ..._numerics.black import black
from ..._numerics.interpolation import fade, periodic
from .grids import Axis

_POLE = 4.0  # The closed form is that of exponential jumps upward, of mean 1 over this.


def kinks(values: Float[Array, "... nodes"], prices: Axis, flat: tuple[Array, Array]) -> Array:
    """The change of slope at each node. Past an end the function is `flat`, or else goes straight on."""
    slopes = jnp.where(prices.places[:-1] < prices.last, jnp.diff(values) / jnp.diff(prices.nodes), 0)
    straight = ((prices.places == 0) & ~flat[0]) | ((prices.places == prices.last) & ~flat[1])
    return jnp.where(straight, 0, jnp.diff(slopes, prepend=0, append=0))


class Table(NamedTuple):
    """The integral over the log strike of the time value for each year, damped by `exp(-k/2)`.

    The drift that compensates the jumps makes the time value step at the money, which a table cannot hold. So
    `drift` times a step that is known in closed form is left out of it.
    """

    integral: Float[Array, " points"]
    mean: Array
    period: Array
    drift: Array

    @staticmethod
    def of(exponent: Callable[[Array], Array], width: Array, points: int, share: Array) -> "Table":
        """It keeps only a `share` of its frequencies, so that a finer level shows what they miss."""
        period = 2 * width + 4
        u = np.arange(points // 4) * (2 * np.pi / period)
        z = jnp.asarray(0.5 - 1j * u)
        values = exponent(z)
        drift = jax.lax.stop_gradient(-values[-1].imag / u[-1])
        damped = cx.scale(values, -1 / (u * u + 0.25)) - drift * cx.reciprocal(z - _POLE)
        terms = cx.scale(
            -1j * damped, fade(np.linspace(0, 1, len(u)) / share) * (u > 0) / jnp.where(u > 0, u, 1)
        )
        return Table(jnp.fft.irfft(terms, points) * (points / period), damped[0].real / period, period, drift)

    def time_values(self, prices: Axis) -> Array:
        """By strike and then spot, averaged over each strike's cell: small jumps make them singular."""
        x, last = jnp.log(prices.nodes), prices.last
        edges = jnp.concatenate([1.5 * x[:1] - x[1:2] / 2, (x[1:] + x[:-1]) / 2, 1.5 * x[-1:] - x[-2:-1] / 2])
        edges = edges.at[last + 1].set(1.5 * x[last] - x[last - 1] / 2)  # A wall's cell ignores any padding.
        k = edges[:, None] - x
        summed = periodic(self.integral, k.ravel() * (len(self.integral) / self.period), 4).reshape(k.shape)
        summed = summed + self.drift * jnp.expm1((0.5 - _POLE) * jnp.maximum(k, 0)) / (_POLE - 0.5)
        damped = jnp.diff(cx.stored(summed), axis=0) / jnp.diff(edges)[:, None] + self.mean
        return damped * jnp.exp((x[:, None] + x) / 2)


def after_event(values: Array, prices: Axis, flat: tuple[Array, Array], variance: Array) -> Array:
    """The mean of the values, over a normal jump in the log price."""
    nodes, deviation = prices.nodes, jnp.sqrt(jnp.maximum(variance, 1e-20))
    options = black(nodes, nodes[:, None], deviation, jnp.where(nodes[:, None] >= nodes, 1, -1))
    # Straight lines between the nodes overstate a convex function, by this much for each unit of kink.
    cell = sum(prices.gaps) / 2
    excess = cell / 12 * jnp.tanh(12 * jnp.diag(options) / cell)
    return values + kinks(values, prices, flat) @ (options - jnp.diag(excess))
