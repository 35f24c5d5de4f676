"""The contract protocol."""

import abc
from collections.abc import Iterator
from typing import ClassVar, Literal, NamedTuple, Self, cast

import jax
import numpy as np
from jaxtyping import Array

from .._core.capabilities import Capable
from .._core.fields import Condition, broadcast_shape, parameter, replaced
from .._core.loops import each_row
from .._core.precision import epsilon
from .._core.rows import per_row
from .._core.staging import Real, namespace, on_host
from .._core.trees import Leaf, is_valid, leaves
from ..market import Market, accrued, escrow


class Average(NamedTuple):
    """`past + Σ weights S` over the fixings or, if `geometric`, `past × Π S^weights`.

    With `units`, along a last axis, an option on a geometric one pays `Π S^units` times as much.
    """

    weights: Real
    past: Real
    geometric: bool
    units: Real = None


class Vanilla(NamedTuple):
    """A call (`sign` is 1) or a put (-1), which methods can price without sampling its payoff.

    Attributes:
        pays: for a digital, `"cash"` or `"asset"`.
        start: None, or a date on which the strike is multiplied by the price then.
        weights: None, or those of several assets in the underlying, which is their sum or, if `geometric`,
            the product of their powers.
        average: None, or the underlying as an average over the contract's fixings.
    """

    strike: Real
    sign: Real
    pays: Literal["cash", "asset"] | None = None
    start: Real = None
    weights: Real = None
    geometric: bool = False
    average: Average | None = None

    @property
    def is_plain(self) -> bool:
        return self.pays is None and self.start is None and self.weights is None and self.average is None

    @property
    def on_a_sum(self) -> bool:
        return self.weights is not None and not self.geometric


class Stopping(NamedTuple):
    """How a contract may end early: at a barrier if it has one, and else by exercise.

    Attributes:
        dates: the count of equally spaced dates on which it may.
        times: those dates themselves, along a last axis. With neither, it may at any time.
        knock_in: whether a barrier starts the contract, rather than ends it.
        rebate: what is paid at the hit if it is knocked out, or at maturity if it is never knocked in.
    """

    dates: Real | None
    lower: Real | None = None
    upper: Real | None = None
    knock_in: bool = False
    times: Real | None = None
    rebate: Real | None = None

    @property
    def is_continuous(self) -> bool:
        return self.dates is None and self.times is None

    @property
    def is_american(self) -> bool:
        return self.is_continuous and not self.has_barrier

    @property
    def has_barrier(self) -> bool:
        return self.lower is not None or self.upper is not None


class OnVariance(NamedTuple):
    """A payoff on a yearly variance, or on its root.

    Attributes:
        horizon: None for the variance that is realised by maturity. Otherwise it is the variance that is
            implied then, for so many years more.
        times: None if it is sampled continuously, or else the ends of its returns.
        unit: what the root is multiplied by, or None if it pays on the variance itself.
        sign: None for the level less the strike, or else 1 for a call and -1 for a put.
        discounted: False for a future, whose price is the mean level.
    """

    strike: Real
    horizon: float | None = None
    times: Real = None
    unit: float | None = None
    sign: Real = None
    discounted: bool = True


