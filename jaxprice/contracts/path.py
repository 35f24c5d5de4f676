"""A payoff of the user's own, on the path."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.fields import as_float, like, part
from .._core.staging import Real, is_traced
from ..market import Market
from .base import Contract
from .scheduled import Scheduled

Payoff = Callable[[Float[Array, " times"]], Real]


def smooth_step(x: Real, width: Real) -> Array:
    """`x > 0` as a number that rises smoothly from 0 to 1, between `-width / 2` and `width / 2`.

    In a `PathOption`, write `smooth_step(spots[-1] - 100, 1.0)` for `spots[-1] > 100`, and multiply such
    conditions where you would join them with `and`. The payoff then has no jump, so its Greeks can be taken
    path by path. It is another contract, whose price differs by the square of the width.

    >>> smooth_step(np.array([-1, 0, 0.25, 1]), 1.0).tolist()
    [0.0, 0.5, 0.84375, 1.0]
    """
    share = jnp.clip(x / width + 0.5, 0, 1)
    return share * share * (3 - 2 * share)


def _replayed(jaxpr: Any, constants: list[Array], spots: Array) -> Array:
    return jax.core.eval_jaxpr(jaxpr, constants, spots)[0]


def _as_pytree(payoff: Payoff, count: int) -> Payoff:
    """Any traced numbers that the function closes over become leaves, which a transformation can follow."""
    if not callable(payoff):
        raise TypeError(f"PathOption: payoff must be a function of one path's spots, got {payoff!r}")
    try:
        traced = jax.make_jaxpr(lambda spots: jnp.asarray(payoff(spots), float))(np.ones(count))
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "PathOption: payoff must be a JAX function: use jax.numpy for NumPy, jnp.where for `if`, and "
            "jnp.maximum for `max`"
        ) from error
    if (shape := traced.out_avals[0].shape) not in ((), (count,)):
        raise ValueError(
            f"PathOption: payoff gets one path's {count} spots, and must return one amount, or one for each "
            f"time, but it returned shape {shape}"
        )
    if is_traced(traced.consts):
        return jax.tree_util.Partial(functools.partial(_replayed, traced.jaxpr), traced.consts)
    return jax.tree_util.Partial(payoff) if jax.tree_util.all_leaves([payoff]) else payoff


class PathOption(Contract):
    """Pays what your function gives on the path. `MonteCarlo` prices it, under any model with dynamics.

    Args:
        payoff: a JAX function of one path's spots at `times`. It returns an amount that is paid at the last
            time, or one for each time. It may jump. Keep the function, since a new one compiles again.
        times: increasing, in years from today.

    >>> import jaxprice as jp
    >>> lookback = jp.PathOption(lambda spots: spots.max() - spots[-1], times=[0.25, 0.5, 0.75, 1])
    >>> inputs = jp.BlackScholes(sigma=0.2), lookback, jp.Market(spot=100, rate=0)
    >>> print(f"{jp.price(*inputs, jp.MonteCarlo()):.0f}")
    9
    """

    times: Real = like(Scheduled, "times")
    function: Payoff = part()

    def __init__(self, payoff: Payoff, times: Real) -> None:
        self.times = as_float(times)
        if np.ndim(self.times) != 1 or not np.size(self.times):
            raise ValueError(f"PathOption: times must be a list of one or more, in years, got {times!r}")
        self.maturity, self.function = self.times[-1], _as_pytree(payoff, len(self.times))

    def fixings(self) -> Array:
        return self.times

    def payoff(self, spot: Array) -> Array:
        return jnp.asarray(self.function(spot), float)

    def expired(self, market: Market) -> Array:
        """None is valid at maturity zero."""
        return 0 * self.maturity
