"""Short rates. Added to a model, a rate both discounts and drives the price."""

import math
from collections.abc import Iterator
from dataclasses import field
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import Condition, like, parameter, part, replaced, setting, unchecked
from .._core.staging import Real
from .._numerics import complex as cx
from .._numerics.reversion import step_of
from .._numerics.sampling import root
from .base import Martingale, Model, Unsupported, majorant_of_parts
from .dynamics import Grid, Moves, total
from .factor import Affine, Factor
from .levy import Jumps, Levy
from .poisson_sums import PoissonSum
from .structure import Squared, Weights, weighted
from .time_change import require_levy


class ShortRate(Martingale):
    """A model that has a short rate."""

    def discounting_parts(self) -> tuple[Model, ...]:
        return (self,)

    def transform_at_zero(self, t: Real) -> Array:
        return self.log_transform(0.0, t).real

    def factor_transform(self, weights: Weights, t: Real) -> Array:
        """At `z = 1` the rate's growth cancels its discounting."""
        constant, slopes = self.step_back(cx.as_complex(1 + 0 * weights[0]), 0.0, t, weights)
        return constant + weighted(slopes, self.factors_today())


def integrated_variance(kappa: Real, sigma: Real, t: Real) -> Array:
    """The variance of `∫r` for `dr = -κ r dt + σ dW`."""
    x = jnp.asarray(kappa * t, dtype=float)
    near = x < 0.5  # The closed form cancels to third order in κt.
    far = jnp.where(near, 1, x)
    direct = (far + 2 * jnp.expm1(-far) - jnp.expm1(-2 * far) / 2) / far**3
    series = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(17)]
    return sigma**2 * t**3 * jnp.where(near, cx.polynomial(jnp.where(near, x, 0), series), direct)


def _gaussian(z: Real, mean: Real, variance: Real) -> Array:
    weight = cx.as_complex(z) - 1
    return weight * (mean + cx.scale(weight, variance / 2))


class _GaussianRate(ShortRate):
    """Subclasses declare the fields `kappa` and `sigma`."""

    if TYPE_CHECKING:
        kappa: Real = field(init=False)
        sigma: Real = field(init=False)

    marks_explosions = True

    def factors_today(self) -> Weights:
        """The rate, less its mean."""
        return (0.0,)

    def step_back(self, z: Array, start: Real, stop: Real, later: Weights) -> tuple[Array, Weights]:
        def mean(time: Real) -> Array:
            return integrated_variance(self.kappa, self.sigma, time) / 2 - self.transform_at_zero(time)

        span, (weight,) = stop - start, later
        step = step_of(self.kappa, span)
        own = _gaussian(z, mean(stop) - mean(start), integrated_variance(self.kappa, self.sigma, span))
        rest = (
            self.sigma**2 / 2 * weight * step.memory * ((z - 1) * step.memory + weight * (1 + step.decay) / 2)
        )
        return own + rest, ((z - 1) * step.memory + weight * step.decay,)

    def poisson_sum(self, terms: int) -> Model:
        return self

    def variation_transform(self, squared: Squared, t: Real) -> Array:
        return self.log_transform(0.0, t)

    def steps_per_year(self) -> None:
        return None

    def _deviations(self, start: Real, key: Array, grid: Grid) -> tuple[Array, Array]:
        """Exact values and integrals of `dx = -κ x dt + σ dW`."""

        def advance(x: Array, inputs: Any) -> tuple[Array, Any]:
            key, dt = inputs
            step = step_of(self.kappa, dt)
            first, second = self.sigma * jax.random.normal(key, (2, grid.paths))
            surprise = root(step.memory * (1 + step.decay) / 2) * first
            area = x * step.memory + surprise * step.explained * dt / 2 + root(step.hidden) * second
            x = x * step.decay + surprise
            return x, (x, area)

        today = jnp.zeros(grid.paths) + start
        inputs = jax.random.split(key, len(grid.dates)), jnp.diff(grid.times)
        _, (values, areas) = jax.lax.scan(advance, today, inputs)
        return jnp.concatenate([today[None], values]), areas


