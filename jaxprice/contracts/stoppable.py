"""Contracts that can end before their maturity, by exercise or at a barrier."""

from collections.abc import Iterator
from typing import Literal

from jaxtyping import Array

from .._core.fields import Condition, like, parameter, replaced, setting
from .._core.staging import Real, namespace
from ..market import Market
from .base import Stopping, Vanilla
from .european import European, Option


class _Stoppable(Option):
    strike: Real = like(European, "strike")

    def payoff(self, spot: Array) -> Array:
        return self._excess(spot, self.strike)

    def vanilla(self) -> Vanilla:
        return Vanilla(self.strike, self._sign)


_COUNT = "it is the count of equally spaced dates, such as 12, not a list of times"


class _Dated(_Stoppable):
    dates: Real = parameter(at_least=1, at_most=100_000, why=_COUNT)

    def stopping(self) -> Stopping:
        return Stopping(self.dates)

    def _conditions(self) -> Iterator[Condition]:
        yield Condition(
            self.dates % 1 == 0, f"dates must be a whole number, got {{}}: {_COUNT}", (self.dates,)
        )


class Bermudan(_Dated):
    """May be exercised on `dates` equally spaced dates, the last at maturity. Today is not one of them.

    >>> import jaxprice as jp
    >>> option = jp.Bermudan(strike=110, maturity=1, dates=10, call=False)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), option, jp.Market(spot=100, rate=0.1)):.6f}")
    10.479520
    """


class American(_Stoppable):
    """May be exercised at any time, today included.

    Its default tolerance is 1e-6 of the spot under Black-Scholes, and 1e-5 under other Lévy models.

    >>> import jaxprice as jp
    >>> option = jp.American(strike=100, maturity=1, call=False)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), option, jp.Market(spot=100, rate=0.05)):.4f}")
    6.0904
    """

    def stopping(self) -> Stopping:
        return Stopping(None)

    def expired(self, market: Market) -> Array:
        # The value is the same either way. Its theta is that of the better choice an instant before.
        soon, now = (
            Option.expired(replaced(self, maturity=0 * self.maturity + 1e-6), market),
            self.payoff(market.spot),
        )
        return namespace(soon).where(soon < now, now, super().expired(market))


class Barrier(_Dated):
    """A European option that is knocked out, or in, if the price is at or beyond a barrier on any of
    `dates` equally spaced dates. The last is at maturity, and today is not one of them. There is no rebate.

    Args:
        lower, upper: the barriers, in the units of the spot. Give either or both.
        knock: `"out"` or `"in"`.

    >>> import jaxprice as jp
    >>> option = jp.Barrier(strike=100, maturity=1, dates=12, lower=80)
    >>> market = jp.Market(spot=100, rate=0.05, dividend=0.02)
    >>> print(f"{jp.price(jp.NIG(alpha=15, beta=-5, delta=0.5), option, market):.6f}")
    8.983106
    """

    lower: Real | None = parameter(at_least=0, default=None)
    upper: Real | None = parameter(above=0, default=None)
    knock: Literal["out", "in"] = setting("out")

    def _check_structure(self) -> None:
        if self.lower is None and self.upper is None:
            raise ValueError("Barrier: give lower, upper or both. An option with no barrier is a European.")
        if self.knock not in ("out", "in"):
            raise ValueError(f"Barrier: knock must be 'out' or 'in', got {self.knock!r}")

    def _conditions(self) -> Iterator[Condition]:
        yield from super()._conditions()
        if self.lower is not None and self.upper is not None:
            message = "lower must be < upper, got {} and {}"
            yield Condition(self.lower < self.upper, message, (self.lower, self.upper))

    def stopping(self) -> Stopping:
        return Stopping(self.dates, self.lower, self.upper, self.knock == "in")

    def expired(self, market: Market) -> Array:
        above = True if self.lower is None else market.spot > self.lower
        below = True if self.upper is None else market.spot < self.upper
        return super().expired(market) * ((above & below) == (self.knock == "out"))
