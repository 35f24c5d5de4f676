"""Refinitiv's Eikon and Workspace, now LSEG's: a chain's first row is the underlying itself."""

from ..cells.dates import readings
from ..cells.numbers import any_reading
from ..table import Table
from .vendor import Fact, Vendor

_PRICES = "cflast trdprc1 cfclose hstclose"


def _facts(table: Table) -> dict[str, Fact]:
    found = {}
    strikes, prices, dates = table.column("strikeprc"), table.column(_PRICES), table.column("cfdate")
    spots = list(filter(any_reading, prices.cells[strikes.missing()])) if strikes and prices else []
    if len(spots) == 1:
        found["spot"] = Fact(spots[0], "the underlying's row")
    # CF_DATE is the day of each row's last trade, and the underlying trades every day.
    if dates and (days := {cell: day for cell in dates.distinct if (day := readings(cell).pick(False))}):
        found["date"] = Fact(max(days, key=lambda cell: days[cell].date()), "the latest CF_DATE")
    return found


EIKON = Vendor(
    marks="strikeprc putcallind impvolt",
    columns={
        "strike": "strikeprc",
        "call": "putcallind",
        "bid": "cfbid",
        "ask": "cfask",
        "last": _PRICES,
        "implied_vol": "impvolt",
        "bid_vol": "impvoltb",
        "ask_vol": "impvolta",
        "last_trade": "cfdate",
        "volume": "cfvolume acvol1",
    },
    facts=_facts,
)
