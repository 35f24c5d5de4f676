"""The pricing equation in the price `S` and the variance `v`, and one step of it back in time.

    ∂V/∂τ = (v + b²) S² V_SS / 2 + ρσv S V_Sv + σ² v V_vv / 2 + (r - q) S V_S + κ(θ - v) V_v + jumps - r V

The step is the modified Craig-Sneyd, after in 't Hout and Foulon, "ADI Finite Difference Schemes for Option
Pricing in the Heston Model with Correlation"; or, with early exercise, Hundsdorfer and Verwer's. Each is of
second order whatever its implicit parts are, so those need only be near the true ones, and are not
differentiated.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._core.staging import Real
from ..._numerics import complex as cx
from ..._numerics import tridiagonal
from .grids import Axis, Bands
from .jumps import Table, kinks

_IMPLICIT = 1 / 3  # The least that is stable, and so the most accurate.
# With less, the first stage overshoots, and a strong drift makes that scheme unstable.
_IMPLICIT_WITH_FLOOR = 0.75


class Parameters(NamedTuple):
    """Heston's, over one span of time."""

    kappa: Real
    theta: Real
    sigma: Real
    rho: Real


class Jumps(NamedTuple):
    """Their `time_values`; and, for the implicit part, their drift, `damping` and `(1 - damping)⁻¹`."""

    time_values: Array
    drift: Array
    damping: Array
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
        values, identity = table.time_values(self.prices), jnp.eye(len(self.prices.nodes))
        damping = kinks(identity, self.prices, self.walls) @ (
            (values + values.T) / 2 * self.alive * longest_step
        )
        damping = _IMPLICIT * jax.lax.stop_gradient(damping)
        return self._replace(
            jumps=Jumps(values * self.alive, table.drift, damping, jnp.linalg.inv(identity - damping))
        )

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

    def _implicit(self, carry: Array, scale: Array) -> list[tuple[int, Bands, Array]]:
        """Each direction's axis, its operator times `scale`, and its last node."""
        equation = self.equation
        carry = carry if equation.jumps is None else carry + equation.jumps.drift
        parts = [(1, self.diffusion.times(self.variance).plus(self.drift.times(carry)), equation.prices.last)]
        if self.in_variance is not None and equation.variances is not None:
            parts.append((0, self.in_variance, equation.variances.last))
        return [(axis, jax.lax.stop_gradient(bands.times(scale)), last) for axis, bands, last in parts]

    def _damper(self, carry: Array, dt: Array, free: Array | None) -> Callable[[Array], Array]:
        """It solves for each implicit part in turn. Only the nodes that are `free` feel their neighbours."""
        solvers, share = {}, _IMPLICIT if free is None else _IMPLICIT_WITH_FLOOR * free
        for axis, bands, last in self._implicit(carry, -dt * share):
            below, above = (each.swapaxes(0, axis) for each in bands)
            solvers[axis] = tridiagonal.solver(below, 1 - below - above, above, last)

        def damped(change: Array) -> Array:
            if (jumps := self.equation.jumps) is not None:
                smoothed = change @ jumps.inverse
                change = smoothed if free is None else jnp.where(free, smoothed, change)
            for axis, solve in solvers.items():
                change = solve(change.swapaxes(0, axis)).swapaxes(0, axis)
            return change

        return damped

    def _anticipated(self, change: Array, carry: Array, dt: Array) -> Array:
        """What the implicit parts add to a change, to first order."""
        jumps = 0 * change if self.equation.jumps is None else change @ self.equation.jumps.damping
        return sum((bands(change, axis) for axis, bands, _ in self._implicit(carry, _IMPLICIT * dt)), jumps)

    def step(self, values: Array, r: Array, q: Array, dt: Array) -> Array:
        """The values `dt` earlier. The second stage corrects the first, by the trapezoidal rule."""
        damped = self._damper(r - q, dt, None)

        def stage(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            rate = self._rate(state[0], r, q)
            first = jnp.where(i == 0, rate, state[1])
            change = dt * (rate + first) / 2 - self._anticipated(state[0] - values, r - q, dt)
            return values + damped(change), first

        return jax.lax.fori_loop(0, 2, stage, (values, values))[0]

    def step_above(
        self, floor: Array, values: Array, earned: Array, r: Array, q: Array, dt: Array
    ) -> tuple[Array, Array]:
        """The values `dt` earlier, and the rate at which exercise earns what keeps them at the `floor`.

        The first stage carries that rate over from the last step, after Ikonen and Toivanen's splitting. The
        second holds the nodes that it exercised at the floor, without which the error is of first order.
        """

        def stage(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            new, first, earned = state
            rate = self._rate(new, r, q)
            first = jnp.where(i == 0, rate, first)
            missed = values - new + dt * (rate + first) / 2
            free, carried = (i == 0) | (earned <= 0) | (missed > 0), (i == 0) * dt * earned
            new = new + self._damper(r - q, dt, free)(jnp.where(free, missed + carried, floor - new))
            return _at_least(new - carried, floor), first, _at_least(earned + (floor - new) / dt, 0.0)

        return jax.lax.fori_loop(0, 2, stage, (values, values, earned))[::2]


def _at_least(values: Array, floor: Real) -> Array:
    """`maximum` would share a derivative between the two where they are equal."""
    return jnp.where(values > floor, values, floor)
