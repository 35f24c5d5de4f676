"""Which option each row is: its strike, expiry, side and underlying. Quotes and books share this."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .cells.dates import given_date
from .cells.symbols import call_flag
from .cells.synonyms import Label, squashed
from .cells.terms import counted_years, tenor_years
from .columns import takes_truths
from .errors import QuoteError
from .exchanges import DERIBIT, MORNING_ROOTS, US, underlying_of
from .fields import Fields
from .needs import refusal
from .table import Column, is_missing, text_of

_STYLES = dict.fromkeys(("a", "am", "amer", "american", "americanstyle", "美式"), 1.0)
_STYLES |= dict.fromkeys(("e", "eu", "eur", "euro", "european", "europeanstyle", "欧式"), 0.0)


def _each(column: Column, read: Callable[[Any], Any], dtype: Any = object) -> np.ndarray:
    return column.spread([None if is_missing(cell) else read(cell) for cell in column.distinct], dtype)


def _with_symbols(
    fields: Fields, name: str, written: np.ndarray, agree: Callable[..., np.ndarray]
) -> np.ndarray:
    """The symbols' values, and the column's where a row has no symbol. The two must agree."""
    if fields.contracts is None:
        return written
    coded = fields.contracts[name].to_numpy()
    both = pd.notna(coded) & pd.notna(written)
    fields.fault(
        "symbol",
        both & ~agree(coded, written),
        f"disagrees with the row's {'side' if name == 'call' else name}",
    )
    return np.where(pd.notna(coded), coded, written)


def read_strikes(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """Each row's strike, and whether it is written as a percentage."""
    if "strike" in fields:
        written, percent, _ = fields.numbers("strike")
        written = written * (fields.options.strike_scale or 1)
        if not fields.vendor.symbols_give_strikes:
            return written, percent
    else:
        written, percent = np.full(len(fields), np.nan), np.zeros(len(fields), bool)

    if fields.contracts is not None:
        unknown = fields.contracts.strike.isna().to_numpy() & ~fields.columns["symbol"].missing()
        fields.fault("symbol", unknown & np.isnan(written), "is not a contract symbol")

    def agree(coded: np.ndarray, written: np.ndarray) -> np.ndarray:
        # Some vendors keep the symbol's thousandths in the column.
        return np.isclose(coded, written, rtol=1e-3) | np.isclose(1000 * coded, written)

    return _with_symbols(fields, "strike", written, agree), percent


def read_sides(fields: Fields) -> np.ndarray:
    """1 for a call, 0 for a put and NaN where the table does not say."""
    sides = np.full(len(fields), {"call": 1.0, "put": 0.0}.get(fields.options.side or "", np.nan))
    if "call" in fields:
        column = fields.columns["call"]
        truths = takes_truths(column, fields.options)
        sides = _each(column, lambda cell: call_flag(cell, truths), float)
        fields.fault("call", np.isnan(sides) & ~column.missing(), "is neither call nor put")
    elif "symbol" in fields:
        sides = np.full(len(fields), np.nan)
    return _with_symbols(fields, "call", sides, np.equal)


def read_expiries(fields: Fields) -> np.ndarray:
    """Each row's expiry, NaT where it has only a maturity."""
    options = fields.options
    written = fields.dates("expiry") if "expiry" in fields else np.full(len(fields), "NaT", "datetime64[us]")
    if not any(name in fields for name in ("expiry", "maturity", "symbol")):
        if options.expiry is None:
            raise QuoteError(refusal(fields.table.source, ["expiry"]))
        written[:] = given_date("expiry", options.expiry, options.day_first, fields.clock).to_datetime64()

    def agree(coded: np.ndarray, written: np.ndarray) -> np.ndarray:
        # The symbol may have the Saturday where the column has the last trading day.
        near = abs(coded - written) <= np.timedelta64(2, "D")
        a, b = pd.DatetimeIndex(coded), pd.DatetimeIndex(written)
        swapped = ~near & (a.year == b.year) & (a.month == b.day) & (a.day == b.month)
        if swapped.any():
            options.note(
                "Some expiries have the day and month swapped, as by a spreadsheet. The symbols' were used."
            )
        return near | swapped

    return _with_symbols(fields, "expiry", written, agree)


def read_maturities(fields: Fields) -> tuple[np.ndarray, bool]:
    """Each row's maturity as the table counts it, and whether that is in years and so exact."""
    if "maturity" not in fields:
        return np.full(len(fields), np.nan), False
    column = fields.columns["maturity"]
    counts = fields.numbers("maturity", strict=False)
    years, unit = np.full(len(fields), np.nan), None
    if counts.unreadable.any():
        years = _each(column, tenor_years, float)
    if not np.isnan(counts.values).all():
        dated = "expiry" in fields or "symbol" in fields
        counted, unit = counted_years(counts.values, column.header, fields.table, fields.options, dated)
        years = np.where(np.isnan(years), counted, years)
        if unit is None:
            return years, False
    fields.fault("maturity", (counts.unreadable & np.isnan(years)) | (years > 200), "is not a time to expiry")
    return years, unit == "years"


def read_roots(fields: Fields) -> Column:
    """Each row's option root, such as SPXW, or None."""
    if fields.contracts is not None:
        return Column("root", fields.contracts.root.to_numpy())
    if "root" in fields:
        return Column("root", _each(fields.columns["root"], lambda cell: text_of(cell).upper()))
    return Column("root", np.full(len(fields), None))


def read_mornings(fields: Fields, roots: Column) -> np.ndarray:
    """Whether each option settles on the opening prices."""
    by_root = _each(roots, lambda root: fields.exchange is US and root in MORNING_ROOTS, bool)
    if "settlement" not in fields:
        return by_root
    column = fields.columns["settlement"]
    said = _each(column, lambda cell: squashed(cell) in ("am", "a", "1", "10", "true", "open"), bool)
    return np.where(column.missing(), by_root, said)


def read_nonstandard(fields: Fields) -> np.ndarray:
    """Whether each contract is marked as delivering something other than the usual shares."""
    if "nonstandard" not in fields:
        return np.zeros(len(fields), bool)
    return _each(fields.columns["nonstandard"], lambda c: squashed(c) not in ("false", "no", "0", "00"), bool)


def american_flag(cell: object) -> float | None:
    return _STYLES.get(squashed(cell))


def read_american(fields: Fields) -> np.ndarray:
    """1 where a column of exercise styles says American, 0 where it says European, and else NaN."""
    if "style" not in fields:
        return np.full(len(fields), np.nan)
    return _each(fields.columns["style"], american_flag, float)


def read_underlyings(fields: Fields, roots: Column) -> np.ndarray:
    """Each row's underlying, or None. An adjusted root, such as AAPL1, counts as one of its own."""
    if Label("underlying") in fields.options.mapping and "underlying" not in fields:
        return np.full(len(fields), None)
    from_roots = _each(roots, underlying_of)
    if "underlying" not in fields or fields.exchange is DERIBIT:  # Deribit's is each expiry's future.
        return from_roots
    adjusted = _each(roots, lambda root: fields.exchange is US and root[-1].isdigit(), bool)
    return np.where(
        adjusted, from_roots, _each(fields.columns["underlying"], lambda c: underlying_of(str(c)))
    )
