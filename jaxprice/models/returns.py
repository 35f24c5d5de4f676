"""The law of a product of powers of the returns between dates."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from .._core.fields import parameter, part
from .._core.staging import Real
from .._numerics import complex as cx
from .base import Model, Unsupported, majorant_of_parts
from .structure import Weights, weighted


def path_transform(model: Model, times: Float[Array, " dates"], powers: Complex[Array, "dates ..."]) -> Array:
    """`log E[exp(-∫r) Π Rᵢ^powersᵢ]`, for the return `Rᵢ` up to each of `times` from the one before."""

    def back(later: tuple[Array, Weights], period: tuple[Array, ...]) -> tuple[tuple[Array, Weights], None]:
        constant, slopes = model.step_back(period[0], period[1], period[2], later[1])
        if len(slopes) != len(factors):
            raise Unsupported(model, "needs a value in `factors_today` for each slope of its `step_back`")
        return (later[0] + constant, tuple(zero + slope for slope in slopes)), None

    zero, factors = jnp.zeros(powers.shape[1:], powers.dtype), model.factors_today()
    periods = powers, jnp.append(0, times[:-1]), times
    constant, slopes = jax.lax.scan(back, (zero, (zero,) * len(factors)), periods, reverse=True)[0]
    return constant + weighted(slopes, factors)


class Returns(Model):
    """The price `Π Rᵢ^loadsᵢ`, under the weight `Π Rᵢ^basesᵢ`. It is no martingale, and carries its drift.

    The last of `times` is the maturity.
    """

    model: Model = part()
    times: Real = parameter(ndim=1)
    loads: Real = parameter(ndim=1)
    bases: Real = parameter(ndim=1)

    marks_explosions = True
    transform_majorant = majorant_of_parts

    def log_transform(self, z: Real, t: Real) -> Array:
        powers = cx.scale(cx.as_complex(z)[..., None], self.loads) + self.bases
        return path_transform(self.model, self.times, jnp.moveaxis(powers, -1, 0))
