"""The named Greeks as channels, for a solver whose kernel prices on a spot of 1."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import replaced
from .._core.guards import nan_where
from .._core.staging import Real
from ..contracts.base import Contract
from ..market import Market
from ..models.base import Model
from .base import Greeks
from .bumps import has_volatility, in_everything, in_spot_and_vol, in_the_rest, no_change
from .channels import Channel, Channels, Summand

# The channels are in this order, and then come the parameters.
_IN_SPOT_AND_VOL = ("delta", "gamma", "vega", "vanna", "volga")
_NAMED = ("price", *_IN_SPOT_AND_VOL, "theta", "rho")
_SECOND = ("gamma", "vanna", "volga")


@dataclasses.dataclass(frozen=True)
class _Sensitivities:
    """The step whose rows are the `names` among what `find` finds, and any in the parameters."""

    find: Callable[..., dict[str, Any]]
    names: tuple[str, ...]

    def __call__(self, summand: Summand, inputs: tuple[Model, Contract, Market]) -> Array:
        kind: type = type(inputs)
        found = self.find(lambda *moved: summand(kind(*moved))[0], *inputs)
        price, in_parameters = found["price"], jax.tree.leaves(found.get("params"))
        named = (0 * price if found[name] is None else found[name] for name in self.names)
        columns = [each.reshape(*price.shape, -1) for each in (*named, *in_parameters)]
        return jnp.moveaxis(jnp.concatenate(columns, axis=-1), -1, 0)

    def channels(self, parameters: int) -> Channels:
        orders = [2 if name in _SECOND else int(name != "price") for name in self.names] + [1] * parameters
        return Channels(
            tuple(Channel(row, order=order) for row, order in enumerate(orders)), (self,), len(orders)
        )


def _parameters(model: Model) -> int:
    return sum(each.size for each in jax.tree.leaves(no_change(model)))


def channels_for(model: Model) -> Channels:
    """The summand's inputs are a named tuple of a model, a contract and a market."""
    return _Sensitivities(in_everything, _NAMED).channels(_parameters(model))


def halves_for(model: Model) -> tuple[Channels, Channels]:
    """Those channels in two sets, each after a price. The first needs finer grids; the second is dearer."""
    return (
        _Sensitivities(in_spot_and_vol, ("price", *_IN_SPOT_AND_VOL)).channels(0),
        _Sensitivities(in_the_rest, ("price", "theta", "rho")).channels(_parameters(model)),
    )


def greeks_of(model: Model, unit: Array, value: Array, error: Array, converged: Array) -> Greeks:
    """From the channels, along a last axis, of a kernel whose money is in multiples of `unit`, the spot."""
    blanks, structure = jax.tree.flatten(no_change(model))
    ends = len(_NAMED) + np.cumsum([0, *(each.size for each in blanks)])

    def in_money(channels: Array) -> Greeks:
        powers = {"delta": 0, "vanna": 0, "gamma": -1}
        named: dict[str, Real] = {
            name: channels[..., i] * unit ** powers.get(name, 1) for i, name in enumerate(_NAMED)
        }
        if not has_volatility(model):
            named |= dict.fromkeys(("vega", "vanna", "volga"))
        slopes = (
            (channels[..., start:stop] * unit[..., None]).reshape(value.shape[:-1] + blank.shape)
            for blank, start, stop in zip(blanks, ends, ends[1:], strict=False)
        )
        return Greeks(**named, params=jax.tree.unflatten(structure, slopes))

    return replaced(in_money(nan_where(~converged, value)), error=in_money(error))
