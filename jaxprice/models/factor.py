"""What every square-root factor shares: its parameters' checks, and its term in the transform."""

import abc
from collections.abc import Iterator
from dataclasses import field
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import Condition
from .._core.staging import Real, namespace
from .._numerics import complex as cx
from . import quadratic_exponential, riccati
from .base import Component, Martingale, Unsupported, adopt, is_model, majorant_of_parts
from .dynamics import Grid
from .structure import Squared, Weights


class Factor(Component):
    """`dx = κ(θ - x) dt + σ √x dW + dJ`, whose jumps are upward and not compensated.

    Subclasses declare the fields `kappa`, `theta`, `sigma` and `jumps`.
    """

    if TYPE_CHECKING:
        kappa: Real = field(init=False)
        theta: Real = field(init=False)
        sigma: Real = field(init=False)
        jumps: Any = field(init=False)

    marks_explosions = True
    transform_majorant = majorant_of_parts

    def riccati_equation(self, c: Array, leverage: Real = 0.0, start: Real = 0.0) -> riccati.Equation:
        """The factor's Riccati equation.

        Args:
            c: the log transform's rate of growth for each unit of `x`.
            leverage: `z` times the covariance rate of the log price with `W`, for each unit of `√x`.
            start: the weight of the factor's final value in the transform.
        """
        return riccati.Equation(
            self.sigma**2 / 2, cx.as_complex(self.kappa - leverage * self.sigma), c, start
        )

    def solve_riccati(self, equation: riccati.Equation, t: Real) -> tuple[Array, riccati.Solution]:
        """`A` and the solution `D`, such that the factor adds `A + D x₀` to the log transform."""
        solution = riccati.solve(equation, t)
        constant = cx.scale(solution.integral, self.kappa * self.theta)
        if self.jumps is not None:
            constant = constant + riccati.jump_integral(self.jumps, equation, solution, t)
        return jnp.where(solution.exploded, jnp.inf, constant), solution

    def feller_margin(self) -> Real:
        """Not negative where Feller's condition holds, so that the factor never touches zero."""
        return 2 * self.kappa * self.theta - self.sigma**2

    def run_factor(
        self, start: Real, key: Array, grid: Grid, jumper: quadratic_exponential.Jumper | None = None
    ) -> quadratic_exponential.Run:
        """Simulates the factor from `start`, with its own jumps unless others are given."""
        if jumper is None and self.jumps is not None:
            jumper = quadratic_exponential.jumper_of(self.jumps)
        return quadratic_exponential.run((self.kappa, self.theta, self.sigma), start, key, grid, jumper)

    def steps_per_year(self) -> Real:
        """A step must be short against the time that the factor takes to revert, and to reach zero."""
        xp = namespace(self.theta, self.sigma)
        return 1.5 * self.kappa + xp.minimum(self.sigma**2 / (16 * xp.maximum(self.theta, 1e-9)), 50)

    def _check_structure(self) -> None:
        if self.jumps is not None and not is_model(self.jumps):
            raise ValueError(
                f"{type(self).__name__}: jumps must be a process such as "
                f"Jumps(intensity=1, size=Exponential(mean=0.05)), got {self.jumps!r}"
            )

    def _conditions(self) -> Iterator[Condition]:
        if self.jumps is not None:
            yield from adopt(self.jumps).upward_conditions()


class Affine(Martingale):
    """A model whose log transform is affine in the value of one square-root factor."""

    marks_explosions = True

    @abc.abstractmethod
    def _state(self) -> Real:
        """The factor's value today."""

    @abc.abstractmethod
    def affine_step(self, z: Array, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        """`A` and `D` in `log E[exp(-∫r) (S_t/S_0)^z exp(start x_t)] = A + D x₀`.

        Steps chain through `start`.
        """

    def variation_step(self, squared: Squared, t: Real, start: Real = 0.0) -> tuple[Array, Array]:
        """The same for `variation_transform`."""
        raise Unsupported(self, "does not give the law of its variance")

    def _from(self, time: Real) -> "Affine":
        """The model as seen from a later time, which matters only if its parameters change with time."""
        return self

    def log_transform(self, z: Real, t: Real) -> Array:
        constant, slope = self.affine_step(cx.as_complex(z), t)
        return constant + cx.scale(slope, self._state())

    def factors_today(self) -> Weights:
        return (self._state(),)

    def step_back(self, z: Array, start: Real, stop: Real, later: Weights) -> tuple[Array, Weights]:
        constant, slope = self._from(start).affine_step(z, stop - start, *later)
        return constant, (slope,)

    def variation_transform(self, squared: Squared, t: Real) -> Array:
        constant, slope = self.variation_step(squared, t)
        return constant + cx.scale(slope, self._state())
