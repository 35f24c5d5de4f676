"""Today's spot, curves and dividends."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ._core.fields import Checked, Condition, Spec, as_float, increasing, numeric, parameter, part, replaced
from ._core.precision import epsilon
from ._core.staging import Real, namespace


class ZeroCurve(Checked):
    """Continuously compounded zero rates at given times, in years.

    Forward rates are constant between the times, so `rate × time` is linear there. Before the first time
    and after the last, the zero rate is flat.

    >>> curve = ZeroCurve(times=[1, 2], rates=[0.02, 0.03])
    >>> round(float(curve.rate(1.5)), 6)
    0.026667
    """

    times: Real = parameter(at_least=0, ndim=1)
    rates: Real = parameter(ndim=1)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.accrued is ZeroCurve.accrued and {"rate", "discount"} & set(vars(cls)):
            warnings.warn(f"{cls.__name__}: prices use only `accrued`, so override that too", stacklevel=4)

    def _check_structure(self) -> None:
        if self.times.ndim != 1 or self.times.size == 0 or self.rates.shape != self.times.shape:
            raise ValueError(
                "ZeroCurve: times and rates must be two lists of the same length, at least 1, "
                f"got shapes {self.times.shape} and {self.rates.shape}"
            )

    def _conditions(self) -> Iterator[Condition]:
        yield increasing(self.times)

    def rate(self, maturity: Real) -> Array:
        """The zero rate to `maturity`."""
        return self._rate(jnp.asarray(maturity, dtype=float))

    def _rate(self, t: Array) -> Array:
        """At a knot, derivatives are those of the piece that ends there, into which time will carry it."""
        xp = namespace(t, self.times, self.rates)
        times, rates = xp.asarray(self.times), xp.asarray(self.rates)
        after = xp.searchsorted(times, just_before(t))
        left, right = xp.maximum(after - 1, 0), xp.minimum(after, len(times) - 1)
        flat, (start, stop) = left == right, (times[left], times[right])
        # The share of the way from one zero rate to the next.
        share = (t - start) * stop / xp.where(flat, 1, (stop - start) * t)
        return rates[left] + share * (rates[right] - rates[left])

    def accrued(self, maturity: Real) -> Array:
        """The integral of the forward rate from today to `maturity`."""
        t = namespace(maturity).asarray(maturity, dtype=float)
        return self._rate(t) * t

    def discount(self, maturity: Real) -> Array:
        """The value today of 1 paid at `maturity`."""
        return jnp.exp(-self.accrued(jnp.asarray(maturity, dtype=float)))


class CashDividends(Checked):
    """Dividends of known amounts, which go ex at known times, in years from today.

    They are *escrowed*: the model drives the spot less the value, at the market's rate, of those paid up to
    an option's maturity. Exercise, barriers and fixings see the whole spot. For several assets, `amounts`
    has a row for each.

    >>> import jaxprice as jp
    >>> market = jp.Market(spot=100, rate=0, cash_dividends=jp.CashDividends(times=[0.5], amounts=[2.5]))
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), jp.European(strike=0, maturity=1), market):.2f}")
    97.50
    """

    times: Real = parameter(above=0, ndim=1, why="leave out those that have gone ex")
    amounts: Real = parameter(at_least=0, ndim=1)

    def __init__(self, times: Real, amounts: Real) -> None:
        self.times, self.amounts = times, amounts

    def _check_structure(self) -> None:
        self._require_paired("times", "amounts")


_FOR_CASH = "Give cash amounts as cash_dividends=CashDividends(times=[0.5], amounts=[2.5])."


def _as_yield(value: Any) -> Any:
    """A list of pairs is a table of yields, but may have been meant as times and amounts."""
    if isinstance(value, CashDividends | dict):
        raise ValueError(f"Market: dividend is a yield. {_FOR_CASH}")
    array = as_float(value)
    if isinstance(value, list | tuple) and isinstance(array, np.ndarray) and array.shape[1:] == (2,):
        message = f"Market: dividend is a yield, and these pairs look like times and amounts. {_FOR_CASH}"
        if array.min() > 0 and array.max() >= 1:
            raise ValueError(f"{message} If they are yields, pass them as a NumPy array.")
        if array.min() > 0 and array.max() > 0.15:
            warnings.warn(f"{message} They were read as yields.", stacklevel=4)
    return array


class Market(Checked):
    """The spot price, the interest rate and the dividends.

    Args:
        spot: today's price of the underlying.
        rate: a continuously compounded rate or a `ZeroCurve`. A model's own short rate is shifted to fit
            it exactly. Leave it out to discount with the model's short rate as it stands.
        dividend: a continuously compounded yield or a `ZeroCurve`.
        cash_dividends: `CashDividends`, which are paid beside any yield. They need a `rate`.

    Arrays broadcast against the contract's fields. For a `MultiAsset` model, `spot` and `dividend` hold one
    value for each asset.
    """

    spot: Real = parameter(above=0)
    rate: Real | ZeroCurve | None = parameter(default=None)
    dividend: Real | ZeroCurve = numeric(Spec(ndim=0), 0.0, _as_yield)
    cash_dividends: CashDividends | None = part(None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A market that was pickled without cash dividends has none."""
        vars(self).update({"cash_dividends": None} | state)

    def _check_structure(self) -> None:
        if self.cash_dividends is None:
            return
        if not isinstance(self.cash_dividends, CashDividends):
            raise ValueError(f"Market: cash_dividends is {self.cash_dividends!r}. {_FOR_CASH}")
        if self.rate is None:
            raise ValueError(
                "Market: cash dividends are valued at the market's rate. Give one, which may be 0."
            )


