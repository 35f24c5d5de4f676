"""American puts at a constant rate and yield, from the integral equation of their exercise boundary.

After Andersen, Lake and Offengenden, "High Performance American Option Pricing". The strike is 1 and the
maturity is 1. The boundary starts at `min(1, r / q)`, and its *depth* is how far its logarithm has fallen
since. The square of that is nearly a polynomial in the root of the time left, and is held on Chebyshev nodes.
Newton's method makes the value paste smoothly at each node. The put is the European plus what exercise earns.

All is written for both drivers. The options lie along the last axis, where NumPy and XLA vectorise.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial import legendre

from ..._core.guards import standing_for
from ..._core.loops import while_loop
from ..._core.precision import epsilon
from ..._core.staging import Real, namespace, stop_gradient
from ..._core.tiles import tiled
from ..._numerics import taylor
from ..._numerics.black import bell, normal
from ..._numerics.complex import cis, stored
from .put import Put

_MOST_STEPS = 20
_NEAREST = 1e-6  # To the boundary, in deviations. Nearer spots take their gamma from there.
_FORGOTTEN = 7.0  # A price that has drifted up by this many deviations never comes back.


class _Rule(NamedTuple):
    """For each node, the points from it to maturity, and lastly maturity itself."""

    root: Float[np.ndarray, "nodes points 1"]  # Of the time from the node to the point.
    weight: Float[np.ndarray, "nodes points 1"]
    last: Bool[np.ndarray, "points 1"]
    between: Float[np.ndarray, "nodes points nodes"]  # From values at the nodes to values at the points.


@functools.cache
def _nodes(count: int) -> np.ndarray:
    """Roots of the time left. Maturity itself, where the depth is zero, is left out."""
    return (1 - np.cos(np.pi * np.arange(1, count + 1) / count)) / 2


def _interpolation(count: int, roots: Real) -> Float[Array, "nodes ..."]:
    """What the value at each node adds to the values at `roots`, by the barycentric formula."""
    index = np.arange(count + 1).reshape(-1, *(1,) * roots.ndim)
    distance = roots - np.append(0, _nodes(count))[index]
    shares = (-1.0) ** index / np.where(index % count, 1, 2) / (distance + (distance == 0) * epsilon() ** 2)
    return shares[1:] / shares.sum(axis=0)


@functools.cache
def _quarter_turn(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule for an angle. A time that is its sine squared removes the root at each end."""
    x, w = legendre.leggauss(count)
    return np.pi / 4 * (x + 1), np.pi / 4 * w


