"""Distributions of the size of a jump, in the log price or in the factor that jumps."""

import abc
import math
from collections.abc import Iterable, Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import Condition, parameter, part, unchecked
from .._core.staging import Real
from .._numerics import complex as cx
from .._numerics.sampling import score_of, sum_of
from .base import DOWNWARD, Component, Unsupported, infinite_where
from .dynamics import Moves

INFINITE_FORWARD = "otherwise the forward, E[S_T], is infinite"


class JumpSize(Component):
    """A distribution of jump sizes. For your own, write `mgf`, and `add_up` to simulate it."""

    _capabilities: ClassVar = {
        ("mgf",): (
            *("marks_explosions", "transform_majorant", "mgf_less_one", "mgf_bound"),
            *("finite_forward_conditions", "upward_conditions", "add_up"),
        )
    }

    @abc.abstractmethod
    def mgf(self, z: Array) -> Array:
        """The moment generating function, `E[exp(z J)]`, for a complex array `z`."""

    def mgf_less_one(self, z: Array) -> Array:
        """`mgf(z) - 1`. For many small jumps that cancels, and the intensity multiplies the rounding."""
        return self.mgf(z) - 1

    def mgf_bound(self, z: Array) -> Array:
        """A bound on `|mgf(z)|` that does not oscillate along a line, and is exact for real `z`."""
        return jnp.abs(self.mgf(z))

    def transform_majorant(self, on: Real) -> "JumpSize":
        return unchecked(_Modulus, size=self, on=on)

    def upward_conditions(self) -> Iterable[Condition]:
        """What must hold for these to be the jumps of a square-root factor."""
        return ()

    def add_up(self, key: Array, counts: Array) -> Moves:
        """Draws, for each of `counts`, the sum of that many jumps."""
        raise Unsupported(self, "cannot be simulated, as it has no `add_up` method")


class _Modulus(JumpSize):
    size: JumpSize = part()
    on: Real = part()

    def mgf(self, z: Array) -> Array:
        return 1 + self.mgf_less_one(z)

    def mgf_less_one(self, z: Array) -> Array:
        if self.on is True:
            return cx.as_complex(self.size.mgf_bound(z) - 1)
        return jnp.where(self.on, self.size.mgf_bound(z) - 1, self.size.mgf_less_one(z))


class Normal(JumpSize):
    """Normally distributed jumps.

    Args:
        mean: the mean jump; in the log price, -0.1 is a fall of about 10%.
        std: the standard deviation of a jump, at least 0.
    """

    mean: Real = parameter(typical=(-0.3, 0.05), role="jump")
    std: Real = parameter(at_least=0, typical=(0.03, 0.3))

    marks_explosions = True

    def _cumulant(self, z: Array) -> Array:
        return z * (self.mean + cx.scale(z, self.std**2 / 2))

    def mgf(self, z: Array) -> Array:
        return cx.exp(self._cumulant(z))

    def mgf_less_one(self, z: Array) -> Array:
        return cx.expm1(self._cumulant(z))

    def mgf_bound(self, z: Array) -> Array:
        return jnp.exp(self._cumulant(z).real)

    def upward_conditions(self) -> Iterator[Condition]:
        yield Condition(
            (self.std == 0) & (self.mean >= 0),
            f"{DOWNWARD} Normal sizes can be negative; use Exponential, Fixed or Uniform",
        )

    def add_up(self, key: Array, counts: Array) -> Moves:
        return Moves(counts * self.mean, variance=counts * self.std**2)


class Fixed(JumpSize):
    """Every jump has the same size.

    Args:
        value: the jump; in the log price, `log(0.9)` is a fall of 10%. In a square-root factor it must be at
            least 0.
    """

    value: Real = parameter(typical=(-0.2, 0.1), role="jump")

    marks_explosions = True

    def mgf(self, z: Array) -> Array:
        return cx.exp(cx.scale(z, self.value))

    def mgf_less_one(self, z: Array) -> Array:
        return cx.expm1(cx.scale(z, self.value))

    def mgf_bound(self, z: Array) -> Array:
        return jnp.exp(z.real * self.value)

    def upward_conditions(self) -> Iterator[Condition]:
        yield Condition(self.value >= 0, f"{DOWNWARD} value must be >= 0, got {{}}", (self.value,))

    def add_up(self, key: Array, counts: Array) -> Moves:
        return Moves(counts * self.value)