def accrued(rate: Real | ZeroCurve | None, maturity: Real) -> Array:
    """The integral of a rate or yield from today to `maturity`. No rate accrues nothing."""
    if isinstance(rate, ZeroCurve):
        return rate.accrued(maturity)
    return (0.0 if rate is None else rate) * maturity


def forward_rate(rate: Real | ZeroCurve | None, maturity: Real) -> Real:
    """The derivative of `accrued` in `maturity`."""
    if not isinstance(rate, ZeroCurve):
        return 0.0 if rate is None else rate
    if type(rate).accrued is not ZeroCurve.accrued:
        return jax.jvp(rate.accrued, (jnp.asarray(maturity, float),), (jnp.ones(np.shape(maturity)),))[1]
    xp = namespace(maturity, rate.times, rate.rates)
    between = xp.diff(rate.rates * rate.times) / xp.diff(rate.times)
    pieces = xp.concatenate([rate.rates[:1], between, rate.rates[-1:]])
    return pieces[xp.searchsorted(rate.times, just_before(maturity))]


def with_axis(rate: Real | ZeroCurve) -> Real | ZeroCurve:
    """A rate that broadcasts against arrays with one more last axis."""
    return rate if isinstance(rate, ZeroCurve) else rate[..., None]


def dividend_values(market: Market, maturity: Real) -> Array:
    """Along a last axis, the value today of each cash dividend that is paid by `maturity`, or else zero."""
    cash = market.cash_dividends
    assert cash is not None
    xp = namespace(maturity, cash.times, cash.amounts, earned := accrued(with_axis(market.rate), cash.times))
    paid = just_before(cash.times) <= xp.asarray(maturity)[..., None]
    return xp.where(paid, cash.amounts * xp.exp(-earned), 0)


def escrow(market: Market, maturity: Real) -> Real:
    """The value today of the cash dividends that are paid by `maturity`."""
    return 0.0 if market.cash_dividends is None else dividend_values(market, maturity).sum(axis=-1)


def still_due(market: Market, time: Real, maturity: Real) -> Real:
    """The value at `time` of the cash dividends after it, up to `maturity`: the spot less the model's."""
    earned = accrued(market.rate, time)
    return (escrow(market, maturity) - escrow(market, time)) * namespace(earned).exp(earned)


def escrowed(market: Market, maturity: Real) -> Market:
    """The market of the price that the model drives, which at `maturity` is the whole price."""
    if market.cash_dividends is None:
        return market
    return replaced(market, spot=market.spot - escrow(market, maturity), cash_dividends=None)


def in_units(market: Market, unit: Array) -> Market:
    """The market with its money counted in another unit."""
    if (cash := market.cash_dividends) is not None:
        cash = replaced(cash, amounts=cash.amounts / unit[..., None])
    return replaced(market, spot=market.spot / unit, cash_dividends=cash)


def just_before(time: Real) -> Real:
    """For finding the piece that a time lies in, so that one which is past a knot only by rounding is not."""
    return time * (1 - 16 * epsilon())
