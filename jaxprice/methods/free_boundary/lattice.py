"""An American put on a trinomial lattice, for any curves, cash dividends and shape of exercise region.

The nodes move with the forward, and are √3 deviations of a step apart, which is accurate to fourth order for
a smooth value. A plain tree loses that, and has ragged Greeks, wherever a kink or the exercise boundary falls
between nodes. Here each is placed within its cell, so the error falls as the cube of the spacing.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.precision import epsilon
from ..._core.staging import Real
from ..._numerics.black import bell, normal
from ..._numerics.complex import polynomial
from ...market import dividend_values, just_before
from ..schedule import schedule
from .put import Put

_DEVIATIONS = 6.5  # To each side.
_BLACK_STEPS = 3  # The last steps, over which Black's formula spreads the payoff's kink across a cell.
_QUARTIC = np.linalg.inv(np.vander(np.arange(-2, 3), increasing=True))  # From five values to coefficients.


def _neighbours(value: Array) -> tuple[Array, Array]:
    padded = jnp.concatenate([value[:1], value, value[-1:]])
    return padded[:-2], padded[2:]


def _last_steps(received: Array, given: Array, variance: Array, spacing: Array) -> Array:
    """Black's put. A variance too small to cross a cell is raised, and taken back to first order."""
    s = jnp.maximum(spacing, epsilon())
    regular = (received > 0) & (given > 0)
    d = jnp.log(jnp.where(regular, received, 1) / jnp.where(regular, given, 1)) / s + s / 2
    black = received * normal(d) - given * normal(d - s) - (s * s - variance) / 2 * received * bell(d) / s
    return jnp.where(regular, black, jnp.maximum(received - given, 0))


def _exercised_once(held: Array, payoff: Array) -> Array:
    """Their maximum, with its kink smoothed over a cell in a way that keeps its area."""
    gain = payoff - held
    below, above = _neighbours(gain)
    width = jnp.maximum(abs(above - below) / 2, epsilon() * (abs(gain) + 1e-10))
    return held + gain * normal(gain / width) + width * bell(gain / width) / 2


def _exercised(held: Array, payoff: Array, carry: Array, chance: Array) -> Array:
    """The value where exercise is possible at any time, and gains `carry` over waiting one step.

    Beyond the boundary the time value is a parabola, whose curvature the carry fixes. A node that is the
    share `s` of a cell beyond it has the time value `carry s² / 2 chance`, and one step gives it
    `carry (1 - s)² / 2` less than that. Solving for `s` makes the scheme exact for the parabola.
    """
    pays = carry > 0
    excess = jnp.where(pays, (held - payoff) / jnp.where(pays, carry, 1) + 0.5, np.inf)
    full = 0.5 / chance
    near = excess < full + 0.5
    excess = jnp.where(near & (excess > 0), excess, 0)
    s = excess / (0.5 + jnp.sqrt(0.25 + (full - 0.5) * excess))
    return jnp.where(near, payoff + carry * full * s * s, held)


def value(put: Put, steps: Array, most: int) -> Array:
    """`most` steps fix the arrays' lengths, so that any fewer share one compiled program."""
    maturity, market = put.terms.maturity, put.market
    spacing, half = put.deviation * jnp.sqrt(3 / steps), math.ceil(_DEVIATIONS * math.sqrt(most / 3))
    nodes = jnp.clip(
        np.arange(-half, half + 1), *(side * _DEVIATIONS * jnp.sqrt(steps / 3) for side in (-1, 1))
    )
    # The middle node is the spot. In derivatives the nodes keep their places against the strike, and the spot
    # moves among them, since a boundary that crosses nodes would make second derivatives ragged.
    cells = jnp.log(jnp.divide(*put.legs(maturity)[::-1])) / jnp.where(spacing > 0, spacing, np.inf)
    moved = cells - jax.lax.stop_gradient(cells)
    prices = jnp.exp(spacing * (nodes - moved))

    spans = schedule(market, maturity, steps)
    lasts, count = jnp.cumsum(spans.steps).astype(int), len(spans.steps)
    # The chance to move up a node, and so to move down, in one step of each span.
    chances = spans.spans / jnp.maximum(spans.steps, 1) * steps / (6 * maturity)
    index = np.arange(most + count + 1)
    received, given = put.legs(spans.time(index))
    drift = jnp.exp(-spans.taken(index) @ jnp.log1p(4 * chances * jnp.sinh(spacing / 2) ** 2))
    due = jnp.zeros(count)
    if market.cash_dividends is not None:
        later = market.cash_dividends.times >= just_before(jnp.cumsum(spans.spans))[:, None]
        due = later @ dividend_values(market, maturity)
    call = put.terms.sign > 0

    def legs(step: Array, due: Real) -> tuple[Array, Array]:
        return received[step] - jnp.where(call, 0, due), given[step] - jnp.where(call, due, 0)

    def across(held: Array, span: tuple[Array, ...]) -> tuple[Array, None]:
        last, taken, chance, due = span

        def payoff(step: Array) -> Array:
            cash, asset = legs(step, due)
            return cash - asset * drift[step] * prices

        def back(done: Array, held: Array) -> Array:
            step, (below, above) = last - 1 - done, _neighbours(held)
            (cash, asset), (next_cash, next_asset) = legs(step, 0.0), legs(step + 1, 0.0)
            carry = cash - next_cash - (asset - next_asset) * drift[step] * prices
            return _exercised(held + chance * (below + above - 2 * held), payoff(step), carry, chance)

        # Only a call is exercised just before a dividend. A put sees the price after one at its maturity.
        final = (last == lasts[-1]) & (taken > 0)
        skipped = jnp.where(final, jnp.minimum(taken, _BLACK_STEPS), 0)
        cash, asset = legs(last, jnp.where(call, due, 0))
        at_maturity = _last_steps(
            cash, asset * drift[last - skipped] * prices, 2 * chance * skipped * spacing**2, spacing
        )
        if market.cash_dividends is not None:
            held = jnp.where(call & (taken > 0) & (due > 0), _exercised_once(held, payoff(last)), held)
        return jax.lax.fori_loop(skipped, taken, back, jnp.where(final, at_maturity, held)), None

    each = lasts, spans.steps.astype(int), chances, due
    today = jax.lax.scan(across, jnp.zeros_like(prices), each, reverse=True)[0]
    return polynomial(moved, list(_QUARTIC @ today[half - 2 : half + 3]))
