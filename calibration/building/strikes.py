"""Strikes from thousandths and from moneyness, and whether they are near the market."""

import numpy as np
import pandas as pd

from ..reading.errors import QuoteError, option
from ..reading.options import Options
from .parity import matched_pairs, repeated_median_slope
from .reasons import live
from .selection import sources

_FAR = 3  # A factor by which no chain's strikes all miss its forward, nor its forward the spot.


def _parity_slope(quotes: pd.DataFrame) -> float:
    """How much put - call rises with the strike in the fullest expiry: about 1, if all are in one unit."""
    rows = quotes[live(quotes) & (quotes.price > 0) & ~quotes.coin & (quotes.basis == "absolute")]
    fullest = rows[rows.maturity.isin(rows.maturity.mode()[:1])]
    pairs = next(iter(matched_pairs(fullest).values()), None)
    if pairs is None or len(pairs.strike) < 3:
        return np.nan
    return -float(repeated_median_slope(pairs.strike, pairs.gap))


def strikes_from_thousandths(quotes: pd.DataFrame, spot: float | None, options: Options) -> None:
    """Strikes are in thousandths if the spot or the forwards say so, or without them put-call parity."""
    rows = quotes[live(quotes)]
    if options.strike_scale is not None or (rows.basis != "absolute").any() or (rows.strike % 5 != 0).any():
        return
    strike, level = rows.strike.median(), spot or rows.forward[rows.forward > 0].median()
    if level > 0:
        thousandths = 1 / _FAR < strike / 1000 / level < _FAR
    else:  # Prices in a coin that is worth about 1,000 have the same slope, but strikes of about 1,000.
        thousandths = strike > 2000 and 0.6 < 1000 * _parity_slope(quotes) < 1.2
    if thousandths:
        quotes["strike"] = quotes.strike / 1000
        options.note(f"Strikes were read as thousandths. Otherwise set {option('strike_scale', 1)}.")


def check_unit(quotes: pd.DataFrame) -> None:
    """Refuses prices and strikes whose units differ by a power of ten, as cents and dollars do."""
    slope = _parity_slope(quotes)
    if not slope > 0 or 0.5 < slope * quotes.strike[live(quotes)].median() < 2:  # The latter are in coin.
        return
    scale = 10.0 ** round(np.log10(slope))
    if scale != 1 and 0.7 < slope / scale < 1.1:
        raise QuoteError(
            f"{sources(quotes)}: put - call rises by {slope:.3g} for each unit of the strike, and not by "
            "about 1, so prices and strikes are in different units. If the strikes are scaled, say "
            f"{option('strike_scale', scale)}. Otherwise divide the prices by {scale:g}."
        )


def _bare_basis(numbers: pd.Series, level: float, source: str, options: Options) -> tuple[str, float]:
    """Whether a grid's bare numbers are strikes or moneyness, and what to divide them by."""
    low, high = numbers.min(), numbers.max()
    unit = next((unit for unit in (1.0, 100.0) if unit / 20 <= low <= unit <= high <= 4 * unit), None)
    if unit is None or level == unit:
        return "absolute", 1.0
    if not low / 1.2 <= level <= high * 1.2:
        options.note(
            f"The grid's {low:g} to {high:g} were read as moneyness, being far from the spot of {level:g}."
        )
        return "spot-moneyness", unit
    if (numbers == unit).any() and abs(low + high - 2 * unit) < 1e-9 and abs(level / unit - 1) > 0.05:
        raise QuoteError(
            f"{source}: the grid's {low:g} to {high:g} could be strikes or moneyness, as the spot is "
            f"{level:g}. Say which with {option('strikes_are', 'absolute')} or "
            f"{option('strikes_are', 'spot-moneyness')}."
        )
    options.note(
        f"The grid's {low:g} to {high:g} were read as strikes. Otherwise set {option('strikes_are')}."
    )
    return "absolute", 1.0


def strikes_from_spot(quotes: pd.DataFrame, spot: float | None, options: Options) -> None:
    """Moneyness is relative to the spot, unless there are only forwards or the user says otherwise."""
    level = spot or quotes.forward[live(quotes)].dropna().median()
    bare = quotes.basis == "bare"
    if (bare & live(quotes)).any() and level > 0:
        basis, unit = _bare_basis(quotes.strike[bare & live(quotes)], level, sources(quotes), options)
        quotes["strike"] = quotes.strike.mask(bare, quotes.strike / unit)
        quotes["basis"] = quotes.basis.mask(bare, basis)
    relative = quotes.basis == "spot-moneyness"
    if not relative.any():
        return
    if spot is None and (options.strikes_are or not level > 0):
        raise QuoteError(f"{sources(quotes)} gives moneyness but no spot. Give it with {option('spot')}.")
    if spot is None:
        quotes["basis"] = quotes.basis.mask(relative, "forward-moneyness")
        options.note(f"Moneyness was read as strike over forward, there being no {option('spot')}.")
        return
    quotes["strike"] = quotes.strike.mask(relative, quotes.strike * spot)
    if options.strikes_are is None:
        options.note(
            "Moneyness was read as strike over spot. Otherwise set "
            f"{option('strikes_are', 'forward-moneyness')}."
        )


def strikes_from_forwards(quotes: pd.DataFrame) -> None:
    quotes["strike"] = quotes.strike.mask(quotes.basis == "forward-moneyness", quotes.strike * quotes.forward)


def _remedy(strikes: pd.Series, forward: float, grid: bool) -> str:
    """Only what these numbers could be."""
    low, high = strikes.min(), strikes.max()
    if grid and any(0 < low <= 0.35 * unit and 0.65 * unit <= high < unit for unit in (1, 100)):
        return f"If they are deltas, say {option('strikes_are', 'delta')}."
    if any(unit / 20 <= low <= 1.2 * unit and 0.8 * unit <= high <= 4 * unit for unit in (1, 100)):
        return f"If they are moneyness, say {option('strikes_are', 'spot-moneyness')}."
    scale = 10.0 ** round(np.log10(forward / strikes.median()))
    scaled = f" If they are in another unit, say {option('strike_scale', scale)}." * (scale != 1)
    return f"Check {option('spot')} and {option('decimal')}.{scaled}"


def is_near(spot: float, forward: float, maturity: float) -> bool:
    """Whether any carry could take this spot to this forward."""
    return spot > 0 and bool(abs(np.log(forward) - np.log(spot)) < np.log(_FAR) + 0.2 * maturity)


def check_levels(quotes: pd.DataFrame, spot: float) -> None:
    """Refuses strikes that are all far from the forward, and a spot that is far from the first forward."""
    rows = quotes[live(quotes)]
    if rows.empty:
        return
    ratio, first = rows.strike / rows.forward, rows.loc[rows.maturity.idxmin()]
    if not (ratio.min() <= _FAR and ratio.max() >= 1 / _FAR):
        forward = rows.forward.median()
        raise QuoteError(
            f"{sources(quotes)}: the strikes, {rows.strike.min():g} to {rows.strike.max():g}, are nowhere "
            f"near the forward of {forward:g}. {_remedy(rows.strike, forward, rows.grid.all())}"
        )
    if not is_near(spot, first.forward, first.maturity):
        raise QuoteError(
            f"{sources(quotes)}: the spot, {spot:g}, is nowhere near the strikes and their first forward of "
            f"{first.forward:g}. Give the right one with {option('spot')}."
        )
