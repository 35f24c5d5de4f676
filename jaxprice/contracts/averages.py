"""Contracts on an average of prices, and on a sum of returns."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from jaxtyping import Array

from .._core.fields import Condition, like, parameter, setting, unchecked
from .._core.staging import Real, namespace
from .._core.trees import batch_shape
from ..market import Market
from .base import Average, Contract, Vanilla
from .european import European, Option
from .scheduled import Fixing, returns_of

_RUNS = 15  # The most into which a control cuts an average's fixings.


class Asian(Fixing, Option):
    """A call or a put on the mean of the prices on `dates` equally spaced dates, the last at maturity.

    Args:
        times: any such dates, in place of `dates`.
        average: `"arithmetic"` or `"geometric"`.
        past: the fixings that have been taken already, which count in the mean beside those to come.

    >>> import jaxprice as jp
    >>> option = jp.Asian(strike=100, maturity=1, dates=12)
    >>> market = jp.Market(spot=100, rate=0.022, dividend=0.011)
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.564), option, market):.4f}")
    13.7401
    """

    strike: Real = like(European, "strike")
    average: Literal["arithmetic", "geometric"] = setting("arithmetic", of=("arithmetic", "geometric"))
    past: Real | None = parameter(above=0, ndim=1, default=None)

    def _check_structure(self) -> None:
        super()._check_structure()
        self._require_dates()

    def fixings(self) -> Array:
        return self._schedule()

    def _average(self) -> Average:
        count, past = self.fixings().shape[-1], np.zeros(0) if self.past is None else self.past
        xp, share, geometric = namespace(past), 1 / (count + past.shape[-1]), self.average == "geometric"
        known = xp.exp(share * xp.log(past).sum(axis=-1)) if geometric else share * past.sum(axis=-1)
        return Average(np.full(count, share), known, geometric)

    def payoff(self, spot: Array) -> Array:
        xp, (weights, past, geometric, _) = namespace(spot), self._average()
        mean = (
            past * xp.exp(weights[0] * xp.log(spot).sum(axis=0))
            if geometric
            else past + weights[0] * spot.sum(axis=0)
        )
        return self._excess(mean, self.strike)

    def vanilla(self) -> Vanilla:
        return Vanilla(self.strike, self._sign, average=self._average())

    def control(self) -> Contract | None:
        if self.average == "geometric":
            return None
        times, (weights, past, *_) = self.fixings(), self._average()
        own = {
            "maturity": self.maturity,
            "call": self.call,
            "times": times,
            "share": np.asarray(weights.sum()),
        }
        return unchecked(_Bound, strike=(self.strike - past) / weights.sum(), **own)


class _OnFixings(Option):
    """An option on any `times`, of which the last is its maturity."""

    strike: Real = like(European, "strike")
    times: Real = parameter(at_least=0, ndim=1)

    def fixings(self) -> Array:
        return self.times


class _Bound(_OnFixings):
    """A `share` of an Asian, exercised when the geometric mean is in the money. It pays nearly the same.

    After Curran, "Valuing Asian and Portfolio Options by Conditioning on the Geometric Mean Price". Where
    there are many fixings, each run of them is replaced by its geometric mean.
    """

    share: Real = parameter()

    def _runs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each one's weight in the mean, and the powers of the prices in it."""
        count = self.times.shape[-1]
        inside = np.arange(count) * _RUNS // count == np.unique(np.arange(count) * _RUNS // count)[:, None]
        return inside.mean(axis=1), inside / inside.sum(axis=1, keepdims=True)

    def payoff(self, spot: Array) -> Array:
        (weights, powers), xp = self._runs(), namespace(spot)
        mean = xp.tensordot(weights, xp.exp(xp.tensordot(powers, xp.log(spot), 1)), 1)
        exercised = self._sign * (xp.exp(xp.log(spot).mean(axis=0)) - self.strike) > 0
        return exercised * self._sign * self.share * (mean - self.strike)

    def replication(self) -> list[tuple[Real, Contract]]:
        (weights, powers), xp, shape = self._runs(), namespace(self.strike), batch_shape(self)
        units = np.vstack([powers, 0 * powers[0]]).reshape(-1, *(1,) * len(shape), powers.shape[1])
        own = {"maturity": self.maturity, "call": self.call, "times": self.times, "units": units}
        amounts = xp.stack([xp.broadcast_to(each, shape) for each in (*weights, -self.strike)])
        return [
            (
                self._sign * self.share * amounts,
                unchecked(_InPrices, strike=xp.maximum(self.strike, 0), **own),
            )
        ]


