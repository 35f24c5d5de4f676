"""Each expiry's discount and forward, and the spot: what is given comes first, and parity gives the rest.

Curves are Series indexed by maturity, with NaN where nothing is known.
"""

import numpy as np
import pandas as pd

import jaxprice as jp

from ..reading.errors import QuoteError, column_option, listed, option
from ..reading.needs import UNUSED, refusal
from ..reading.options import Options
from .american import as_parity
from .parity import Pairs, coin_forward, implied_forwards, implied_rates, implied_spot, matched_pairs
from .reasons import dropped_for, live, tally
from .selection import sources
from .style import Exercise

_ENOUGH_PAIRS = 3  # With fewer, one stale quote cannot be outvoted.
_YIELD_DOUBTED = 0.01  # A column that moves the forwards this far from parity's may hold cash amounts.
_ZEROS_DOUBTED = 0.003  # And a column of zeros, one forward.


def _informative(quotes: pd.DataFrame) -> pd.DataFrame:
    """A quote with no bid still tells its spot and rates."""
    unquoted = dropped_for(quotes, "no quote", "zero bid", "no ask", "crossed", "untraded", "stale")
    return quotes.loc[
        live(quotes) | unquoted, ["maturity", "spot", "forward", "discount", "rate", "dividend"]
    ]


def given_spot(quotes: pd.DataFrame, options: Options) -> float | None:
    spots = _informative(quotes).spot
    spots = spots[spots > 0]
    if options.spot is not None or spots.empty:
        return options.spot
    low, high = spots.quantile([0.1, 0.9])
    if high > 1.05 * low:
        raise QuoteError(
            f"{sources(quotes)}: the spot varies from {spots.min():g} to {spots.max():g}. If there are "
            f"several dates or underlyings, name their column, as in {column_option('date')}. If these are "
            f"forwards, say {column_option('forward')}. Otherwise give {option('spot')}."
        )
    if high > 1.003 * low:
        options.note(f"Warning: the spot varies from {low:g} to {high:g}. Its median was used.")
    return float(spots.median())


def _written(quotes: pd.DataFrame, options: Options) -> pd.DataFrame:
    """What the table says of each maturity that has a live quote."""
    rows = _informative(quotes)
    rows = rows[rows.maturity.isin(quotes.maturity[live(quotes)])]
    groups = rows.assign(forward=rows.forward.where(rows.forward > 0)).groupby("maturity")
    if (groups.forward.max() > 1.01 * groups.forward.min()).any():
        options.note("The forward varies by more than 1% within an expiry, and its median was used.")
    return groups.median()


def _joined(rates: pd.Series) -> pd.Series:
    """Fills the gaps in a curve of rates as a `ZeroCurve` would."""
    known = rates.dropna()
    if known.empty:
        return rates
    knots = known.index.to_numpy(float)
    inside = rates.index.to_numpy(float).clip(knots[0], knots[-1])
    return rates.where(rates.notna(), np.interp(inside, knots, known.to_numpy() * knots) / inside)


def _curve(given: float | jp.ZeroCurve | None, written: pd.Series) -> pd.Series:
    if given is None:
        return _joined(written)
    values = np.asarray(given.rate(written.index.to_numpy())) if isinstance(given, jp.ZeroCurve) else given
    return pd.Series(values, written.index, dtype=float)


def _given_rates(written: pd.DataFrame, pairs: dict[float, Pairs], options: Options) -> pd.Series:
    """Some vendors fill a column that they do not know with zeros."""
    rates = _curve(options.rate, (-np.log(written.discount) / written.index).fillna(written.rate))
    if options.rate is None and (rates == 0).all() and implied_rates(pairs).abs().median() > 0.005:
        options.note(
            "Warning: the file's rates are all 0, which put-call parity contradicts, and were not used. "
            f"To insist on them, say {option('rate', 0)}."
        )
        return rates * np.nan
    return rates


def _rates(rates: pd.Series, pairs: dict[float, Pairs], carried: pd.Series, options: Options) -> pd.Series:
    """The zero rates from the best source that there is. `carried` are those that given forwards imply."""
    if rates.notna().any():
        return rates
    if len(implied := implied_rates(pairs)):
        options.note("Discounts come from put-call parity, smoothed across expiries.")
        return _joined(implied.reindex(rates.index))
    if carried.notna().any():
        options.note("Discounts come from the forwards, the spot and the dividend yield.")
    else:
        options.note(f"Nothing gives the interest rate, so it is taken as 0. Give it with {option('rate')}.")
    return _joined(carried)


def _joined_forwards(forwards: pd.Series, spot: float) -> pd.Series:
    """Fills the gaps in the forwards with the carry of their neighbours."""
    times = forwards.index.to_numpy(float)
    return forwards.fillna(spot * np.exp(_joined(np.log(forwards / spot) / times) * times))


def _parity_forwards(pairs: dict[float, Pairs], coins: dict[float, Pairs], discounts: pd.Series) -> pd.Series:
    """A forward that rests on a pair or two counts only if it is near what the other expiries suggest."""
    in_coin = pd.Series({t: coin_forward(p) for t, p in coins.items()}, dtype=float)
    forwards = implied_forwards(pairs, discounts).fillna(in_coin[in_coin > 0])
    enough = [t for t, p in (coins | pairs).items() if len(p.strike) >= _ENOUGH_PAIRS]
    sound = forwards.where(forwards.index.isin(enough))
    if sound.isna().all():
        return forwards
    expected = _joined_forwards(sound, implied_spot(sound, discounts))
    return forwards.where(np.log(forwards / expected).abs() < 0.005 + 0.02 * forwards.index.to_numpy())


