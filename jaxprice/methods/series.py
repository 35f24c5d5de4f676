"""Li and Wang's Poisson series.

Each term is the price given the numbers of jumps, which is an integral of the transform given those numbers.
So the terms are summed under one integral, of the transform in `models.poisson_sums`.
"""

import dataclasses

from jaxtyping import Array

from .._core.fields import setting
from .._core.precision import is_double
from .._core.staging import namespace, staged, stop_gradient
from ..contracts.base import Contract, vanilla_of
from ..market import Market
from ..models.base import Model
from ..models.bonds import fitted_accrual, log_bond, log_forward
from ..models.joint import Joint
from .base import Method, Result, lack
from .fourier import base as fourier
from .fourier.adaptive import AdaptiveSeries
from .fourier.claim import claim_of, pose
from .spread import method as spread
from .spread.integral import leg_means

_TERMS = 128


class Series(Method):
    """Li and Wang's series: prices given the numbers of jumps, weighted by their Poisson probabilities.

    It has one sum for each source of jumps: one for Merton's model, two for Li and Wang's, and three for
    their two-asset basket. It takes `BlackScholes`, `Jumps` of any size, the short rates `Vasicek`,
    `HullWhite` and `CIRRate` with `Jumps`, and sums of those. Its error includes a bound on the terms
    left out.

    Args:
        terms: each sum runs over 0 to `terms - 1` jumps, 128 by default. Use `evaluate` to see sums that
            have not converged.
        tol: the error allowed, as a fraction of the spot.
        fallback: as for `COS`, which integrates the terms.

    >>> import jaxprice as jp
    >>> model = jp.Merton(sigma=0.2, intensity=0.5, jump_mean=-0.1, jump_std=0.15)
    >>> inputs = model, jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0.03)
    >>> bool(abs(jp.price(*inputs, jp.Series(terms=12)) - jp.price(*inputs)) < 1e-6)
    True
    """

    terms: int | None = setting(None, least=1)
    fallback: bool = setting(True)

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms = contract.vanilla()
        if terms is not None and contract.fixings() is not None:
            return "it pays on the path"
        integral = (
            spread.SpreadIntegral().refusal if terms is not None and terms.on_a_sum else fourier.refusal
        )
        return integral(model, contract) or lack(_first_term, model)

    def remedy(self, contract: Contract) -> str:
        return "Raise terms or loosen tol."

    def shares_maturities(self) -> bool:
        return True

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        return _estimate(self, model, contract, market)


def _first_term(model: Model) -> Model:
    return model.poisson_sum(1)


@staged
def _estimate(method: Series, model: Model, contract: Contract, market: Market) -> Result:
    """A partial sum is no probability, so the market's curve is fitted to the whole model's bond."""
    price = _basket if vanilla_of(contract).on_a_sum else _one_asset
    result, rest = price(method, model, contract, market)
    error = stop_gradient(result.error + namespace(rest).maximum(rest, 0))
    return Result(result.price, error, error <= method.tolerance(contract) * contract.tolerance_unit(market))


def _one_asset(method: Series, model: Model, contract: Contract, market: Market) -> tuple[Result, Array]:
    """The partial sum, and a bound on the rest: a call is below the asset, a put below its strike."""
    whole, t, xp = claim_of(model, contract, market), contract.maturity, namespace(contract.maturity)
    partial = whole.model.poisson_sum(method.terms or _TERMS)
    bond = xp.exp(-fitted_accrual(whole.model, market, t))
    claim = dataclasses.replace(whole, model=partial, bond=bond, shifted=False)
    tolerance = method.tolerance(contract) / (100 if is_double() else 2)
    result = AdaptiveSeries(fallback=method.fallback).invert(pose(claim, tolerance))
    asset, cash = (
        size * (xp.exp(log(whole.model, t)) - xp.exp(log(partial, t)))
        for size, log in ((claim.asset, log_forward), (bond, log_bond))
    )
    if claim.pays is not None:
        return result, asset if claim.pays == "asset" else cash
    return result, xp.where(claim.sign > 0, asset, claim.strike * cash)


def _basket(method: Series, model: Model, contract: Contract, market: Market) -> tuple[Result, Array]:
    """The partial sum, and a bound on the rest: an option pays less than its long legs."""
    partial, t = model.poisson_sum(method.terms or _TERMS), contract.maturity
    assert isinstance(model, Joint) and isinstance(partial, Joint)
    lost = leg_means(model, t) - leg_means(partial, t)
    rest = (namespace(t).maximum(spread.legs_of(model, contract, market), 0) * lost).sum(axis=-1)
    return spread.estimate(method, partial, model, contract, market), rest
