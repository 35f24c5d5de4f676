"""Barchart's downloads. `Time` is that of the last trade, and the last line says when the file was made."""

import datetime as dt
import re

from ..cells.symbols import Contract
from ..exchanges import US
from ..table import Table, text_of
from .vendor import Fact, Vendor

_WITH_WEEKLIES = ("SPX", "RUT", "NDX")
_SYMBOL = re.compile(r"\$?([A-Z][A-Z0-9.]{0,5})\|(\d{8})\|([\d,]+(?:\.\d+)?)(W?)([CP])")
_FOOTER = r"Downloaded from Barchart\.com as of (\d\d)-(\d\d)-(\d{4})(.*)"
_FILE_NAME = re.compile(r"\$?([\w.]+)-(?:options|volatility-greeks)-(?:.*-)?exp-(\d{4}-\d\d-\d\d|[\d_]{8})")


def _symbol(text: str) -> Contract | None:
    """SPY|20241220|240.00C. A W after the strike marks an index's weekly, which settles at the close."""
    if not (match := _SYMBOL.fullmatch(text)):
        return None
    root, day, strike, weekly, side = match.groups()
    root += weekly if root in _WITH_WEEKLIES else ""
    return Contract(
        root, dt.datetime.strptime(day, "%Y%m%d"), side == "C", float(strike.replace(",", "")), US
    )


def _facts(table: Table) -> dict[str, Fact]:
    found = {}
    for row in table.titles:
        if footer := re.match(_FOOTER, text_of(row[0]), re.I):
            found["date"] = Fact(footer.expand(r"\3-\1-\2\4"), "the time of the download")
    if name := _FILE_NAME.match(table.name):
        found["underlying"] = Fact(name[1], "the file's name", noted=False)
        if (index := name[1].upper()) in _WITH_WEEKLIES:
            found["root"] = Fact(
                index + "W" * ("-monthly-" not in table.name), "the file's name", noted=False
            )
        found["expiry"] = Fact(name[2].replace("_", "/"), "the file's name")
    return found


# `Price` is the underlying's, `Premium` a whole contract's, and `Moneyness` the distance from the spot.
DOWNLOAD = Vendor(
    marks="fromlast avgiv openint+time+premium openint+time+moneyness",
    signature=_FOOTER,
    symbol=_symbol,
    columns={"last_trade": "time lasttrade", "last": "latest", "spot": "price"},
    ignored="premium moneyness",
    facts=_facts,
    exchange=US,
    day_first=False,
)
