"""Any payoff on the path, with derivatives that are right whether or not it jumps.

The slope of a payoff along a path is that of its price only if it has no jump. So the payoff is searched for
one. If there is none, first derivatives are taken path by path. Otherwise, and for every higher derivative,
the spots are held still and their likelihood under the Gaussian noise carries the derivative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from ..._core.guards import no_curvature, no_slope, spoil
from ..._core.precision import is_double
from ..._core.trees import leaves, map_leaves
from ..._numerics.sampling import root, score_of
from ...contracts.base import Contract
from ...market import Market, accrued, escrowed, still_due
from ...models.base import Model
from ...models.bonds import fitted_accrual
from ..base import shape_of

_PAIRS = 512  # Of paths, between which a jump is looked for.
_Steps = Float[Array, "dates paths"]


class Payout(NamedTuple):
    """A contract in the form that simulation needs.

    Attributes:
        dates: those on which it depends, along a last axis.
        terms: arrays that each have a last axis, such as one for each asset.
        pays: given one option's terms, a sample and the count of all paths, its discounted payoff on each
            path.
        draws: whether it needs the Gaussian noise drawn, rather than averaging over it.
    """

    dates: Array
    terms: tuple[Array, ...]
    pays: Callable[..., Float[Array, " paths"]]
    draws: bool = False


def _with_slopes(paid: Callable[[_Steps], Array], steps: _Steps) -> tuple[Array, _Steps]:
    value, back = jax.vjp(paid, steps)
    return value, back(jnp.ones_like(value))[0]


def _is_continuous(paid: Callable[[_Steps], Array], steps: _Steps) -> Bool[Array, ""]:
    """Halves the way between two paths again and again, towards what the slopes cannot explain.

    The paths are spread up to three times as wide as they were drawn, to find jumps that are seldom reached.
    """
    centre = steps.mean(axis=1, keepdims=True)
    wide = centre + (steps - centre) * (1 + np.arange(steps.shape[1]) % 3)

    def point(at: _Steps) -> tuple[Array, ...]:
        return at, *_with_slopes(paid, at)

    def unexplained(a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        return abs(b[1] - a[1] - ((b[0] - a[0]) * (a[2] + b[2])).sum(axis=0) / 2)

    def halve(_: int, ends: Any) -> Any:
        middle = point((ends[0][0] + ends[1][0]) / 2)
        lower = unexplained(ends[0], middle) > unexplained(middle, ends[1])
        return jax.tree.map(lambda a, b: jnp.where(lower, a, b), (ends[0], middle), (middle, ends[1]))

    first, halvings = point(wide), 24 if is_double() else 14
    second = jax.tree.map(lambda each: jnp.roll(each, 1, axis=-1), first)
    size = abs(first[1]).mean() + abs((second[0] - first[0]) * first[2]).sum(axis=0)
    return (
        unexplained(*jax.lax.fori_loop(0, halvings, halve, (first, second))) <= size * 2.0 ** (5 - halvings)
    ).all()


class _Drawn(NamedTuple):
    """What is held still.

    Attributes:
        sharp: the steps with too little noise for their likelihood to be of use.
        empty: those that take no time.
    """

    steps: _Steps
    paid: Float[Array, " paths"]
    slopes: _Steps
    continuous: Bool[Array, ""]
    sharp: Bool[Array, "dates 1"]
    empty: Bool[Array, "dates 1"]

    def noise(self, mean: _Steps, deviation: _Steps) -> tuple[_Steps, _Steps]:
        """Standardised, and the deviation that did it."""
        safe = jnp.where(deviation > 0, deviation, 1)
        return (self.steps - mean) / safe, safe

    def weight(self, mean: _Steps, deviation: _Steps) -> Array:
        """1, with the derivatives of the likelihood."""
        noise, safe = self.noise(mean, deviation)
        return jnp.exp(score_of(-jnp.where(self.sharp, 0, noise**2 / 2 + jnp.log(safe)).sum(axis=0)))


@jax.custom_jvp
def _expected(drawn: _Drawn, mean: _Steps, deviation: _Steps, terms: Array) -> Array:
    """The payoffs. A derivative in the contract's `terms` is NaN unless they are continuous."""
    return drawn.paid


