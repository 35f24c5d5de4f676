"""A contract as the sum of others."""

import functools

import numpy as np
from jaxtyping import Array

from .._core.precision import is_double
from .._core.staging import Real, namespace, stop_gradient
from .._core.trees import batch_shape, map_leaves
from ..contracts.base import Contract
from ..market import Market
from ..models.base import Model
from .base import Method, Result, shape_of
from .cos import COS

_ZERO: Real = 0.0


class Replication(Method):
    """Prices each of the contracts in a contract's `replication` by `COS`, and adds them up.

    Args:
        tol: the error allowed in the sum, as a fraction of the spot; 1e-8 by default.
    """

    def refusal(self, model: Model, contract: Contract) -> str | None:
        legs = contract.replication()
        if not legs or contract.stopping() is not None:
            return "it has no `replication`"
        return next(filter(None, (COS().refusal(model, leg) for _, leg in legs)), None)

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        tolerance = self.tolerance(contract)
        method = COS(tol=tolerance / (100 if is_double() else len(contract.replication() or [])))
        price, error = replicated(method, model, contract, market)
        return Result(price, error, error <= tolerance * contract.tolerance_unit(market))


def replicated(method: Method, model: Model, contract: Contract, market: Market) -> tuple[Array, Array]:
    """The sum of the legs' prices by `method`, and of their errors."""
    own, price, error = len(batch_shape(contract)), _ZERO, _ZERO
    # A leg's own first axes must stay in front of those of the model and the market.
    gap = functools.partial(_with_gap, own, len(shape_of(model, contract, market)) - own)
    for given, leg in contract.replication() or []:
        quantity, axes = gap(given, np.ndim(given)), tuple(range(len(batch_shape(leg)) - own))
        spread = map_leaves(lambda leaf: gap(leaf.value, len(leaf.batch_shape)), leg)
        found = method.estimate(model, spread, market)
        xp, sound = namespace(found.price), spread.is_valid_in(market) & (spread.maturity > 0)
        price = price + xp.sum(quantity * found.price, axis=axes)
        error = error + xp.sum(xp.where(sound, stop_gradient(abs(quantity) * found.error), np.inf), axis=axes)
    return price, error


def _with_gap(own: int, gap: int, array: Real, axes: int) -> Real:
    """`array`, with `gap` new axes after those of its first `axes` that are not the contract's `own`."""
    shape, extra = np.shape(array), axes - own
    return array.reshape(*shape[:extra], *(1,) * gap, *shape[extra:]) if extra > 0 and gap else array