class Vasicek(_GaussianRate):
    """A Gaussian short rate, `dr = κ(θ - r) dt + σ dW`, from `r0`.

    Args:
        r0: today's short rate, continuously compounded; 0.03 is 3% a year.
        kappa: the speed of mean reversion, per year, at least 0.
        theta: the rate to which it reverts.
        sigma: the rate's absolute annual volatility, at least 0; 0.01 is 100 basis points.
    """

    r0: Real = parameter(typical=(0.0, 0.06), role="rate")
    kappa: Real = parameter(at_least=0, typical=(0.05, 1.0))
    theta: Real = parameter(typical=(0.01, 0.06))
    sigma: Real = parameter(at_least=0, typical=(0.005, 0.03))

    def log_transform(self, z: Real, t: Real) -> Array:
        memory = cx.exprel(cx.as_complex(-self.kappa * t)).real
        mean = t * (self.theta + (self.r0 - self.theta) * memory)
        return _gaussian(z, mean, integrated_variance(self.kappa, self.sigma, t))

    def evolve(self, key: Array, grid: Grid) -> Moves:
        values, areas = self._deviations(self.r0 - self.theta, key, grid)
        return Moves(rate=areas + self.theta * grid.spans, factors=({"rate": values + self.theta},))


class HullWhite(_GaussianRate):
    """A Gaussian short rate, `dr = (θ(t) - κ r) dt + σ dW`, with `θ(t)` fitted to the market's curve.

    It needs `Market(rate=...)`. On its own, `log_transform` is that of a curve at zero.

    Args:
        kappa: the speed of mean reversion, per year, at least 0.
        sigma: the rate's absolute annual volatility, at least 0; 0.01 is 100 basis points.
    """

    kappa: Real = like(Vasicek, "kappa")
    sigma: Real = like(Vasicek, "sigma")

    needs_curve = True

    def log_transform(self, z: Real, t: Real) -> Array:
        variance = integrated_variance(self.kappa, self.sigma, t)
        return _gaussian(z, variance / 2, variance)

    def transform_at_zero(self, t: Real) -> Real:
        return 0.0

    def evolve(self, key: Array, grid: Grid) -> Moves:
        """Fitted to a curve at zero, which takes a mean that offsets the bond's convexity."""
        values, areas = self._deviations(0.0, key, grid)
        times = grid.times[:, None]
        level = (self.sigma * step_of(self.kappa, times).memory) ** 2 / 2
        accrued = integrated_variance(self.kappa, self.sigma, times) / 2
        return Moves(rate=areas + jnp.diff(accrued, axis=0), factors=({"rate": values + level},))


