"""Stochastic variance."""

import functools
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import Condition, like, parameter, part, specs, unchecked
from .._core.staging import Real
from .._numerics import complex as cx
from .._numerics.sampling import poisson, sum_of
from . import riccati
from .base import Composite, Model, Unsupported, majorant_of_parts
from .dynamics import Grid, Moves, total
from .factor import Affine, Factor
from .levy import Jumps, normal_jumps
from .quadratic_exponential import Run
from .sizes import INFINITE_FORWARD, Exponential, JumpSize, Normal
from .structure import Split, Squared, Variance


class Heston(Factor, Affine):
    """Variance that follows a square-root process:

        dS/S = √v dW,    dv = κ(θ - v) dt + σ √v dZ + dJ,    dW dZ = ρ dt

    Args:
        v0: today's variance, at least 0; 0.04 is a volatility of 20%.
        kappa: the variance's speed of mean reversion, per year, at least 0.
        theta: the variance to which it reverts, at least 0.
        sigma: the volatility of variance, at least 0. Feller's condition need not hold.
        rho: the correlation of price and variance, in [-1, 1].
        jumps: upward jumps in the variance, not compensated, such as `Jumps` of `Exponential` size.
    """

    v0: Real = parameter(at_least=0, typical=(0.01, 0.25), diffusive="variance")
    kappa: Real = parameter(at_least=0, typical=(0.5, 8.0))
    theta: Real = parameter(at_least=0, typical=(0.02, 0.15))
    sigma: Real = parameter(at_least=0, typical=(0.2, 2.0))
    rho: Real = parameter(at_least=-1, at_most=1, typical=(-0.9, -0.1))
    jumps: Model | None = part(None)

    def _state(self) -> Real:
        return self.v0

    def price_equation(self, z: Array, start: Real) -> riccati.Equation:
        """The Riccati equation of the transform at `z`."""
        return self.riccati_equation(cx.scale(z * z - z, 0.5), cx.scale(z, self.rho), start)

    def affine_step(self, z: Array, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        constant, solution = self.solve_riccati(self.price_equation(z, start), t)
        return constant, solution.value

    def variation_equation(self, squared: Squared, start: Real) -> riccati.Equation:
        return self.riccati_equation(squared(lambda z: z * z / 2), start=start)

    def variation_step(self, squared: Squared, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        constant, solution = self.solve_riccati(self.variation_equation(squared, start), t)
        return constant, solution.value

    def split(self) -> Split:
        if self.jumps is not None:
            raise Unsupported(self, "has jumps in its variance")
        pieces = (jnp.asarray(each)[None] for each in (self.kappa, self.theta, self.sigma, self.rho))
        return Split(variances=(Variance(self.v0, jnp.zeros(0), *pieces),))

    def evolve(self, key: Array, grid: Grid) -> Moves:
        return price_moves(self.rho, self.run_factor(self.v0, key, grid))


def price_moves(rho: Real, variance: Run) -> Moves:
    """What a simulated variance does to the price."""
    diffusion = Moves(
        mean=rho * variance.noise - variance.area / 2,
        brownian=variance.area * (1 - rho**2 * variance.explained),
        factors=({"variance": variance.values},),
    )
    return total([diffusion, variance.moves])


class HestonParameters(Model):
    """The five parameters of `Heston`, for the models that extend it."""

    v0: Real = like(Heston, "v0")
    kappa: Real = like(Heston, "kappa")
    theta: Real = like(Heston, "theta")
    sigma: Real = like(Heston, "sigma")
    rho: Real = like(Heston, "rho")

    def _heston(self, jumps: Model | None = None) -> Heston:
        own = {name: getattr(self, name) for name in specs(HestonParameters)}
        return unchecked(Heston, **own, jumps=jumps)

    def feller_margin(self) -> Real:
        return self._heston().feller_margin()


class _BatesParameters(HestonParameters):
    intensity: Real = like(Jumps, "intensity")
    jump_mean: Real = like(Normal, "mean")
    jump_std: Real = like(Normal, "std")


class Bates(_BatesParameters, Composite):
    """`Heston + Jumps` of `Normal(jump_mean, jump_std)` size in the log price.

    Args:
        v0: today's variance, at least 0; 0.04 is a volatility of 20%.
        kappa: the variance's speed of mean reversion, per year, at least 0.
        theta: the variance to which it reverts, at least 0.
        sigma: the volatility of variance, at least 0. Feller's condition need not hold.
        rho: the correlation of price and variance, in [-1, 1].
        intensity: the expected number of jumps a year, at least 0.
        jump_mean: the mean jump of the log price; -0.1 is a fall of about 10%.
        jump_std: the standard deviation of a jump of the log price, at least 0.
    """

    def _parts(self) -> tuple[Model, ...]:
        return self._heston(), normal_jumps(self.intensity, self.jump_mean, self.jump_std)


class SVCJ(_BatesParameters, Composite):
    """Heston's model with simultaneous jumps in variance and price.

    At each of `intensity` jumps a year, the variance rises by `Z ~ Exponential(variance_jump_mean)` and the
    log price moves by `Normal(jump_mean + jump_rho Z, jump_std)`.

    Args:
        v0: today's variance, at least 0; 0.04 is a volatility of 20%.
        kappa: the variance's speed of mean reversion, per year, at least 0.
        theta: the variance to which it reverts between jumps, at least 0. The jumps raise its mean above
            this.
        sigma: the volatility of variance, at least 0. Feller's condition need not hold.
        rho: the correlation of the Brownian motions of price and variance, in [-1, 1].
        intensity: the expected number of jumps a year, at least 0.
        jump_mean: the mean jump of the log price, apart from `jump_rho Z`.
        jump_std: the standard deviation of the log price's jump given `Z`, at least 0.
        variance_jump_mean: the mean of `Z`, in units of variance, at least 0.
        jump_rho: the log price's jump for each unit of `Z`. It is a slope, and not a correlation: any value
            with `jump_rho × variance_jump_mean < 1`.
    """

    variance_jump_mean: Real = like(Exponential, "mean")
    jump_rho: Real = parameter(typical=(-1.5, 0.0))

    def _parts(self) -> tuple[Model, ...]:
        cojumps = unchecked(
            CoJumps,
            heston=self._heston(),
            intensity=self.intensity,
            size=unchecked(Normal, mean=self.jump_mean, std=self.jump_std),
            mean=self.variance_jump_mean,
            loading=self.jump_rho,
        )
        return (cojumps,)

    def _conditions(self) -> Iterator[Condition]:
        product = self.jump_rho * self.variance_jump_mean
        message = f"jump_rho × variance_jump_mean must be < 1, got {{}}: {INFINITE_FORWARD}"
        yield Condition(product < 1, message, (product,))

    def joint_ranges(self) -> dict[str, tuple[Real, Real]]:
        return {"jump_rho": (-math.inf, 1 / self.variance_jump_mean)}


class CoJumps(Affine):
    """`heston` with variance jumps `Z ~ Exponential(mean)` that move the log price by `size + loading Z`."""

    heston: Heston = part()
    intensity: Real = part()
    size: JumpSize = part()
    mean: Real = part()
    loading: Real = part()

    transform_majorant = majorant_of_parts

    def _growth(self) -> Real:
        """The mean relative jump of the price."""
        return self.size.mgf(cx.as_complex(1.0)).real / (1 - self.mean * self.loading) - 1

    def _state(self) -> Real:
        return self.heston.v0

    def affine_step(self, z: Array, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        equation = self.heston.price_equation(z, start)
        constant, solution = self.heston.solve_riccati(equation, t)
        jumps = self._jumps(equation, solution, t, z) - cx.scale(z, self._growth() * t)
        return constant + cx.scale(jumps, self.intensity), solution.value

    def _jumps(self, equation: riccati.Equation, solution: riccati.Solution, t: Real, z: Array) -> Array:
        """What they add to the log transform for each unit of intensity, before their drift."""
        level = 1 - cx.scale(z, self.mean * self.loading)
        return self.size.mgf(z) * riccati.pole_integral(equation, solution, t, level, self.mean) - t

    def variation_step(self, squared: Squared, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        equation = self.heston.variation_equation(squared, start)
        constant, solution = self.heston.solve_riccati(equation, t)
        return constant + self.intensity * squared(
            functools.partial(self._jumps, equation, solution, t)
        ), solution.value

    def split(self) -> Split:
        raise Unsupported(self.heston, "has jumps in its variance")

    def evolve(self, key: Array, grid: Grid) -> Moves:
        def jumper(key: Array, spans: Array) -> tuple[Array, Moves]:
            count_key, rise_key, size_key = jax.random.split(key, 3)
            counts, score = poisson(count_key, self.intensity * spans)
            rise = self.mean * sum_of(jax.random.exponential, rise_key, counts)
            linked = Moves(self.loading * rise - self.intensity * self._growth() * spans, score=score)
            return rise, total([self.size.add_up(size_key, counts), linked])

        return price_moves(self.heston.rho, self.heston.run_factor(self.heston.v0, key, grid, jumper))

    def steps_per_year(self) -> Real:
        return self.heston.steps_per_year()
