"""Contracts that can end before their maturity, by exercise."""

from collections.abc import Iterator

from jaxtyping import Array

from .._core.fields import Condition, like, parameter, replaced
from .._core.staging import Real, namespace
from ..market import Market
from .base import Stopping, Vanilla
from .european import European, Option
from .scheduled import COUNT, Scheduled


class Stoppable(Option):
    """A call or a put that may end early."""

    strike: Real = like(European, "strike")

    def payoff(self, spot: Array) -> Array:
        return self._excess(spot, self.strike)

    def vanilla(self) -> Vanilla:
        return Vanilla(self.strike, self._sign)


class Dated(Scheduled):
    """A contract whose count of dates is data, and so may differ from option to option."""

    dates: Real | None = parameter(at_least=1, at_most=100_000, why=COUNT, default=None)

    def _conditions(self) -> Iterator[Condition]:
        yield from super()._conditions()
        if self.dates is not None:
            yield Condition(
                self.dates % 1 == 0, f"dates must be a whole number, got {{}}: {COUNT}", (self.dates,)
            )


class Bermudan(Dated, Stoppable):
    """May be exercised on `dates` equally spaced dates, the last at maturity. Today is not one of them.

    With `times` in place of `dates`, it may be exercised at each of those, and at maturity.

    >>> import jaxprice as jp
    >>> option = jp.Bermudan(strike=110, maturity=1, dates=10, call=False)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), option, jp.Market(spot=100, rate=0.1)):.6f}")
    10.479520
    """

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.dates is None and self.times is None:
            raise ValueError(
                "Bermudan needs dates, a count such as 12, or times, a list. With neither, use American."
            )

    def stopping(self) -> Stopping:
        return Stopping(self.dates, times=self.times)


class American(Stoppable):
    """May be exercised at any time, today included.

    Its default tolerance is 1e-6 of the spot under Black-Scholes, and 1e-5 under other models.

    >>> import jaxprice as jp
    >>> option = jp.American(strike=100, maturity=1, call=False)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), option, jp.Market(spot=100, rate=0.05)):.4f}")
    6.0904
    """

    def stopping(self) -> Stopping:
        return Stopping(None)

    def expired(self, market: Market) -> Array:
        # The value is the same either way. Its theta is that of the better choice an instant before.
        soon = Option.expired(replaced(self, maturity=0 * self.maturity + 1e-6), market)
        now = self.payoff(market.spot)
        return namespace(soon).where(soon < now, now, super().expired(market))
