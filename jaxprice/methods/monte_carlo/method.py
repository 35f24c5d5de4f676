"""Pricing by simulation."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.fields import part, replaced, setting
from ..._core.guards import nan_where
from ..._core.staging import compiled, known_values, stop_gradient
from ..._numerics.sampling import as_key, as_seed, check_key
from ...contracts.base import Contract, Vanilla, vanilla_of
from ...market import Market
from ...models.base import Model
from ...models.bonds import log_discount
from ...models.joint import one_step
from ..base import Greeks, Method, Result, lack, shape_of
from ..bumps import by_differentiation
from ..fourier.adaptive import AdaptiveSeries
from ..fourier.claim import Claim, claim_of, pose
from ..replication import Replication, replicated
from .batches import simulated, sizes, variance_of_mean
from .payoffs import payout

_STEPS = (100, 200, 400, 800, 1600, 3200)
_ANY_MARKET = Market(spot=1.0, rate=0.0)
_WATCHED = 2.56  # The dates that stand for continuous time, for each step.


class MonteCarlo(Method):
    """Simulates the model's stochastic equations. It is the independent check on the other methods, and the
    default where none of them applies.

    `evaluate(...).error` is the standard error, with the bias of any time steps added in quadrature.
    Memory does not grow with `paths`. Greeks are estimates too, with standard errors in `Greeks.error`. They
    are NaN where simulation has no unbiased one, such as the gamma of a price that only jumps.

    Args:
        key: a JAX key or a whole number. The same key gives the same prices.
        paths: the number of paths for each maturity, which is rounded up to fill the last batch.
        steps: the time steps to each maturity, for square-root factors. By default they are chosen from the
            model and the maturity, or are 100 where `jit` or `vmap` hides those.
        tol: the error allowed, as a fraction of the spot. By default any will do.

    >>> import jaxprice as jp
    >>> model = jp.Merton(sigma=0.2, intensity=0.5, jump_mean=-0.1, jump_std=0.15)
    >>> inputs = model, jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0.03)
    >>> result = jp.evaluate(*inputs, jp.MonteCarlo(key=1))
    >>> bool(abs(result.price - jp.price(*inputs)) < 4 * result.error < 0.05)
    True
    """

    key: Any = part(0, converter=as_seed)
    paths: int = setting(100_000, least=2)
    steps: int | None = setting(None, least=1)
    dates: int | None = setting(None, init=False, repr=False)  # A barrier's, from `settled`.

    default_tol = float("inf")

    def _check_structure(self) -> None:
        super()._check_structure()
        check_key(self.key, "MonteCarlo")

    def refusal(self, model: Model, contract: Contract) -> str | None:
        stopping = contract.stopping()
        if stopping is not None and not stopping.has_barrier:
            return "it may be exercised before its maturity"
        if contract.assets_shape and contract.vanilla() is None:
            return "it has a payoff of its own on several assets"
        if (stopping or contract.on_variance()) and contract.sampled(1, _ANY_MARKET) is None:
            return "it is not a payoff on the path of the price"
        if stopping is not None and stopping.dates is not None and _count(contract) is None:
            return (
                "its `dates` is not one known number. Under jit, close over the contract, or give it times="
            )
        return lack(one_step, model)

    def remedy(self, contract: Contract) -> str:
        return (
            "Raise paths and steps, or loosen tol. The Greeks of a payoff that jumps need Gaussian noise in "
            "every step: otherwise write each condition with jaxprice.smooth_step. Simulation has no gamma "
            "without a Brownian part, no second derivative in a factor that reaches zero, and none at the "
            "end of a parameter's range."
        )

    def takes_cash_dividends(self, contract: Contract) -> bool:
        return True

    def shares_maturities(self) -> bool:
        return True

    def settled(self, contract: Contract) -> "MonteCarlo":
        return replaced(self, dates=_count(contract))

    def _steps(self, model: Model, contract: Contract) -> tuple[int, int | None]:
        """Those to take; and, if the user gave too few, those that the model needs."""
        needed = _steps_needed(model, contract)
        chosen = next((steps for steps in _STEPS if steps >= needed), _STEPS[-1])
        steps = self.steps or chosen
        return steps, chosen if steps < min(needed, chosen) else None

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        # The control's price is found outside the program, where the host may do so without compiling.
        known = _known(*jax.tree.map(stop_gradient, (model, contract, market)))
        return _estimate(self, model, contract, market, known, *self._steps(model, contract))

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks:
        found = _greeks(self, model, contract, market, self._steps(model, contract)[0])
        result = self.estimate(model, contract, market)
        price = nan_where(~result.converged, result.price)
        return replaced(found, price=price, error=replaced(found.error, price=result.error))


def _count(contract: Contract) -> int | None:
    """A barrier's count of dates, if it is known and the same for every option."""
    stopping = contract.stopping()
    dates = None if stopping is None or stopping.dates is None else known_values(stopping.dates)
    return int(dates.flat[0]) if dates is not None and dates.size and np.ptp(dates) == 0 else None


def _steps_needed(model: Model, contract: Contract) -> float:
    """As many as the model asks for, or none where its parameters are hidden."""
    known = known_values((model, contract.maturity))
    if known is None or (rate := known[0].steps_per_year()) is None:
        return 0
    return np.nan_to_num(np.asarray(rate) * known[1]).max()


class _Control(NamedTuple):
    """A contract that moves with the one that is priced."""

    contract: Contract
    terms: Vanilla | None
    known: Result


class _Run(NamedTuple):
    """Each batch's price, and the variance of their mean.

    `fineness` counts the steps between two dates and, where they stand for continuous time, the dates.
    """

    prices: Array
    variance: Array
    fineness: tuple[int, int]


