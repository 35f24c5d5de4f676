"""When options expire, and so their maturities. Surfaces and books both take them from here."""

import re
import unicodedata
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


# A table that names no exchange may be a user's own, whose dates mean just what they say.
UNKNOWN = Exchange(None, close=16, settles=16, weekends=True)
US = Exchange("America/New_York", close=16, settles=16, weekends=False)
NSE = Exchange("Asia/Kolkata", close=15.5, settles=15.5, weekends=False)
DERIBIT = Exchange("UTC", close=0, settles=8, weekends=True)
EXCHANGES = (UNKNOWN, US, NSE, DERIBIT)

_OPEN = 9.5
_SUNDAY_SESSION = pd.Timedelta(hours=20, minutes=15)  # Cboe's overnight trading opens.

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


def last_trading_time(stamp: pd.Timestamp, exchange: Exchange) -> pd.Timestamp:
    """Quotes stamped at a weekend are those of Friday's close."""
    day = stamp.normalize()
    reopened = exchange is US and day.weekday() == 6 and stamp - day >= _SUNDAY_SESSION
    if exchange.weekends or day.weekday() < 5 or reopened:
        return stamp
    return day - pd.Timedelta(days=day.weekday() - 4) + pd.Timedelta(hours=exchange.close)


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
    day, today = expiry.astype("datetime64[D]"), date.normalize()
    written = (expiry - day) / hour
    settles = np.where(morning, _OPEN, exchange.settles)
    if exchange is UNKNOWN:
        settles = np.where(written > 0, written, settles)
    if exchange is US:  # Until 2015, monthly options were dated the Saturday after they settled.
        day = np.busday_offset(day, 0, roll="backward")
    now = (date - today) / pd.Timedelta(hours=1) or exchange.close
    return ((day - today.to_datetime64().astype("datetime64[D]")) / hour + settles - now) / (24 * DAYS_A_YEAR)
