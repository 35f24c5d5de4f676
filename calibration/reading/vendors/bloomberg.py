"""Bloomberg: the option monitor (OMON), vol surfaces (OVDV), and the fields of its API and Excel add-in."""

import datetime as dt
import re

from ..cells.symbols import STRIKE, Contract
from ..exchanges import UNKNOWN, US, US_INDICES, underlying_of
from .vendor import Vendor

_TICKER = re.compile(
    rf"([A-Z0-9/]{{1,8}})(?: ([A-Z]{{2}}))? (\d\d?)/(\d\d?)/(\d\d) ([CP]){STRIKE}(?: (INDEX|EQUITY))?"
)
_NUMBER = r"(-?[\d.,]*\d)"


def _ticker(text: str) -> Contract | None:
    """SPX US 06/21/24 C3600 Index. Tickers have the month first in every country."""
    if not (match := _TICKER.fullmatch(text)):
        return None
    root, country, month, day, year, side, strike, sector = match.groups()
    in_new_york = underlying_of(root) in US_INDICES or (country == "US" and sector != "INDEX")
    expiry = dt.datetime(2000 + int(year), int(month), int(day))
    return Contract(root, expiry, side == "C", float(strike), US if in_new_york else UNKNOWN)


# A section row is like "21-Jun-24 (109d); CSize 100; IDiv 1.50; R 4.00; IFwd 4029.97".
TERMINAL = Vendor(
    marks="ivm pxlast pxbid pxask optstrikepx implfwd implyld",
    symbol=_ticker,
    columns={
        "strike": "optstrikepx",
        "expiry": "optexpiredt",
        "call": "optputcall",
        "symbol": "security securitydes",
        "style": "optexertyp",
        "date": "actdate",
        "bid": "pxbid",
        "ask": "pxask",
        "price": "pxmid pxsettle",
        "last": "pxlast",
        "implied_vol": "ivm ivolmid",
        "bid_vol": "ivb ivolbid",
        "ask_vol": "iva ivolask",
        "volume": "volm pxvolume",
        "spot": "optundlpx currentprice",
        "dividend": "implyld",
    },
    section={"rate (%)": rf"; *R {_NUMBER}", "forward": rf"; *IFwd {_NUMBER}"},
)