class Exponential(JumpSize):
    """Upward, exponentially distributed jumps: `E[exp(zJ)] = 1 / (1 - mean z)`.

    Args:
        mean: the mean jump, at least 0. In the log price it must be below 1.
    """

    mean: Real = parameter(at_least=0, typical=(0.005, 0.15))

    marks_explosions = True

    def mgf(self, z: Array) -> Array:
        return 1 + Exponential.mgf_less_one(self, z)

    def mgf_less_one(self, z: Array) -> Array:
        w = cx.scale(z, self.mean)
        return infinite_where(w.real >= 1, z, w * cx.reciprocal(1 - w))

    def transform_majorant(self, on: Real) -> "Exponential":
        return self

    def finite_forward_conditions(self) -> Iterator[Condition]:
        message = f"the mean of Exponential jumps in the price must be < 1, got {{}}: {INFINITE_FORWARD}"
        yield Condition(self.mean < 1, message, (self.mean,))

    def add_up(self, key: Array, counts: Array) -> Moves:
        return Moves(self.mean * sum_of(jax.random.exponential, key, counts))


class DoubleExponential(JumpSize):
    """With probability `p` an upward jump of mean `1/eta_up`, else a downward one of mean `1/eta_down`.

    Args:
        p: the probability that a jump is upward, in [0, 1].
        eta_up: one over the mean upward jump, above 1; 20 is a mean of 0.05.
        eta_down: one over the mean length of a downward jump, above 0.
    """

    p: Real = parameter(at_least=0, at_most=1, typical=(0.1, 0.6))
    eta_up: Real = parameter(above=1, typical=(5, 50), why=INFINITE_FORWARD)
    eta_down: Real = parameter(above=0, typical=(3, 25))

    marks_explosions = True

    def mgf(self, z: Array) -> Array:
        return 1 + DoubleExponential.mgf_less_one(self, z)

    def mgf_less_one(self, z: Array) -> Array:
        up, down = self.eta_up - z, self.eta_down + z
        value = z * (z + (self.p * self.eta_down - (1 - self.p) * self.eta_up)) * cx.reciprocal(up * down)
        return infinite_where((up.real <= 0) | (down.real <= 0), z, value)

    def transform_majorant(self, on: Real) -> "DoubleExponential":
        return self

    def upward_conditions(self) -> Iterator[Condition]:
        yield Condition(self.p == 1, f"{DOWNWARD} p must be 1, got {{}}; use Exponential", (self.p,))

    def add_up(self, key: Array, counts: Array) -> Moves:
        def jump(key: Array, shape: tuple[int, ...]) -> Array:
            side_key, length_key = jax.random.split(key)
            up = jax.random.uniform(side_key, shape) < jax.lax.stop_gradient(self.p)
            length = jax.random.exponential(length_key, shape)
            return jnp.stack([up, up * length, ~up * length])

        ups, rise, fall = sum_of(jump, key, counts)
        sides = (ups, self.p), (counts - ups, 1 - self.p)
        likelihood = sum(count * jnp.log(jnp.where(count > 0, chance, 1)) for count, chance in sides)
        return Moves(rise / self.eta_up - fall / self.eta_down, score=score_of(likelihood))


class Uniform(JumpSize):
    """Jumps spread evenly between `low` and `high`.

    Args:
        low: the lowest jump. In a square-root factor it must be at least 0.
        high: the highest jump, at least `low`.
    """

    low: Real = parameter(typical=(-0.3, -0.05))
    high: Real = parameter(typical=(0.0, 0.15))

    marks_explosions = True

    def mgf(self, z: Array) -> Array:
        # Starting from the end that dominates keeps the other factor from overflowing.
        right = z.real > 0
        start, end = jnp.where(right, self.high, self.low), jnp.where(right, self.low, self.high)
        return cx.exp(cx.scale(z, start)) * cx.exprel(cx.scale(z, end - start))

    def mgf_less_one(self, z: Array) -> Array:
        """The mgf is that of the middle, times `sinh(w) / w` for the spread about it."""
        middle, w = cx.scale(z, (self.high + self.low) / 2), cx.scale(z, (self.high - self.low) / 2)
        near = cx.is_small(middle) & cx.is_small(w)
        shift, square = cx.expm1(jnp.where(near, middle, 0)), jnp.where(near, w * w, 0)
        spread = square * cx.polynomial(square, [1 / math.factorial(k) for k in range(3, 12, 2)])
        return jnp.where(near, shift + spread + shift * spread, self.mgf(z) - 1)

    def mgf_bound(self, z: Array) -> Array:
        ends = jnp.exp(z.real * self.low) + jnp.exp(z.real * self.high)
        return jnp.fmin(self.mgf(cx.as_complex(z.real)).real, ends / (jnp.abs(z) * (self.high - self.low)))

    def _conditions(self) -> Iterator[Condition]:
        yield Condition(self.low <= self.high, "low must be <= high, got {} and {}", (self.low, self.high))

    def joint_ranges(self) -> dict[str, tuple[Real, Real]]:
        return {"high": (self.low, math.inf)}

    def upward_conditions(self) -> Iterator[Condition]:
        yield Condition(self.low >= 0, f"{DOWNWARD} low must be >= 0, got {{}}", (self.low,))

    def add_up(self, key: Array, counts: Array) -> Moves:
        return Moves(counts * self.low + (self.high - self.low) * sum_of(jax.random.uniform, key, counts))