@_expected.defjvp
def _expected_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (drawn, mean, deviation, _), (_, of_mean, of_deviation, of_terms) = primals, tangents
    (noise, safe), paid, blind = drawn.noise(mean, deviation), drawn.paid, drawn.sharp & ~drawn.empty
    # The likelihood's derivatives average to zero, so taking the other paths' mean away only cuts noise.
    others = (paid.sum() - paid) / (len(paid) - 1)
    by_likelihood = jnp.where(drawn.sharp, 0, (paid - others) / safe)
    slopes = jnp.where(drawn.continuous, drawn.slopes, by_likelihood * noise)
    spreads = jnp.where(drawn.continuous, drawn.slopes * noise, by_likelihood * (noise**2 - 1))
    unknown = no_slope(mean + deviation, blind)
    change = ((slopes + unknown) * of_mean + (spreads + unknown) * of_deviation).sum(axis=0)
    lost = (of_mean + of_deviation, blind & ~drawn.continuous), (of_terms, ~drawn.continuous)
    refused = sum(spoil(jnp.where(bad, each, 0), bad).sum(axis=0) for each, bad in lost)
    return _expected(*primals), change * drawn.weight(mean, deviation) + refused


def _read_by_payoff(contract: Contract) -> list[bool]:
    """Which of its leaves the payoff depends on, other than through the spots."""
    one = map_leaves(lambda leaf: jax.ShapeDtypeStruct(leaf.own_shape, leaf.value.dtype), contract)
    spots = jnp.ones(() if (times := contract.fixings()) is None else times.shape[-1:])
    traced = jax.make_jaxpr(lambda each: jnp.asarray(each.payoff(spots)))(one)
    return dce_jaxpr(traced.jaxpr, [True])[1]


def on_path(model: Model, contract: Contract, market: Market) -> Payout:
    fixings, found, structure = contract.fixings(), leaves(contract), jax.tree.structure(contract)
    shapes = [leaf.own_shape for leaf in found]
    is_term = _read_by_payoff(contract)

    def pays(drifts: Array, earned: Array, due: Array, unit: Array, times: Array, *rest: Any) -> Array:
        *own, sample, _ = rest
        drift = drifts[:, None] + sample.rate
        steps = stop_gradient(drift + sample.drawn)
        mean = drift + sample.mean
        deviation = root(sample.variance)
        discounts = jnp.exp(-earned[:, None] - jnp.cumsum(sample.rate, axis=0))

        def paid(given: tuple[Any, ...], steps: _Steps) -> Array:
            own, due, unit, discounts = given
            one = jax.tree.unflatten(structure, map(jnp.reshape, own, shapes))
            spots = (jnp.exp(jnp.cumsum(steps, axis=0)) + due[:, None]) / unit
            amounts = jax.vmap(one.payoff, in_axes=-1, out_axes=-1)(spots[0] if fixings is None else spots)
            return amounts * discounts[-1] if amounts.ndim == 1 else (amounts * discounts).sum(axis=0)

        given = own, due, unit, discounts
        still, few = stop_gradient(given), stop_gradient((*given[:3], discounts[:, :_PAIRS]))
        variance = stop_gradient(sample.variance)
        drawn = _Drawn(
            steps,
            *_with_slopes(lambda at: paid(still, at), steps),
            _is_continuous(lambda at: paid(few, at), steps[:, :_PAIRS]),
            (variance <= 1e-4 * variance.mean(axis=1, keepdims=True)).any(axis=1, keepdims=True),
            (jnp.diff(times, prepend=-1) == 0)[:, None],
        )
        terms = jnp.concatenate([due, unit, *(each for each, term in zip(own, is_term, strict=True) if term)])
        direct = score_of(paid(given, steps)) * drawn.weight(mean, deviation)
        return _expected(drawn, mean, deviation, terms) + direct + no_curvature(terms, True).sum()

    dates = contract.maturity[..., None] if fixings is None else fixings
    first = jnp.moveaxis(
        jnp.broadcast_to(dates, (*shape_of(model, contract, market), dates.shape[-1])), -1, 0
    )
    earned, spot, unit = fitted_accrual(model, market, first), escrowed(market, contract.maturity).spot, 1.0
    if contract.on_returns:  # With no dividends due, returns are those of a spot of 1, and have no delta.
        spot, unit = (spot, market.spot) if market.cash_dividends else (1.0, 1.0)
    is_first = (np.arange(len(first)) == 0).reshape(-1, *(1,) * (first.ndim - 1))
    drifts = jnp.diff(earned - accrued(market.dividend, first), axis=0, prepend=0) + is_first * jnp.log(spot)
    due = still_due(market, first, contract.maturity) if market.cash_dividends else jnp.zeros(first.shape)
    by_date = [jnp.moveaxis(jnp.broadcast_to(each, first.shape), 0, -1) for each in (drifts, earned, due)]
    own = (leaf.value.reshape(*leaf.batch_shape, -1) for leaf in found)
    return Payout(dates, (*by_date, jnp.asarray(unit)[..., None], dates, *own), pays, draws=True)
