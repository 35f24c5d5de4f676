"""Levenberg-Marquardt as an optax transformation."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxprice.internal import precisely


class LevenbergMarquardtState(NamedTuple):
    """`params` is the best point so far, and `value` its sum of squared residuals."""

    params: Any
    value: Array
    gradient: Array  # Jᵀr
    curvature: Array  # JᵀJ
    correction: Array  # A secant estimate of the rest of the Hessian, Σ rᵢ ∇²rᵢ.
    damping: Array
    growth: Array


def solve_positive(matrix: Array, vector: Array) -> Array:
    """Solves a small positive definite system, giving NaN for any other.

    `jnp.linalg` would load LAPACK, which takes longer than a whole fit.
    """

    def eliminate(i: Array, rows: Array) -> Array:
        pivot = rows[i] / jnp.where(rows[i, i] > 0, rows[i, i], jnp.nan)
        return jnp.where(jnp.arange(vector.size)[:, None] == i, pivot, rows - rows[:, i, None] * pivot)

    return jax.lax.fori_loop(0, vector.size, eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def bounded_step(matrix: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Nearly minimises `2 gradient·h + h·matrix·h` over `lower ≤ h ≤ upper`, a box that holds zero."""

    def pin_and_solve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        step, pinned = state
        system = jnp.where(pinned[:, None], jnp.eye(step.size), matrix)
        move = solve_positive(system, jnp.where(pinned, step, -gradient)) - step
        wall = jnp.where(move > 0, upper, lower)
        room = jnp.where(pinned | (move == 0), jnp.inf, (wall - step) / move)
        share = jnp.minimum(room.min(), 1)
        return jnp.where(room <= share, wall, step + share * move), pinned | (room <= share)

    blocked = jnp.where(gradient > 0, lower >= 0, upper <= 0)
    return jax.lax.fori_loop(0, 4, pin_and_solve, (jnp.zeros_like(gradient), blocked))[0]


def _secant(state: LevenbergMarquardtState, step: Array, gradient: Array, curvature: Array) -> Array:
    """The least change to the correction that explains how the gradient changed along `step`."""
    change = gradient - state.gradient
    wanted, along = change - curvature @ step, change @ step
    size = jnp.minimum(1, jnp.abs(step @ wanted) / jnp.abs(step @ state.correction @ step))
    miss, unit = wanted - size * state.correction @ step, change / along
    updated = size * state.correction + jnp.outer(miss, unit) + jnp.outer(unit, miss - (miss @ step) * unit)
    return jnp.where((along > 0) & jnp.isfinite(updated).all(), updated, 0)


def _judge(
    state: LevenbergMarquardtState, params: Any, residuals: Array, jacobian: Array, damping: float
) -> LevenbergMarquardtState:
    """Accepts or rejects the trial point `params`, and adapts the damping by Nielsen's rule."""
    value, gradient, curvature = residuals @ residuals, residuals @ jacobian, jacobian.T @ jacobian
    step = ravel_pytree(params)[0] - ravel_pytree(state.params)[0]
    promised = -step @ (2 * state.gradient + (state.curvature + state.correction) @ step)
    gain = jnp.where(promised > 0, (state.value - value) / promised, 0)
    eased = state.damping * jnp.clip(1 - (2 * gain - 1) ** 3, 0.1, 2)
    # Gauss-Newton is best while the residuals fall fast. Once they level off, what it neglects matters.
    level = value > 0.8 * state.value
    accepted = LevenbergMarquardtState(
        params,
        value,
        gradient,
        curvature,
        correction=jnp.where(level, _secant(state, step, gradient, curvature), 0),
        damping=jnp.where(jnp.isinf(state.value), damping * jnp.diag(curvature).max(), eased),
        growth=jnp.full_like(value, 4),
    )
    rejected = state._replace(
        correction=jnp.zeros_like(curvature), damping=state.damping * state.growth, growth=2 * state.growth
    )
    better = (value < state.value) & jnp.isfinite(curvature).all()
    return jax.tree.map(functools.partial(jnp.where, better), accepted, rejected)


@functools.cache  # Equal settings give the same object, so that `jit` recognises it.
def levenberg_marquardt(damping: float = 1e-3) -> optax.GradientTransformationExtraArgs:
    """Minimises a sum of squared residuals r, with Jacobian J, by steps `-(JᵀJ + S + λI)⁻¹ Jᵀr`.

    S is zero while the sum falls fast. After that it is a secant estimate of the rest of the Hessian, which
    keeps convergence fast where the residuals do not vanish.

    Each update costs one Jacobian. It judges the point that it is given, and steps from the best point so
    far, `state.params`. A point that is worse, or gives NaN, is rejected and raises λ.

    `update` ignores its gradients, and takes these keywords:

    - `residual_fn`, a function from the parameters to an array; or else `residuals` and `jacobian`, their
      values at the parameters, with a column for each entry of `ravel_pytree(params)`;
    - optionally `lower` and `upper`, bounds shaped like the parameters.

    Args:
        damping: the first λ, relative to the largest diagonal entry of JᵀJ.

    >>> def residual_fn(x):
    ...     return jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
    >>> optimizer, x = levenberg_marquardt(), jnp.array([-1.2, 1.0])
    >>> state, update = optimizer.init(x), jax.jit(optimizer.update, static_argnames="residual_fn")
    >>> for _ in range(50):
    ...     updates, state = update(None, state, x, residual_fn=residual_fn)
    ...     x = optax.apply_updates(x, updates)
    >>> [round(float(value), 6) for value in state.params]
    [1.0, 1.0]
    """
    if not damping > 0:
        raise ValueError(f"levenberg_marquardt: damping must be > 0, got {damping}")

    def init(params: Any) -> LevenbergMarquardtState:
        flat, unravel = ravel_pytree(params)
        square, one = jnp.zeros(2 * flat.shape, flat.dtype), jnp.ones((), flat.dtype)
        return LevenbergMarquardtState(unravel(flat), jnp.inf * one, 0 * flat, square, square, one, one)

    @precisely
    def update(
        updates: Any,
        state: LevenbergMarquardtState,
        params: Any = None,
        *,
        residual_fn: Callable[[Any], Array] | None = None,
        residuals: Array | None = None,
        jacobian: Array | None = None,
        lower: Any = None,
        upper: Any = None,
        **_: Any,
    ) -> tuple[Any, LevenbergMarquardtState]:
        flat, unravel = ravel_pytree(params)
        if residual_fn is not None and params is not None:
            jacobian, residuals = jax.jacfwd(lambda x: (residual_fn(unravel(x)).ravel(),) * 2, has_aux=True)(
                flat
            )
        if params is None or residuals is None or jacobian is None:
            raise TypeError("levenberg_marquardt needs params, and residual_fn= or residuals= and jacobian=")
        state = _judge(state, params, residuals, jacobian, damping)
        best = ravel_pytree(state.params)[0]
        low = (-jnp.inf if lower is None else ravel_pytree(lower)[0]) - best
        high = (jnp.inf if upper is None else ravel_pytree(upper)[0]) - best
        damped = state.curvature + state.damping * jnp.eye(flat.size, dtype=flat.dtype)
        corrections = jnp.stack([state.correction, 0 * state.correction])
        steps = jax.vmap(lambda extra: bounded_step(damped + extra, state.gradient, low, high))(corrections)
        definite = jnp.isfinite(steps[0]).all()
        state = state._replace(correction=jnp.where(definite, state.correction, 0))
        return unravel(best + jnp.nan_to_num(jnp.where(definite, steps[0], steps[1])) - flat), state

    return optax.GradientTransformationExtraArgs(init, update)