def _run(
    method: MonteCarlo, model: Model, contract: Contract, market: Market, steps: int, control: _Control | None
) -> _Run:
    sampled = contract.sampled(method.dates or 4 * max(1, round(_WATCHED * steps / 4)), market) or contract
    payouts = [payout(model, sampled, sampled.vanilla(), market)]
    if control is not None:
        payouts.append(payout(model, control.contract, control.terms, market))
    dates = payouts[0].dates.shape[-1]
    found = simulated(model, payouts, as_key(method.key), method.paths, -(-steps // dates))
    paths = math.prod(sizes(method.paths))
    prices, of_one, of_control = found.estimates(control.known if control else None, paths)
    # Sobol's points are not independent, so only whole batches tell their error.
    variance = variance_of_mean(prices) if payouts[0].draws else jnp.maximum(of_one, 0) / (paths - 1.0)
    variance = variance + of_control**2
    return _Run(prices, variance, (-(-steps // dates), dates))


@functools.partial(compiled, static_argnums=(5, 6))
def _estimate(
    method: MonteCarlo,
    model: Model,
    contract: Contract,
    market: Market,
    known: Result | None,
    steps: int,
    finer: int | None,
) -> Result:
    """A second run measures the bias.

    The bias falls as fast as the step once that is short enough, so a coarser run will do. Steps that are too
    long all have much the same bias, and need a `finer` run, on fewer paths.
    """
    held: tuple[Model, Contract, Market] = jax.tree.map(stop_gradient, (model, contract, market))
    control, rate = _control(*held, known), model.steps_per_year()
    found = _run(method, model, contract, market, steps, control)
    price, variance, (each, dates) = found.prices.mean(axis=0), found.variance, found.fineness
    rival = replaced(method, key=jax.random.fold_in(as_key(method.key), 2**31 - 1))
    if finer:
        paths = max(2, min(method.paths, 4 * method.paths * steps // finer))
        other = _run(replaced(rival, paths=paths), *held, finer, control)
        variance = variance + other.variance + (other.prices.mean(axis=0) - price) ** 2
    elif rate is not None or _is_continuous(contract):
        coarser = steps // 4 if _is_continuous(contract) else (each // 4 or 2 * each) * dates
        other = _run(rival, *held, coarser or 4, control)
        shortfall = (0.0 if rate is None else rate) * contract.maturity / steps
        share = abs(each * dates / np.prod(other.fineness) - 1) or 1.0
        bias = (other.prices.mean(axis=0) - price) / jnp.minimum(share, jnp.where(shortfall > 1, 1, np.inf))
        variance = jnp.where(shortfall > 4, np.inf, variance + bias**2)
    error = jnp.sqrt(stop_gradient(variance))
    error = jnp.where(jnp.isfinite(price + error), error, jnp.inf)
    allowed = method.tolerance(contract) * contract.tolerance_unit(market)
    return Result(price, error, jnp.isfinite(error) & (error <= allowed))


@functools.partial(compiled, static_argnums=4)
def _greeks(method: MonteCarlo, model: Model, contract: Contract, market: Market, steps: int) -> Greeks:
    shape = sizes(method.paths)[:1] + shape_of(model, contract, market)

    def prices(model: Model, contract: Contract, market: Market) -> Array:
        found = _run(method, model, contract, market, steps, None).prices
        return jnp.broadcast_to(
            found.reshape(len(found), *(1,) * (len(shape) - found.ndim), *found.shape[1:]), shape
        )

    each = by_differentiation(prices, model, contract, market)
    error = jax.tree.map(lambda batches: jnp.sqrt(variance_of_mean(batches)), each)
    return replaced(jax.tree.map(lambda batches: batches.mean(axis=0), each), error=error)


def _is_continuous(contract: Contract) -> bool:
    stopping, terms = contract.stopping(), contract.on_variance()
    return stopping.is_continuous if stopping else terms is not None and terms.times is None


def _known(model: Model, contract: Contract, market: Market) -> Result | None:
    """The price of the contract's own control, if it has one that the model can price."""
    control, series = contract.control(), AdaptiveSeries(fallback=False)
    if control is None or market.cash_dividends is not None:
        return None
    if not series.refusal(model, control):
        return series.estimate(model, control, market)
    if Replication().refusal(model, control):
        return None
    price, error = replicated(series, model, control, market)
    return Result(price, error, error < np.inf)


def _control(model: Model, contract: Contract, market: Market, known: Result | None) -> _Control | None:
    terms, control = contract.vanilla(), contract.control()
    if terms is not None and terms.on_a_sum:
        terms, claim = _geometric(model, contract, market)
        return _Control(contract, terms, AdaptiveSeries(fallback=False).invert(pose(claim, 1e-6)))
    return None if known is None or control is None else _Control(control, control.vanilla(), known)


def _geometric(model: Model, contract: Contract, market: Market) -> tuple[Vanilla, Claim]:
    """The geometric basket that moves as the arithmetic one does to first order."""
    terms, t = vanilla_of(contract), contract.maturity
    legs, bond = terms.weights * contract.legs(market)[0], jnp.exp(log_discount(model, market, t))
    gross = jnp.abs(legs).sum(axis=-1)
    gross = jnp.where(gross > 0, gross, 1)
    control = terms._replace(weights=legs / gross[..., None], geometric=True)
    claim = claim_of(model, contract, market, control)
    forward = claim.asset * jnp.exp(claim.model.transform_at_one(t)) / bond
    strike = forward * (1 + (terms.strike * bond - legs.sum(axis=-1)) / gross)
    strike = jnp.where(jnp.isfinite(strike) & (strike > 0), strike, 0)
    return control._replace(strike=strike), dataclasses.replace(claim, strike=strike, unit=claim.asset)
