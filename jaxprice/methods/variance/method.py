"""`VarianceTransform`: from a contract on variance to the means and the integrals that price it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.fields import parameter, part, unchecked
from ..._core.guards import clamp
from ..._core.precision import epsilon
from ..._core.rows import per_row
from ..._core.staging import Real, namespace, staged, stop_gradient
from ..._core.tiles import Packing, pack, tiled
from ..._core.trees import batch_shape
from ..._numerics import complex as cx
from ...contracts.base import Contract, OnVariance
from ...market import Market
from ...models.base import Model, majorant_of_parts
from ...models.bonds import log_discount
from ...models.structure import Weights
from ..base import Method, Result, lack
from ..fourier.base import later_return
from ..fourier.claim import Claim, Posed, carry, pose
from ..fourier.quadrature import Quadrature
from . import means

_STEP = 1 / 8
_EVEN = np.arange(-3.25, 4.01, _STEP)
_SCALE = 0.05  # The mean of the factors' part, in the log of the price that stands for it.


class VarianceTransform(Method):
    """Variance and volatility swaps, and VIX futures and options, under any sum of affine parts.

    Args:
        tol: the error allowed: 1e-8 by default, in variance or in vol, and so 1e-6 index points.
    """

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms = contract.on_variance()
        if terms is None:
            return "it is not a contract on variance"
        if not contract.pays_variance_terms:
            return "it has a payoff of its own"
        if terms.horizon is not None or (terms.times is not None and terms.unit is None):
            return lack(later_return, model)
        return lack(_variation, model) if terms.times is None and terms.sign is None else "it is not a swap"

    def remedy(self, contract: Contract) -> str:
        own_rate = " Under a short rate of your own, write its `factor_transform`."
        return "Loosen tol." + ("" if _terms(contract).discounted else own_rate)

    def takes_cash_dividends(self, contract: Contract) -> bool:
        """The variance is that of the price which the model drives, so a dividend is no part of it."""
        return True

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        level = _level(model, contract, market)
        if _terms(contract).sign is None or not model.factors_today():
            return _result(self, model, contract, market, level, None)
        digitals = Quadrature(tol=self.tolerance(contract) / 10)
        chances = digitals.invert(_digitals(model, contract, level, digitals.tol))
        return _result(self, model, contract, market, level, chances)


def _variation(model: Model) -> Array:
    return means.continuous(model, jnp.ones(()))


def _terms(contract: Contract) -> OnVariance:
    terms = contract.on_variance()
    assert terms is not None
    return terms


class _Level(NamedTuple):
    """The mean of the variance or of its root. An implied variance is `least + weights · x`.

    `mean` is that of the second term.
    """

    value: Array
    error: Array
    least: Real = None
    weights: Weights = ()
    mean: Real = None


def _of_one(static: tuple[Packing, float | None, bool, bool], row: Array) -> _Level:
    packing, horizon, root, discounted = static
    model, t, periods = packing.unpack(row)
    if horizon is None:
        if root:
            both = means.realised_root(model, t) / jnp.sqrt(t)
        else:
            both = (means.continuous(model, t) if periods is None else means.sampled(model, *periods)) / t
        return _Level(both[0], abs(both[0] - both[1]))
    least, weights, error = means.implied(model, t, horizon)
    transform = means.of_factors(model, weights, t, discounted)
    mean = means.slope(transform)
    both = means.root(lambda s, _: transform(cx.as_complex(-s)).real - s * least, least + mean)
    return _Level(both[0], abs(both[0] - both[1]) + error / (both[0] + epsilon()), least, weights, mean)


@staged
def _level(model: Model, contract: Contract, market: Market) -> _Level:
    """Once for each model and maturity."""
    terms, t, periods = _terms(contract), contract.maturity, None
    shape = np.broadcast_shapes(batch_shape(model), t.shape)
    xp = namespace(t)
    if terms.times is not None:
        drifts = xp.diff(carry(model, market, terms.times)[1], prepend=0)
        shape = np.broadcast_shapes(shape, drifts.shape[:-1])
        periods = [
            xp.broadcast_to(each, shape + each.shape[-1:]).reshape(-1, each.shape[-1])
            for each in (terms.times, drifts)
        ]
    rows = pack((per_row(model, shape), xp.broadcast_to(t, shape).ravel(), periods))
    static = rows.packing, terms.horizon, terms.unit is not None, terms.discounted
    return jax.tree.map(lambda each: each.reshape(shape), tiled(_of_one, static, rows.table, size=4))


class _Index(Model):
    """The price `exp(-weights · x)`, which falls as the implied variance rises."""

    model: Model = part()
    weights: Real = parameter(ndim=1)

    marks_explosions = True
    transform_majorant = majorant_of_parts

    def log_transform(self, z: Real, t: Real) -> Array:
        return means.of_factors(self.model, tuple(self.weights), t, discounted=True)(-cx.as_complex(z))

    def transform_at_zero(self, t: Real) -> Real:
        return 0.0


class _Rule(NamedTuple):
    """The option that is out of the money is the integral of a digital over the levels beyond its strike.

    The nodes, along a first axis, crowd doubly exponentially at the strike.
    """

    side: Array
    levels: Array
    weights: Array


def _rule(contract: Contract, level: _Level, ndim: int) -> _Rule:
    xp, terms = namespace(level.value), _terms(contract)
    strike, even = terms.strike / terms.unit, _EVEN.reshape(-1, *(1,) * ndim)
    side = xp.where(strike >= level.value, 1.0, -1.0)
    deviation = xp.sqrt(xp.maximum(stop_gradient(level.least + level.mean - level.value**2), epsilon()))
    distance = deviation * xp.exp(even - xp.exp(-even))
    weights = _STEP * distance * (1 + xp.exp(-even))
    # Below the strike the levels end where the factors are zero, and are squeezed to stay just above that.
    room = (strike - xp.sqrt(xp.maximum(level.least, epsilon() ** 2))) * (1 - epsilon() ** 0.5)
    some = (side < 0) & (room > 0)
    room = xp.where(some, room, deviation)
    left = xp.exp(-distance / room)
    levels = xp.where(some, strike - room * (1 - left), xp.maximum(strike, level.value) + distance)
    return _Rule(side, levels, xp.where(some, weights * left, weights * (side > 0)))


@staged
def _digitals(model: Model, contract: Contract, level: _Level, tolerance: Real) -> Posed:
    xp = namespace(level.value)
    rule = _rule(contract, level, len(np.broadcast_shapes(batch_shape(contract), level.value.shape)))
    scale = _SCALE / stop_gradient(xp.maximum(level.mean, epsilon()))
    index = unchecked(_Index, model=model, weights=xp.stack(level.weights, axis=-1) * scale[..., None])
    strike, one = xp.exp(-xp.minimum(scale * (rule.levels**2 - level.least), 30)), xp.ones(())
    return pose(Claim(index, contract.maturity, -rule.side, strike, one, one, one, "cash", False), tolerance)


@staged
def _result(
    method: Method, model: Model, contract: Contract, market: Market, level: _Level, chances: Result | None
) -> Result:
    xp, terms = namespace(level.value), _terms(contract)
    unit = terms.unit or 1.0
    value, error = unit * level.value - terms.strike, unit * (level.error + 32 * epsilon() * abs(level.value))
    if terms.sign is not None and chances is None:
        value = xp.maximum(terms.sign * value, 0)
    elif chances is not None:
        rule = _rule(contract, level, chances.price.ndim - 1)
        parts = unit * rule.weights * chances.price
        beyond, missed = parts.sum(axis=0), abs(parts[::2].sum(axis=0) - parts[1::2].sum(axis=0))
        error = error + missed + parts[-1] + unit * (rule.weights * xp.minimum(chances.error, 1)).sum(axis=0)
        value = clamp(beyond + xp.where(terms.sign == rule.side, 0, terms.sign * value), 0, np.inf)
    discount = xp.exp(log_discount(model, market, contract.maturity)) if terms.discounted else 1.0
    error = stop_gradient(error * discount)
    return Result(value * discount, error, error <= method.tolerance(contract) * unit)
