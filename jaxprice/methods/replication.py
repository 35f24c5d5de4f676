"""A contract as the sum of others."""

import functools
import math
import operator

from .._core.precision import is_double
from .._core.staging import namespace, stop_gradient
from ..contracts.base import Contract
from ..market import Market
from ..models.base import Model
from .base import Method, Result
from .cos import COS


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
        legs, tolerance = contract.replication() or [], self.tolerance(contract)
        method = COS(tol=tolerance / (100 if is_double() else len(legs)))
        found = [(quantity, method.estimate(model, leg, market)) for quantity, leg in legs]
        price = functools.reduce(operator.add, (quantity * each.price for quantity, each in found))
        error = stop_gradient(sum(abs(quantity) * each.error for quantity, each in found))
        sound = functools.reduce(
            operator.and_, (leg.is_valid_in(market) & (leg.maturity > 0) for _, leg in legs)
        )
        error = namespace(error, sound).where(sound, error, math.inf)
        return Result(price, error, error <= tolerance * contract.tolerance_unit(market))
