"""What one look at the transform tells of a backward pass: how wide it must be, and how fine."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.staging import Real
from ..._core.tiles import Packing
from ..._numerics import complex as cx
from ..._numerics.moments import ORDERS, Tails
from ...market import escrow
from .induction import FARTHEST, FEWEST_DATES

AMERICAN_DATES = FEWEST_DATES * 2 ** np.arange(13)

_FREQUENCIES = 2 ** np.linspace(0, 24, 96)


class Survey(NamedTuple):
    """Of one put.

    Attributes:
        left, right: how far down and up `y` may go before maturity.
        escape: a bound on the chance that it goes further.
        cutoff: the frequency past which the transform of one step is negligible, or infinity.
        unseen: for each of `AMERICAN_DATES`, the value of exercising at times too short for them to show.
    """

    left: Array
    right: Array
    escape: Array
    cutoff: Array
    unseen: Array


def survey(static: tuple[Packing, tuple[float, float] | None], row: Array, tail: Array) -> Survey:
    put, interval = static[0].unpack(row), static[1]
    cumulant = put.log_transform(cx.as_complex(np.vstack([ORDERS, 1j * _FREQUENCIES])), put.maturity)
    tails = Tails.of(cumulant[:2])
    reach = jnp.clip(tails.reach(tail), 1e-3, FARTHEST)
    if interval is not None:
        down, up = np.maximum([-interval[0], interval[1]], 1e-3)
        reach = jnp.where(put.call, np.array([up, down]), np.array([down, up]))
    escape = tails.escape(reach)
    r, q = put.yields(0.0, put.maturity * np.linspace(0, 1, 33))
    left, right = reach[0] - (r - q).min(), reach[1] + (r - q).max()
    if put.market.cash_dividends is not None:
        # A call comes into the money sooner, by the most that the dividends can come to be worth.
        most = escrow(put.market, put.maturity) * jnp.exp(q.max())
        left = left - jnp.where(put.call, jnp.log1p(-jnp.minimum(most, 0.999)), 0)

    if put.dates is None:
        unseen = _unseen(
            cumulant[2], 32 * jnp.diff(r), 32 * jnp.diff(q), put.market.cash_dividends is not None
        )
        return Survey(left, right, escape, jnp.asarray(np.inf), unseen)
    lasting = jnp.where(
        cumulant[2].real * put.shortest() < -18 * put.maturity, 0, np.append(_FREQUENCIES[1:], np.inf)
    )
    return Survey(left, right, escape, lasting.max(), jnp.zeros(0))


def _unseen(cumulant: Array, r: Real, q: Real, dividends: bool) -> Array:
    """Where the carry outruns the noise, the price is gone from the boundary before the next date.

    Coarse Bermudans then agree with each other, and all miss what the noise is worth at shorter times. After
    Spitzer's identity, that is estimated by integrating the noise's share in the exponent, over `πu²`, at
    the frequencies whose phase a few steps move. Where the noise leads, extrapolation finds its worth itself.
    All is at the worst of the rates `r` and `q`, which are accrued over the whole maturity.

    Between cash dividends, exercise may pay only for a spell that is shorter than a step.
    """
    u, dates = _FREQUENCIES, AMERICAN_DATES[:, None, None]
    size = jnp.abs(cumulant + 1j * u * jnp.stack([(r - q).min(), (r - q).max()])[:, None])
    noise = -cumulant.real / jnp.where(size > 0, size, 1)
    density = jnp.where(8 * size > dates, noise * (1 - noise**2) ** 2 / (np.pi * u), 0)
    # Waiting for the next date never loses more than the carry until then.
    carry = (jnp.maximum(r, 0) + jnp.maximum(-q, 0)).max() / AMERICAN_DATES
    spells = 0.2 * dividends * carry / np.sqrt(AMERICAN_DATES)
    return jnp.minimum(np.log(u[1] / u[0]) * density.sum(axis=-1).max(axis=-1) + spells, 2 * carry)
