"""Schwab's JSON chains, which were TD Ameritrade's, and the exports of its thinkorswim platform."""

import datetime as dt
import re
from itertools import pairwise

from ..cells.symbols import STRIKE, Contract
from ..cells.synonyms import squashed
from ..exchanges import US
from ..table import Table, text_of
from .vendor import Fact, Vendor

_SYMBOL = re.compile(rf"([A-Z][A-Z0-9.]{{0,5}})_(\d\d)(\d\d)(\d\d)([CP]){STRIKE}")
_TITLE = r"Stock quote and option quote for (\S+) on (.+)"


def _symbol(text: str) -> Contract | None:
    """XYZ_062124C3600 has the month first."""
    if not (match := _SYMBOL.fullmatch(text)):
        return None
    root, month, day, year, side, strike = match.groups()
    return Contract(root, dt.datetime(2000 + int(year), int(month), int(day)), side == "C", float(strike), US)


def _latest_quote(table: Table) -> dict[str, Fact]:
    """Each contract has the time at which its quote last changed, and the latest is that of the chain."""
    column = table.column("quotetimeinlong")
    times = [cell for cell in column.distinct if isinstance(cell, int | float)] if column else []
    if not times:
        return {}
    return {"date": Fact(max(times), "the latest quote", noted=False, header="quoteTimeInLong")}


def _titles(table: Table) -> dict[str, Fact]:
    found = {}
    for row, below in pairwise([*table.titles, [""]]):
        if title := re.match(_TITLE, text_of(row[0]), re.I):
            found["underlying"] = Fact(title[1], "the title", noted=False)
            # The platform writes the time of the user's computer, with no zone.
            found["date"] = Fact(title[2], "the title, as New York time")
        elif squashed(row[0]) == "last":
            found["spot"] = Fact(below[0], "the last price", noted=False)
    return found


# A chain's rate and yield are the inputs of Schwab's own calculator, and parity gives better ones.
CHAIN = Vendor(
    marks="callexpdatemap putexpdatemap quotetimeinlong",
    symbol=_symbol,
    columns={"root": "optionroot"},
    ignored="interestrate dividendyield",
    facts=_latest_quote,
    exchange=US,
    day_first=False,
)

# `Div` is the last cash dividend.
THINKORSWIM = Vendor(
    marks="bx+ax+strike",
    signature=_TITLE,
    columns={"symbol": "optioncode"},
    ignored="div",
    # After "21 JUN 24 (109)" comes what a contract delivers: 100 shares, unless it is like 20/100 or a mini.
    # 1/50 is one future, of 50 times its price.
    section={"nonstandard": r"\) +((?!1/)\d+/\d+|.*\(Mini\)|100 +\(US\$)", "AM/PM": r"\b(AM)\b"},
    facts=_titles,
    exchange=US,
    day_first=False,
)
