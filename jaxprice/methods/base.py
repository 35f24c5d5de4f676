"""The method protocol, and what a method returns."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
from jaxtyping import Array

from .._core import precision
from .._core.capabilities import Capable
from .._core.fields import broadcast_shape, setting
from .._core.trees import leaves, map_leaves
from ..contracts.base import Contract
from ..market import Market
from ..models.base import Model, Unsupported


class Result(eqx.Module):
    """Prices with their accuracy. Each field has the shape of the options.

    Attributes:
        price: the best estimate, even where it misses the tolerance. NaN where an input is invalid.
        error: an estimate of the price's absolute error, in the price's units.
        converged: whether the price meets the method's tolerance.
    """

    price: Array
    error: Array
    converged: Array

    def __repr__(self) -> str:
        return f"Result(price={self.price}, error={self.error}, converged={self.converged})"


class Greeks(eqx.Module):
    """Prices and their sensitivities, per unit and per year, each with the shape of the options.

    A Greek that does not exist, or that missed its tolerance, is NaN.

    Attributes:
        delta, gamma: in the spot. With several assets they gain one last axis, and two.
        theta: `-∂/∂maturity`.
        rho: in a parallel shift of the market's curve, or in `r0` where the model discounts.
        vega, vanna, volga: in today's diffusive volatility, `sigma` or `√v0`, several factors scaling
            together. `None` where the model has none.
        params: a model whose every leaf holds the sensitivity of each option to that parameter.
        error: a `Greeks` of estimated absolute errors, or of standard errors, where the method has them.
        converged: whether an option's price and Greeks are all there.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    rho: Array | None
    vega: Array | None
    vanna: Array | None
    volga: Array | None
    params: Any
    error: "Greeks | None" = None
    converged: Array | None = None

    def __repr__(self) -> str:
        shown = (f"    {field.name}={getattr(self, field.name)}," for field in dataclasses.fields(self)[:9])
        return "\n".join(["Greeks(", *shown, ")"])


class Method(Capable):
    """A way to price. Subclass this and write `estimate`, and `refusal` for what it cannot price.

    `tol` is the error allowed, as a fraction of the spot. Declare other settings with
    `equinox.field(static=True)`. A subclass that overrides `estimate` loses the `greeks` of its parent.
    """

    tol: float | None = setting(None)

    _capabilities: ClassVar = {("estimate",): ("greeks", "slopes", "takes_cash_dividends")}

    default_tol: ClassVar[float] = 1e-8

    def refusal(self, model: Model, contract: Contract) -> str | None:
        """Why this method cannot price the contract under the model, or None if it can."""
        return None

    @abc.abstractmethod
    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        """Prices, as a differentiable JAX function. The results' fields broadcast to the options' shape.

        The arrays may be NumPy's or traced. Maturities are positive, and the contract and market are valid.
        An invalid model arrives as NaN.
        """

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks | None:
        """The Greeks with their errors, where the method has a better way than differentiating `estimate`."""
        return None

    def slopes(
        self, model: Model, contract: Contract, market: Market, moved: tuple[int, ...], order: int
    ) -> Result | None:
        """The prices' derivatives in each number of the model's `moved` leaves, if it has them untraced.

        They are along a first axis, which flattens `order` axes that each begin with no derivative.
        """
        return None

    def tolerance(self, contract: Contract) -> float:
        """The error allowed, as a fraction of `contract.tolerance_unit(market)`."""
        return precision.tolerance(self.tol, self.default_tol)

    def remedy(self, contract: Contract) -> str:
        """What a user can do about prices that miss the tolerance."""
        return "Loosen tol."

    def takes_cash_dividends(self, contract: Contract) -> bool:
        """Whether it heeds `market.cash_dividends`. They are there only for a contract that looks at the
        price before one is paid; for any other they have been taken out of the spot."""
        return False

    def settled(self, contract: Contract) -> Self:
        """The method with whatever it must read off the user's contract, which may later be traced."""
        return self

    def shares_maturities(self) -> bool:
        """Whether it does less work on options that are laid out with one maturity a row."""
        return False

    def _check_structure(self) -> None:
        if self.tol is not None and not (isinstance(self.tol, int | float) and 0 < self.tol < math.inf):
            raise ValueError(f"{type(self).__name__}: tol must be a number > 0, got {self.tol!r}")


def shape_of(model: Model, contract: Contract, market: Market) -> tuple[int, ...]:
    """The shape of the prices."""
    shapes = {leaf.name: leaf.batch_shape for leaf in contract.batched(market)}
    shapes |= {f"the model's {leaf.name}": leaf.batch_shape for leaf in leaves(model)}
    return broadcast_shape(shapes, "The option, market and model")


def lack(ask: Callable[[Model], object], model: Model) -> str | None:
    """What the model lacks to answer `ask`, found by tracing it once for each kind of model."""
    one = map_leaves(lambda leaf: jax.ShapeDtypeStruct(leaf.own_shape, leaf.value.dtype), model)
    shapes, structure = jax.tree.flatten(one)
    return _lack(ask, structure, tuple(shapes))


@functools.lru_cache(maxsize=512)
def _lack(ask: Callable[[Model], object], structure: Any, shapes: tuple[Hashable, ...]) -> str | None:
    try:
        jax.eval_shape(lambda model: (ask(model), None)[1], jax.tree.unflatten(structure, shapes))
    except Unsupported as error:
        return str(error)
    return None
