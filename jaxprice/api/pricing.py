"""`price` and `evaluate`, which share one path."""

import jax
import numpy as np
from jaxtyping import Array

from .._core.fields import replaced, unchecked
from .._core.guards import nan_where
from .._core.rows import broadcast
from .._core.staging import deliver, is_traced, namespace, on_host, staged
from ..contracts.base import Contract
from ..contracts.portfolio import Portfolio
from ..market import Market
from ..methods.base import Method, Result, shape_of
from ..models.base import HasTransform, Model
from . import recurring
from .inputs import Safe, make_safe
from .job import Job, prepare
from .portfolio import totals


def evaluate(
    model: HasTransform, option: Contract | Portfolio, market: Market, method: Method | None = None
) -> Result:
    """Prices options, and says how accurately. It takes what `price` takes.

    Returns:
        `price`, the best estimate even where it misses the tolerance; `error`, an estimate of its absolute
        error; and `converged`.

    >>> import jaxprice as jp
    >>> option, market = jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0)
    >>> result = jp.evaluate(jp.BlackScholes(sigma=0.2), option, market)
    >>> bool(result.converged), bool(result.error < 1e-6)
    (True, True)
    """
    if isinstance(option, Portfolio):
        return totals(evaluate, model, option, market, method)
    if (result := recurring.attempt(estimate, (model, option, market, method))) is not None:
        return result
    return deliver(prepare(model, option, market, method).grouped().run(estimate))


def price(
    model: HasTransform, option: Contract | Portfolio, market: Market, method: Method | None = None
) -> Array:
    """Prices options to the method's tolerance, `1e-8 × spot` for a European, or gives NaN where it cannot.

    It needs no `jit`, and works under `jit`, `vmap`, `grad` and their relatives in any nesting.

    Args:
        model: any pytree with a `log_transform(z, t)` method.
        option: a contract. Its fields broadcast with each other, with the market's and with the model's. A
            `Portfolio` gives its total.
        market: the spot and the curves.
        method: by default, the first that takes this model and contract: `COS()` for a European.

    Returns:
        An array of the broadcast shape. An element that misses the tolerance, or has an invalid traced
        input, is NaN, and so are its derivatives. Outside `jit` an `AccuracyWarning` says why.

    >>> import jaxprice as jp
    >>> model = jp.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
    >>> market = jp.Market(spot=100, rate=0.03, dividend=0.01)
    >>> print(f"{jp.price(model, jp.European(strike=100, maturity=1, call=False), market):.6f}")
    6.402513
    """
    if isinstance(option, Portfolio):
        return totals(price, model, option, market, method)
    if (values := recurring.attempt(prices, (model, option, market, method))) is not None:
        return values
    job = prepare(model, option, market, method).grouped()
    return deliver(warned(job.run(prices), job))


def warned(values: Array, job: Job, what: str = "prices") -> Array:
    """`values`, after a warning of any that are seen to be NaN."""
    if not is_traced(values):
        job.warn_of_failures(np.isnan(np.asarray(values)), what)
    return values


def prices(model: Model, contract: Contract, market: Market, method: Method) -> Array:
    return _settle(*_run(model, contract, market, method))[1]


def estimate(model: Model, contract: Contract, market: Market, method: Method) -> Result:
    return _settle(*_run(model, contract, market, method))[0]


def _run(model: Model, contract: Contract, market: Market, method: Method) -> tuple[Result, Contract, Safe]:
    safe = make_safe(model, contract, market)
    if is_idle(safe):
        return unchecked(Result, price=np.zeros(()), error=np.zeros(()), converged=np.False_), contract, safe
    return method.estimate(*safe[:3]), contract, safe


def is_idle(safe: Safe) -> bool:
    """Whether it is known that no option needs a method, so that nothing need be compiled."""
    if on_host(safe.valid, safe.live) and not (safe.valid & safe.live).any():
        return True
    return any(leaf.size == 0 for leaf in jax.tree.leaves(safe[:3])) and 0 in shape_of(*safe[:3])


@staged
def _settle(result: Result, contract: Contract, safe: Safe) -> tuple[Result, Array]:
    """Puts in the values of options at maturity zero, and marks those that have no value.

    The second result is the price where it converged.
    """
    value, error, converged, xp = result.price, result.error, result.converged, namespace(safe.live)
    if xp is not np or not safe.live.all():
        # The payoff now, with the derivatives that it has at the true maturity.
        now = replaced(safe.contract, maturity=xp.where(safe.live, 0, contract.maturity))
        value = xp.where(safe.live, value, now.expired(safe.market))
        error, converged = xp.where(safe.live, error, 0), converged | ~safe.live
    known, shape = safe.valid & xp.isfinite(error), shape_of(*safe[:3])
    if np.shape(value) != shape and np.broadcast_shapes(np.shape(value), shape) != shape:
        raise ValueError(
            f"the prices have shape {np.shape(value)}, but the declared fields make it {shape}. Declare each "
            "field that holds a value for each option with jaxprice.parameter()."
        )
    value, error, converged = (
        broadcast(each, shape)
        for each in (nan_where(~known, value), xp.where(known, error, np.inf), known & converged)
    )
    return unchecked(Result, price=value, error=error, converged=converged), nan_where(~converged, value)


def parameter_slopes(
    model: Model, contract: Contract, market: Market, method: Method, moved: tuple[int, ...], order: int
) -> Array | None:
    """On the host: `Method.slopes` for one model and valid options, with NaN for what did not converge."""
    with jax.core.eval_context(), np.errstate(all="ignore"):
        safe = make_safe(model, contract, market)
        found = method.slopes(*safe[:3], moved, order)
    return None if found is None else nan_where(~(found.converged & safe.valid), found.price)
