"""A law that is a mixture of lognormals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.staging import Real, namespace
from .._numerics import complex as cx
from .._numerics.black import black


class Lognormals(NamedTuple):
    """The price over its forward is lognormal with one of `means`, by the chance in `weights`.

    `variances` are those of its logarithm.
    """

    weights: Float[Array, "... components"]
    means: Float[Array, "... components"]
    variances: Float[Array, "... components"]

    def times(self, other: "Lognormals") -> "Lognormals":
        """The law of the product of two independent prices."""
        pairs = [(own[..., :, None], its[..., None, :]) for own, its in zip(self, other, strict=True)]
        fields = jnp.multiply(*pairs[0]), jnp.multiply(*pairs[1]), jnp.add(*pairs[2])
        return Lognormals(*(jax.lax.collapse(each, -2) for each in jnp.broadcast_arrays(*fields)))

    def option(self, strike: Real, sign: Real) -> Array:
        """The undiscounted call (`sign` is 1) or put (-1), on a forward of 1."""
        deviations = namespace(self.variances).sqrt(self.variances)
        return (self.weights * black(self.means, strike, deviations, sign)).sum(axis=-1)

    def log_transform(self, z: Array, majorant: Real = False) -> Array:
        """Where `majorant`, the components' moduli are added, which cannot cancel."""
        z = z[..., None]
        logs = cx.scale(z, jnp.log(self.means)) + cx.scale(z * z - z, self.variances / 2)
        top = jax.lax.stop_gradient(jnp.where(self.weights > 0, logs.real, -jnp.inf).max(axis=-1))
        # Only a component with no weight can be above the top, and it must not overflow.
        logs = cx.from_parts(jnp.minimum(logs.real - top[..., None], 60), jnp.where(majorant, 0, logs.imag))
        return top + cx.log(cx.scale(cx.exp(logs), self.weights).sum(axis=-1))
