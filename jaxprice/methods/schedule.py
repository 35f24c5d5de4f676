"""Time steps that end on each dividend."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.staging import Real
from ..market import Market


class Schedule(NamedTuple):
    """The spans from today to the first cash dividend, from that to the next, and on to maturity, and the
    equal steps of each. A dividend after maturity leaves a span of no length and no steps."""

    spans: Float[Array, " spans"]
    steps: Float[Array, " spans"]

    def taken(self, step: Real) -> Float[Array, "... spans"]:
        """How many of each span's steps lie before the end of a step, counted from today."""
        return jnp.clip(jnp.asarray(step)[..., None] - (jnp.cumsum(self.steps) - self.steps), 0, self.steps)

    def time(self, step: Real) -> Array:
        return self.taken(step) @ (self.spans / jnp.maximum(self.steps, 1))


def schedule(market: Market, maturity: Array, steps: Real) -> Schedule:
    """With no step longer than the maturity over `steps`."""
    ends = maturity[None]
    if market.cash_dividends is not None:
        times = jnp.sort(market.cash_dividends.times)
        ends = jnp.append(jnp.where(times < maturity, times, maturity), maturity)
    spans = jnp.diff(ends, prepend=0)
    return Schedule(spans, jnp.ceil(jax.lax.stop_gradient(spans / maturity) * steps))
