"""Heston's model with a term structure of parameters."""

import functools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import Condition, Spec, as_float, increasing, like, numeric, replaced, unchecked
from .._core.staging import Real, namespace
from .._core.trees import batch_shape
from ..market import just_before
from .dynamics import Grid, Moves
from .factor import Affine
from .heston import Heston, price_moves
from .structure import Split, Squared, Variance

_Terms = tuple[Array, Array]  # The constant of an affine transform, and its slope in the variance.
_BY_PIECE = ("kappa", "theta", "sigma", "rho")


def _as_times(value: Real) -> Real:
    """One time may stand alone, and a grid may begin with today, which ends no piece."""
    times = as_float(value)
    if isinstance(times, np.ndarray | jax.Array) and times.ndim == 0:
        times = times[None]
    return times[1:] if isinstance(times, np.ndarray) and times.ndim == 1 and 0 in times[:1] else times


class PiecewiseHeston(Affine):
    """`Heston` with parameters that are constant between given times.

    Each of `kappa`, `theta`, `sigma` and `rho` is one number for all time, or a list. Value `i` of a list
    holds until `times[i]`, and the last holds for ever. So a list has one more value than `times` or, if the
    last time is the end of the last piece, as many.

    Args:
        v0: today's variance, at least 0; 0.04 is a volatility of 20%.
        times: the increasing times, in years, at which the parameters change. A first time of 0 is dropped.
            Calibration leaves them alone.
        kappa: each piece's speed of mean reversion, per year, at least 0.
        theta: the variance to which each piece reverts, at least 0.
        sigma: each piece's volatility of variance, at least 0.
        rho: each piece's correlation of price and variance, in [-1, 1].

    >>> import jaxprice as jp
    >>> model = jp.PiecewiseHeston(v0=0.04, times=[0.25], kappa=[4, 1], theta=0.05, sigma=0.6, rho=-0.7)
    >>> jp.greeks(model, jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0)).params.kappa.shape
    (2,)
    """

    v0: Real = like(Heston, "v0")
    times: Real = numeric(Spec(0, ndim=1, fit=False), converter=_as_times)
    kappa: Real = like(Heston, "kappa", ndim=1, or_scalar=True)
    theta: Real = like(Heston, "theta", ndim=1, or_scalar=True)
    sigma: Real = like(Heston, "sigma", ndim=1, or_scalar=True)
    rho: Real = like(Heston, "rho", ndim=1, or_scalar=True)

    def _check_structure(self) -> None:
        count = self.times.shape[-1]
        for name in _BY_PIECE:
            length = jnp.shape(getattr(self, name))[-1:]
            if length not in ((), (1,), (count + 1,), (max(count, 1),)):
                raise ValueError(
                    f"PiecewiseHeston: {count} time(s) after today make {count + 1} piece(s), so {name} "
                    f"must be one number or a list of {count + 1}, got a list of {length[0]}"
                )

    def _conditions(self) -> Iterator[Condition]:
        yield increasing(self.times)

    def _pieces(self) -> Heston:
        """A `Heston` whose parameters have a first axis of pieces."""

        def spread(value: Real) -> Array:
            xp = namespace(value)
            values = xp.moveaxis(xp.atleast_1d(value), -1, 0)
            return values[np.minimum(np.arange(self.times.shape[-1] + 1), len(values) - 1)]

        return unchecked(Heston, v0=None, jumps=None, **{n: spread(getattr(self, n)) for n in _BY_PIECE})

    def feller_margin(self) -> Real:
        return self._pieces().feller_margin()

    def _state(self) -> Real:
        return self.v0

    def split(self) -> Split:
        pieces = (getattr(self._pieces(), name) for name in _BY_PIECE)
        return Split(variances=(Variance(self.v0, self.times, *pieces),))

    def _from(self, time: Real) -> "PiecewiseHeston":
        later = self.times - jnp.expand_dims(time, -1)
        return replaced(self, times=jnp.where(later > 0, later, 0))

    def affine_step(self, z: Array, t: Real, start: Real = 0.0) -> _Terms:
        return self._chained(lambda piece, span, later: piece.affine_step(z, span, later), z, t, start)

    def variation_step(self, squared: Squared, t: Real, start: Real = 0.0) -> _Terms:
        like = squared(lambda z: z)
        return self._chained(
            lambda piece, span, later: piece.variation_step(squared, span, later), like, t, start
        )

    def _chained(
        self, step: Callable[[Heston, Array, Array], _Terms], z: Array, t: Real, start: Real
    ) -> _Terms:
        """Each piece, from the last to the first, starts its Riccati equation where the later one ended."""
        horizon = jnp.expand_dims(t, -1)
        reached = jnp.where(self.times < just_before(horizon), self.times, horizon)
        last = jnp.broadcast_to(horizon, (*reached.shape[:-1], 1))
        spans = jnp.moveaxis(jnp.diff(reached, prepend=0, append=last), -1, 0)

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def cross(state: _Terms, piece: tuple[Heston, Array]) -> tuple[_Terms, None]:
            constant, slope = step(*piece, state[1])
            return (state[0] + constant, slope), None

        shape = jnp.broadcast_shapes(z.shape, jnp.shape(t), jnp.shape(start), batch_shape(self))
        zero = jnp.zeros(shape, z.dtype)
        return jax.lax.scan(cross, (zero, zero + start), (self._pieces(), spans), reverse=True)[0]

    def evolve(self, key: Array, grid: Grid) -> Moves:
        """Stops at each change of parameters too, so that no step straddles one."""
        changes = jnp.where(self.times < just_before(grid.dates[-1]), self.times, grid.dates[-1])
        stops = jnp.concatenate([changes, grid.dates])
        order = jnp.argsort(stops)
        is_change = order < len(changes)
        piece = jnp.cumsum(is_change) - is_change
        heston = jax.tree.map(lambda values: values[piece, None], self._pieces())
        moves = price_moves(heston.rho, heston.run_factor(self.v0, key, grid._replace(dates=stops[order])))

        def by_date(values: Array) -> Array:
            return jax.ops.segment_sum(values, jnp.cumsum(~is_change) - ~is_change, len(grid.dates))

        reported = jnp.concatenate([jnp.zeros(1, int), 1 + jnp.argsort(order)[len(changes) :]])
        variance = moves.factors[0]["variance"][reported]
        return Moves(by_date(moves.mean), by_date(moves.brownian), factors=({"variance": variance},))

    def steps_per_year(self) -> Real:
        return self._pieces().steps_per_year().max()
