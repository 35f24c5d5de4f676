"""Lévy models run on a random clock."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import Condition, like, parameter, part
from .._core.staging import Real
from .._numerics import complex as cx
from .base import Model, majorant_of_parts, name_of
from .dynamics import Grid, Moves, total
from .factor import Affine, Factor
from .heston import Heston
from .levy import compensated
from .structure import Squared


class CIR(Factor):
    """The speed of a clock: `dx = κ(θ - x) dt + σ √x dW + dJ` from `x0`, with optional upward `jumps`.

    Args:
        x0: today's speed, at least 0. At 1 the clock keeps calendar time.
        kappa: the rate of mean reversion, per year, at least 0.
        theta: the speed to which it reverts, at least 0.
        sigma: the volatility of the speed, at least 0. Feller's condition need not hold.
        jumps: upward jumps in the speed, not compensated, such as `Jumps` of `Exponential` size.
    """

    x0: Real = parameter(at_least=0, typical=(0.4, 2.0))
    kappa: Real = like(Heston, "kappa")
    theta: Real = parameter(at_least=0, typical=(0.4, 2.0))
    sigma: Real = parameter(at_least=0, typical=(0.4, 4.0))
    jumps: Model | None = part(None)


class TimeChanged(Affine):
    """A Lévy `driver`, with its martingale drift, run on the clock `∫x dt`.

    With `Jumps` as the driver this is a stochastic jump intensity; with `BlackScholes` it is Heston's model.

    Args:
        driver: any Lévy model, or a sum of them.
        clock: the `CIR` process `x`.
        rho: the correlation of the driver's Brownian part with the clock's, in [-1, 1].
    """

    driver: Model = part()
    clock: CIR = part()
    rho: Real = like(Heston, "rho", default=0.0)

    transform_majorant = majorant_of_parts

    def _state(self) -> Real:
        return self.clock.x0

    def affine_step(self, z: Array, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        leverage = cx.scale(z, self.rho * correlated_volatility(self.driver))
        equation = self.clock.riccati_equation(self.driver.log_transform(z, 1.0), leverage, start)
        constant, solution = self.clock.solve_riccati(equation, t)
        return constant, solution.value

    def variation_step(self, squared: Squared, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        equation = self.clock.riccati_equation(self.driver.variation_transform(squared, 1.0), start=start)
        constant, solution = self.clock.solve_riccati(equation, t)
        return constant, solution.value

    def _check_structure(self) -> None:
        require_levy(self.driver, "TimeChanged: driver")
        if not isinstance(self.clock, CIR):
            raise ValueError(f"TimeChanged: clock must be a CIR process, got {self.clock!r}")

    def _conditions(self) -> Iterable[Condition]:
        yield from self.driver.finite_forward_conditions()
        yield correlation_condition(self.driver, self.rho != 0)

    def variance_for_vega(self) -> Real:
        return self.clock.x0 * self.driver.variance_for_vega()

    def evolve(self, key: Array, grid: Grid) -> Moves:
        clock_key, driver_key = jax.random.split(key)
        clock = self.clock.run_factor(self.clock.x0, clock_key, grid)
        driver = compensated(self.driver, driver_key, clock.area)
        levered = driver._replace(
            mean=driver.mean + self.rho * correlated_volatility(self.driver) * clock.noise,
            brownian=driver.brownian * (1 - self.rho**2 * clock.explained),
            factors=({"clock": clock.values},),
        )
        return total([levered, clock.moves])

    def steps_per_year(self) -> Real:
        return self.clock.steps_per_year()


def require_levy(model: object, role: str) -> None:
    if not (isinstance(model, Model) and model.is_levy()):
        raise ValueError(
            f"{role} must be a Lévy model (such as BlackScholes, Jumps, Merton, Kou, VarianceGamma, NIG, "
            f"CGMY, a sum of those, or your own subclass of Levy), got {model!r}"
        )


def correlated_volatility(levy: Model) -> Real:
    """The volatility on which a correlation acts. `correlation_condition` holds where it matters."""
    return jnp.nan_to_num(levy.volatility_of_brownian_part())


def correlation_condition(levy: Model, correlated: Real) -> Condition:
    volatility = levy.volatility_of_brownian_part()
    message = (
        f"a correlation acts on the Brownian part of {name_of(levy)}, which cannot be told from its jumps. "
        'Mark its volatility with parameter(diffusive="volatility"), or override volatility_of_brownian_part.'
    )
    return Condition(~correlated | (volatility == volatility), message)
