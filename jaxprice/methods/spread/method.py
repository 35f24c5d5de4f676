"""From a basket of two assets to its three legs, and back to a price."""

import numpy as np
from jaxtyping import Array, Float

from ..._core.guards import no_slope
from ..._core.loops import each_row
from ..._core.rows import broadcast, per_row
from ..._core.staging import namespace, on_host, staged, stop_gradient
from ..._core.tiles import call
from ..._core.trees import batch_shape
from ...contracts.base import Contract, vanilla_of
from ...market import Market
from ...models.base import Model
from ...models.bonds import fitted_accrual
from ...models.joint import Joint
from ..base import Method, Result
from . import integral


class SpreadIntegral(Method):
    """Arithmetic baskets and spreads on two assets, by Hurd and Zhou's Fourier integral over a plane.

    Args:
        tol: the error allowed, as a fraction of the basket's size today; 1e-8 by default.
    """

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms = contract.vanilla()
        if terms is None or not terms.on_a_sum or contract.stopping() is not None:
            return "it is not a European option on a sum of assets"
        return None if contract.assets_shape == (2,) else "it is an arithmetic basket of more than two assets"

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        assert isinstance(model, Joint)
        return estimate(self, model, model, contract, market)


def legs_of(model: Joint, contract: Contract, market: Market) -> Float[Array, "... 3"]:
    """What the holder gets of the strike and of each asset, but for the model's random factors."""
    terms, xp = vanilla_of(contract), namespace(market.spot)
    held = xp.moveaxis(terms.weights * contract.legs(market)[0], -1, 0)
    cash = -terms.strike * xp.exp(-fitted_accrual(model, market, contract.maturity))
    return xp.stack(xp.broadcast_arrays(cash, *held), axis=-1) * terms.sign[..., None]


@staged
def estimate(method: Method, model: Joint, fitted: Joint, contract: Contract, market: Market) -> Result:
    """Prices options one at a time. It is `fitted` whose short rate is fitted to the market's curve."""
    terms, tolerance = vanilla_of(contract), method.tolerance(contract)
    unit = stop_gradient(contract.tolerance_unit(market))
    legs = legs_of(fitted, contract, market) / unit[..., None]
    shape = np.broadcast_shapes(legs.shape[:-1], batch_shape(model))
    options = (
        per_row(model, shape),
        broadcast(contract.maturity, shape).ravel(),
        broadcast(legs, (*shape, 3)).reshape(-1, 3),
    )
    found = each_row(lambda option: call(integral.price, tolerance, *option), options)
    price, error = (array.reshape(shape) for array in found)
    price = price * unit
    if not on_host(price):
        # The integral gives derivatives in a leg's logarithm, which say nothing of a leg that is nearly zero.
        slight = abs(legs) < 1e-5
        price += no_slope(terms.strike, slight[..., 0])
        price += no_slope(terms.weights, slight[..., 1:]).sum(axis=-1)
    return Result(price, error * unit, error <= tolerance)
