"""When options expire, and so their maturities. Surfaces and books both take them from here."""

import functools
import re
import unicodedata
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

DAYS_A_YEAR = 365


class Exchange(NamedTuple):
    """Times are hours after midnight on the exchange's clock."""

    zone: str | None
    close: float  # The time that a valuation date without one stands for.
    settles: float
    weekends: bool  # Whether a Saturday or Sunday is taken as it stands.
    calendar: str | None = None  # Its code in the `holidays` package.
    half_day_close: float | None = None


# A table that names no exchange may be a user's own, whose dates mean just what they say.
UNKNOWN = Exchange(None, close=16, settles=16, weekends=True)
US = Exchange("America/New_York", close=16, settles=16, weekends=False, calendar="XNYS", half_day_close=13)
NSE = Exchange("Asia/Kolkata", close=15.5, settles=15.5, weekends=False, calendar="XNSE")
DERIBIT = Exchange("UTC", close=0, settles=8, weekends=True)
EXCHANGES = (UNKNOWN, US, NSE, DERIBIT)

_OPEN = 9.5
_EVENING_SESSION = pd.Timedelta(hours=20, minutes=15)  # Cboe opens on the eve of each trading day.

MORNING_ROOTS = frozenset({"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW", "MNX", "XSPAM", "SPESG", "RUI"})
US_INDICES = frozenset(
    {"SPX", "XSP", "NDX", "XND", "NQX", "MNX", "RUT", "MRUT", "RUI", "DJX", "VIX", "XEO", "MXEA", "MXEF"}
    | {"SPESG", "NANOS", "CBTX", "MBTX"}
)


def underlying_of(name: str) -> str:
    """The underlying of a ticker or an option root.

    >>> [underlying_of(name) for name in ("^SPX", "SPXW", "NDXP", "aapl", "SNOW")]
    ['SPX', 'SPX', 'NDX', 'AAPL', 'SNOW']
    """
    name = re.sub(r"^[\^$._]|\.X?$| INDEX$", "", unicodedata.normalize("NFKC", name).strip().upper())
    stem = re.sub(r"(?:PM|AM|[WPQ])$", "", name)
    return stem if stem in US_INDICES else name


@functools.cache
def _holidays(calendar: str, category: str, year: int) -> list[np.datetime64]:
    import holidays  # A table that names no exchange does not wait for it.

    with warnings.catch_warnings(action="ignore"):  # About years whose lunar holidays are not yet announced.
        days = holidays.financial_holidays(calendar, years=year, categories=category)
    return [np.datetime64(day, "D") for day in days]


def _days_off(days: np.ndarray, exchange: Exchange, category: str) -> np.ndarray:
    """The exchange's holidays, or its half days, in the years of these days."""
    if exchange.calendar is None:
        return np.array([], "datetime64[D]")
    years = np.unique(days[~np.isnat(days)].astype("datetime64[Y]")).astype(int) + 1970
    found = [day for year in years.tolist() for day in _holidays(exchange.calendar, category, year)]
    return np.array(found, "datetime64[D]")


def _last_open(days: np.ndarray, exchange: Exchange) -> np.ndarray:
    """Each day, or the last one before it on which the exchange traded."""
    if exchange.weekends:
        return days
    return np.busday_offset(days, 0, roll="backward", holidays=_days_off(days, exchange, "public"))


def _shortened(hours: np.ndarray | float, days: np.ndarray, exchange: Exchange) -> np.ndarray:
    """The hours, but on a half day no later than its close."""
    if exchange.half_day_close is None:
        return np.broadcast_to(hours, days.shape)
    half = np.isin(days, _days_off(days, exchange, "half_day"))
    return np.where(half, np.minimum(hours, exchange.half_day_close), hours)


def last_trading_time(stamp: pd.Timestamp, exchange: Exchange) -> pd.Timestamp:
    """Quotes stamped at a weekend or on a holiday are those of the last close.

    >>> str(last_trading_time(pd.Timestamp("2024-07-04 11:00"), US))
    '2024-07-03 13:00:00'
    """
    days = np.datetime64(stamp.date()) + np.arange(2)  # That day and the next.
    opened = _last_open(days, exchange)
    reopened = exchange is US and opened[1] == days[1] and stamp - stamp.normalize() >= _EVENING_SESSION
    if opened[0] == days[0] or reopened:
        return stamp
    return pd.Timestamp(opened[0]) + pd.Timedelta(hours=_shortened(exchange.close, opened, exchange)[0])


def moment_of(date: pd.Timestamp) -> pd.Timestamp:
    """The time from which maturities count, where the exchange is unknown. A date alone is its close."""
    return date + pd.Timedelta(hours=UNKNOWN.close * (date == date.normalize()))


def year_fractions(
    date: pd.Timestamp, expiry: np.ndarray, exchange: Exchange = UNKNOWN, morning: np.ndarray | bool = False
) -> np.ndarray:
    """Act/365 years from `date` to each expiry's settlement. Midnight stands for a date with no time.

    >>> expiry = np.array(["2024-03-15", "2024-03-15"], dtype="datetime64[us]")
    >>> hours = 365 * 24 * year_fractions(pd.Timestamp("2024-03-14"), expiry, US, np.array([True, False]))
    >>> hours.round(6).tolist()
    [17.5, 24.0]
    """
    hour = np.timedelta64(1, "h")
    day, today = expiry.astype("datetime64[D]"), np.array([date.date()], "datetime64[D]")
    written = (expiry - day) / hour
    settles = np.where(morning, _OPEN, exchange.settles)
    if exchange is UNKNOWN:
        settles = np.where(written > 0, written, settles)
    if exchange is US:  # Until 2015, monthly options were dated the Saturday after they settled.
        day = _last_open(day, exchange)
    now = (date - date.normalize()) / pd.Timedelta(hours=1) or _shortened(exchange.close, today, exchange)
    return ((day - today) / hour + _shortened(settles, day, exchange) - now) / (24 * DAYS_A_YEAR)