@functools.cache
def _rule(count: int) -> _Rule:
    (angle, weight), z = _quarter_turn(3 * count // 2), _nodes(count)[:, None]
    angle, last = np.append(angle, np.pi / 2), np.arange(len(angle) + 1) == len(angle)
    between = np.moveaxis(_interpolation(count, z * np.cos(angle)) * ~last, 0, -1)
    root, weight = z * np.sin(angle), z * z * np.sin(2 * angle) * np.append(weight, 0)
    return _Rule(root[..., None], weight[..., None], last[:, None], between)


def _root(square: Array) -> Array:
    xp = namespace(square)
    return stored(xp.sqrt(xp.maximum(square, epsilon() ** 2)))


def resampled(depth: Float[Array, "nodes rows"], count: int) -> Array:
    """The same boundary, on another number of nodes."""
    return _root(_interpolation(len(depth), _nodes(count)).T @ depth**2)


class Problem(NamedTuple):
    """The log spot; and the rate, the yield and the deviation over the whole maturity."""

    x: Float[Array, " rows"]
    r: Float[Array, " rows"]
    q: Float[Array, " rows"]
    s: Float[Array, " rows"]

    @property
    def is_european(self) -> Array:
        """With no interest to earn, and no yield to escape, exercise never pays."""
        return (self.r <= epsilon()) & (self.q >= self.r - epsilon())

    @property
    def has_one_boundary(self) -> Array:
        """A yield below a negative rate gives two."""
        return (self.r >= 0) & (self.s > 0) & ~self.is_european

    @property
    def start(self) -> Array:
        """The logarithm of the boundary at maturity."""
        xp, lower = namespace(self.r), (self.q > self.r) & (self.r > 0)
        return xp.log(xp.where(lower, self.r, 1) / xp.where(lower, self.q, 1))


def problem_of(put: Put) -> tuple[Problem, Array]:
    """And the unit of its value. A maturity past the time when the price has left for good is cut back."""
    (cash, asset), (r, q), s = put.legs(0.0), put.yields(put.terms.maturity), put.deviation
    xp = namespace(cash, s)
    drift = xp.where((r > epsilon()) & (s > 0), (r - q) / s - s / 2, 0)
    share = stop_gradient(_FORGOTTEN / xp.maximum(drift, _FORGOTTEN))
    return Problem(xp.log(asset / cash), r * share**2, q * share**2, s * share), cash


def first_guess(problem: Problem, count: int) -> Float[Array, "nodes rows"]:
    """From the boundary's slope at maturity towards the perpetual put's."""
    xp, (_, r, q, s), start = namespace(problem.s), problem, problem.start
    spread, drift = s * _nodes(count)[:, None], (r - q) / s**2 - 0.5
    deepest = start + xp.log1p(1 / xp.maximum(drift + xp.sqrt(drift**2 + 2 * r / s**2), epsilon()))
    carry = 5 * (r + xp.maximum(-q, 0)) * spread / s**2
    slope = xp.sqrt(0.4 + xp.log1p(1 / carry**2) * xp.exp(start / spread))
    return -deepest * xp.expm1(-slope * spread / deepest)


class _Pasting(NamedTuple):
    """All that does not depend on the boundary, at each node's points."""

    start: Array
    spread: Array
    drift: Array
    of_cash: Array
    of_asset: Array


def _pasting(problem: Problem, count: int) -> _Pasting:
    xp, (_, r, q, s), (root, weight, last, _) = namespace(problem.s), problem, _rule(count)
    start, time, spread = stored(problem.start), root**2, s * root
    return _Pasting(
        start,
        spread,
        (r - q + s * s / 2) * time + start * last,
        stored((r * weight + last) * xp.exp(-r * time) / spread),
        stored((q * weight + last) * xp.exp(-q * time)),
    )


def _miss(pasting: _Pasting, depth: Float[Array, "nodes rows"], with_jacobian: bool) -> tuple[Array, Real]:
    """The depth at which each node would paste smoothly, less its own; and each row's Jacobian of that."""
    xp, count, (start, spread, drift, of_cash, of_asset) = namespace(depth), len(depth), pasting
    between = _rule(count).between
    later = _root(between @ depth**2)
    d = stored((later - depth[:, None] + drift) / spread)
    cash, density = of_cash * bell(d - spread), of_asset * bell(d) / spread
    in_cash, in_asset = cash.sum(axis=1), (of_asset * normal(d) + density).sum(axis=1)
    miss = stored(start - xp.log(in_cash / in_asset) - depth)
    if not with_jacobian:
        return miss, None
    slopes = (d / spread - 1) * (cash / in_cash[:, None] - density / in_asset[:, None])
    through = between.swapaxes(1, 2) @ (slopes / later * (later > epsilon())) * depth
    return miss, (through - np.eye(count)[..., None] * (1 + slopes.sum(axis=1))).transpose(2, 0, 1)


def boundary(problem: Problem, guess: Float[Array, "nodes rows"], tolerance: Array) -> tuple[Array, Array]:
    """The depths, or NaN where there is not one boundary; and the error that they may leave in the value.

    That is what the carry earns on a small share of their distance from the guess, since the errors at the
    nodes mostly cancel, and on any step that was left to take.
    """
    xp, pasting, carry = namespace(guess), _pasting(problem, len(guess)), problem.r + abs(problem.q)

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        depth, unsettled, steps = state
        miss, jacobian = _miss(pasting, depth, with_jacobian=True)
        step = xp.linalg.solve(jacobian, miss.T[..., None])[..., 0].T * (unsettled > 0)
        # Convergence is quadratic, so a small step leaves an error of about its square.
        size = abs(step).mean(axis=0) / depth[-1]
        # Where the boundary bends sharply near maturity, whole steps can go round in a circle.
        depth = xp.clip(depth - step * xp.where(steps < _MOST_STEPS / 2, 1, 0.4), 0.6 * depth, 1.5 * depth)
        return depth, xp.where(size**2 * carry > tolerance, size, 0), steps + 1

    # The depth over the root of the time never rises much. A coarse boundary's ripple can make it zero.
    guess = xp.maximum(guess, 0.2 * guess[-1] * _nodes(len(guess))[:, None])
    first = xp.where(problem.has_one_boundary, guess, np.nan), problem.has_one_boundary * 1.0, xp.zeros(())
    depth, unsettled, _ = while_loop(lambda state: state[1].any() & (state[2] < _MOST_STEPS), newton, first)
    doubt = carry * (unsettled + 0.15 / len(depth) ** 2 * abs(depth - guess).mean(axis=0) / problem.s)
    exercised = (problem.x - problem.start + 1.1 * depth[-1] < 0) & (unsettled < 0.01)
    return depth, xp.where(problem.is_european | exercised, 0, doubt)


class Points(NamedTuple):
    """A rule for what exercise earns, by the root of the time from today."""

    root: Float[Array, "points rows"]
    weight: Float[Array, "points rows"]
    between: Float[Array, "nodes points rows"]


def quadrature(problem: Problem, depth: Float[Array, "nodes rows"]) -> Points:
    """Near the boundary gamma comes from the first instants, so the points crowd there to match."""
    xp, (even, weight) = namespace(depth), (each[:, None] for each in _quarter_turn(4 * len(depth)))
    near = xp.clip((problem.x - problem.start + depth[-1]) / problem.s, _NEAREST, 1)
    span = xp.arcsinh(np.pi / 2 / near) / (np.pi / 2)
    turn = cis(near * xp.sinh(span * even))
    weight = 2 * weight * near * span * xp.cosh(span * even) * turn.imag * turn.real
    return Points(turn.imag, weight, _interpolation(len(depth), turn.real))


def value(problem: Problem, depth: Float[Array, "nodes rows"], rule: Points) -> Float[Array, " rows"]:
    xp, (x, r, q, s), (root, weight, between) = namespace(problem.x), problem, rule

    def leg(d: Array, time: Real, cash: Real, asset: Real) -> Array:
        given_up = asset * xp.exp(x - q * time) * normal(-d)
        return cash * xp.exp(-r * time) * normal(s * time**0.5 - d) - given_up

    gap = x - problem.start + depth[-1]
    beyond = stored(standing_for(xp.maximum(gap, _NEAREST * s), gap) - depth[-1])
    later = _root((between * (depth**2)[:, None]).sum(axis=0))
    d = stored((beyond + later + (r - q) * root**2) / (s * root) + s * root / 2)
    european = leg(stored((x + r - q) / s + s / 2), 1, 1, 1)
    earned = (weight * leg(d, root**2, r, q)).sum(axis=0)
    return xp.where(problem.is_european, european, xp.where(gap <= 0, -xp.expm1(x), european + earned))


def derivatives(problem: Problem, depth: Float[Array, "nodes rows"], order: int) -> list[Array]:
    """Of the value in the problem's four numbers, each with a first axis of rows."""
    xp, jacobian = namespace(depth), _miss(_pasting(problem, len(depth)), depth, with_jacobian=True)[1]
    columns = (
        xp.stack(problem),
        depth,
        xp.linalg.inv(jacobian).transpose(1, 2, 0),
        *quadrature(problem, depth),
    )
    return tiled(_derivatives, order, *(xp.moveaxis(each, -1, 0) for each in columns), mapped=False)


def _derivatives(order: int, *rows: Array) -> list[Array]:
    """Each Newton step from the boundary makes one more of its derivatives exact. The spot has no part."""
    numbers, depth, inverse, *rule = (jnp.moveaxis(each, 0, -1) for each in rows)

    def stepped(terms: list[Array], change: Array) -> Array:
        problem, at = Problem(numbers[0], *numbers[1:] + change[:, None]), taylor.polynomial(terms, change)
        return at - (inverse * _miss(_pasting(problem, len(at)), at, with_jacobian=False)[0]).sum(axis=1)

    terms = [depth]
    for known in range(order):
        terms = taylor.derivatives(functools.partial(stepped, terms), 3, known + 1)

    def moved(change: Array) -> Array:
        return value(Problem(*numbers + change[:, None]), taylor.polynomial(terms, change[1:]), Points(*rule))

    return taylor.derivatives(moved, 4, order)
