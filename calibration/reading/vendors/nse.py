"""India's National Stock Exchange: the option chain, as CSV or JSON, the bhavcopy and histories."""

import re
from dataclasses import replace

from ..exchanges import NSE
from ..table import Table
from .vendor import Fact, Vendor

_FILE_NAME = re.compile(r"option-chain-\w+-(.+?)-(\d\d?-[a-z]{3}-\d{4})", re.I)


def _file_name(table: Table) -> dict[str, Fact]:
    if not (match := _FILE_NAME.search(table.name)):
        return {}
    where = "the file's name"
    return {"underlying": Fact(match[1], where, noted=False), "expiry": Fact(match[2], where)}


# The JSON repeats its first expiry under `filtered`.
CHAIN = Vendor(
    marks="chnginoi ltp pchangeinopeninterest changeinopeninterest+underlyingvalue",
    columns={"bid": "buyprice1", "ask": "sellprice1", "expiry": "expirydates"},
    ignored="filtered",
    facts=_file_name,
    exchange=NSE,
    day_first=True,
)

# A contract that did not trade settles at a formula's price, so its volume matters.
BHAVCOPY = replace(CHAIN, marks="strikepr xprydt", columns={"volume": "contracts ttltradgvol"})

HISTORY = replace(
    CHAIN,
    marks="fhstrikeprice",
    columns={
        "strike": "fhstrikeprice",
        "expiry": "fhexpirydt",
        "date": "fhtimestamp",
        "underlying": "fhsymbol",
        "price": "fhsettleprice",
        "spot": "fhunderlyingvalue",
    },
)
