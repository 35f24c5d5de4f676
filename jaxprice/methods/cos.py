"""`COS`, which hands each contract to the Fourier series that suits it."""

import functools
from typing import Any

import numpy as np

from .._core.fields import setting
from ..contracts.base import Contract
from ..market import Market
from ..models.base import Model
from .backward.method import SIZES, BackwardCOS
from .base import Greeks, Method, Result
from .fourier.adaptive import AdaptiveSeries, SeriesAlone
from .fourier.textbook import TextbookSeries
from .spread.method import SpreadIntegral


def _as_interval(value: Any) -> Any:
    try:
        ends = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return value
    if value is None or ends.shape not in ((), (2,)):
        return value
    return (-float(ends), float(ends)) if ends.ndim == 0 else tuple(ends.tolist())


class COS(Method):
    """A Fourier series on an interval, after Fang and Oosterlee. It is the default for Europeans.

    It evaluates the transform once for each maturity, and chooses its interval and its number of terms from
    the tolerance. Options for which the series converges too slowly go to `Quadrature`.

    Giving `terms` or `interval` selects the textbook cosine expansion instead, with no fallback. Its error
    is still estimated, so use `evaluate` to see prices that miss the tolerance.

    It hands early exercise and barriers to `BackwardCOS`, and sums of two assets to `SpreadIntegral`.

    Args:
        tol: the error allowed, as a fraction of the spot: 1e-8 by default, or 1e-5 in float32.
        terms: a fixed number of cosine terms.
        interval: fixed bounds `(a, b)` on `log(S_T / forward)`, or one number for `(-b, b)`.
        fallback: False leaves `Quadrature` out, which under `jit` about halves the time to compile.
        max_terms: the most terms that the adaptive series may use.
    """

    terms: int | None = setting(None, least=2)
    interval: Any = setting(None, converter=_as_interval)
    fallback: bool = setting(True)
    max_terms: int = setting(8192, least=1)

    def _check_structure(self) -> None:
        super()._check_structure()
        ends = self.interval
        if ends is not None and not (
            isinstance(ends, tuple) and len(ends) == 2 and -np.inf < ends[0] < ends[1] < np.inf
        ):
            raise ValueError(f"COS: interval must be (a, b) with a < b, or a half-width > 0, got {ends!r}")

    def _with(self, tol: float | None, contract: Contract) -> Method:
        terms = contract.vanilla()
        kind = contract.stopping() is not None, terms is not None and terms.on_a_sum
        return _algorithm(*kind, tol, self.terms, self.interval, self.fallback, self.max_terms)

    def _for(self, contract: Contract) -> Method:
        return self._with(self.tolerance(contract), contract)

    def refusal(self, model: Model, contract: Contract) -> str | None:
        return self._for(contract).refusal(model, contract)

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        return self._for(contract).estimate(model, contract, market)

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks | None:
        return self._for(contract).greeks(model, contract, market)

    def slopes(
        self, model: Model, contract: Contract, market: Market, moved: tuple[int, ...], order: int
    ) -> Result | None:
        return self._for(contract).slopes(model, contract, market, moved, order)

    def tolerance(self, contract: Contract) -> float:
        return self._with(self.tol, contract).tolerance(contract)

    def takes_cash_dividends(self, contract: Contract) -> bool:
        return self._for(contract).takes_cash_dividends(contract)

    def remedy(self, contract: Contract) -> str:
        return self._for(contract).remedy(contract)

    def shares_maturities(self) -> bool:
        return True


@functools.lru_cache(maxsize=256)
def _algorithm(
    stops: bool,
    on_a_sum: bool,
    tol: float | None,
    terms: int | None,
    interval: Any,
    fallback: bool,
    max_terms: int,
) -> Method:
    if stops:
        return BackwardCOS(tol=tol, terms=terms, interval=interval, max_terms=max_terms)
    if terms is not None or interval is not None:
        return TextbookSeries(tol=tol, terms=terms, interval=interval)
    if on_a_sum:
        return SpreadIntegral(tol=tol)
    return AdaptiveSeries(tol=tol, fallback=fallback, max_terms=max_terms)


def first_attempt(method: Method, contract: Contract) -> Method:
    """A method that compiles and fails sooner, and gives the same prices wherever it converges."""
    if (type(method) is COS or type(method) is BackwardCOS) and not (method.terms or method.interval):
        if contract.stopping() is not None:
            return BackwardCOS(tol=method.tol, max_terms=min(method.max_terms, SIZES[0] // 4))
        if type(method) is COS and method.fallback:
            return SeriesAlone(tol=method.tol, max_terms=method.max_terms)
    return method
