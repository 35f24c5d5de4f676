"""Arithmetic baskets and spreads on two assets, by a Fourier integral over a plane.

Discounted, the payoff is the positive part of a sum of three legs: the strike's and each asset's. By parity
one is long and two are short. After Hurd and Zhou, "A Fourier Transform Method for Spread Option Pricing",

    E[max(P - A - B, 0)] = 1/(2πi)² ∫∫ Γ(a) Γ(b) / Γ(a + b + 2) E[P^(1+a+b) A^-a B^-b] da db

along vertical lines right of 0. Where `A` is zero, the residue at `a = 0` is all that is left.

The trapezoidal rule's error is bounded by moments, which sets its step. The integrand is faded out smoothly,
so the rule converges quickly even where the transform does not decay, as at a correlation of ±1. Where
`A` is much the smaller leg, as a spread's strike is, `b` takes more damping and a longer step than `a`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, loggamma, xlogy
from jaxtyping import Array, Float

from ..._core.guards import clamp
from ..._core.precision import epsilon, is_double
from ..._core.staging import Real, namespace
from ..._core.tiles import Packed
from ..._numerics import complex as cx
from ..._numerics.moments import credible
from ...models.bonds import log_bond, log_forward
from ...models.joint import Joint
from ..channels import Channels, apply
from ..solving import Solution, Solver, solution, solve
from .refinement import Schedule, refine

_SIDE = 64  # A tile is a square of nodes. Level n reaches 2ⁿ tiles along each axis.
_LEVELS_ON_LINE = 13
_MOST_TILES = 2**13  # At one level on the plane.
_DAMPINGS = 2.0 ** np.arange(-5, 9.1, 0.25)
_RATIOS = 4 ** np.arange(4)  # Of `b`'s damping and step to `a`'s.


def leg_means(model: Joint, t: Array) -> Float[Array, "... 3"]:
    """What the model multiplies each leg's value by: its bond for the strike's, and 1 for a martingale."""
    (bond, first, second), (rate, *forwards) = (
        [each(part, t) for part in (model, *model.margins())] for each in (log_bond, log_forward)
    )
    logs = bond + first + second, rate + forwards[0] + second, rate + first + forwards[1]
    xp = namespace(t)
    return xp.exp(xp.stack(xp.broadcast_arrays(*logs), axis=-1))


class _Spread(NamedTuple):
    """`max(P - A - B, 0)`, with the logs of those three legs' sizes.

    `order` lists the legs that are `P`, `A` and `B`. `flat` says that `A` is zero, and `uncertain` that the
    payoff may or may not be.
    """

    model: Joint
    maturity: Array
    logs: Float[Array, " 3"]
    order: Array
    flat: Array
    uncertain: Array


class _Plan(NamedTuple):
    """`b`'s damping and `a`'s step. The other two are `ratio` times less, and more."""

    damping: Array
    step: Array
    ratio: Array


def _aliasing(tolerance: Real) -> Real:
    return tolerance * (1e-3 if is_double() else 0.1)


def price(tolerance: float, model: Joint, t: Array, legs: Array) -> tuple[Array, Array]:
    """One option's price and its error, from what the holder gets of the strike and of each asset."""
    values, aliasing = legs * leg_means(model, t), _aliasing(tolerance)
    present = jnp.abs(values) > aliasing
    longs, shorts = (present & (legs > 0)).sum(), (present & (legs < 0)).sum()
    by_parity, uncertain = longs > shorts, (longs > 0) & (shorts > 0)
    order = jnp.argsort(jnp.where(present, jnp.where(by_parity, legs, -legs), 0))

    logs = jnp.log(jnp.where(present, jnp.abs(legs), 1))[order]
    row = jax.tree.map(lambda leaf: leaf[None], _Spread(model, t, logs, order, ~present.all(), uncertain))
    found = solve(Solver(_run), Channels(), row, jnp.zeros((1, 1)), jnp.full((1, 1), tolerance))
    value = found.value.sum() + jnp.where(by_parity, values.sum(), 0)
    error = found.error.sum() + 3 * aliasing + 4 * epsilon() * jnp.abs(values).sum()
    error = jax.lax.stop_gradient(jnp.where(jnp.isfinite(error), error, jnp.inf))
    return clamp(value, jnp.maximum(values.sum(), 0), jnp.maximum(values, 0).sum()), error


