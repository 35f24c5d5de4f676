"""American prices as European ones: each is given the vol that reproduces it, and priced again at that vol.

That needs the carry, which parity cannot give. An expiry's forward is the one at which its calls and puts
have the same vols. Until each expiry the rate and the dividend yield are taken to be steady.
"""

import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.internal import american_vols

from ..reading.errors import option
from ..reading.options import Options
from .parity import Pairs, implied_forwards, implied_rates, implied_spot
from .reasons import drop, live
from .screening import is_priced
from .style import Exercise, Style, is_straighter, may_be_american, telling

_METHOD = jp.FreeBoundary(tol=1e-4)  # Its errors are far below this, and below any spread.
_NEAREST = 8  # Pairs that give a forward. Further out, the price in the money is mostly premium and noise.
_RATES = np.array([-0.02, 0, 0.02, 0.04, 0.06, 0.09, 0.13, 0.18, 0.25])
_CLEAR = 16.0  # By how much a rate 1% to either side must fit worse, in twice the log likelihood.


def _as_european(
    price: np.ndarray, terms: pd.DataFrame | dict[str, np.ndarray], spot: float | None
) -> np.ndarray:
    """NaN where no vol gives the price. With no spot, the options are on futures.

    A forward above what the rate allows comes of a stale spot, and not of a negative dividend.
    """
    strike, maturity, call, forward, discount = (
        np.asarray(terms[name], float) for name in ("strike", "maturity", "call", "forward", "discount")
    )
    spots = np.maximum(forward if spot is None else spot, forward * discount)
    rate, dividend = -np.log([discount, forward * discount / spots]) / maturity
    market = jp.Market(spot=spots, rate=rate, dividend=dividend)
    vol = american_vols(price, jp.American(strike=strike, maturity=maturity, call=call), market, _METHOD)[0]
    return np.asarray(jp.black_price(vol, jp.European(strike=strike, maturity=maturity, call=call), market))


def _converted(
    pairs: dict[float, Pairs], forwards: pd.Series, discounts: pd.Series, spot: float | None
) -> dict[float, Pairs]:
    """A pair of which one side has no time value tells nothing, and is left out."""
    strike, call, put, _ = map(np.concatenate, zip(*pairs.values(), strict=True))
    counts = [len(each.strike) for each in pairs.values()]
    times = np.tile(np.repeat(list(pairs), counts), 2)
    terms = {"strike": np.tile(strike, 2), "maturity": times, "call": np.repeat([1, 0], len(strike))}
    terms |= {"forward": forwards[times].to_numpy(), "discount": discounts[times].to_numpy()}
    prices = np.split(
        _as_european(np.append(call, put), terms, spot).reshape(2, -1), np.cumsum(counts)[:-1], 1
    )
    return {
        t: each._replace(call=new[0], put=new[1]).take(solved)
        for (t, each), new in zip(pairs.items(), prices, strict=True)
        if (solved := np.isfinite(new).all(axis=0)).any()
    }


def _spot(given: float | None, on_futures: bool, forwards: pd.Series, discounts: pd.Series) -> float | None:
    return None if on_futures else given or implied_spot(forwards, discounts)


def _european_pairs(
    pairs: dict[float, Pairs], discounts: pd.Series, spot: float | None, on_futures: bool, rounds: int = 8
) -> dict[float, Pairs]:
    """The pairs, converted at the forwards that they then imply.

    The secant method finds those for all expiries at once, from the ones that European parity gives.
    """
    forwards = implied_forwards(pairs, discounts).dropna()
    result: dict[float, Pairs] = {}
    pending, last = forwards.index, None
    for _ in range(rounds):
        if pending.empty:
            break
        today = _spot(spot, on_futures, forwards, discounts)
        new = _converted({t: pairs[t] for t in pending}, forwards, discounts, today)
        result |= new
        miss = (implied_forwards(new, discounts) - forwards).dropna()
        slope = -1.0 if last is None else ((miss - last[1]) / (forwards - last[0])).clip(-2, -0.3).fillna(-1)
        last, forwards = (forwards, miss), (forwards - miss / slope).fillna(forwards)
        pending = miss.index[miss.abs() > 2e-5 * forwards[miss.index]]
    return result


