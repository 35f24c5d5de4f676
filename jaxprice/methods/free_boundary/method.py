"""`FreeBoundary`, which refines each option until it settles."""

import numpy as np
from jaxtyping import Array

from ..._core.fields import replaced, unchecked
from ..._core.guards import clamp, standing_for
from ..._core.rows import per_row
from ..._core.staging import Real, namespace, staged, stop_gradient
from ...contracts.base import Contract, vanilla_of
from ...market import Market, in_units
from ...models.base import Model, name_of
from ..base import Greeks, Method, Result, shape_of
from ..channels import Channels
from ..named import channels_for, greeks_of
from ..solving import Solution, solve
from .put import Put, Terms
from .refinement import solver

_LEAST_STRIKE = 1e-12  # Over the spot. A lower one is as good as zero.


class FreeBoundary(Method):
    """Americans on a lognormal price, such as Black-Scholes's, for which it is the default.

    At a constant rate and yield it solves an integral equation for the exercise boundary. Curves, cash
    dividends and the two boundaries of some negative rates go to a lattice, which takes milliseconds.

    Args:
        tol: the error allowed, as a fraction of the spot; 1e-6 by default.
    """

    default_tol = 1e-6

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms, stopping = contract.vanilla(), contract.stopping()
        if stopping is None or not stopping.is_american or terms is None or not terms.is_plain:
            return "it is not an American call or put"
        return None if model.is_brownian() else f"{name_of(model)} is not a Brownian motion"

    def takes_cash_dividends(self, contract: Contract) -> bool:
        return True

    def _solve(self, model: Model, contract: Contract, market: Market, channels: Channels) -> Solution:
        puts, tolerances = _pose(model, contract, market, self.tolerance(contract))
        return solve(solver(self.tolerance(contract)), channels, puts, 0 * tolerances, tolerances)

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        return _result(model, contract, market, self._solve(model, contract, market, Channels()))

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks:
        return _greeks(model, contract, market, self._solve(model, contract, market, channels_for(model)))


@staged
def _pose(model: Model, contract: Contract, market: Market, tolerance: Real) -> tuple[Put, Array]:
    """A row for each option, with its spot as the unit of money."""
    xp, shape, terms = namespace(market.spot), shape_of(model, contract, market), vanilla_of(contract)
    unit = stop_gradient(market.spot)
    strike = standing_for(xp.maximum(terms.strike / unit, _LEAST_STRIKE), terms.strike / unit)
    own = unchecked(Terms, maturity=contract.maturity, strike=strike, sign=terms.sign)
    puts = per_row(Put(model, own, in_units(market, unit)), shape)
    return puts, xp.full((int(np.prod(shape)), 1), tolerance)


def _unfolded(found: Solution, shape: tuple[int, ...]) -> list[Array]:
    """The values, errors and convergence, with the channels along a last axis."""
    return [each.reshape(*shape, -1) for each in found[:3]]


@staged
def _result(model: Model, contract: Contract, market: Market, found: Solution) -> Result:
    value, error, converged = (each[..., 0] for each in _unfolded(found, shape_of(model, contract, market)))
    unit = stop_gradient(market.spot)
    return Result(clamp(value * unit, contract.payoff(market.spot), np.inf), error * unit, converged)


@staged
def _greeks(model: Model, contract: Contract, market: Market, found: Solution) -> Greeks:
    known = greeks_of(model, stop_gradient(market.spot), *_unfolded(found, shape_of(model, contract, market)))
    return replaced(known, price=clamp(known.price, contract.payoff(market.spot), np.inf))
