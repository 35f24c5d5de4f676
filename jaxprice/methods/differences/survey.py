"""Where the nodes go, from one look at the transform."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.fields import parameter, setting
from ..._core.staging import Real
from ..._numerics import complex as cx
from ..._numerics.moments import ORDERS, Tails
from ..._numerics.reversion import step_of
from ...market import accrued, escrow
from ...models.structure import Variance
from ..levels import Task, Terms
from .grids import Crowding

_FARTHEST = 12.0  # In the log price.


class Stoppable(Terms):
    """A call or a put that is exercised or, with `barriers`, knocked out.

    It is then worth `at_hit`, and if it survives it pays `at_maturity` too.
    """

    dates: Real | None = parameter(default=None)
    lower: Real = parameter(default=0.0)
    upper: Real = parameter(default=0.0)
    at_hit: Real = parameter(default=0.0)
    at_maturity: Real = parameter(default=0.0)
    barriers: bool = setting(False)

    @property
    def is_continuous(self) -> bool:
        return self.dates is None and self.times is None

    @property
    def is_american(self) -> bool:
        return self.is_continuous and not self.barriers

    @property
    def has_walls(self) -> bool:
        return self.is_continuous and self.barriers

    @property
    def slack(self) -> tuple[float, float, float]:
        """An American's derivatives converge slowly near the exercise boundary, where its gamma jumps."""
        return (1, 10, 100) if self.is_american else super().slack


class Survey(NamedTuple):
    """`x` is the log of the model's price: over the strike if tasks are shared, and else over the spot.

    `walls` says whether each end is a continuous barrier, and `spans` is about how many there are in time.
    `ragged` is the share of a level's change that may be chance. `lag` is the error at level 1 that falls
    only as the step, because an exercise boundary is found a step late.
    """

    x: Crowding
    variance: Crowding | None
    walls: tuple[Array, Array]
    spans: Array
    ragged: Array
    lag: Array


def _in_variance(own: Variance, maturity: Array) -> Crowding:
    """In its root, so that the nodes crowd at zero, where it lingers if Feller's condition fails."""
    used = jnp.append(0, own.changes) < maturity
    # The scale of its exponential tail, also under the asset's measure, in which it may revert more slowly.
    speed = jnp.maximum(own.kappa - jnp.maximum(own.rho, 0) * own.sigma, 0)
    tail = used * own.sigma**2 * step_of(speed, maturity).memory / 2
    level = jnp.sqrt(jnp.maximum(jnp.maximum(own.v0, (used * own.theta).max()), 1e-6))
    top = 1.2 * level + jnp.sqrt(10 * tail.max())
    return Crowding(0 * top, top, jnp.zeros(1), level[None], jnp.ones(1))


def _scales(task: Task, tolerance: Array) -> tuple[Array, Array, Array]:
    """How far the log price may go down and up, and how far it usually goes."""
    model, terms, market = task
    cumulant = model.log_transform(cx.as_complex(np.append(ORDERS, 0.5)), terms.maturity)
    deviation = jnp.sqrt(jnp.maximum(-8 * cumulant[-1].real, 1e-8))
    times = terms.maturity * np.linspace(0, 1, 9)
    carry = accrued(market.rate, times) - accrued(market.dividend, times)
    reach = Tails.of(cumulant[:-1].reshape(ORDERS.shape)).reach(jnp.clip(tolerance, 1e-10, 1e-4))
    down, up = jnp.clip(reach, 3 * deviation, _FARTHEST)
    return down - carry.min(), up + carry.max(), deviation + abs(carry[-1]) / 4


def survey(task: Task, x: Array, tolerance: Array) -> Survey:
    """Nodes crowd at the strike, at the spot and, most closely, at each barrier."""
    terms, (down, up, deviation) = task.terms, _scales(task, tolerance)
    assert isinstance(terms, Stoppable)
    spot = jnp.log(task.market.spot - escrow(task.market, terms.maturity))
    # Far from the strike the value is a straight line, and needs no nodes.
    strike, spots = (x[0], spot[None]) if terms.one_strike else (0.0, jnp.clip(spot - x, -up - 3, down + 3))
    low, high, walls = spots.min() - down, spots.max() + up, (jnp.asarray(False),) * 2
    spans = terms.dates if terms.times is None else terms.times.size
    spans = jnp.asarray(1 if spans is None else spans, float)
    levels = jnp.log(jnp.stack([terms.lower, terms.upper]))
    if terms.has_walls:
        walls = levels[0] > low, levels[1] < high
        # The spot may be beyond a barrier, so the other end is counted from that too.
        low = jnp.where(walls[0], levels[0], jnp.minimum(low, levels[1] - down))
        high = jnp.where(walls[1], levels[1], jnp.maximum(high, levels[0] + up))
    places: list[tuple[Real, Real, float]] = [
        (strike, 0.4, 1.0),
        (jnp.clip(spots.mean(), low, high), 1.0, 0.5),
    ]
    parts, american = task.model.split(), terms.is_american
    diffuses = bool(parts.variances) | (sum(each.volatility_of_brownian_part() for each in parts.levy) > 0)
    # With no diffusion, the value leaves a wall with an infinite slope.
    width = jnp.where(diffuses, 0.15, 0.015) if terms.is_continuous else 0.3 / jnp.sqrt(spans)
    places += [(each, width, 1.0) for each in levels if terms.barriers]
    centres, widths, weights = (jnp.array(each) for each in zip(*places, strict=True))
    near = (centres >= low) & (centres <= high)
    crowding = Crowding(low, high, jnp.where(near, centres, low), deviation * widths, near * weights)
    variance = next((_in_variance(each, terms.maturity) for each in parts.variances), None)
    # With no diffusion to smooth it, the value keeps every jump and kink that a date gives it.
    ragged = jnp.where(diffuses, 1 / 25 if american else 1 / 60, 1)
    return Survey(
        crowding, variance, walls, spans, ragged, american * (2e-5 if variance else 5e-6) * deviation
    )
