"""A model's own bond and forward, and the shift that fits its short rate to the market's curve."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.rows import broadcast, per_row
from .._core.staging import Real, is_traced
from .._core.tiles import Packing, pack, tiled
from .._core.trees import batch_shape
from ..market import Market, accrued
from .base import Martingale, Model


def _value(static: tuple[Packing, str], row: Array) -> Array:
    packing, name = static
    model, t = packing.unpack(row)
    return jnp.asarray(getattr(model, name)(t), dtype=float)


def _of_each(name: str, model: Model, t: Real) -> Real:
    """One of a model's functions of time, in a way that compiles nothing for a shape."""
    if is_traced((model, t)):
        function = getattr(model, name)  # A user's transform may take only one time.
        return function(t) if batch_shape(model) or not np.ndim(t) else jnp.vectorize(function)(t)
    shape = np.broadcast_shapes(t.shape, batch_shape(model))
    if getattr(type(model), name) is getattr(Martingale, name):
        return np.zeros(shape)
    rows = pack((per_row(model, shape), broadcast(t, shape).ravel()))
    return tiled(_value, (rows.packing, name), rows.table, size=1024).reshape(shape)


def log_bond(model: Model, t: Real) -> Real:
    return _of_each("transform_at_zero", model, t)


def log_forward(model: Model, t: Real) -> Real:
    return _of_each("transform_at_one", model, t)


def log_discount(model: Model, market: Market, t: Real) -> Real:
    """The log of the discount factor, from the market's curve or else from the model's short rate."""
    return log_bond(model, t) if market.rate is None else -accrued(market.rate, t)


def fitted_accrual(model: Model, market: Market, t: Real) -> Array:
    """What must be added to the model's own `∫r`, up to `t`, for its bond to be the market's."""
    return accrued(market.rate, t) + (0.0 if market.rate is None else log_bond(model, t))
