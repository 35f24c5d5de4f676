"""Strikes from moneyness."""

import pandas as pd

from ..reading.errors import QuoteError, option
from ..reading.options import Options
from .reasons import live
from .selection import sources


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
            f"{source}: the grid's {low:g} to {high:g} could be strikes or moneyness, "
            f"as the spot is {level:g}. Say "
            f"which with {option('strikes_are', 'absolute')} or {option('strikes_are', 'spot-moneyness')}."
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
            "Moneyness was read as strike over spot. "
            f"Otherwise set {option('strikes_are', 'forward-moneyness')}."
        )


def strikes_from_forwards(quotes: pd.DataFrame) -> None:
    quotes["strike"] = quotes.strike.mask(quotes.basis == "forward-moneyness", quotes.strike * quotes.forward)
    ratio = (quotes.strike / quotes.forward)[live(quotes)]
    if ratio.min() > 3 or ratio.max() < 1 / 3:
        strikes = quotes.strike[live(quotes)]
        raise QuoteError(
            f"{sources(quotes)}: the strikes, {strikes.min():g} to {strikes.max():g}, are nowhere near the "
            f"forward of {quotes.forward.median():g}. Check {option('spot')} and {option('decimal')}, or, "
            "if they "
            f"are moneyness, say {option('strikes_are', 'spot-moneyness')}."
        )
