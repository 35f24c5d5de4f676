"""A model on the event that each of its Poisson processes jumps fewer than a given number of times.

Given `n` jumps in the price and `l` in the rate, the transform is the one without jumps times `mⁿ Rˡ`, where
`m = E[exp(zJ)]` and `R = (1/t) ∫ E[exp(D(s) X)] ds` spreads each jump of the rate evenly over time. Weighted
by their Poisson probabilities, these make one exponential series for each source of jumps.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import parameter, part, setting
from .._core.staging import Real
from .._numerics import complex as cx
from .base import Model, majorant_of_parts


class PoissonSum(Model):
    """The first `terms` of `whole = calm exp(-λt) Σ (λt m)ⁿ / n!`, where `calm` has no jumps."""

    whole: Model = part()
    calm: Model = part()
    intensity: Real = parameter(at_least=0)
    terms: int = setting()

    marks_explosions = True
    transform_majorant = majorant_of_parts

    def log_transform(self, z: Real, t: Real) -> Array:
        z, expected = cx.as_complex(z), self.intensity * t
        whole, calm = self.whole.log_transform(z, t), self.calm.log_transform(z, t)
        x = whole - calm + expected

        def horner(total: Array, inverse: Array) -> tuple[Array, None]:
            return 1 + total * x * inverse, None

        total, _ = jax.lax.scan(horner, jnp.ones_like(x), 1 / jnp.arange(self.terms - 1, 0, -1, dtype=float))
        return jnp.where(jnp.isinf(whole.real), whole, calm + jnp.log(total) - expected)

    def volatility_of_brownian_part(self) -> Real:
        return self.whole.volatility_of_brownian_part()