def _run(channels: Channels, spreads: Packed, x: Array, tolerances: Array) -> Solution:
    def integrate(row: tuple[Array, Array]) -> tuple[Array, ...]:
        spread, tolerance = spreads.packing.unpack(row[0]), row[1].min()
        plan = _choose_contour(spread, _aliasing(tolerance))
        schedule = _schedule(spread, plan, tolerance - 3 * _aliasing(tolerance))
        found = refine(functools.partial(_tile, channels, spread, plan), len(channels), schedule)
        return tuple(jnp.broadcast_to(each[:, None], (len(each), x.shape[1])) for each in found)

    return solution(*jax.lax.map(integrate, (spreads.table, tolerances)))


def _own_moments(spread: _Spread, z: Array, majorant: bool = False) -> Array:
    """The log moments of `P`, `A` and `B` on their own, of orders `z[0]`, `z[1]` and `z[2]`."""
    model, t = spread.model.transform_majorant(True) if majorant else spread.model, spread.maturity
    cash, *held = z[jnp.argsort(spread.order)]
    own = (asset.log_transform(order, t) for asset, order in zip(model.margins(), held, strict=True))
    return jnp.stack([model.rate_transform(1 - cash, t), *own])[spread.order]


def _joint_moment(spread: _Spread, z: list[Array]) -> Array:
    """What the legs' sizes and the assets' covariance add to those."""
    first, second = (jnp.select(list(spread.order == leg), z) for leg in (1, 2))
    sizes = sum(cx.scale(z[i], spread.logs[i]) for i in range(3))
    return sizes + cx.scale(first * second, spread.model.covariance(0, 1) * spread.maturity)


def _choose_contour(spread: _Spread, aliasing: Array) -> _Plan:
    """The dampings that need the fewest nodes.

    With damping α, a step of `2π/L` adds images of the price, at that leg times powers of `exp(L)`. Each is
    less than `exp(-αL)` times the largest bound on the price at the corners of `0 ≤ a, b ≤ 2α`.
    """
    reach, ratios = 2 * _DAMPINGS, _RATIOS[:, None]
    a, b = np.array([[0, 1, 0, 1, 0.5], [0, 0, 1, 1, 0.5]])[..., None, None] * reach * np.ones_like(ratios)
    a = jnp.where(spread.flat, 0, a / ratios)
    z = cx.as_complex(jnp.stack([1 + a + b, -a, -b]))
    own = _own_moments(spread, z)
    # The payoff is at most this multiple of P^(1+a+b) A^-a B^-b.
    multiple = xlogy(a, a) + xlogy(b, b) - xlogy(1 + a + b, 1 + a + b)
    bounds = (own.sum(axis=0) + _joint_moment(spread, list(z))).real + multiple

    # A user's closed form may go on past an explosion, so the far corner is checked for convexity.
    poles = cx.as_complex(jnp.tile(jnp.arange(2.0), (3, 1)))
    at_zero, at_one = _own_moments(spread, poles).T[..., None, None]
    exists = credible(own[:, 3] - at_zero - z[:, 3] * (at_one - at_zero), reach).all(axis=0)
    period = (jnp.maximum(bounds[:4].max(axis=0), 0) - jnp.log(aliasing / 8)) / _DAMPINGS
    # The terms are as large as the bound at the centre, and cancel down to the price.
    precise = bounds[4] < bounds[0] + np.log(1e2 if is_double() else 1)
    cost = jnp.where(exists & precise & jnp.isfinite(period), period**2 * ratios, jnp.inf)
    row, column = jnp.divmod(cost.argmin(), len(_DAMPINGS))
    ratio = jnp.asarray(_RATIOS)[row]
    step = jnp.where(jnp.isfinite(cost[row, column]), 2 * np.pi / (ratio * period[row, column]), jnp.nan)
    return _Plan(jnp.asarray(_DAMPINGS)[column], step, ratio)


