"""Simulating in independent batches, so that memory stays small, and their spread measures the error."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from ..._core.rows import Layout, per_row
from ..._core.trees import batch_shape
from ..._numerics.sampling import quasi_normal
from ...models.base import Model
from ...models.dynamics import Grid
from ...models.joint import sample
from ..base import Result
from .paths import Payout

_BATCHES = 32  # The fewest, if there are paths enough.
_MOST_AT_ONCE = 8192  # Paths.
_OPTIONS_AT_ONCE = 64


class Batches(NamedTuple):
    """Each batch's mean payoff, and any control's; and the mean products of their deviations within it.

    Every path's `weight` is 1 but for its derivatives.
    """

    weight: Float[Array, "batches ..."]
    mean: Float[Array, "batches *options payoffs"]
    squares: Float[Array, "batches *options payoffs payoffs"]

    def estimates(self, known: Result | None, paths: int) -> tuple[Array, Array, Array]:
        """Each batch's price, the variance of one path's, and the error that the control's own adds.

        A control that is `known` is regressed out of those, but not out of their derivatives.
        """
        # The weights' derivatives average to zero, so centring the payoffs only cuts their noise.
        prices = self.mean[..., 0] - stop_gradient(self.mean[..., 0].mean(axis=0)) * (self.weight - 1)
        gaps = stop_gradient(self.mean - self.mean.mean(axis=0))
        squares = (self.squares + gaps[..., None] * gaps[..., None, :]).mean(axis=0)
        if known is None:
            return prices, squares[..., 0, 0], jnp.zeros(())
        miss, cross, own = self.mean[..., 1] - known.price, squares[..., 0, 1], squares[..., 1, 1]
        usable = (known.error**2 < own / float(paths)) & jnp.isfinite(miss.sum(axis=0) + own)
        correction, explained, doubt = stop_gradient(
            [jnp.where(usable, cross / own * each, 0) for each in (miss, cross, known.error)]
        )
        return prices - correction, squares[..., 0, 0] - explained, doubt


def variance_of_mean(estimates: Float[Array, "batches ..."]) -> Array:
    return stop_gradient(estimates).var(axis=0, ddof=1) / len(estimates)


def sizes(paths: int) -> tuple[int, int]:
    """How many batches, and the paths in each, which Sobol's points need to be a power of 2."""
    size = min(2 ** max(1, (paths // _BATCHES).bit_length() - 1), _MOST_AT_ONCE)
    return max(2, -(-paths // size)), size


def simulated(model: Model, payouts: list[Payout], key: Array, paths: int, steps: int) -> Batches:
    """Once for each maturity and model, on the same random numbers. `steps` are those between two dates."""
    dates, terms = payouts[0].dates, [each.terms for each in payouts]
    row_shape = jnp.broadcast_shapes(dates.shape[:-1], batch_shape(model))
    layout = Layout(
        jnp.broadcast_shapes(row_shape, *(term.shape[:-1] for term in jax.tree.leaves(terms))), row_shape
    )
    rows = (
        per_row(model, row_shape),
        jnp.broadcast_to(dates, row_shape + dates.shape[-1:]).reshape(-1, dates.shape[-1]),
        jax.tree.map(jax.vmap(layout.to_rows, in_axes=-1, out_axes=-1), terms),
    )

    def unfold(array: Array) -> Array:
        """From rows, batches, options and then the rest."""
        channels = layout.from_rows(jnp.moveaxis(array, 2, -1).reshape(len(array), -1, array.shape[2]))
        split = channels.reshape(array.shape[1], -1, *channels.shape[1:])
        return jnp.moveaxis(split, 1, -1).reshape(len(split), *channels.shape[1:], *array.shape[3:])

    return jax.tree.map(unfold, jax.lax.map(lambda row: _row(payouts, key, paths, steps, *row), rows))


def _row(
    payouts: list[Payout], key: Array, paths: int, steps: int, model: Model, dates: Array, terms: Any
) -> Batches:
    count, size = sizes(paths)

    @jax.checkpoint
    def one_batch(key: Array) -> Batches:
        drawn = sample(
            model, key, Grid(dates, steps, size), quasi_normal if payouts[0].draws else jax.random.normal
        )
        weights, samples = (
            jnp.exp(drawn.score),
            (drawn, stop_gradient(drawn)),
        )  # A control is not differentiated.

        def of_option(terms: Any) -> Batches:
            payoffs = jnp.stack([payouts[i].pays(*own, samples[i], paths) for i, own in enumerate(terms)])
            deviations = stop_gradient(payoffs - payoffs.mean(axis=1, keepdims=True))
            return Batches(weights.mean(), payoffs @ weights / size, deviations @ deviations.T / size)

        if len(terms[0][0]) <= _OPTIONS_AT_ONCE:
            return jax.vmap(of_option)(terms)
        return jax.lax.map(jax.checkpoint(of_option), terms, batch_size=_OPTIONS_AT_ONCE)

    return jax.lax.map(one_batch, jax.random.split(key, count))
