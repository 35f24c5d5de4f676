"""The law of the return between two future dates."""

from jaxtyping import Array

from .._core.fields import parameter, part, setting
from .._core.staging import Real
from .._numerics import complex as cx
from .base import Model, majorant_of_parts


class ForwardReturn(Model):
    """`model`'s return from `start` onwards, weighted by the discounted price at `start`:

        log E[exp(-∫r) (S_start / S_0) (S_t / S_start)^z]

    If `shifted`, the short rate is moved so that its bonds to `start` and to `t` are both worth 1.
    """

    model: Model = part()
    start: Real = parameter(at_least=0)
    shifted: bool = setting()

    marks_explosions = True
    transform_majorant = majorant_of_parts

    def log_transform(self, z: Real, t: Real) -> Array:
        z, model = cx.as_complex(z), self.model
        value = model.later_return_transform(z, self.start, t)
        if self.shifted and model.discounting_parts():
            return value + cx.scale(z - 1, model.transform_at_zero(t) - model.transform_at_zero(self.start))
        return cx.as_complex(value)

    def transform_at_zero(self, t: Real) -> Real:
        # Weighting by the price changes the law of a rate that drives it, so this is not a ratio of bonds.
        return self.log_transform(0.0, t).real if self.model.discounting_parts() else 0.0

    def transform_at_one(self, t: Real) -> Real:
        return self.model.transform_at_one(t)
