"""From a Bermudan, American or barrier option to a put in the log price, and back to a price."""

import functools

import jax
import numpy as np
from jaxtyping import Array

from ..._core import precision
from ..._core.fields import replaced, setting, unchecked
from ..._core.guards import clamp, nan_where, standing_for
from ..._core.loops import each_row
from ..._core.rows import Layout, broadcast, per_row
from ..._core.staging import Real, namespace, staged, stop_gradient
from ..._core.tiles import Packed, call
from ..._core.trees import batch_shape
from ...contracts.base import Contract, stopping_of, vanilla_of
from ...market import Market, escrowed, in_units, just_before
from ...models.base import Model, name_of
from ..base import Method, Result
from ..channels import Channels
from ..fourier.adaptive import AdaptiveSeries
from ..fourier.claim import pose_contract
from ..solving import Solution, Solver, solution, solve
from . import american
from .induction import Domain, Put
from .refinement import FEWEST_TERMS, Scheme, Task, allowed, over_terms
from .survey import survey

SIZES = (256, 1024, 4096, 32768, 131072)  # Each length of array is compiled apart, so there are few.
_TAIL = 1e-3  # The share of the tolerance left to each tail. Those of derivatives are heavier.
_LEAST_RATIO = 1e-12  # Strikes and barriers below this fraction of the spot are as good as zero.


class BackwardCOS(Method):
    """Early exercise and barriers under Lévy models, by a Fourier series taken back through the dates.

    Args:
        tol: the error allowed, as a fraction of the spot: 1e-8 by default, or 1e-5 for an American.
        terms: a fixed number of terms.
        interval: fixed bounds `(a, b)` on the move in the log price.
        max_terms: its budget: the series may use four times as many, or sixteen times at a barrier.
    """

    terms: int | None = setting(None, least=2)
    interval: tuple[float, float] | None = setting(None)
    max_terms: int = setting(8192, least=1)

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms, stopping = contract.vanilla(), contract.stopping()
        if stopping is None:
            return "it cannot end before its maturity"
        if terms is None or not terms.is_plain:
            return "its payoff is not a call or a put"
        if not model.is_levy():
            return f"it needs a Lévy model, and {name_of(model)} is not one"
        if stopping.has_barrier and stopping.is_continuous:
            return "its barrier is watched continuously"
        return None

    def tolerance(self, contract: Contract) -> float:
        stopping = contract.stopping()
        return precision.tolerance(self.tol, 1e-5 if stopping and stopping.is_american else self.default_tol)

    def takes_cash_dividends(self, contract: Contract) -> bool:
        return True

    def remedy(self, contract: Contract) -> str:
        if self.terms is None and self.interval is None:
            return "Loosen tol, or raise max_terms."
        return "Raise terms, widen interval or loosen tol; left out, they are chosen for you."

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        stopping = stopping_of(contract)
        tolerance = self.tolerance(contract) / (1 + stopping.knock_in)
        layout, puts, y, tolerances, unit = _pose(model, contract, market, tolerance)
        # The value jumps at a barrier, where at an exercise boundary it only bends.
        most = self.max_terms * (16 if stopping.has_barrier else 4)
        sizes = (int(self.terms),) if self.terms else (*(size for size in SIZES if size < most), most)
        found = solve(Solver(functools.partial(self._run, sizes, tolerance)), Channels(), puts, y, tolerances)
        whole = None
        if stopping.knock_in:
            whole = AdaptiveSeries().invert(
                pose_contract(model, contract, _escrowed(market, contract.maturity), tolerance)
            )
        return _result(contract, market, layout, found, unit, whole)

    def _run(
        self, sizes: tuple[int, ...], tol: float, channels: Channels, puts: Packed, y: Array, tolerance: Array
    ) -> Solution:
        scheme = Scheme(puts.packing, channels, sizes, fixed=self.terms is not None)
        return solution(*each_row(lambda row: self._row(scheme, tol, *row), (puts.table, y, tolerance)))

    def _row(
        self, scheme: Scheme, tol: float, row: Array, y: Array, tolerance: Array
    ) -> tuple[Array, Array, Array]:
        xp, most = namespace(y), scheme.sizes[-1]
        put = scheme.packing.unpack(row)
        scale = 1 + sum(map(abs, put.rebates or ()))
        # An absurd strike is left to fail on its own.
        tail = _TAIL * xp.clip(tolerance.min() / scale, 1e-4 * tol, tol)
        seen = call(survey, (scheme.packing, self.interval), row, tail)
        # A put that cannot come into the money must not widen the interval for the others.
        worthless = (y > seen.left) & (put.rebates is None)
        y = xp.where(worthless, seen.left, y)
        domain = Domain(y.min() - seen.left, y.max() + seen.right, y.min())
        enough = xp.maximum(xp.ceil(seen.cutoff * (domain.b - domain.a) / (2 * np.pi * 0.6)), FEWEST_TERMS)
        aim, dates = xp.where(worthless, np.inf, tolerance * (1 - 2 * _TAIL)), put.dates
        task = Task(row, domain, y, aim, dates, enough)

        if dates is None:
            value, error = american.over_dates(scheme, task, seen.unseen)[:2]
            converged = error <= american.limit(scheme, value, aim)
        else:
            first = xp.where(2 * enough <= min(most, SIZES[2]), enough, FEWEST_TERMS)
            first = most / 4 if scheme.fixed else first
            value, error = over_terms(scheme, task, first, most, caution=1 / 64)[:2]
            converged = error <= allowed(value, aim)
        error = xp.where(worthless & xp.isfinite(error), 0, error) + seen.escape * scale
        return xp.where(worthless, 0, value), error, converged & (error[0] <= tolerance)


