"""The named Greeks as channels, for a solver whose kernel prices on a spot of 1."""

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
from .bumps import by_differentiation, has_volatility, no_change
from .channels import Channel, Channels, Summand

_NAMED = ("price", "delta", "gamma", "theta", "rho", "vega", "vanna", "volga")
_SECOND = ("gamma", "vanna", "volga")


def _sensitivities(summand: Summand, inputs: tuple[Model, Contract, Market]) -> Array:
    kind: type = type(inputs)
    found = by_differentiation(lambda *moved: summand(kind(*moved))[0], *inputs)
    named = (0 * found.price if getattr(found, name) is None else getattr(found, name) for name in _NAMED)
    columns = [each.reshape(*found.price.shape, -1) for each in (*named, *jax.tree.leaves(found.params))]
    return jnp.moveaxis(jnp.concatenate(columns, axis=-1), -1, 0)


def channels_for(model: Model) -> Channels:
    """The summand's inputs are a named tuple of a model, a contract and a market."""
    sizes = [each.size for each in jax.tree.leaves(no_change(model))]
    orders = [2 if name in _SECOND else int(name != "price") for name in _NAMED] + [1] * sum(sizes)
    return Channels(
        tuple(Channel(row, order=order) for row, order in enumerate(orders)), (_sensitivities,), len(orders)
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
