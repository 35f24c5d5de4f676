"""Keeping one bad element from spoiling the derivatives of the others, without hiding it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from .primitives import batch_first
from .staging import Real, namespace, on_host

# Multiplying by NaN would also spoil a zero cotangent, and so the gradient of a sum that leaves the bad
# element out. This is that multiplication with 0 × NaN = 0. JAX must be told that it is its own transpose.
_spoil_p = Primitive("spoil")


def _spoil(tangent: Array, bad: Array) -> Array:
    return jnp.where(bad & (tangent != 0), jnp.nan, tangent)


def spoil(tangent: Array, bad: Array) -> Array:
    """Makes a derivative NaN where `bad`, but only if something asks for it."""
    return _spoil_p.bind(*jnp.broadcast_arrays(tangent, bad))


_spoil_p.def_impl(jax.jit(_spoil))
_spoil_p.def_abstract_eval(lambda tangent, bad: tangent)
mlir.register_lowering(_spoil_p, mlir.lower_fun(_spoil, multiple_results=False))
ad.defjvp(_spoil_p, lambda change, tangent, bad: spoil(change, bad), None)
ad.primitive_transposes[_spoil_p] = lambda cotangent, tangent, bad: (
    spoil(ad.instantiate_zeros(cotangent), bad),
    None,
)
batching.primitive_batchers[_spoil_p] = lambda arrays, axes: (spoil(*batch_first(arrays, axes)), 0)


@jax.custom_jvp
def _nan_where(bad: Array, value: Array) -> Array:
    return jnp.where(bad, jnp.nan, value)


_nan_where.defjvps(
    None, lambda tangent, result, bad, value: spoil(jnp.broadcast_to(tangent, result.shape), bad)
)


def nan_where(bad: Real, value: Real) -> Real:
    """NaN where `bad`, in the value and in any derivative that involves that element."""
    return np.where(bad, np.nan, value) if on_host(bad, value) else _nan_where(bad, value)


@jax.custom_jvp
def _standing_for(value: Real, original: Real) -> Array:
    return jnp.asarray(value)


_standing_for.defjvp(lambda primals, tangents: (_standing_for(*primals), tangents[1]))


def standing_for(value: Real, original: Real) -> Real:
    """`value`, with the derivatives of `original`, which has the same shape."""
    return value if on_host(original) else _standing_for(value, original)


def clamp(value: Real, low: Real, high: Real) -> Real:
    """Clips a value to bounds that it can cross only by its error, and leaves its derivatives alone."""
    xp = namespace(value, low, high)
    return standing_for(xp.minimum(xp.maximum(value, low), high), value)


# The next two are zero. Added to a result, they make NaN of a derivative that JAX would get wrong.


@jax.custom_jvp
def no_slope(x: Real, bad: Real) -> Array:
    """Zero, whose every derivative through `x` is NaN where `bad`."""
    # Under vmap a value must be batched wherever its derivative is, so this zero depends on both inputs.
    return jnp.where(bad & jnp.isnan(x), 0.0, 0.0).astype(float)


@jax.custom_jvp
def no_curvature(x: Real, bad: Real) -> Array:
    """Zero, whose second and higher derivatives through `x` are NaN where `bad`."""
    return no_slope(x, bad)


no_slope.defjvps(lambda dx, zero, x, bad: spoil(jnp.where(bad, dx, 0), bad), None)
no_curvature.defjvps(lambda dx, zero, x, bad: dx * no_slope(x, bad), None)
