"""Deribit: options on coins, which expire at 08:00 UTC. `underlying_price` is each expiry's forward."""

import datetime as dt
import re
from dataclasses import replace

from ..cells.dates import month_number
from ..cells.symbols import Contract
from ..exchanges import DERIBIT
from .vendor import Vendor

_NAME = re.compile(r"([A-Z][A-Z0-9_]*)-(\d{1,2})([A-Z]{3})(\d\d)-(\d+(?:[D.]\d+)?)-([CP])")


def _instrument(text: str) -> Contract | None:
    if not (match := _NAME.fullmatch(text)):
        return None
    root, day, month, year, strike, side = match.groups()
    expiry = dt.datetime(2000 + int(year), month_number(month.lower()) or 0, int(day))
    return Contract(root, expiry, side == "C", float(strike.replace("D", ".")), DERIBIT)


# `usOut` is when the server answered, in microseconds.
QUOTES = Vendor(
    marks="markiv+underlyingprice",
    symbol=_instrument,
    columns={"forward": "underlyingprice", "date": "usout"},
)

# A book summary's `creation_timestamp` is the time of its quotes. An instrument's is when it was listed.
INSTRUMENTS = replace(
    QUOTES,
    marks=" ".join(f"instrumentname+{own}" for own in ("contractsize", "ticksize", "mintradeamount")),
    ignored="creationtimestamp",
)