def _schedule(spread: _Spread, plan: _Plan, tolerance: Array) -> Schedule:
    """Jumps of one size make the transform dip and revive, so the levels start past the last dip."""
    levels, step = np.arange(_LEVELS_ON_LINE), plan.step * plan.ratio
    tiles = jnp.where(spread.flat, 2**levels, 2 * plan.ratio * 4 ** levels.clip(max=10))
    last = jnp.where(spread.flat, levels[-1], (tiles <= _MOST_TILES).sum() - 1)
    nodes = np.geomspace(8, _SIDE * 2.0 ** levels[-1], 256)
    z = cx.as_complex(1j * step * jnp.tile(nodes, (3, 1)))
    true, bound = (_own_moments(spread, z, majorant).real for majorant in (False, True))
    dips = (true < bound - 0.5) & (bound - jnp.log(step * nodes) > jnp.log(tolerance))
    needed = jnp.where(dips.at[1].set(dips[1] & ~spread.flat), nodes, 0).max()
    first = jnp.minimum((_SIDE * 2**levels < needed).sum(), last - 2)
    return Schedule(tiles * spread.uncertain, first, last, tolerance)


def _tile(
    channels: Channels, spread: _Spread, plan: _Plan, level: Array, index: Array
) -> tuple[Array, Array]:
    """The rule on one square of nodes, with `Im b > 0`: the other half of the plane is its conjugate.

    Both of its sides go by `b`'s step, so that `a + b` takes few values. Several squares interleave in `a`.
    """
    place, offset = jnp.divmod(index, plan.ratio)
    (row, column), side = jnp.divmod(place, 2**level), _SIDE * plan.ratio
    count = side * 2**level
    corner = jnp.stack(
        [side * row + offset - jnp.where(spread.flat, 0, count), side * column + plan.ratio / 2]
    )

    def total() -> tuple[Array, Array]:
        rows = apply(channels.steps, lambda each: _sum_square(each, plan, corner, count), spread)
        return rows[:, 0], rows[0, 1]

    return jax.lax.cond(
        _negligible(spread, plan, corner), lambda: (jnp.zeros(len(channels)), jnp.zeros(())), total
    )


def _negligible(spread: _Spread, plan: _Plan, corner: Array) -> Array:
    """Whether the Brownian parts, or the gamma functions, make a whole tile smaller than rounding."""
    # The tile's centre, and the way from there to two of its corners.
    half = _SIDE * plan.ratio / 2
    u, v = plan.step * jnp.stack([corner + half, jnp.array([half, half]), jnp.array([half, -half])], axis=1)
    loads = jnp.stack([u + v, -u, -v])[jnp.argsort(spread.order)][1:]
    variance = sum(spread.model.covariance(i, j) * loads[i] * loads[j] for i in (0, 1) for j in (0, 1))
    deviation = jnp.sqrt(jnp.maximum(variance * spread.maturity, 0))
    # Where Im a and Im b have opposite signs, the gamma functions fall exponentially in the smaller.
    smaller = plan.step * jnp.minimum(-corner[0] - 2 * half, corner[1])
    return (deviation[0] - deviation[1:].max() > 10) | (smaller > 20 + 2 * plan.damping)


def _sum_square(spread: _Spread, plan: _Plan, corner: Array, count: Array) -> Float[Array, "1 2"]:
    """The sum, and its rounding error."""
    line = np.arange(2 * _SIDE - 1)
    j, k = corner[:, None] + plan.ratio * line
    a = jnp.where(spread.flat, 0, plan.damping / plan.ratio) + 1j * plan.step * j
    b = plan.damping + 1j * plan.step * k
    z = jnp.stack([1 + a + b[0], -a, -b])

    # Each leg's factor depends on a, b or a + b alone, so it is computed along a line and then spread out.
    gammas = loggamma(jnp.stack([z[0] + 1, jnp.where(spread.flat, 1, a), b]))
    own = _own_moments(spread, z) + gammas * np.array([[-1], [1], [1]])
    fade_a, fade_b = (erfc(11 * (jnp.abs(n[:_SIDE]) / count - 0.5)) * plan.step / (4 * np.pi) for n in (j, k))
    weights = 2 * plan.ratio * jnp.where(spread.flat, j[:_SIDE] == 0, fade_a)[:, None] * fade_b

    down, across = line[:_SIDE, None], line[:_SIDE]
    places = down + across, down, across
    exponent = sum(own[i][places[i]] for i in range(3))
    exponent = exponent + _joint_moment(spread, [z[i][places[i]] for i in range(3)])
    terms = cx.scale(cx.exp(jnp.where(weights > 0, exponent, 0)), weights)
    noise = (jnp.abs(terms.real) + jnp.abs(terms.imag)) * (8 + jnp.abs(gammas[0])[places[0]])
    return jnp.stack([terms.real.sum(), jax.lax.stop_gradient(epsilon() * noise.sum())])[None]