class CIRRate(Factor, Affine, ShortRate):
    """A square-root short rate, `dr = κ(θ - r) dt + σ √r dW + dJ`, from `r0`.

    `jumps` are upward and not compensated, so they raise the rate's long-run mean above `theta`.

    Args:
        r0: today's short rate, continuously compounded, at least 0; 0.03 is 3% a year.
        kappa: the speed of mean reversion, per year, at least 0.
        theta: the rate to which it reverts between jumps, at least 0.
        sigma: the volatility's coefficient, at least 0; at a rate of 4%, 0.05 is 100 basis points.
        jumps: jumps in the rate, such as `Jumps` of `Exponential` size, or `GammaJumps`.
    """

    r0: Real = parameter(at_least=0, typical=(0.005, 0.06), role="rate")
    kappa: Real = parameter(at_least=0, typical=(0.1, 2.0))
    theta: Real = parameter(at_least=0, typical=(0.01, 0.06))
    sigma: Real = parameter(at_least=0, typical=(0.03, 0.3))
    jumps: Levy | None = part(None)

    def _state(self) -> Real:
        return self.r0

    def affine_step(self, z: Array, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        constant, solution = self.solve_riccati(self.riccati_equation(z - 1, start=start), t)
        return constant, solution.value

    def variation_transform(self, squared: Squared, t: Real) -> Array:
        return self.log_transform(0.0, t)

    def poisson_sum(self, terms: int) -> Model:
        if self.jumps is None:
            return self
        if type(self.jumps) is not Jumps:
            raise Unsupported(self.jumps, "in a rate has no Poisson series, which needs Poisson jumps")
        calm = replaced(self, jumps=None)
        return unchecked(PoissonSum, whole=self, calm=calm, intensity=self.jumps.intensity, terms=terms)

    def evolve(self, key: Array, grid: Grid) -> Moves:
        rate = self.run_factor(self.r0, key, grid)
        return Moves(rate=rate.area, score=rate.moves.score, factors=({"rate": rate.values},))


class _Squares(Levy):
    """Jumps that are each weighted by `exp(-s size²)`."""

    jumps: Levy = part()
    squared: Squared = setting()

    def exponent(self, z: Real) -> Array:
        return self.squared(
            lambda shift: (self.jumps.exponent(z + shift) + self.jumps.exponent(z - shift)) / 2
        )


class RateLinked(Affine, ShortRate):
    """A price that moves with its own short rate: `S = exp(X + r)`, `dX = (μ₀ + μ₁ r) dt + d(driver)`.

    Args:
        driver: a Lévy model, taken without its martingale drift.
        rate: the short rate `r`, a `CIRRate`.
        mu0: the constant drift, per year. By default `-κθ - ψ_driver(1) - ψ_jumps(1)`.
        mu1: the drift for each unit of the rate. By default `1 + κ - σ²/2`. The two defaults make the
            discounted price a martingale. Other values are priced as they stand, forward included.
    """

    driver: Levy = part()
    rate: CIRRate = part()
    mu0: Real | None = parameter(typical=(-0.1, 0.1), default=None)
    mu1: Real | None = parameter(typical=(0.25, 2.0), default=None)

    transform_majorant = majorant_of_parts

    def _drift(self) -> tuple[Real, Real]:
        rate, one = self.rate, cx.as_complex(1.0)
        growth = sum(jnp.real(each.exponent(one)) for each in (self.driver, rate.jumps) if each is not None)
        return (
            -rate.kappa * rate.theta - growth if self.mu0 is None else self.mu0,
            1 + rate.kappa - rate.sigma**2 / 2 if self.mu1 is None else self.mu1,
        )

    def _state(self) -> Real:
        return self.rate.r0

    def affine_step(self, z: Array, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        mu0, mu1 = self._drift()
        constant, solution = self.rate.solve_riccati(
            self.rate.riccati_equation(cx.scale(z, mu1) - 1, start=z + start), t
        )
        return constant + cx.scale(cx.scale(z, mu0) + self.driver.exponent(z), t), solution.value - z

    def factor_transform(self, weights: Weights, t: Real) -> Array:
        return self.rate.factor_transform(weights, t)

    def variation_step(self, squared: Squared, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        """The rate's own moves are moves of the log price too."""
        jumps = self.rate.jumps and unchecked(_Squares, jumps=self.rate.jumps, squared=squared)
        rate = replaced(self.rate, jumps=jumps)
        equation = rate.riccati_equation(rate.sigma**2 * squared(lambda z: z * z / 2) - 1, start=start)
        constant, solution = rate.solve_riccati(equation, t)
        return constant + self.driver.variation_transform(squared, t), solution.value

    def transform_at_one(self, t: Real) -> Real:
        return 0.0 if self.mu0 is None and self.mu1 is None else self.log_transform(1.0, t).real

    def _check_structure(self) -> None:
        require_levy(self.driver, "RateLinked: driver")
        if not isinstance(self.rate, CIRRate):
            raise ValueError(f"RateLinked: rate must be a CIRRate, got {self.rate!r}")
        kind = type(self.rate)
        if (kind.log_transform, kind.affine_step) != (CIRRate.log_transform, CIRRate.affine_step):
            raise ValueError(
                f"RateLinked solves CIRRate's own equation, and would ignore the formula of {kind.__name__}. "
                "Give it a CIRRate, or add your rate to the driver with +."
            )

    def _conditions(self) -> Iterator[Condition]:
        for each in (self.driver, self.rate.jumps):  # The rate's jumps are jumps of the log price too.
            if each is not None:
                yield from each.finite_forward_conditions()

    def evolve(self, key: Array, grid: Grid) -> Moves:
        rate_key, driver_key = jax.random.split(key)
        rate, (mu0, mu1) = self.rate.evolve(rate_key, grid), self._drift()
        linked = mu0 * grid.spans + (mu1 - 1) * rate.rate + jnp.diff(rate.factors[0]["rate"], axis=0)
        return total([rate._replace(mean=linked), self.driver.increments(driver_key, grid.spans)])

    def steps_per_year(self) -> Real:
        return self.rate.steps_per_year()
