"""Rough stochastic variance."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import parameter, replaced, setting
from .._core.staging import Real
from .._core.trees import batch_shape
from .._numerics import complex as cx
from . import fractional
from .base import Martingale
from .heston import Heston, HestonParameters

_NODES = 32


class RoughHeston(HestonParameters, Martingale):
    """Heston's variance under a fractional kernel, after El Euch and Rosenbaum. With `α = hurst + ½`:

        v(t) = v0 + ∫ (t - s)^(α-1) (κ(θ - v) ds + σ √v dZ) / Γ(α)

    The transform is solved numerically, and the solver's error is part of every reported error.

    Args:
        v0: today's variance, at least 0; 0.04 is a volatility of 20%.
        kappa: the strength of mean reversion, at least 0.
        theta: the variance to which it reverts, at least 0.
        sigma: the volatility of variance, at least 0. It multiplies `√v dZ` directly, without `kappa`.
        rho: the correlation of price and variance, in [-1, 1].
        hurst: the variance's Hurst exponent, in (0, 0.5]. Lower is rougher, and 0.5 is `Heston`.
        nodes: the solver's nodes in time, from 16 to 96; 32 unless given. Extreme parameters may need more.

    >>> import jaxprice as jp
    >>> model = jp.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.1)
    >>> print(f"{jp.price(model, jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0.03)):.3f}")
    8.337
    """

    hurst: Real = parameter(above=0, at_most=0.5, typical=(0.05, 0.4))
    nodes: int | None = setting(None)

    marks_explosions = True

    def log_transform(self, z: Real, t: Real) -> Array:
        return _log_transform(self, self._heston(), cx.as_complex(z), jnp.asarray(t, dtype=float))

    def _check_structure(self) -> None:
        if self.nodes is not None and not (isinstance(self.nodes, int) and 16 <= self.nodes <= 96):
            raise ValueError(f"RoughHeston: nodes must be a whole number from 16 to 96, got {self.nodes!r}")

    def coarser_solver(self) -> "RoughHeston":
        return replaced(self, nodes=(self.nodes or _NODES) * 3 // 4)


@jax.jit
def _log_transform(model: RoughHeston, classical: Heston, z: Array, t: Array) -> Array:
    """`v0 ∫F + κθ ∫h`, where `h` solves Heston's Riccati equation with a derivative of order `α`."""
    shape = jnp.broadcast_shapes(z.shape, t.shape, batch_shape(model))
    alpha = jnp.expand_dims(model.hurst + 0.5, range(len(shape) - jnp.ndim(model.hurst)))
    nodes = model.nodes or _NODES
    rule = fractional.rule(nodes, alpha)

    time = jnp.where(t > 0, t, 1)
    stretch = time**alpha
    a, b, c, _ = classical.price_equation(jnp.broadcast_to(z, shape), 0.0)
    weights = time * (model.v0 / stretch * rule.of_rate + model.kappa * model.theta * rule.of_solution)
    equation = a * stretch, cx.scale(b, stretch), cx.scale(c, stretch)
    value = fractional.integral(2 + nodes // 3, weights, rule.matrix, rule.lower, *equation)
    return jnp.where(t > 0, value, cx.scale(c, model.v0 * t))
