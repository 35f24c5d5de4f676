"""When the quotes were taken, which other dates in a table can be mistaken for."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .cells.synonyms import squashed
from .errors import QuoteError, column_option, option, shown
from .fields import Fields
from .table import Column, text_of

# Headers that do not say what they are the date of.
_VAGUE = ("date", "time", "timestamp", "datetime", "tradedate", "creationtimestamp")


def _unknown(fields: Fields) -> np.ndarray:
    return np.full(len(fields), "NaT", "datetime64[us]")


def read_stamps(fields: Fields) -> np.ndarray:
    """The dates and times that claim to be those of the quotes."""
    if "date" not in fields:
        return _unknown(fields)
    stamps = fields.dates("date")
    days = stamps.astype("datetime64[D]")
    if "time" in fields and not (stamps > days).any():
        times = fields.columns["time"]
        written = np.datetime_as_string(days).astype(object) + times.map(lambda t: f" {text_of(t)}").cells
        fields.columns["stamp"] = Column(times.header, written)
        timed = fields.dates("stamp", strict=False)
        stamps = np.where(np.isnat(timed), stamps, timed)
    return stamps


def _last_trades(fields: Fields) -> np.ndarray:
    try:
        if "last_trade" in fields:
            return fields.dates("last_trade", strict=False)
    except QuoteError:
        fields.options.note(
            f"The dates of last trades are ambiguous, and were ignored. See {option('day_first')}."
        )
    return _unknown(fields)


def _is_each_contracts_own(stamps: np.ndarray, contract: Mapping[str, object]) -> bool:
    """A history repeats its options day by day. Here each is listed once, and the dates jump about."""
    days = pd.Series(stamps.astype("datetime64[D]")).dropna()
    if days.nunique() < 2 or days.max() - days.min() < pd.Timedelta(days=2):
        return False
    contracts = pd.DataFrame(contract)
    in_order = days.is_monotonic_increasing or days.is_monotonic_decreasing
    mixed = days.groupby(contracts.expiry).nunique().max() > 1
    return mixed and not in_order and contracts.duplicated().mean() < 0.05


def dated(fields: Fields, stamps: np.ndarray, contract: Mapping[str, object]) -> dict[str, np.ndarray]:
    """Each row's `date` and `last_trade`. `contract` has the columns that tell one option from another."""
    trades = _last_trades(fields)
    header = fields.columns["date"].header if "date" in fields else ""
    doubtful = squashed(header) in _VAGUE and not fields.grid and not fields.options.maps("date")
    if doubtful and fields.table.settle("own dates", _is_each_contracts_own(stamps, contract)):
        listing = squashed(header).startswith("creation")
        fields.options.note(
            f"{shown(header)} differs from option to option, and was taken for the date of each one's "
            f"{'listing' if listing else 'last trade'}. Otherwise say {column_option('date', header)}."
        )
        return {
            "date": _unknown(fields),
            "last_trade": trades if listing or "last_trade" in fields else stamps,
        }
    return {"date": stamps, "last_trade": trades}