def _preferred(given: pd.Series, implied: pd.Series, options: Options) -> pd.Series:
    if (apart := (given / implied - 1).abs().max()) > 0.005:
        options.note(f"The forwards follow what was given, which is up to {apart:.1%} off put-call parity.")
    if (given.isna() & implied.notna()).any():
        options.note("Forwards come from put-call parity.")
    return given.fillna(implied)


def _checked_spot(spot: float, implied: float, maturity: float, options: Options) -> float:
    # The allowance grows with maturity, because the dividends before the first expiry are unknown.
    if abs(np.log(spot / implied)) <= 0.002 + 0.05 * maturity:
        return spot
    if options.spot is not None:
        options.note(f"The spot given, {spot:g}, is kept, though put-call parity points to {implied:.6g}.")
        return spot
    options.note(f"The file's spot, {spot:g}, looks stale. Put-call parity's, {implied:.6g}, is used.")
    return implied


def _spot(
    spot: float | None, forwards: pd.Series, discounts: pd.Series, check: bool, options: Options
) -> float:
    if spot is None:
        spot = implied_spot(forwards, discounts)
        options.note(f"There is no spot, so it is implied from the forwards: {spot:.6g}.")
    elif check:
        spot = _checked_spot(spot, implied_spot(forwards, discounts), forwards.first_valid_index(), options)
    return spot


def _no_spot(quotes: pd.DataFrame, options: Options) -> QuoteError:
    """The file may have one side that was dropped, or a spot under a header that is not known."""
    sentences = [refusal(sources(quotes), ["spot"])]
    if counts := tally(quotes):
        reasons = listed(f"{reason}: {count:,}" for reason, count in counts.items())
        sentences.append(f"Some quotes were dropped first ({reasons}).")
    sentences += [f"For one, {detail}." for detail in quotes.detail.dropna().head(1)]
    sentences += [note for note in options.notes if note.startswith(UNUSED)][:1]
    return QuoteError(" ".join(sentences))


def _assumed_forwards(
    quotes: pd.DataFrame, spot: float | None, discounts: pd.Series, options: Options
) -> pd.Series:
    if spot is None:
        raise _no_spot(quotes, options)
    if quotes.price.notna().any():
        options.note(
            "Warning: no calls and puts share a strike, so the forwards and all the vols rest on a guess."
        )
    options.note(f"Nothing gives the dividend yield, so it is taken as 0. Give it with {option('dividend')}.")
    return spot / discounts


def set_forwards(quotes: pd.DataFrame, spot: float | None, exercise: Exercise, options: Options) -> float:
    """Gives each quote its `forward` and `discount`, and returns the spot.

    It marks forwards that are a `guess`, and settles whether the prices are `american`.
    """
    written = _written(quotes, options)
    priced = quotes[live(quotes) & (quotes.price > 0) & (quotes.basis != "forward-moneyness")]
    pairs, coins = matched_pairs(priced[~priced.coin]), matched_pairs(priced[priced.coin])
    times = written.index.to_numpy(float)
    prepaid = (spot or np.nan) * np.exp(-_curve(options.dividend, written.dividend) * times)
    rates = _given_rates(written, pairs, options)
    converted = as_parity(pairs, rates, spot, exercise, options)
    pairs, rates = converted or (pairs, rates)
    rates = _rates(rates, pairs, np.log(written.forward / prepaid) / times, options)
    discounts = np.exp(-rates.fillna(0) * times)

    implied, given = _parity_forwards(pairs, coins, discounts), written.forward
    if given.isna().all() and prepaid.notna().any() and (rates.notna().any() or implied.isna().all()):
        given = prepaid / discounts
        gaps, blank = (given / implied - 1).abs(), not written.dividend.any()
        apart = gaps.max() if blank else gaps.median()
        if options.dividend is None and apart > (_ZEROS_DOUBTED if blank else _YIELD_DOUBTED):
            options.note(
                f"Warning: the file's dividends, read as yields, put the forwards {apart:.1%} off put-call "
                f"parity, and were not used. To insist on a yield, give {option('dividend')}."
            )
            given = written.forward
    elif options.dividend is not None:
        options.note(f"The forwards do not use {option('dividend')}, which needs a spot and no forwards.")
    forwards = _preferred(given, implied, options)
    if guessed := bool(forwards.isna().all()):
        given = forwards = _assumed_forwards(quotes, spot, discounts, options)
    spot = _spot(spot, forwards, discounts, given.isna().all(), options)
    if missing := forwards.isna().sum():
        options.note(f"Expiries with no forward of their own took it from their neighbours: {missing:,}.")

    quotes["forward"] = quotes.maturity.map(_joined_forwards(forwards, spot))
    quotes["discount"] = quotes.maturity.map(discounts)
    quotes["american"] = converted is not None
    # A user's own prices come with the rate that made them. A chain's also hide its dividends.
    quotes["guess"] = guessed & (rates.isna().all() | (quotes.kind != "price"))
    return spot
