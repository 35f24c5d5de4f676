"""Calls, puts and digitals on one asset's price at one date."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import Spec, numeric, parameter, setting
from .._core.staging import Real, is_traced, namespace
from ..market import Market
from .base import Contract, Vanilla


def _as_flags(value: Real) -> Real:
    """Stores calls as 1.0 and puts as 0.0, because `jax.grad` refuses a pytree that holds booleans."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    flags = np.asarray(value)
    if flags.dtype.kind not in "biufO" or not ((flags == 0) | (flags == 1)).all():
        raise ValueError(f"call must be True or False, or an array of them, got {value!r}")
    return flags.astype(np.float64)


class Option(Contract):
    """A contract that is a call or a put."""

    call: Real = numeric(Spec(0, 1, False, False, ndim=0), True, _as_flags)

    @property
    def _sign(self) -> Real:
        """+1 for a call and -1 for a put."""
        return namespace(self.call).where(self.call > 0.5, 1.0, -1.0)

    def _excess(self, level: Real, strike: Real) -> Array:
        gain = self._sign * (level - strike)
        return namespace(gain).maximum(gain, 0)


class European(Option):
    """Pays `max(S - strike, 0)` at maturity, or `max(strike - S, 0)` for a put.

    The fields broadcast against each other, so a column of maturities and a row of strikes make a surface.

    >>> European(strike=[90, 100, 110], maturity=[[0.5], [1.0]], call=False).shape
    (2, 3)
    """

    strike: Real = parameter(at_least=0)

    def payoff(self, spot: Array) -> Array:
        return self._excess(spot, self.strike)

    def vanilla(self) -> Vanilla:
        return Vanilla(self.strike, self._sign)


class Digital(Option):
    """Pays at maturity if the price ends above the strike, or below it for a put.

    It pays 1 with `pays="cash"`, and the asset with `pays="asset"`.
    """

    strike: Real = parameter(at_least=0)
    pays: Literal["cash", "asset"] = setting("cash", of=("cash", "asset"))

    def payoff(self, spot: Array) -> Array:
        # At the strike it pays half, the limit of its price as maturity falls to zero.
        gain = self._sign * (spot - self.strike)
        return (1 + namespace(gain).sign(gain)) / 2 * (spot if self.pays == "asset" else 1)

    def vanilla(self) -> Vanilla:
        return Vanilla(self.strike, self._sign, self.pays)

    def tolerance_unit(self, market: Market) -> Real:
        return 1.0 if self.pays == "cash" else market.spot
