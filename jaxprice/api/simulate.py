"""Whole paths of the spot, the discount factor and each factor."""

import collections
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.fields import Condition, Spec, check_count, checked, raise_unless
from .._core.guards import nan_where, no_slope
from .._core.staging import Real, compiled
from .._core.trees import batch_shape, is_valid, leaves
from .._numerics.sampling import as_key, as_seed, check_key
from ..market import Market, accrued, escrowed, still_due
from ..methods.base import lack
from ..models.base import HasTransform, Model, adopt, is_surface
from ..models.bonds import fitted_accrual
from ..models.dynamics import Grid
from ..models.joint import Joint, one_step, sample
from .inputs import require_market, require_model

_VALUES_AT_ONCE = 2**18


class Paths(eqx.Module):
    """Simulated paths, one a row, each starting with today's value.

    Attributes:
        times: today, which is 0, and the dates.
        spot: the price. With several assets it gains a last axis.
        discount: `exp(-∫r)` along the path.
        factors: each factor's paths, under `"variance"`, `"clock"` or `"rate"`. A second of one kind is
            `"variance_2"`, and so on, in the order of the model's parts.
    """

    times: Float[Array, " times"]
    spot: Float[Array, "paths times"]
    discount: Float[Array, "paths times"]
    factors: dict[str, Float[Array, "paths times"]]


def simulate(
    model: HasTransform, market: Market, maturity: Real, *, key: Any = 0, paths: int = 1000, steps: int = 100
) -> Paths:
    """Simulates a model's stochastic equations under the risk-neutral measure.

    Args:
        model: any model that has an `evolve` method, as all of the library's but `RoughHeston` do.
        market: the spot and the curves. With a `rate`, the model's short rate is shifted to fit it. Cash
            dividends are escrowed up to the last date.
        maturity: the horizon in years, to get every step; or increasing dates, to keep only those.
        key: a JAX key or a whole number.
        paths: how many paths.
        steps: how many time steps in all. With dates, each interval gets an equal share, rounded up.

    Derivatives are those of each path. They leave out what a payoff gains where it jumps, as at a barrier or
    a trigger, and so are wrong for such a payoff, without any sign of it. Second derivatives leave out its
    kinks too. `PathOption` has both. They are NaN in what changes the number of jumps, such as an intensity.

    >>> import jaxprice as jp
    >>> model = jp.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
    >>> paths = jp.simulate(model, jp.Market(spot=100, rate=0.03), 1.0, paths=5, steps=12)
    >>> paths.spot.shape, list(paths.factors)
    ((5, 13), ['variance'])
    """
    model, key = adopt(require_model(model)), as_seed(key)
    require_market(model, market)
    check_key(key, "simulate")
    check_count(paths, 1, "simulate: paths")
    check_count(steps, 1, "simulate: steps")
    _require_one_case(model, market)
    if reason := lack(one_step, model):
        remedy = "" if is_surface(model) else " Write one, or price by the transform alone, with COS()."
        raise ValueError(f"{reason}.{remedy}")
    dates = checked("maturity", maturity, Spec(low=0), "simulate")
    if dates.ndim > 1 or dates.size == 0:
        raise ValueError(f"simulate: maturity must be a number or a list of dates, got shape {dates.shape}")
    if dates.ndim == 0:
        dates = dates * (np.arange(1, steps + 1) / steps)
    increasing = Condition(
        dates[1:] > dates[:-1], "dates must increase, got {} then {}", (dates[:-1], dates[1:])
    )
    raise_unless([increasing], "simulate")
    return _simulate(model, market, dates, key, int(paths), -(-int(steps) // len(dates)))


def _require_one_case(model: Model, market: Market) -> None:
    several = isinstance(model, Joint)
    shapes = (leaf.batch_shape[: -1 if several and leaf.name != "rate" else None] for leaf in leaves(market))
    if batch_shape(model) or any(shapes):
        raise ValueError(
            "simulate takes one model and one market, not arrays of them. Use jax.vmap for many."
        )


@functools.partial(compiled, static_argnums=(4, 5))
def _simulate(model: Model, market: Market, dates: Array, key: Array, paths: int, steps: int) -> Paths:
    batches = min(paths, -(-paths * len(dates) // _VALUES_AT_ONCE))
    grid = Grid(dates, steps, -(-paths // batches))
    results = jax.lax.map(
        lambda key: _batch(model, market, key, grid), jax.random.split(as_key(key), batches)
    )
    valid = (
        is_valid((model, market)).all()
        & (escrowed(market, dates[-1]).spot > 0).all()
        & (jnp.diff(grid.times) > 0).all()
    )
    return Paths(
        grid.times, *jax.tree.map(lambda a: nan_where(~valid, jax.lax.collapse(a, 0, 2)[:paths]), results)
    )


def _batch(model: Model, market: Market, key: Array, grid: Grid) -> tuple[Array, Array, dict[str, Array]]:
    drawn, times = sample(model, key, grid), grid.times

    def from_today(changes: Array) -> Array:
        return jnp.concatenate([jnp.zeros_like(changes[:1]), jnp.cumsum(changes, axis=0)]).swapaxes(0, 1)

    accrual, level = jax.jvp(
        functools.partial(fitted_accrual, model, market), (times,), (jnp.ones_like(times),)
    )
    unweighted = no_slope(drawn.score, True)[:, None]
    log_discount = unweighted - from_today(drawn.rate) - accrual
    # With several assets, the times and the discount are common to all.
    common = (..., None) if drawn.drawn.ndim == 3 else (...,)
    growth = from_today(drawn.drawn) - log_discount[common] - accrued(market.dividend, times[common])

    factors, seen = {}, collections.Counter[str]()
    for name, values in (item for factor in drawn.factors for item in factor.items()):
        seen[name] += 1
        label = name if seen[name] == 1 else f"{name}_{seen[name]}"
        factors[label] = values.T + unweighted + (level if name == "rate" else 0)
    held, due = escrowed(market, times[-1]), still_due(market, times[common], times[-1])
    return held.spot * jnp.exp(growth) + due, jnp.exp(log_discount), factors
