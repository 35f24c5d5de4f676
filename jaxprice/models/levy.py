"""Lévy models: the log price has independent, stationary increments."""

import abc
import math
from collections.abc import Iterable, Iterator
from typing import cast

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from .._core.fields import Condition, like, parameter, part, unchecked
from .._core.precision import epsilon
from .._core.staging import Real
from .._numerics import complex as cx
from .._numerics.sampling import gamma, inverse_gaussian, poisson
from . import cgmy_jumps
from .base import HasExponent, Martingale, Model, Sum, infinite_where, majorant_of_parts
from .dynamics import Grid, Moves, total
from .poisson_sums import PoissonSum
from .sizes import INFINITE_FORWARD, DoubleExponential, JumpSize, Normal


class Levy(Martingale):
    """A model given by its Lévy exponent ψ. The drift that makes the price a martingale is added for you:

        log_transform(z, t) = t (ψ(z) - z ψ(1))

    Subclass it and write `exponent`. Your model can then also drive `TimeChanged` and `RateLinked`, and
    price contracts that need a Lévy model. Write `increments` too, to simulate it.
    """

    @abc.abstractmethod
    def exponent(self, z: Real) -> Array:
        """`ψ(z) = log E[exp(z X_1)]` for complex `z`, before any drift."""

    def log_transform(self, z: Real, t: Real) -> Array:
        z = cx.as_complex(z)
        drift = jnp.real(self.exponent(cx.as_complex(1.0)))
        return cx.scale(self.exponent(z) - cx.scale(z, drift), t)

    def is_levy(self) -> bool:
        return True

    def evolve(self, key: Array, grid: Grid) -> Moves:
        return compensated(self, key, grid.spans)

    def steps_per_year(self) -> None:
        return None


def compensated(model: Model, key: Array, spans: Array) -> Moves:
    """Increments whose exponential is a martingale."""
    moves, growth = model.increments(key, spans), cast(HasExponent, model).exponent(cx.as_complex(1.0))
    return moves._replace(mean=moves.mean - spans * jnp.real(growth))


class _PureJump(Levy):
    marks_explosions = True

    def volatility_of_brownian_part(self) -> Real:
        return 0.0


class BlackScholes(Levy):
    """Brownian motion with volatility `sigma`: `ψ(z) = σ² z² / 2`.

    Args:
        sigma: the annual volatility, at least 0; 0.2 is 20%.
    """

    sigma: Real = parameter(at_least=0, typical=(0.08, 0.5), diffusive="volatility")

    marks_explosions = True

    def exponent(self, z: Real) -> Array:
        z = cx.as_complex(z)
        return cx.scale(z * z, self.sigma**2 / 2)

    def is_brownian(self) -> bool:
        return True

    def volatility_of_brownian_part(self) -> Real:
        return self.sigma

    def poisson_sum(self, terms: int) -> Model:
        return self

    def increments(self, key: Array, spans: Array) -> Moves:
        return Moves(brownian=self.sigma**2 * spans)


class Jumps(_PureJump):
    """Compound Poisson jumps, `intensity` a year: `ψ(z) = intensity (E[exp(zJ)] - 1)`.

    `J`, drawn from `size`, is the jump of the log price, or of the factor to which the jumps are attached.

    Args:
        intensity: the expected number of jumps a year, at least 0.
        size: the distribution of one jump: `Normal`, `DoubleExponential`, `Exponential`, `Uniform`, `Fixed`
            or your own `JumpSize`.
    """

    intensity: Real = parameter(at_least=0, typical=(0.05, 2.0), role="intensity")
    size: JumpSize = part()

    transform_majorant = majorant_of_parts

    def exponent(self, z: Real) -> Array:
        return cx.scale(self.size.mgf_less_one(cx.as_complex(z)), self.intensity)

    def _check_structure(self) -> None:
        if not isinstance(self.size, JumpSize):
            raise ValueError(
                f"Jumps: size must be a distribution such as Normal(mean=-0.1, std=0.2), got {self.size!r}"
            )

    def finite_forward_conditions(self) -> Iterable[Condition]:
        return self.size.finite_forward_conditions()

    def upward_conditions(self) -> Iterable[Condition]:
        return self.size.upward_conditions()

    def poisson_sum(self, terms: int) -> Model:
        """The drift that compensates the jumps is the whole model's."""
        drift = unchecked(_Compensator, jumps=self)
        return unchecked(PoissonSum, whole=self, calm=drift, intensity=self.intensity, terms=terms)

    def increments(self, key: Array, spans: Array) -> Moves:
        count_key, size_key = jax.random.split(key)
        counts, score = poisson(count_key, self.intensity * spans)
        return total([self.size.add_up(size_key, counts), Moves(score=score)])


