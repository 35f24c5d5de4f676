"""Which method prices what."""

import functools

from ..contracts.base import Contract
from ..methods.backward.method import BackwardCOS
from ..methods.base import Method
from ..methods.convolution import Convolution
from ..methods.cos import COS
from ..methods.differences.method import FiniteDifferences
from ..methods.fourier.fft import FFT
from ..methods.fourier.gil_pelaez import GilPelaez
from ..methods.fourier.quadrature import Quadrature
from ..methods.free_boundary.method import FreeBoundary
from ..methods.mixture_formula import MixtureFormula
from ..methods.monte_carlo.method import MonteCarlo
from ..methods.replication import Replication
from ..methods.series import Series
from ..methods.spread.method import SpreadIntegral
from ..methods.variance.method import VarianceTransform
from ..models.base import Model, is_surface, name_of

# The default is the first of these that does not refuse.
METHODS: tuple[Method, ...] = (
    FreeBoundary(),
    MixtureFormula(),
    BackwardCOS(),
    FiniteDifferences(),
    Convolution(),
    VarianceTransform(),
    SpreadIntegral(),
    COS(),
    Replication(),
    Quadrature(),
    FFT(),
    GilPelaez(),
    Series(),
    MonteCarlo(),
)


def _refusal(method: Method, model: Model, contract: Contract, sees_dividends: bool) -> str | None:
    reason = method.refusal(model, contract)
    if reason is None and sees_dividends and not method.takes_cash_dividends(contract):
        return "it looks at the price before a cash dividend is paid"
    return reason


def accepting(model: Model, contract: Contract, sees_dividends: bool = False) -> list[Method]:
    """The methods that price this contract under this model, the default first."""
    return [method for method in METHODS if _refusal(method, model, contract, sees_dividends) is None]


def choose(model: Model, contract: Contract, given: Method | None, sees_dividends: bool = False) -> Method:
    """The method to use, or an error that names those that would do."""
    refusal = functools.partial(_refusal, model=model, contract=contract, sees_dividends=sees_dividends)
    for method in METHODS if given is None else (given,):
        if refusal(method) is None:
            return method
    what = f"{name_of(contract)} under {name_of(model)}"
    if given is not None and (others := accepting(model, contract, sees_dividends)):
        names = " or ".join(f"{name_of(method)}()" for method in others)
        raise ValueError(f"{name_of(given)} cannot price {what}: {refusal(given)}. Use {names}.")
    if is_surface(model):
        raise ValueError(
            f"{name_of(contract)} cannot be priced under {name_of(model)}, which gives each maturity's law "
            "and no dynamics. Fit a model that has them, such as Bates."
        )
    refusers: dict[str | None, list[str]] = {}
    for method in METHODS if given is None or type(given) in map(type, METHODS) else (given, *METHODS):
        refusers.setdefault(refusal(method), []).append(name_of(method))
    reasons = "".join(f"\n  {', '.join(names)}: {reason}." for reason, names in refusers.items())
    raise ValueError(f"{name_of(contract)} cannot be priced under {name_of(model)}, by any method.{reasons}")
