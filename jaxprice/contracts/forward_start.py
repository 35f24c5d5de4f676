"""Options whose strike is set at a later date."""

from collections.abc import Iterator

from jaxtyping import Array

from .._core.fields import Condition, parameter
from .._core.staging import Real, namespace
from .base import Vanilla
from .european import Option


class ForwardStart(Option):
    """A European option whose strike is set at `start`, to `moneyness` times the price then.

    A call pays `max(S_maturity - moneyness S_start, 0)`. Both times are in years from today. It works with
    Lévy models, square-root factors, short rates and their sums.

    >>> import jaxprice as jp
    >>> option = jp.ForwardStart(moneyness=1.0, start=1.0, maturity=2.0)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), option, jp.Market(spot=100, rate=0)):.6f}")
    7.965567
    """

    moneyness: Real = parameter(at_least=0)
    start: Real = parameter(at_least=0)

    def _conditions(self) -> Iterator[Condition]:
        message = "start must be <= maturity, both in years from today, got {} and {}"
        yield Condition(self.start <= self.maturity, message, (self.start, self.maturity))

    def _start(self) -> Array:
        """An invalid one must stay cheap to price."""
        return namespace(self.start, self.maturity).where(
            (self.start <= self.maturity) & (self.start >= 0), self.start, 0
        )

    def fixings(self) -> Array:
        xp = namespace(self.start, self.maturity)
        return xp.stack(xp.broadcast_arrays(self._start(), self.maturity), axis=-1)

    def payoff(self, spot: Array) -> Array:
        return self._excess(spot[1], self.moneyness * spot[0])

    def vanilla(self) -> Vanilla:
        return Vanilla(self.moneyness, self._sign, start=self._start())