class _Compensator(Model):
    jumps: Jumps = part()

    marks_explosions = True

    def log_transform(self, z: Real, t: Real) -> Array:
        return cx.scale(z, -self.jumps.exponent(1.0).real * t)


def normal_jumps(intensity: Real, mean: Real, std: Real) -> Jumps:
    return unchecked(Jumps, intensity=intensity, size=unchecked(Normal, mean=mean, std=std))


class _JumpDiffusion(Levy):
    """`BlackScholes + Jumps`, with the parameters of both as its own."""

    marks_explosions = True

    @abc.abstractmethod
    def _parts(self) -> tuple[Levy, ...]: ...

    def _sum(self) -> Sum:
        return unchecked(Sum, parts=self._parts())

    def exponent(self, z: Real) -> Array:
        return self._sum().exponent(z)

    def transform_majorant(self, on: Real) -> Sum:
        return self._sum().transform_majorant(on)

    def volatility_of_brownian_part(self) -> Real:
        return self._sum().volatility_of_brownian_part()

    def poisson_sum(self, terms: int) -> Sum:
        return self._sum().poisson_sum(terms)

    def increments(self, key: Array, spans: Array) -> Moves:
        return self._sum().increments(key, spans)


class Merton(_JumpDiffusion):
    """`BlackScholes + Jumps` of `Normal(jump_mean, jump_std)` size in the log price.

    Args:
        sigma: the annual volatility between jumps, at least 0; 0.2 is 20%.
        intensity: the expected number of jumps a year, at least 0.
        jump_mean: the mean jump of the log price; -0.1 is a fall of about 10%.
        jump_std: the standard deviation of a jump of the log price, at least 0.
    """

    sigma: Real = like(BlackScholes, "sigma")
    intensity: Real = like(Jumps, "intensity")
    jump_mean: Real = like(Normal, "mean")
    jump_std: Real = like(Normal, "std")

    def _parts(self) -> tuple[Levy, ...]:
        jumps = normal_jumps(self.intensity, self.jump_mean, self.jump_std)
        return unchecked(BlackScholes, sigma=self.sigma), jumps


class Kou(_JumpDiffusion):
    """`BlackScholes + Jumps` of `DoubleExponential(p, eta_up, eta_down)` size in the log price.

    Args:
        sigma: the annual volatility between jumps, at least 0; 0.2 is 20%.
        intensity: the expected number of jumps a year, at least 0.
        p: the probability that a jump is upward, in [0, 1].
        eta_up: one over the mean upward jump, above 1; 20 is a mean of 0.05.
        eta_down: one over the mean length of a downward jump, above 0.
    """

    sigma: Real = like(BlackScholes, "sigma")
    intensity: Real = like(Jumps, "intensity")
    p: Real = like(DoubleExponential, "p")
    eta_up: Real = like(DoubleExponential, "eta_up")
    eta_down: Real = like(DoubleExponential, "eta_down")

    def _parts(self) -> tuple[Levy, ...]:
        size = unchecked(DoubleExponential, p=self.p, eta_up=self.eta_up, eta_down=self.eta_down)
        jumps = unchecked(Jumps, intensity=self.intensity, size=size)
        return unchecked(BlackScholes, sigma=self.sigma), jumps


