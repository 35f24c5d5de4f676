"""Pricing by simulation."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from ..._core.fields import check_count, part, setting
from ..._core.rows import Layout, per_row
from ..._core.staging import compiled, known_values
from ..._core.trees import batch_shape
from ..._numerics.sampling import as_key, as_seed, check_key
from ...contracts.base import Contract, Vanilla
from ...market import Market
from ...models.base import Model
from ...models.bonds import log_discount
from ...models.dynamics import Grid
from ...models.joint import one_step, sample
from ..base import Method, Result, lack
from ..fourier.adaptive import AdaptiveSeries
from ..fourier.claim import claim_of, pose
from .payoffs import Payout, payout

_STEPS = (100, 200, 400, 800, 1600, 3200)
_PATHS_AT_ONCE = 8192
_OPTIONS_AT_ONCE = 64


class MonteCarlo(Method):
    """Simulates the model's stochastic equations. It is the independent check on the transform methods.

    `evaluate(...).error` is the standard error, with the bias of any time steps added in quadrature.
    Memory does not grow with `paths`. Derivatives are estimates too, and are NaN where simulation has no
    unbiased one, such as the gamma of a price that only jumps.

    Args:
        key: a JAX key or a whole number. The same key gives the same prices.
        paths: the number of paths for each maturity.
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
    paths: int = setting(100_000)
    steps: int | None = setting(None)

    default_tol = float("inf")

    def _check_structure(self) -> None:
        super()._check_structure()
        check_key(self.key, "MonteCarlo")
        check_count(self.paths, 2, "MonteCarlo: paths")
        self._check_count("steps", 1)

    def refusal(self, model: Model, contract: Contract) -> str | None:
        if contract.stopping() is not None:
            return "it may end before its maturity"
        if contract.assets_shape and contract.vanilla() is None:
            return "it has a payoff of its own on several assets"
        return lack(one_step, model)

    def remedy(self, contract: Contract) -> str:
        return (
            "Raise paths and steps, or loosen tol. Simulation has no gamma without a Brownian part, no "
            "second derivative in a factor that reaches zero, and none at the end of a parameter's range."
        )

    def takes_cash_dividends(self, contract: Contract) -> bool:
        return True

    def shares_maturities(self) -> bool:
        return True

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        needed = _steps_needed(model, contract)
        chosen = next((steps for steps in _STEPS if steps >= needed), _STEPS[-1])
        steps = self.steps or chosen
        return _estimate(
            self, model, contract, market, steps, chosen if steps < min(needed, chosen) else None
        )


def _steps_needed(model: Model, contract: Contract) -> float:
    """As many as the model asks for, or none where its parameters are hidden."""
    known = known_values((model, contract.maturity))
    if known is None or (rate := known[0].steps_per_year()) is None:
        return 0
    return np.nan_to_num(np.asarray(rate) * known[1]).max()


