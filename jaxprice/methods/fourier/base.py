"""What the Fourier methods share."""

import abc
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from ...contracts.base import Contract
from ...market import Market
from ...models.base import Model
from ...models.returns import path_transform
from ..base import Greeks, Method, Result, lack
from ..channels import Channels, chosen_leaves
from ..solving import Solution, solve
from . import greeks
from .claim import Posed, pose_contract, price_channel, result, values
from .integrand import Estimate, Integrand, Problem
from .inversion import solver_for


def later_return(model: Model) -> Array:
    return path_transform(model, jnp.ones(1), jnp.full((1, 1), 0.5j))


def refusal(model: Model, contract: Contract) -> str | None:
    """Why a contract is not one integral of the transform."""
    terms = contract.vanilla()
    if terms is None:
        return "its payoff is not a call, a put or a digital"
    if contract.stopping() is not None:
        return "it may end before its maturity"
    if terms.on_a_sum:
        return "it pays on a sum of assets"
    if terms.average is not None and not terms.average.geometric:
        return "it pays on a sum of prices"
    return None if terms.start is None and terms.average is None else lack(later_return, model)


class FourierMethod(Method):
    """A method that computes the integral described in `integrand.py`."""

    @abc.abstractmethod
    def _integrate(self, integrand: Integrand, problem: Problem) -> Estimate:
        """Integrates every channel. It is never differentiated, so it may loop until it converges."""

    def _adjoint(self) -> Callable[..., tuple[Array, Array]] | None:
        return None

    def refusal(self, model: Model, contract: Contract) -> str | None:
        return refusal(model, contract)

    def shares_maturities(self) -> bool:
        return True

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        return self.invert(pose_contract(model, contract, market, self.tolerance(contract)))

    def invert(self, posed: Posed) -> Result:
        """The prices of a claim that has been laid out in rows."""
        found = self._solve(posed, Channels((price_channel(posed.claim.pays),)))
        return result(posed.claim, posed.layout, found)

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks | None:
        terms = contract.vanilla()
        if terms is None or not terms._replace(pays=None).is_plain:
            return None
        posed = pose_contract(model, contract, market, self.tolerance(contract))
        return greeks.assemble(
            posed.claim, posed.layout, self._solve(posed, greeks.channels_for(posed)), market
        )

    def slopes(
        self, model: Model, contract: Contract, market: Market, moved: tuple[int, ...], order: int
    ) -> Result:
        posed = pose_contract(model, contract, market, self.tolerance(contract))
        numbers = sum(leaf[0].size for leaf in chosen_leaves(posed.laws, moved))
        channels = Channels((price_channel(posed.claim.pays),))
        for _ in range(order):
            channels = channels.differentiated(moved, numbers, strike_moves=False)
        return values(posed.claim, posed.layout, self._solve(posed, channels))

    def _solve(self, posed: Posed, channels: Channels) -> Solution:
        solver = solver_for(posed.claim.model, self._integrate, self._adjoint())
        return solve(solver, channels, posed.laws, posed.x, posed.tolerance)
