"""The pricing equation in the price `S` and the variance `v`, and one step of it back in time.

    ∂V/∂τ = (v + b²) S² V_SS / 2 + ρσv S V_Sv + σ² v V_vv / 2 + (r - q) S V_S + κ(θ - v) V_v + jumps - r V

The step is Hundsdorfer and Verwer's, after in 't Hout and Foulon, "ADI Finite Difference Schemes for Option
Pricing in the Heston Model with Correlation". It is of second order whatever its implicit parts are, so
those need only be near the true ones, and are not differentiated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._core.staging import Real
from ..._numerics import complex as cx
from ..._numerics import tridiagonal
from .grids import Axis, Bands
from .jumps import Table, kinks

# Just above 1 - 1/√2, which is the least that is stable, and damps the stiffest modes at once.
_IMPLICIT = 0.3
# With so little, the first stage overshoots, and exercise between the stages would keep it from being undone.
_IMPLICIT_WITH_FLOOR = 0.75


class Parameters(NamedTuple):
    """Heston's, over one span of time."""

    kappa: Real
    theta: Real
    sigma: Real
    rho: Real


class Jumps(NamedTuple):
    """Their `time_values`; and, for the implicit part, their drift and the inverse of what damps."""

    time_values: Array
    drift: Array
    inverse: Array


class Equation(NamedTuple):
    """On values with a row for each variance, and a column for each price.

    Attributes:
        variances: None for a model with no variance factor, whose values have one row.
        brownian: the constant variance, `b²`.
        walls: whether each end is a barrier, at which the value stays as it is.
    """

    prices: Axis
    variances: Axis | None
    brownian: Real
    walls: tuple[Array, Array]
    jumps: Jumps | None = None

    @property
    def alive(self) -> Real:
        return (
            1.0
            * (self.prices.places >= self.walls[0])
            * (self.prices.places <= self.prices.last - self.walls[1])
        )

    def with_jumps(self, table: Table, longest_step: Array) -> "Equation":
        """Two implicit parts that both drift would make the step unstable, so this one is made symmetric."""
        values, identity = table.time_values(jnp.log(self.prices.nodes)), jnp.eye(len(self.prices.nodes))
        damping = kinks(identity, self.prices, self.walls) @ (
            (values + values.T) / 2 * self.alive * longest_step
        )
        inverse = jnp.linalg.inv(identity - _IMPLICIT * jax.lax.stop_gradient(damping))
        return self._replace(jumps=Jumps(values * self.alive, table.drift, inverse))

    def stepper(self, heston: Parameters | None) -> "Stepper":
        (slope, bend), price = self.prices.derivatives(), self.prices.nodes
        in_price = bend.times(self.alive * price**2 / 2), slope.times(self.alive * price)
        if heston is None or self.variances is None:
            return Stepper(self, self.brownian + jnp.zeros((1, 1)), *in_price, None, None)
        v, (slope, bend) = self.variances.nodes, self.variances.derivatives()
        own = slope.times(heston.kappa * (heston.theta - v)).plus(bend.times(heston.sigma**2 * v / 2))
        # Nothing is known past the top, so the slope there is no part of the mixed term.
        mixed = slope.times(heston.rho * heston.sigma * v * (self.variances.places < self.variances.last))
        own, mixed = jax.tree.map(lambda band: band[:, None], (own, mixed))
        return Stepper(self, self.brownian + v[:, None], *in_price, own, mixed)


class Stepper(NamedTuple):
    """The equation's operators over one span."""

    equation: Equation
    variance: Array
    diffusion: Bands
    drift: Bands
    in_variance: Bands | None
    mixed: Bands | None

    def _rate(self, values: Array, r: Array, q: Array) -> Array:
        equation, slope = self.equation, cx.stored(self.drift(values, 1))
        rate = self.variance * self.diffusion(values, 1) + (r - q) * slope - r * equation.alive * values
        if self.in_variance is not None and self.mixed is not None:
            rate = rate + self.in_variance(values, 0) + self.mixed(slope, 0)
        if equation.jumps is not None:
            rate = rate + kinks(values, equation.prices, equation.walls) @ equation.jumps.time_values
        return cx.stored(rate)

    def _damped(self, change: Array, carry: Array, dt: Array, free: Array | None) -> Array:
        """Solves for each implicit part in turn. Only the nodes that are `free` feel their neighbours."""

        def solved(operator: Bands, given: Array, axis: int, last: Array) -> Array:
            scale = -_IMPLICIT * dt if free is None else -_IMPLICIT_WITH_FLOOR * dt * free
            bands = jax.lax.stop_gradient(operator.times(scale))
            below, above, lines = (each.swapaxes(0, axis) for each in (*bands, given))
            return tridiagonal.solve(below, 1 - below - above, above, lines, last).swapaxes(0, axis)

        if (jumps := self.equation.jumps) is not None:
            smoothed, carry = change @ jumps.inverse, carry + jumps.drift
            change = smoothed if free is None else jnp.where(free, smoothed, change)
        in_price = self.diffusion.times(self.variance).plus(self.drift.times(carry))
        change, variances = solved(in_price, change, 1, self.equation.prices.last), self.equation.variances
        if self.in_variance is None or variances is None:
            return change
        return solved(self.in_variance, change, 0, variances.last)

    def step(
        self, values: Array, earned: Array, floor: Array | None, r: Array, q: Array, dt: Array
    ) -> tuple[Array, Array]:
        """The values `dt` earlier, and the rate at which exercise earns what keeps them at any `floor`.

        The first stage carries that rate over from the last step, after Ikonen and Toivanen's splitting. The
        second holds the nodes that it exercised at the floor, without which the error is of first order.
        """

        def stage(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """The second stage corrects the first, by the trapezoidal rule."""
            new, first, earned = state
            rate = self._rate(new, r, q)
            first = jnp.where(i == 0, rate, first)
            missed = values - new + dt * (rate + first) / 2
            if floor is None:
                return new + self._damped(missed, r - q, dt, None), first, earned
            free, carried = (i == 0) | (earned <= 0) | (missed > 0), (i == 0) * dt * earned
            new = new + self._damped(jnp.where(free, missed + carried, floor - new), r - q, dt, free)
            return _at_least(new - carried, floor), first, _at_least(earned + (floor - new) / dt, 0.0)

        return jax.lax.fori_loop(0, 2, stage, (values, values, earned))[::2]


def _at_least(values: Array, floor: Real) -> Array:
    """`maximum` would share a derivative between the two where they are equal."""
    return jnp.where(values > floor, values, floor)
