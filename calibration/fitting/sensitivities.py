"""Risk to the quotes, by the implicit function theorem.

At the minimum the loss L has ∂L/∂x = 0 whatever the vols v are, so dx/dv = -(∂²L/∂x²)⁻¹ ∂²L/∂x∂v.
The Hessian is the full one: Gauss-Newton's JᵀJ would be right only if the residuals were zero.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxprice.internal import compiled, is_double

from .loss import Objective


def _second_derivatives(objective: Objective, x: Array, expansion: Array | None) -> tuple[Array, Array]:
    """Where it is given, the prices' `expansion` to second order stands in for the pricer."""

    def loss(y: Array, vol: Array) -> Array:
        moved = eqx.tree_at(lambda tree: tree.targets.vol, objective, vol)
        if expansion is None:
            return moved.loss(y)
        step = moved.space.free_values(y, jnp) - moved.space.free_values(x, jnp)
        slopes = expansion[0, 1:] + jnp.tensordot(step, expansion[1:, 1:], 1) / 2
        return jnp.sum(moved.outcome_of(y, expansion[0, 0] + step @ slopes).residuals ** 2)

    return jax.jacfwd(jax.grad(loss, argnums=(0, 1)))(x, objective.targets.vol)


@functools.cache
def _program() -> Callable[..., tuple[Array, Array]]:
    """It runs once, so it takes XLA's older CPU code generator where that survives, which compiles sooner."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.negative, compiler_options=options).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:
        options = {}
    return compiled(_second_derivatives, compiler_options=options)


def _finite_derivatives(objective: Objective, x: np.ndarray) -> list[np.ndarray]:
    expansion = objective.prices_on_host(x, order=2)
    found = [np.asarray(each) for each in _program()(objective, x, expansion)]
    if not all(np.isfinite(each).all() for each in found):
        raise ValueError(
            "sensitivities need the prices' second derivatives, which do not converge at this fit"
        )
    return found


class Minimum:
    """A minimum `x` of the loss on `count` quotes, and how it moves with their vols."""

    def __init__(self, objective: Objective, x: np.ndarray, count: int) -> None:
        hessian, mixed = _finite_derivatives(objective, x)
        self._space, self._x, inside = objective.space, x, objective.space.sides(x) == 0
        # A direction that moves no quote, such as the size of jumps that never come, is moved by none.
        inverse = np.linalg.pinv(hessian[np.ix_(inside, inside)], rcond=1e-11 if is_double() else 1e-6)
        self._moves = np.zeros((inside.size, count))  # A parameter at a bound stays there.
        self._moves[inside] = -inverse @ mixed[:count, inside].T

    def sensitivities(self, function: Callable[[Any], Any]) -> Any:
        jacobian = jax.jacfwd(lambda x: function(self._space.traced_model(x)))(jnp.asarray(self._x))
        return jax.tree.map(lambda leaf: np.asarray(leaf) @ self._moves, jacobian)