@functools.partial(compiled, static_argnums=(4, 5))
def _estimate(
    method: MonteCarlo, model: Model, contract: Contract, market: Market, steps: int, finer: int | None
) -> Result:
    """A second run measures the bias.

    The bias falls as fast as the step once that is short enough, so a coarser run will do. Steps that are too
    long all have much the same bias, and need a `finer` run, on fewer paths.
    """
    terms, key = contract.vanilla(), as_key(method.key)
    payouts, known = [payout(model, contract, terms, market)], None
    if terms is not None and terms.on_a_sum:
        control, known = _geometric_control(*stop_gradient((model, contract, market)))
        payouts.append(payout(model, contract, control, market))

    def run(model: Model, payouts: list[Payout], key: Array, paths: int, steps: int) -> tuple[Array, Array]:
        found = _moments(model, payouts, key, paths, steps)
        mean, squares = (
            (found.mean[..., 0], found.squares[..., 0, 0]) if known is None else _controlled(found, known)
        )
        return mean, jnp.maximum(squares, 0) / (paths * (paths - 1.0))

    dates = payouts[0].dates.shape[-1]
    each = -(-steps // dates)
    price, variance = run(model, payouts, key, method.paths, each)
    if (rate := model.steps_per_year()) is not None:
        still = [Payout(*stop_gradient(one[:2]), one.pays) for one in payouts]
        rival = functools.partial(run, stop_gradient(model), still, jax.random.fold_in(key, 2**31 - 1))
        if finer:
            other, its_variance = rival(
                max(2, min(method.paths, 4 * method.paths * steps // finer)), -(-finer // dates)
            )
            variance = variance + its_variance + (other - price) ** 2
        else:
            coarser, shortfall = each // 4 or 2 * each, rate * contract.maturity / steps
            share = jnp.minimum(abs(each / coarser - 1), jnp.where(shortfall > 1, 1, np.inf))
            bias = (rival(method.paths, coarser)[0] - price) / share
            variance = jnp.where(shortfall > 4, np.inf, variance + bias**2)
    error = jnp.sqrt(stop_gradient(variance))
    error = jnp.where(jnp.isfinite(price + error), error, jnp.inf)
    allowed = method.tolerance(contract) * contract.tolerance_unit(market)
    return Result(price, error, jnp.isfinite(error) & (error <= allowed))


def _moments(model: Model, payouts: list[Payout], key: Array, paths: int, steps: int) -> "Moments":
    """Simulates once for each maturity and model, on the same random numbers."""
    dates, terms = payouts[0].dates, [each.terms for each in payouts]
    row_shape = jnp.broadcast_shapes(dates.shape[:-1], batch_shape(model))
    shape = jnp.broadcast_shapes(row_shape, *(term.shape[:-1] for term in jax.tree.leaves(terms)))
    layout = Layout(shape, row_shape)
    rows = (
        per_row(model, row_shape),
        jnp.broadcast_to(dates, row_shape + dates.shape[-1:]).reshape(-1, dates.shape[-1]),
        jax.tree.map(jax.vmap(layout.to_rows, in_axes=-1, out_axes=-1), terms),
    )
    moments = jax.lax.map(lambda row: _row(payouts, key, paths, steps, *row), rows)

    def unfold(array: Array) -> Array:
        channels = layout.from_rows(array.reshape(*array.shape[:2], -1).swapaxes(1, 2))
        return jnp.moveaxis(channels, 0, -1).reshape(channels.shape[1:] + array.shape[2:])

    return jax.tree.map(unfold, moments)


def _row(
    payouts: list[Payout], key: Array, paths: int, steps: int, model: Model, dates: Array, terms: Any
) -> "Moments":
    batches = -(-paths // _PATHS_AT_ONCE)
    grid = Grid(dates, steps, -(-paths // batches))
    options, count = len(terms[0][0]), len(payouts)

    @jax.checkpoint
    def add_batch(so_far: Moments, batch: Array) -> tuple[Moments, None]:
        drawn = sample(model, jax.random.fold_in(key, batch), grid)
        weights = jnp.where(batch * grid.paths + jnp.arange(grid.paths) < paths, jnp.exp(drawn.score), 0)

        samples = drawn, stop_gradient(drawn)  # A control variate is not differentiated.

        def of_option(terms: Any) -> Moments:
            payoffs = [payouts[i].pays(*own, samples[i]) for i, own in enumerate(terms)]
            return Moments.of(jnp.stack(payoffs), weights)

        if options <= _OPTIONS_AT_ONCE:
            found = jax.vmap(of_option)(terms)
        else:
            found = jax.lax.map(jax.checkpoint(of_option), terms, batch_size=_OPTIONS_AT_ONCE)
        return jax.vmap(Moments.merge)(so_far, found), None

    nothing = Moments(*(jnp.zeros((options, *(count,) * axes)) for axes in range(3)))
    return jax.lax.scan(add_batch, nothing, jnp.arange(batches))[0]


class Moments(NamedTuple):
    """The paths' total weight, the payoffs' means, and the sums of the products of their deviations.

    Every weight is 1 but for its derivatives. Dividing by the total centres those, which lowers their noise.
    """

    weight: Float[Array, "*options"]
    mean: Float[Array, "*options payoffs"]
    squares: Float[Array, "*options payoffs payoffs"]

    @staticmethod
    def of(payoffs: Array, weights: Array) -> "Moments":
        mean = payoffs @ weights / weights.sum()
        deviations = stop_gradient((payoffs - mean[:, None]) * weights)
        return Moments(weights.sum(), mean, deviations @ deviations.T)

    def merge(self, other: "Moments") -> "Moments":
        weight, gap = self.weight + other.weight, other.mean - self.mean
        between = stop_gradient(jnp.outer(gap, gap) * self.weight * other.weight / weight)
        return Moments(
            weight, self.mean + gap * other.weight / weight, self.squares + other.squares + between
        )


def _geometric_control(model: Model, contract: Contract, market: Market) -> tuple[Vanilla, Result]:
    """The geometric basket that moves as the arithmetic one does to first order, and its price."""
    terms, t = contract.vanilla(), contract.maturity
    assert terms is not None
    legs, bond = terms.weights * contract.legs(market)[0], jnp.exp(log_discount(model, market, t))
    gross = jnp.abs(legs).sum(axis=-1)
    gross = jnp.where(gross > 0, gross, 1)
    control = terms._replace(weights=legs / gross[..., None], geometric=True)

    claim = claim_of(model, contract, market, control)
    forward = claim.asset * jnp.exp(claim.model.transform_at_one(t)) / bond
    strike = forward * (1 + (terms.strike * bond - legs.sum(axis=-1)) / gross)
    strike = jnp.where(jnp.isfinite(strike) & (strike > 0), strike, 0)
    claim = dataclasses.replace(claim, strike=strike, unit=claim.asset)
    return control._replace(strike=strike), AdaptiveSeries(fallback=False).invert(pose(claim, 1e-6))


def _controlled(moments: Moments, known: Result) -> tuple[Array, Array]:
    """Regresses the control out of the price and of the sum of squares, but not out of the derivatives."""
    (own, cross), (_, control) = jnp.moveaxis(moments.squares, (-2, -1), (0, 1))
    miss = moments.mean[..., 1] - known.price
    usable = known.converged & (control > 0) & jnp.isfinite(miss + control)
    slope = cross / control
    correction, explained = stop_gradient([jnp.where(usable, slope * each, 0) for each in (miss, cross)])
    return moments.mean[..., 0] - correction, own - explained
