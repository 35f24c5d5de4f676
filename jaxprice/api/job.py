"""The path that every call shares: check, group by maturity, and run on the host or traced."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from .._core.fields import replaced
from .._core.staging import compiled, is_spread, is_traced, on_host, to_host
from ..contracts.base import Contract
from ..market import Market
from ..methods.base import Method, shape_of
from ..models.base import HasTransform, Model, adopt, has_solver, name_of
from .choice import choose
from .dividends import model_spot, require_dividends, sees_dividends
from .grouping import Ungrouping, regroup
from .inputs import (
    as_arrays,
    explain_invalid,
    require_market,
    require_model,
    require_same_assets,
    warn,
    warn_of_slips,
)

T = TypeVar("T")
Work: TypeAlias = Callable[[Model, Contract, Market, Method], T]


class Job(NamedTuple):
    """Checked inputs.

    Attributes:
        ungroup: what undoes their grouping by maturity, if they were grouped.
        with_dividends: the user's contract and market, if cash dividends were taken out of its spot.
    """

    model: Model
    contract: Contract
    market: Market
    method: Method
    ungroup: Ungrouping | None = None
    with_dividends: tuple[Contract, Market] | None = None

    def grouped(self, rounded: Callable[[int], int] = int) -> "Job":
        """With a flat list of concrete maturities laid out one a row, if the method gains by that."""
        contract = self.contract
        plain = contract.stopping() is None and contract.fixings() is None and not contract.assets_shape
        if not (plain and np.size(contract.maturity) > 1 and self.method.shares_maturities()):
            return self
        grouped = regroup(self.model, contract, self.market, shape_of(*self[:3]), rounded)
        if grouped is None:
            return self
        (model, contract, market), ungroup = grouped
        return self._replace(model=model, contract=contract, market=market, ungroup=ungroup)

    def run(self, work: Work[T]) -> T:
        """The result of `work`, in NumPy arrays if the host did it."""
        inputs = self.model, self.contract, self.market, self.method
        leaves = jax.tree.leaves(inputs)
        if _needs_one_program(leaves):
            result = _with_free_layout(one_program(work), inputs)(*inputs)
        elif is_traced(leaves):
            result = work(*inputs)
        else:
            # Concrete inputs are priced here and now, even while `jit` is tracing something else.
            with jax.core.eval_context(), np.errstate(all="ignore"):
                result = work(*(inputs if on_host(*leaves) else to_host(inputs)))
        return result if self.ungroup is None else self.ungroup(result)

    def warn_of_failures(self, failed: np.ndarray, what: str, note: str = "") -> None:
        if not failed.any():
            return
        method, tol = self.method, self.method.tolerance(self.contract)
        if has_solver(self.model):
            note += " The model's own solver may need more nodes."
        failure = f"ran out of work, or of digits, before its tolerance, {tol:g} of the spot"
        cause = explain_invalid(self.model, self.contract, self.market) or (
            f"{name_of(method)} {failure if math.isfinite(tol) else 'has no estimate'}. "
            f"{method.remedy(self.contract)} evaluate() gives the best estimates and their errors.{note}"
        )
        where = f", the first at index {', '.join(map(str, np.argwhere(failed)[0]))}" if failed.ndim else ""
        warn(f"{failed.sum()} of {failed.size} {what} are NaN{where}: {cause}")


def prepare(model: HasTransform, contract: Contract, market: Market, method: Method | None) -> Job:
    """Raises for every mistake that shows on the host, and chooses the method."""
    adopted = adopt(require_model(model))
    if not isinstance(contract, Contract):
        raise TypeError(
            f"option must be a contract such as European(strike=100, maturity=1), got {contract!r}"
        )
    if method is not None and not isinstance(method, Method):
        raise TypeError(f"method must be an instance such as COS() or Quadrature(), got {method!r}")
    require_same_assets(adopted, contract)
    require_market(adopted, market)
    contract, market, original = as_arrays(contract), as_arrays(market), None
    shape_of(adopted, contract, market)
    if market.cash_dividends is not None:
        require_dividends(contract, market)
        if not sees_dividends(contract, market):
            original = contract, market
            market = replaced(market, spot=model_spot(contract, market), cash_dividends=None)
    chosen = choose(adopted, contract, method, market.cash_dividends is not None).settled(contract)
    warn_of_slips(adopted, contract.maturity)
    if method is None and math.isinf(chosen.default_tol):
        warn(
            f"{name_of(contract)} is priced by {name_of(chosen)}, so its price has a sampling error, which "
            f"evaluate() gives. Pass method={name_of(chosen)}() to choose it yourself.",
            UserWarning,
        )
    return Job(adopted, contract, market, chosen, with_dividends=original)


def _needs_one_program(leaves: list[Any]) -> bool:
    """Tiles suit one CPU. An accelerator, or arrays on several devices, get a program for each shape."""
    return jax.default_backend() != "cpu" or (
        jax.device_count() > 1 and (_in_a_mesh() or any(map(_is_sharded, leaves)))
    )


def _in_a_mesh() -> bool:
    return not jax.sharding.get_abstract_mesh().empty


def _is_sharded(array: Any) -> bool:
    return is_spread(array) or (isinstance(array, jax.Array) and any(jax.typeof(array).sharding.spec))


@functools.cache
def one_program(work: Work[T]) -> Work[T]:
    return compiled(work)


def _with_free_layout(program: Callable[..., Any], inputs: Any) -> Callable[..., Any]:
    """Under explicit sharding, leaves inner arrays to the compiler, and lays results out as the options."""
    types = (jax.typeof(a) for a in jax.tree.leaves(inputs) if isinstance(a, jax.Array))
    sharded = [each for each in types if any(each.sharding.spec)]
    if not sharded:
        return program
    widest = max(sharded, key=lambda each: each.ndim)
    lacking = (None,) * max(0, len(shape_of(*inputs[:3])) - widest.ndim)
    layout = widest.sharding.update(spec=jax.P(*lacking, *widest.sharding.spec))
    return jax.sharding.auto_axes(program, out_sharding=layout)
