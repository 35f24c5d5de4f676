"""`FiniteDifferences`: which contracts it takes, and when it has converged."""

import operator
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Array

from ..._core import precision
from ..._core.fields import replaced, unchecked
from ..._core.guards import clamp
from ..._core.staging import Real, namespace, staged
from ...contracts.base import Contract, stopping_of, vanilla_of
from ...market import Market
from ...models.base import Model, Unsupported
from ..base import Greeks, Result, lack
from ..fourier.adaptive import AdaptiveSeries
from ..levels import LevelMethod, Levels, Task, Terms
from . import stepping
from .survey import Stoppable, Survey, survey

T = TypeVar("T", Result, Greeks)
_NO_BARRIER = 1e15
_MOST_WORK = 6e8  # Nodes times steps, for one level.


class FiniteDifferences(LevelMethod):
    """Early exercise and barriers, under at most one Heston variance with any Lévy parts and `Events`.

    It solves the pricing equation on finer and finer grids, and extrapolates. Feller's condition need not
    hold. Americans and Bermudans that differ only in strike share one solution.

    Args:
        tol: the error allowed, as a fraction of the spot; 1e-5 by default.
    """

    default_tol = 1e-5

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms = contract.vanilla()
        if contract.stopping() is None:
            return "it cannot end before its maturity"
        if terms is None or not terms.is_plain:
            return "its payoff is not a call or a put"
        return lack(_split, model)

    def takes_cash_dividends(self, contract: Contract) -> bool:
        return not stopping_of(contract).has_barrier

    def _terms(self, contract: Contract, market: Market, unit: Array) -> Terms:
        vanilla, stopping = vanilla_of(contract), stopping_of(contract)
        zero = 0 * unit.ravel()[0]
        rebate = zero if stopping.rebate is None else stopping.rebate / unit
        return unchecked(
            Stoppable,
            maturity=contract.maturity,
            sign=vanilla.sign,
            times=stopping.times,
            dates=stopping.dates,
            lower=zero if stopping.lower is None else stopping.lower / unit,
            upper=zero + _NO_BARRIER if stopping.upper is None else stopping.upper / unit,
            at_hit=zero if stopping.knock_in else rebate,
            at_maturity=-rebate if stopping.knock_in else zero,
            barriers=stopping.has_barrier,
            one_strike=stopping.has_barrier or market.cash_dividends is not None,
        )

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        whole = series.estimate(model, contract, market) if (series := self._european(contract)) else None
        return _completed(super().estimate(model, contract, market), whole, contract, market)

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks:
        whole = series.greeks(model, contract, market) if (series := self._european(contract)) else None
        return _completed(super().greeks(model, contract, market), whole, contract, market)

    def _european(self, contract: Contract) -> AdaptiveSeries | None:
        """What prices a knock-in's European."""
        tol = min(precision.tolerance(None), self.tolerance(contract))
        return AdaptiveSeries(tol=tol) if stopping_of(contract).knock_in else None

    def survey(self, task: Task, x: Array, tolerance: Array) -> Survey:
        return survey(task, x, tolerance)

    def prices(self, size: int, level: Array, task: Task, strikes: Array, survey: Survey) -> Array:
        return stepping.prices(size, level, task, strikes, survey)

    def _levels(self, task: Task) -> Levels:
        """Between walls, and under a variance, the error is so smooth that close levels tell it."""
        assert isinstance(task.terms, Stoppable)
        close = task.terms.has_walls and task.model.factors_today()
        first: Levels = {2: (1, 1.5, 2), 4: (4,)} if close else {4: (1, 2, 4)}
        return first | {8: (8,), 16: (16,)}

    def _affords(self, level: Array, survey: Survey, channels: int) -> Real:
        nodes = stepping.PRICES * (8 if survey.variance is None else level * stepping.VARIANCES)
        return level**2 * nodes * (stepping.STEPS + survey.spans) * channels <= _MOST_WORK

    def _judge(self, history: Array, levels: Array, survey: Survey) -> tuple[Array, Array]:
        """The error should fall as the square of the spacing, and so by a quarter where the level doubles.

        What that leaves `unexplained` is taken to fall only as the spacing. Where it is large, the changes to
        come add up to more too. A share of the correction catches a chance agreement.
        """
        xp, (fine, middle, coarse) = namespace(history), 1 / levels
        latest, earlier = (
            (history[i] - history[i + 1]) / (levels[i + 1] ** -2.0 - levels[i] ** -2.0) for i in (0, 1)
        )
        correction = latest * fine**2
        unexplained = (earlier - latest) * fine * middle * (coarse + middle) / (coarse - fine)
        # The last two changes, had each level been twice the one before.
        change, before = 3 * correction, 12 * correction - 3 * unexplained
        rate = xp.where(before * change > 0, xp.clip(abs(before) / abs(change) - 1, 0.25, 3), 1.5)
        error = 1.5 * abs(unexplained) / rate + survey.ragged * abs(change) + survey.lag * fine
        return history[0] + correction, error


def _split(model: Model) -> None:
    if len(model.split().variances) > 1:
        raise Unsupported(model, "has more than one variance")


@staged
def _completed(found: T, whole: T | None, contract: Contract, market: Market) -> T:
    """A knock-in is the `whole` European, less a knock-out that owes the rebate if it survives."""
    if whole is not None:
        plain = [replaced(each, error=None, converged=None) for each in (whole, found)]
        converged = jax.tree.map(operator.and_, whole.converged, found.converged)
        error = jax.tree.map(operator.add, whole.error, found.error)
        found = replaced(jax.tree.map(operator.sub, *plain), error=error, converged=converged)
    least = contract.payoff(market.spot) if stopping_of(contract).is_american else 0
    return replaced(found, price=clamp(found.price, least, np.inf))
