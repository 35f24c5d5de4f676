"""Forwards and discounts from put-call parity: call - put = discount × (forward - strike)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_FEWEST, _MOST = 8, 150  # Pairs near the money to use.
_STRADDLES = 2.5  # How near: a straddle is worth 0.8 standard deviations.
_TUKEY = 4.685
_LEAST_SCATTER = 0.1  # In half-spreads, so that mids which agree by rounding make no outliers of the rest.

_RATE_PRIOR = 0.1  # The standard deviation of the shortest rate, before any quote.
_RATE_DRIFT = 0.005  # And of the zero rate's change over one unit of √maturity.


class Pairs(NamedTuple):
    """One expiry's strikes near the money, the nearest first, with the mids and their gap's uncertainty."""

    strike: np.ndarray
    call: np.ndarray
    put: np.ndarray
    noise: np.ndarray

    @property
    def gap(self) -> np.ndarray:
        return self.call - self.put

    def take(self, rows: np.ndarray | slice) -> "Pairs":
        return Pairs(*(each[rows] for each in self))


def _near_the_money(strike: np.ndarray, call: np.ndarray, put: np.ndarray, noise: np.ndarray) -> Pairs:
    """Far from the money one side is deep in it, where quotes are wide and often days old."""
    gap = call - put
    closest = np.argsort(np.abs(gap))[:5]
    distance = np.abs(strike - np.median((strike + gap)[closest]))
    count = np.clip((distance <= _STRADDLES * np.median((call + put)[closest])).sum(), _FEWEST, _MOST)
    return Pairs(strike, call, put, noise).take(np.argsort(distance)[:count])


def matched_pairs(quotes: pd.DataFrame) -> dict[float, Pairs]:
    """For each maturity, the strikes at which both the call and the put have a price."""
    rows = quotes[["maturity", "strike", "call", "price"]].assign(
        half=((quotes.ask - quotes.bid) / 2).fillna(0)
    )
    both = rows[rows.call == 1].merge(
        rows[rows.call == 0], on=["maturity", "strike"], suffixes=("_call", "_put")
    )
    both["noise"] = np.maximum(np.hypot(both.half_call, both.half_put), 1e-5 * both.strike)
    values = both[["strike", "price_call", "price_put", "noise"]].to_numpy()
    pairs = {t: _near_the_money(*values[rows].T) for t, rows in both.groupby("maturity").indices.items()}
    # One quote that happens to be narrow must not outweigh all the rest.
    return {t: p._replace(noise=np.maximum(p.noise, np.median(p.noise) / 2)) for t, p in pairs.items()}


def repeated_median_slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Siegel's slope along the last axis, for distinct x. Nearly half of the points may be wrong."""
    count = x.shape[-1]
    others = (np.arange(count)[:, None] + np.arange(1, count)) % count
    slopes = (y[..., others] - y[..., None]) / (x[..., others] - x[..., None])
    return np.median(np.median(slopes, axis=-1), axis=-1)


def _weights(residual: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Inverse variances, falling to zero for outliers by Tukey's biweight."""
    least = _LEAST_SCATTER if len(noise) >= _FEWEST else 0.5
    deviation = noise * max(1.4826 * float(np.median(np.abs(residual / noise))), least)
    return np.clip(1 - (residual / (_TUKEY * deviation)) ** 2, 0, None) ** 2 / deviation**2


def implied_discount(pairs: Pairs) -> tuple[float, float]:
    """Minus the slope of call - put against the strike, and its standard error."""
    strike, gap, noise = pairs.strike, pairs.gap, pairs.noise
    if len(strike) < 2:
        return 1.0, np.inf
    slope = float(repeated_median_slope(strike, gap))
    residual = gap - slope * strike - np.median(gap - slope * strike)
    for _ in range(4):
        weight = _weights(residual, noise)
        x, y = strike - np.average(strike, weights=weight), gap - np.average(gap, weights=weight)
        if not (information := float(weight @ x**2)) > 1e-6:
            return 1.0, np.inf
        slope = float(weight @ (x * y)) / information
        residual = y - slope * x
    # Many pairs show their own scatter, which may be far inside their spreads.
    scatter = max(float(weight @ residual**2) / (len(strike) - 2), 0.01) if len(strike) >= _FEWEST else 1.0
    return -slope, (scatter / information) ** 0.5


def _implied_forward(pairs: Pairs, discount: float) -> float:
    """The robust mean of strike + (call - put) / discount."""
    forwards = pairs.strike + pairs.gap / discount
    forward = float(np.median(forwards))
    for _ in range(3):
        forward = float(np.average(forwards, weights=_weights(discount * (forwards - forward), pairs.noise)))
    return forward


def implied_forwards(pairs: dict[float, Pairs], discounts: pd.Series) -> pd.Series:
    """One for each discount's maturity, or NaN."""
    found = pd.Series({t: _implied_forward(each, discounts[t]) for t, each in pairs.items()}, dtype=float)
    return found.where(found > 0).reindex(discounts.index)


def implied_spot(forwards: pd.Series, discounts: pd.Series) -> float:
    """The first prepaid forward, carried back to today at the dividend yield of the half year after it."""
    prepaid = np.log(forwards * discounts).dropna()
    times = prepaid.index.to_numpy()
    later = min(int(np.searchsorted(times, times[0] + 0.5)), len(times) - 1)
    span = times[later] - times[0]
    dividend = (prepaid.iloc[0] - prepaid.iloc[later]) / span if span > max(times[0] / 4, 0.02) else 0.0
    return float(np.exp(prepaid.iloc[0] + dividend * times[0]))


def coin_forward(pairs: Pairs) -> float:
    """In units of the underlying, call - put = 1 - strike / forward."""
    return float(np.median(pairs.strike / (1 - pairs.gap).clip(1e-9)))


def smoothed_rates(times: np.ndarray, rates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The zero rates that best fit noisy ones, if the curve is a random walk in √maturity.

    This is a Kalman smoother. Precise rates stay as they are, and short expiries, whose discounts say little
    about the rate, take it from their neighbours.
    """
    typical = pd.Series(rates).rolling(5, center=True, min_periods=1).median().to_numpy()
    surprise = (rates - typical) / (2 * np.hypot(errors, _RATE_DRIFT))
    noise = errors**2 * (1 + surprise**4)
    drift = np.append(_RATE_PRIOR**2, _RATE_DRIFT**2 * np.diff(np.sqrt(times)))
    means, variances = np.empty_like(rates), np.empty_like(rates)
    mean = variance = 0.0
    for i in range(len(rates)):
        variance += drift[i]
        gain = variance / (variance + noise[i])
        means[i] = mean = mean + gain * (rates[i] - mean)
        variances[i] = variance = gain * noise[i]
    for i in reversed(range(len(rates) - 1)):
        means[i] += variances[i] / (variances[i] + drift[i + 1]) * (means[i + 1] - means[i])
    return means


def implied_rates(pairs: dict[float, Pairs]) -> pd.Series:
    """A smoothed zero rate for each maturity whose pairs give a believable one."""
    times = np.array(sorted(pairs))
    discounts, errors = np.reshape([implied_discount(pairs[t]) for t in times], (-1, 2)).T
    usable = np.isfinite(errors) & (np.abs(np.log(discounts.clip(1e-9))) < 0.02 + 0.6 * times)
    times, discounts, errors = times[usable], discounts[usable], errors[usable]
    rates, errors = -np.log(discounts) / times, errors / (discounts * times)
    return pd.Series(smoothed_rates(times, rates, errors) if len(times) else [], index=times, dtype=float)