_escrowed = staged(escrowed)


@staged
def _pose(
    model: Model, contract: Contract, market: Market, tolerance: Real
) -> tuple[Layout, Put, Array, Array, Array]:
    """Options that differ only in spot share a row, and so one pass. Without barriers or cash dividends, so
    do those that differ in strike."""
    xp, (strike, sign, *_), stopping = namespace(market.spot), vanilla_of(contract), stopping_of(contract)
    # A strike of zero is stood in for by a negligible one, in which there is no derivative.
    least = _LEAST_RATIO * stop_gradient(market.spot).min()
    strike = standing_for(xp.maximum(strike, least), nan_where(strike < least, strike))
    spot = escrowed(market, contract.maturity).spot
    y, unit, barriers = sign * (xp.log(strike) - xp.log(spot)), xp.where(sign > 0, spot, strike), None
    if stopping.has_barrier:
        ends = (stopping.lower, 0.0), (stopping.upper, np.inf)
        barriers = tuple(xp.asarray(absent) if end is None else end / strike for end, absent in ends)

    carry, rebates = replaced(in_units(market, strike), spot=None), None
    dates = None if stopping.dates is None else stopping.dates.astype(int)
    if stopping.times is not None:
        ends_early = stopping.times[..., -1] < just_before(contract.maturity)
        dates = stopping.times.shape[-1] + ends_early.astype(int)
    if stopping.rebate is not None:  # A knock-in is the European, less a knock-out that owes its rebate.
        share = stopping.rebate / strike
        rebates = (0 * share, -share) if stopping.knock_in else (share, 0 * share)
    numbers = contract.maturity, sign > 0, barriers, dates, rebates
    row_shape = np.broadcast_shapes(batch_shape((model, carry)), *map(np.shape, jax.tree.leaves(numbers)))
    layout = Layout(np.broadcast_shapes(row_shape, y.shape), row_shape)
    model, carry = per_row((model, carry), row_shape)
    numbers = jax.tree.map(lambda a: broadcast(a, row_shape).ravel(), numbers)
    maturity, call, barriers, dates, rebates = numbers
    times = None
    if stopping.times is not None:
        given = broadcast(stopping.times, row_shape + stopping.times.shape[-1:]).reshape(len(maturity), -1)
        times = xp.concatenate([xp.zeros_like(given[:, :1]), given, maturity[:, None]], axis=1)
    puts = Put(model, maturity, carry, call, barriers, dates, times, rebates)
    tolerances = stop_gradient(tolerance * contract.tolerance_unit(market) / unit)
    return layout, puts, layout.to_rows(y), layout.to_rows(tolerances), unit


@staged
def _result(
    contract: Contract, market: Market, layout: Layout, found: Solution, unit: Array, whole: Result | None
) -> Result:
    """A knock-in is the `whole` European less the knock-out."""
    value, error, converged = (layout.from_rows(field)[0] for field in found[:3])
    price, error = value * unit, stop_gradient(error * unit)
    if whole is not None:
        price, error, converged = whole.price - price, whole.error + error, whole.converged & converged
    least = contract.payoff(market.spot) if stopping_of(contract).is_american else 0
    return unchecked(Result, price=clamp(price, least, np.inf), error=error, converged=converged)