class Contract(Capable):
    """A contract says what it pays. Subclass this, declare its terms with `parameter`, and write `payoff`.

    Every contract has a `maturity`, in years. With `payoff` alone it is priced by `MonteCarlo`; with
    `replication` too, by the transform. A subclass that overrides `payoff` or `fixings` loses the
    `vanilla` and `replication` of its parent.
    """

    maturity: Real = parameter(at_least=0)

    _capabilities: ClassVar = {
        ("payoff", "fixings"): ("vanilla", "replication", "control", "pays_variance_terms"),
        ("fixings",): ("sampled",),
    }
    pays_variance_terms: ClassVar[bool] = False  # Whether `on_variance` tells the whole payoff.
    on_returns: ClassVar[bool] = False  # Whether `payoff` is given prices as multiples of today's.

    @abc.abstractmethod
    def payoff(self, spot: Array) -> Array:
        """What is paid, given the price then. With `fixings`, the first axis of `spot` runs over them, and
        it may give an amount for each."""

    def fixings(self) -> Array | None:
        """For a payoff on the path, its increasing dates along a last axis, which end at `maturity`."""
        return None

    def stopping(self) -> Stopping | None:
        """How the contract may end before its maturity, if it may."""
        return None

    def vanilla(self) -> Vanilla | None:
        """The payoff as a call, a put or a digital, if it is one."""
        return None

    def replication(self) -> list[tuple[Real, "Contract"]] | None:
        """Quantities of other contracts that together pay the same, if there are such.

        Any axes that one has before those of this contract are summed.
        """
        return None

    def on_variance(self) -> OnVariance | None:
        """The payoff as one on a variance, if it is one. `payoff` is then given that, and not the price."""
        return None

    def sampled(self, count: int, market: Market) -> "Contract | None":
        """A barrier or a variance as a payoff on the path, for simulation.

        `count` is that of its dates or, where it looks at the price continuously, how many may stand for
        that. The bias must fall as `1 / count`.
        """
        return None

    def control(self) -> "Contract | None":
        """A contract on the same fixings that pays nearly the same, with a `vanilla` or `replication`."""
        return None

    def aged(self, time: Real) -> Self:
        """The contract after so much time has passed, to which theta refers."""
        dates = {name: value - time for name, value, spec in self._numbers() if spec.role == "time"}
        return replaced(self, **dates | {"maturity": self.maturity - time})

    def value_conditions(self) -> Iterator[Condition]:
        yield from super().value_conditions()
        if (times := self.fixings()) is not None:
            xp = namespace(times)
            yield Condition(xp.diff(times, prepend=0) >= 0, "its fixings must increase from today", (), 1)
            message, last = "its last fixing must be its maturity, got {} and {}", times[..., -1]
            yield Condition(
                abs(last - self.maturity) <= 16 * epsilon() * abs(last), message, (last, self.maturity)
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the fields broadcast."""
        shapes = {name: np.shape(value) for name, value, spec in self._numbers() if spec.ndim == 0}
        return broadcast_shape(shapes, type(self).__name__)

    @property
    def assets_shape(self) -> tuple[int, ...]:
        """The shape of one option's spot."""
        return ()

    def batched(self, market: Market) -> list[Leaf]:
        """The arrays of this contract and its market, whose batch shapes broadcast to that of the prices."""
        return leaves(self) + leaves(market)

    def is_valid_in(self, market: Market) -> Array:
        """Which options have a contract and a market within their ranges."""
        valid = is_valid((self, market))
        return (
            valid if market.cash_dividends is None else valid & (escrow(market, self.maturity) < market.spot)
        )

    def tolerance_unit(self, market: Market) -> Real:
        """The amount of which a tolerance is a fraction."""
        return market.spot

    def prepaid(self, market: Market, time: Real) -> Array:
        """The value today of the asset, delivered at `time`."""
        paid = accrued(market.dividend, time)
        return market.spot * namespace(paid).exp(-paid)

    def legs(self, market: Market) -> tuple[Array, Array]:
        """The values today of the asset, and of 1, delivered at maturity."""
        earned = accrued(market.rate, self.maturity)
        return self.prepaid(market, self.maturity), namespace(earned).exp(-earned)

    def expired(self, market: Market) -> Array:
        """The value at maturity zero. It and its derivatives are those of a price with no randomness."""
        found = self.batched(market)
        shape = np.broadcast_shapes(*(leaf.batch_shape for leaf in found))
        if shape and self.vanilla() is None:  # A payoff of its own is given one option at a time.
            rows = per_row((self, market), shape, found)
            if on_host(*jax.tree.leaves(rows)):
                return each_row(lambda row: Contract.expired(*row), rows).reshape(shape)
            return jax.vmap(Contract.expired)(*rows).reshape(shape)
        xp, times = namespace(self.maturity), self.fixings()
        if times is None:
            times = self.maturity
        else:
            times = xp.moveaxis(xp.broadcast_to(times, (*shape, times.shape[-1])), -1, 0)
        growth = xp.exp(accrued(market.rate, times))
        spots = self.prepaid(market, times) * growth[(..., *(None for _ in self.assets_shape))]
        paid = self.payoff(spots / market.spot if self.on_returns else spots)
        at_each = self.fixings() is not None and np.ndim(paid) > len(shape)
        return (paid / growth).sum(axis=0) if at_each else self.legs(market)[1] * paid


def vanilla_of(contract: Contract) -> Vanilla:
    """For a method that refuses a contract with none."""
    return cast(Vanilla, contract.vanilla())


def stopping_of(contract: Contract) -> Stopping:
    return cast(Stopping, contract.stopping())
