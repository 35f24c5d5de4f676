"""The loop that takes any optax optimiser from a start to a minimum.

It is one compiled program, but for least squares the host can take the same steps with nothing compiled for
the number of quotes.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxprice.internal import Real, call, compiled, is_double, to_host

from .least_squares import LevenbergMarquardtState, bounded_step
from .loss import Objective, Outcome

_MAX_MOVE = 1.0  # In one step, in the coordinates of `coordinates.py`.


class Run(NamedTuple):
    """What to do from one start. None of it is compiled."""

    start: Real
    box: Real  # The lowest and the highest x.
    tolerance: Real
    max_steps: Real  # 0 for the optimiser's default.
    effort: Real  # The share of the default steps, and of the failed trials allowed, to spend.


class Point(NamedTuple):
    """The objective at x."""

    x: Real
    loss: Real  # Infinite where the model cannot be priced.
    jacobian: Real
    outcome: Outcome
    gain: Real  # How much lower the loss could get, were the residuals linear in x.


class Result(NamedTuple):
    best: Point
    steps: Real
    converged: Real
    obstructed: Real  # Whether some trial point could not be priced.


class _Loop(NamedTuple):
    x: Array
    state: Any
    best: Point
    steps: Array
    idle: Array  # Steps since the loss last fell by more than the tolerance.
    failures: Array  # Trial points that could not be priced, which are also the slowest.
    proceed: Array


def _point(x: Array, jacobian: Array, outcome: Outcome, box: Array) -> Point:
    loss = outcome.residuals @ outcome.residuals
    gradient, curvature = outcome.residuals @ jacobian, jacobian.T @ jacobian
    # The ridge discounts gains that lie very far away, along parameters that barely matter.
    ridge = 1e-3 * loss + (1e-13 if is_double() else 1e-6) * jnp.trace(curvature) + 1e-30
    step = bounded_step(curvature + ridge * jnp.eye(x.size), gradient, *(box - x))
    gain = -step @ (2 * gradient + curvature @ step)
    return Point(x, jnp.where(jnp.isfinite(loss + gain), loss, jnp.inf), jacobian, outcome, gain)


def _propose(
    optimizer: Any, objective: Objective, loop: _Loop, point: Point, box: Array
) -> tuple[Array, Any]:
    """Projected descent: a parameter that presses on its bound is hidden from the optimiser."""
    x, (lower, upper) = point.x, box
    gradient = 2 * point.outcome.residuals @ point.jacobian
    pressed = jnp.where(gradient > 0, x <= lower, x >= upper)

    def project(y: Array) -> Array:
        y = jnp.where(pressed, x, y)
        return jnp.where(y < lower, lower, jnp.where(y > upper, upper, y))

    # Adam's epsilon and the line searches' tolerances presume a loss near 1, so it goes in vol points.
    unit = 1e4
    gradient = jnp.where(pressed, 0, unit * gradient)
    updates, state = optax.with_extra_args_support(optimizer).update(
        gradient,
        loop.state,
        x,
        value=unit * point.loss,
        grad=gradient,
        value_fn=lambda y: unit * objective.loss(project(y)),
    )
    # Such optimisers cannot digest NaN: keep their state, and go halfway back to the best point.
    proposal, retreat = (project(x + updates), state), ((x + loop.best.x) / 2, loop.state)
    usable = jnp.isfinite(point.loss) & jnp.isfinite(updates).all()
    return jax.tree.map(functools.partial(jnp.where, usable), proposal, retreat)


def _propose_least_squares(optimizer: Any, loop: _Loop, point: Point, box: Array) -> tuple[Array, Any]:
    lower, upper = jnp.clip(box, loop.best.x - _MAX_MOVE, loop.best.x + _MAX_MOVE)
    updates, state = optimizer.update(
        2 * point.outcome.residuals @ point.jacobian,
        loop.state,
        point.x,
        residuals=point.outcome.residuals,
        jacobian=point.jacobian,
        lower=lower,
        upper=upper,
    )
    return jnp.clip(point.x + updates, *box), state


def _is_least_squares(state: Any) -> bool:
    def found(node: Any) -> bool:
        return isinstance(node, LevenbergMarquardtState)

    return any(map(found, jax.tree.leaves(state, is_leaf=found)))


def _begin(optimizer: Any, run: Run, blank: Outcome) -> _Loop:
    """The first step evaluates the start, so that a compiled loop holds one copy of the pricer."""
    zero, infinity = jnp.zeros((), jnp.int32), jnp.full((), jnp.inf, run.start.dtype)
    nowhere = Point(run.start, infinity, jnp.zeros((blank.residuals.size, run.start.size)), blank, infinity)
    return _Loop(run.start, optimizer.init(run.start), nowhere, zero, zero, zero, jnp.asarray(True))


def _step(
    optimizer: Any, run: Run, loop: _Loop, jacobian: Array, outcome: Outcome, objective: Any = None
) -> _Loop:
    """Convergence is judged at the best point, from its Jacobian, and so alike for every optimiser."""
    point, least_squares = _point(loop.x, jacobian, outcome, run.box), _is_least_squares(loop.state)
    idle = jnp.where(point.loss < loop.best.loss * (1 - run.tolerance), 0, loop.idle + 1)
    best = jax.tree.map(functools.partial(jnp.where, point.loss < loop.best.loss), point, loop.best)
    loop = loop._replace(
        best=best, steps=loop.steps + 1, idle=idle, failures=loop.failures + jnp.isinf(point.loss)
    )
    if least_squares:
        x, state = _propose_least_squares(optimizer, loop, point, run.box)
    else:
        x, state = _propose(optimizer, objective, loop, point, run.box)

    default_steps, patience = (300, 8) if least_squares else (3000, 200)
    max_steps = jnp.where(run.max_steps > 0, run.max_steps, run.effort * default_steps)
    exact = 1e-9**2 if is_double() else 1e-6**2
    unfinished = jnp.isfinite(best.loss) & (best.gain > run.tolerance * best.loss + exact)
    hopeful = (idle < patience) & (loop.failures < run.effort * default_steps / 10)
    return loop._replace(x=x, state=state, proceed=unfinished & hopeful & (loop.steps < max_steps))


def _result(run: Run, loop: _Loop) -> Result:
    """Rounding in the prices can stop the descent short of the tolerance, where nothing of note is left."""
    best, (share, noise) = loop.best, (1e-4, 1e-6**2) if is_double() else (1e-3, 1e-4**2)
    enough = (best.gain <= run.tolerance * best.loss + noise) | (best.gain <= share * best.loss + noise)
    return Result(best, loop.steps, (best.loss < np.inf) & enough, loop.failures > 0)


def minimise(optimizer: Any, objective: Objective, run: Run) -> Result:
    def step(loop: _Loop) -> _Loop:
        jacobian, outcome = jax.jacfwd(objective.with_outcome, has_aux=True)(loop.x)
        return _step(optimizer, run, loop, jacobian, outcome, objective)

    start = _begin(optimizer, run, objective.blank_outcome())
    return _result(run, jax.lax.while_loop(lambda loop: loop.proceed, step, start))


def minimise_on_host(optimizer: Any, objective: Objective, run: Run) -> Result | None:
    """None if the optimiser is not one for least squares, or the pricing method must be traced.

    Such an optimiser sees the residuals only through their products with the Jacobian and each other. The
    triangle of a QR factorisation has the same products, and a size that does not depend on the quotes.
    """
    size = run.start.size + 1
    loop = call(_begin, optimizer, run, Outcome(np.zeros(size), None, None))
    best = None
    while loop.proceed:
        found = objective.linearised_on_host(loop.x) if _is_least_squares(loop.state) else None
        if found is None:
            return None
        stacked = np.column_stack([found[0], found[1].residuals])
        triangle: Real = (
            np.linalg.qr(stacked, "r") if np.isfinite(stacked).all() else np.full((size, size), np.nan)
        )
        before = loop
        loop = call(_step, optimizer, run, loop, triangle[:, :-1], Outcome(triangle[:, -1], None, None))
        if best is None or loop.best.loss < before.best.loss:
            best = found
    assert best is not None
    return _result(run, loop._replace(best=loop.best._replace(jacobian=best[0], outcome=best[1])))


def minimise_each(optimizer: Any, objective: Objective, runs: Run) -> Result:
    """`minimise` from a batch of starts, in step with each other."""
    if len(runs.start) > 1:
        return jax.vmap(lambda run: minimise(optimizer, objective, run))(runs)
    # Under vmap a `cond` runs both of its branches, which one start need not pay for.
    result = minimise(optimizer, objective, jax.tree.map(lambda x: x[0], runs))
    return jax.tree.map(lambda x: x[None], result)


_on_accelerator = compiled(minimise_each, static_argnums=0)


def minimise_compiled(optimizer: Any, objective: Objective, runs: Run) -> Result:
    """`minimise_each` as one program. On a CPU it runs in this thread: its steps are too small to share."""
    if jax.default_backend() != "cpu":
        return _on_accelerator(optimizer, objective, runs)
    return call(minimise_each, optimizer, *to_host((objective, runs)))