class GammaJumps(_PureJump):
    """The gamma process, of upward jumps with density `c exp(-decay x)/x`: `ψ(z) = -c log(1 - z/decay)`.

    Args:
        c: the jumps' activity, per year, at least 0. They add up to `c / decay` a year on average.
        decay: how fast large jumps grow rare, above 0. Where they move the price, it must be above 1.
    """

    c: Real = parameter(at_least=0, typical=(0.1, 2.0))
    decay: Real = parameter(above=0, typical=(5, 50))

    def exponent(self, z: Real) -> Array:
        w = cx.scale(cx.as_complex(z), -1 / self.decay)
        return infinite_where(w.real <= -1, w, cx.scale(cx.log1p(w, 1 + w), -self.c))

    def finite_forward_conditions(self) -> Iterator[Condition]:
        message = f"the decay of GammaJumps in the price must be > 1, got {{}}: {INFINITE_FORWARD}"
        yield Condition(self.decay > 1, message, (self.decay,))

    def upward_conditions(self) -> Iterable[Condition]:
        return ()

    def increments(self, key: Array, spans: Array) -> Moves:
        return Moves(gamma(key, self.c * spans) / self.decay)


class VarianceGamma(_PureJump):
    """Brownian motion with drift `theta` and volatility `sigma`, on a gamma clock of variance rate `nu`:

        ψ(z) = -log(1 - θνz - νσ²z²/2) / ν

    Args:
        sigma: the Brownian motion's annual volatility, at least 0.
        nu: the variance of the clock after a year, at least 0. It fattens both tails; 0 is Black-Scholes.
        theta: the Brownian motion's drift, per year of the clock. Below 0 it skews returns to the left. `nu
            (theta + sigma²/2)` must be below 1.
    """

    sigma: Real = parameter(at_least=0, typical=(0.08, 0.4))
    nu: Real = parameter(at_least=0, typical=(0.05, 0.8))
    theta: Real = parameter(typical=(-0.4, 0.0))

    def exponent(self, z: Real) -> Array:
        z = cx.as_complex(z)
        brownian = z * (self.theta + cx.scale(z, self.sigma**2 / 2))
        w = cx.scale(brownian, -self.nu)
        return infinite_where(w.real <= -1, z, brownian * cx.log1prel(w))

    def _conditions(self) -> Iterator[Condition]:
        growth = self.nu * (self.theta + self.sigma**2 / 2)
        message = f"nu (theta + sigma²/2) must be < 1, got {{}}: {INFINITE_FORWARD}"
        yield Condition(growth < 1, message, (growth,))

    def joint_ranges(self) -> dict[str, tuple[Real, Real]]:
        return {"theta": (-math.inf, 1 / self.nu - self.sigma**2 / 2)}

    def increments(self, key: Array, spans: Array) -> Moves:
        random = self.nu > spans * epsilon() ** 0.5
        nu = jnp.where(random, self.nu, 1)
        clock = jnp.where(random, nu * gamma(key, spans / nu), spans)
        return Moves(self.theta * clock, variance=self.sigma**2 * clock)