def _thinned(pairs: dict[float, Pairs]) -> dict[float, Pairs]:
    """At most 16 pairs, near and far, of each expiry that can show early exercise."""
    return {t: each.take(slice(None, None, -(-len(each.strike) // 16))) for t, each in telling(pairs).items()}


def _fitted_rate(pairs: dict[float, Pairs], spot: float | None, on_futures: bool) -> float | None:
    """The one rate at which converted pairs best keep parity, each expiry's scatter being unknown."""
    from scipy.optimize import minimize_scalar  # It is slow to import, and seldom needed.

    def deviance(rate: float) -> float:
        discounts = pd.Series({t: np.exp(-rate * t) for t in pairs})
        converted, total = _european_pairs(pairs, discounts, spot, on_futures, rounds=3), 0.0
        for t, forward in implied_forwards(converted, discounts).items():
            each = converted.get(t, pairs[t])
            misses = (each.gap - discounts[t] * (forward - each.strike)) / each.noise
            total += (len(pairs[t].strike) - 2) * np.log(0.01 + np.nan_to_num(np.mean(misses**2), nan=1e6))
        return total

    scores = [deviance(_RATES[0])]
    while len(scores) < len(_RATES) and scores[-1] < min(scores) + 4 * _CLEAR:
        scores.append(deviance(_RATES[len(scores)]))
    if (best := int(np.argmin(scores))) in (0, len(_RATES) - 1):
        return None
    found = minimize_scalar(deviance, bounds=_RATES[[best - 1, best + 1]], options={"xatol": 5e-4})
    return (
        float(found.x)
        if min(deviance(found.x - 0.01), deviance(found.x + 0.01)) > found.fun + _CLEAR
        else None
    )


def _rate(pairs: dict[float, Pairs], spot: float | None, on_futures: bool, options: Options) -> float:
    """No dividend is negative, so the forwards cannot grow faster than the rate."""
    forwards = implied_forwards(pairs, ones := pd.Series(1.0, sorted(pairs))).dropna()
    growth = 0.0
    if len(forwards) and forwards.index[-1] > 0.2 and not on_futures:
        growth = np.log(forwards.iloc[-1] / (spot or implied_spot(forwards, ones))) / forwards.index[-1]
    rate = _fitted_rate(wide, spot, on_futures) if (wide := _thinned(pairs)) else None
    if rate is not None and rate > growth - 0.01:
        options.note(
            f"The rate is taken as {rate:.2%} for all expiries, at which calls and puts agree best. "
            f"American quotes show it only roughly: if you know it, give {option('rate')}."
        )
        return rate
    rate = growth if 0 < growth < 0.1 else 0.0
    options.note(
        f"Warning: these American quotes cannot fix the interest rate, so it is taken as {rate:.2%}"
        f"{', as if there were no dividends' * bool(rate)}. Give it with {option('rate')}."
    )
    return rate


def _keep_parity(pairs: dict[float, Pairs], rates: pd.Series, spot: float | None, on_futures: bool) -> bool:
    """Whether parity holds far better as they are than converted, at the carry that it gives."""
    if not (pairs := _thinned(pairs)):
        return False
    rates = rates.fillna(implied_rates(pairs)).fillna(0)
    forwards = implied_forwards(pairs, discounts := np.exp(-rates * rates.index)).dropna()
    if len(forwards) < len(pairs):
        return False
    return is_straighter(
        pairs, _converted(pairs, forwards, discounts, _spot(spot, on_futures, forwards, discounts))
    )


def as_parity(
    pairs: dict[float, Pairs], rates: pd.Series, spot: float | None, exercise: Exercise, options: Options
) -> tuple[dict[float, Pairs], pd.Series] | None:
    """European pairs for American ones, and the rates, if they were NaN. None if the options are European."""
    if not may_be_american(exercise, pairs, options):
        return None
    if exercise.style is not Style.AMERICAN and _keep_parity(pairs, rates, spot, exercise.on_futures):
        options.note(
            f"Options on {exercise.underlying} are usually American, but these prices keep European parity, "
            f"and were read as European. To insist, say {option('style', 'american')}."
        )
        return None
    if pairs and rates.isna().all():
        rates = rates.fillna(_rate(pairs, spot, exercise.on_futures, options))
    nearest = {t: each.take(slice(_NEAREST)) for t, each in pairs.items()}
    return _european_pairs(nearest, np.exp(-rates * rates.index), spot, exercise.on_futures), rates


def remove_premiums(quotes: pd.DataFrame, spot: float, exercise: Exercise, options: Options) -> None:
    """The premium barely changes within a spread, so a bid and an ask lose that of their mid."""
    rows = quotes[live(quotes) & is_priced(quotes) & quotes.american]
    if rows.empty:
        return
    european = _as_european(rows.price.to_numpy(), rows, None if exercise.on_futures else spot)
    premium = (rows.price - european).reindex(quotes.index, fill_value=0)
    cheap = quotes.price < 1.01 * (2 * quotes.call - 1) * (
        (quotes.forward if exercise.on_futures else spot) - quotes.strike
    )
    drop(quotes, premium.isna() & cheap, "no time value")
    drop(quotes, premium.isna(), "outside price bounds")
    for name in ("price", "bid", "ask"):
        quotes[name] = quotes[name] - premium

    last = rows.loc[rows.maturity.idxmax()]
    paid = np.log(spot / (last.forward * last.discount)) / last.maturity
    assumed = (
        "They are taken to be on futures."
        if exercise.on_futures
        else f"Dividends are taken as a steady yield to each expiry, {max(paid, 0):.2%} to the last. "
        "Their dates are unknown, so calls' vols may be a little off where a large one is due."
    )
    options.note(f"The options are American, so their prices were converted to European ones. {assumed}")