class _InPrices(_OnFixings):
    """A digital on the geometric mean, which pays `Π S^units`."""

    units: Real = parameter(ndim=1)

    def payoff(self, spot: Array) -> Array:
        xp, logs = namespace(spot), namespace(spot).log(spot)
        paid = xp.exp((xp.moveaxis(logs, 0, -1) * self.units).sum(axis=-1))
        return paid * (self._sign * (xp.exp(logs.mean(axis=0)) - self.strike) > 0)

    def vanilla(self) -> Vanilla:
        count = self.times.shape[-1]
        return Vanilla(
            self.strike, self._sign, "cash", average=Average(np.full(count, 1 / count), 1.0, True, self.units)
        )


class _OnReturn(_OnFixings):
    """An option on the gross return between the first two of its three `times`, paid at the last."""

    def payoff(self, spot: Array) -> Array:
        return self._excess(spot[1] / spot[0], self.strike)

    def vanilla(self) -> Vanilla:
        return Vanilla(self.strike, self._sign, average=Average(np.array([-1.0, 1, 0]), 1.0, geometric=True))

    def tolerance_unit(self, market: Market) -> Real:
        return 1.0


class Cliquet(Fixing):
    """Pays at maturity the sum of the simple returns between `dates` equally spaced dates, or any `times`.

    Each return is held between `local_floor` and `local_cap`, and their sum between `global_floor` and
    `global_cap`. Any of those may be None. Its tolerance is a fraction of its notional, which is 1.
    """

    local_floor: Real | None = parameter(default=None)
    local_cap: Real | None = parameter(above=-1, default=None)
    global_floor: Real | None = parameter(default=None)
    global_cap: Real | None = parameter(default=None)

    on_returns = True

    def _check_structure(self) -> None:
        super()._check_structure()
        self._require_dates()

    def _conditions(self) -> Iterator[Condition]:
        yield from super()._conditions()
        for scope in ("local", "global"):
            floor, cap = getattr(self, f"{scope}_floor"), getattr(self, f"{scope}_cap")
            if floor is not None and cap is not None:
                yield Condition(
                    floor <= cap, f"{scope}_floor must be <= {scope}_cap, got {{}} and {{}}", (floor, cap)
                )

    def fixings(self) -> Array:
        return self._schedule()

    def payoff(self, spot: Array) -> Array:
        total = _held(returns_of(spot) - 1, self.local_floor, self.local_cap).sum(axis=0)
        return _held(total, self.global_floor, self.global_cap)

    def tolerance_unit(self, market: Market) -> Real:
        return 1.0

    def replication(self) -> list[tuple[Real, Contract]] | None:
        """A return is a call less a put, at the money. A floor adds a put, and a cap takes a call away."""
        if self.global_floor is not None or self.global_cap is not None:
            return None
        legs = [(1, 0.0, 1), (-1, 0.0, 0), (1, self.local_floor, 0), (-1, self.local_cap, 1)]
        quantities, limits, calls = zip(*(leg for leg in legs if leg[1] is not None), strict=True)
        ends, axes = self.fixings(), (1,) * len(shape := batch_shape(self))
        xp = namespace(ends, *limits)
        ends = xp.moveaxis(ends.reshape((*axes[ends.ndim - 1 :], *ends.shape)), -1, 0)
        starts = xp.concatenate([0 * ends[:1], ends[:-1]])
        options = unchecked(
            _OnReturn,
            maturity=self.maturity,
            call=np.reshape(calls, (-1, 1, *axes)) * 1.0,
            strike=xp.stack([xp.broadcast_to(xp.maximum(1 + limit, 0), shape) for limit in limits])[:, None],
            times=xp.stack(xp.broadcast_arrays(starts, ends, self.maturity), axis=-1),
        )
        return [(np.reshape(quantities, (-1, 1, *axes)), options)]


def _held(value: Array, floor: Real | None, cap: Real | None) -> Array:
    xp = namespace(value, *(each for each in (floor, cap) if each is not None))
    value = value if floor is None else xp.maximum(value, floor)
    return value if cap is None else xp.minimum(value, cap)