class NIG(_PureJump):
    """The normal inverse Gaussian process: `ψ(z) = δ (√(α² - β²) - √(α² - (β + z)²))`.

    Args:
        alpha: the steepness of the tails, above 0.5. The larger it is, the thinner they are.
        beta: the asymmetry, between `-alpha` and `alpha - 1`. Below 0 it skews returns to the left.
        delta: the scale, per year, at least 0. A year's variance is `δ α² / (α² - β²)^(3/2)`.
    """

    alpha: Real = parameter(above=0.5, typical=(8, 25), why=INFINITE_FORWARD)
    beta: Real = parameter(typical=(-7, 0))
    delta: Real = parameter(at_least=0, typical=(0.1, 1.0))

    def exponent(self, z: Real) -> Array:
        z = cx.as_complex(z)
        square = (self.alpha - self.beta - z) * (self.alpha + self.beta + z)
        roots = jnp.sqrt(self.alpha**2 - self.beta**2) + cx.sqrt(square)
        # The difference of the roots, written as a quotient, does not cancel when alpha is large.
        value = cx.scale(z * (2 * self.beta + z) * cx.reciprocal(roots), self.delta)
        return infinite_where(square.real <= 0, z, value)

    def _conditions(self) -> Iterator[Condition]:
        values = (self.beta, self.alpha)
        yield Condition(abs(self.beta) < self.alpha, "|beta| must be < alpha, got {} and {}", values)
        message = f"beta + 1 must be < alpha, got beta = {{}} and alpha = {{}}: {INFINITE_FORWARD}"
        yield Condition(self.beta + 1 < self.alpha, message, values)

    def joint_ranges(self) -> dict[str, tuple[Real, Real]]:
        return {"beta": (-self.alpha, self.alpha - 1)}

    def increments(self, key: Array, spans: Array) -> Moves:
        """Brownian motion with drift `beta`, on an inverse Gaussian clock."""
        reach, speed = self.delta * spans, jnp.sqrt(self.alpha**2 - self.beta**2)
        clock = reach / speed * inverse_gaussian(key, jnp.where(reach > 0, reach * speed, 1))
        return Moves(self.beta * clock, variance=clock)


class CGMY(_PureJump):
    """Jumps of density `C exp(-M x) / x^(1+Y)` upward, and the same with `G` downward:

        ψ(z) = C Γ(-Y) ((M - z)^Y - M^Y + (G + z)^Y - G^Y)

    with its limits at `Y = 0`, the variance gamma process, and at `Y = 1`.

    Args:
        C: the jumps' overall activity, per year, at least 0.
        G: how fast large downward jumps grow rare, above 0. Below `M` it skews returns to the left.
        M: how fast large upward jumps grow rare, above 1.
        Y: the weight of small jumps, below 2. Jumps are finitely many below 0, and of finite variation below
            1.
    """

    C: Real = parameter(at_least=0, typical=(0.02, 1.0))
    G: Real = parameter(above=0, typical=(1.5, 10))
    M: Real = parameter(above=1, typical=(5, 30), why=INFINITE_FORWARD)
    Y: Real = parameter(below=2, typical=(0.4, 1.4))

    def exponent(self, z: Real) -> Array:
        z = cx.as_complex(z)
        # Γ(-Y) = Γ(2 - Y) / (Y (Y - 1)). The four powers sum to zero at both poles, so each may lose its
        # value at the nearer pole, and what is left divides by the distance to it.
        near_one = self.Y > 0.5
        distance, other = jnp.where(near_one, self.Y - 1, self.Y), jnp.where(near_one, self.Y, self.Y - 1)

        def tail(decay: Real, step: Array) -> Array:
            """As a power of `1 + step / decay`, it does not cancel where the decay is large."""
            ratio = cx.scale(decay + step, 1 / decay)
            log = cx.log1p(cx.scale(step, 1 / decay), ratio)
            grown = jnp.where(near_one, ratio, 1) * (log * cx.exprel(cx.scale(log, distance)))
            return cx.scale(grown, decay**self.Y)

        drift = near_one * cgmy_jumps.power_gap(self.G, self.M, distance)
        tails = tail(self.M, -z) + tail(self.G, z) + cx.scale(z, drift)
        value = cx.scale(tails, self.C * jnp.exp(gammaln(2 - self.Y)) / other)
        return infinite_where((z.real >= self.M) | (z.real <= -self.G), z, value)

    def increments(self, key: Array, spans: Array) -> Moves:
        return cgmy_jumps.increments(self.C, self.G, self.M, self.Y, key, spans)
