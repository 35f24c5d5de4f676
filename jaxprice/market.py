"""Today's spot and curves."""

from collections.abc import Iterator

import jax.numpy as jnp
from jaxtyping import Array

from ._core.fields import Checked, Condition, parameter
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

    def _check_structure(self) -> None:
        if self.times.ndim != 1 or self.times.size == 0 or self.rates.shape != self.times.shape:
            raise ValueError(
                "ZeroCurve: times and rates must be two lists of the same length, at least 1, "
                f"got shapes {self.times.shape} and {self.rates.shape}"
            )

    def _conditions(self) -> Iterator[Condition]:
        yield Condition((self.times[1:] > self.times[:-1]).all(), "times must be strictly increasing")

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


class Market(Checked):
    """The spot price, the interest rate and the dividend yield.

    Args:
        spot: today's price of the underlying.
        rate: a continuously compounded rate or a `ZeroCurve`. A model's own short rate is shifted to fit
            it exactly. Leave it out to discount with the model's short rate as it stands.
        dividend: a continuously compounded yield or a `ZeroCurve`.

    Arrays broadcast against the contract's fields. For a `MultiAsset` model, `spot` and `dividend` hold one
    value for each asset.
    """

    spot: Real = parameter(above=0)
    rate: Real | ZeroCurve | None = parameter(default=None)
    dividend: Real | ZeroCurve = parameter(default=0.0)


def accrued(rate: Real | ZeroCurve | None, maturity: Real) -> Array:
    """The integral of a rate or yield from today to `maturity`. No rate accrues nothing."""
    if isinstance(rate, ZeroCurve):
        return rate.accrued(maturity)
    return (0.0 if rate is None else rate) * maturity


def forward_rate(rate: Real | ZeroCurve | None, maturity: Real) -> Real:
    """The derivative of `accrued` in `maturity`."""
    if not isinstance(rate, ZeroCurve):
        return 0.0 if rate is None else rate
    xp = namespace(maturity, rate.times, rate.rates)
    between = xp.diff(rate.rates * rate.times) / xp.diff(rate.times)
    pieces = xp.concatenate([rate.rates[:1], between, rate.rates[-1:]])
    return pieces[xp.searchsorted(rate.times, just_before(maturity))]


def just_before(time: Real) -> Real:
    """For finding the piece that a time lies in, so that one which is past a knot only by rounding is not."""
    return time * (1 - 16 * epsilon())
