"""The vendors, and telling whose a table is. To add one, write its file and list it here."""

import re
from collections.abc import Iterable

from ..cells.symbols import Contract, occ_contract, spelt_contract
from ..cells.synonyms import squashed
from ..table import Table, text_of
from . import (
    barchart,
    bloomberg,
    cboe,
    deribit,
    ivolatility,
    nse,
    optionmetrics,
    refinitiv,
    schwab,
    yahoo,
)
from .vendor import Fact, Vendor

__all__ = ["Fact", "Vendor", "contract_of", "vendor_by_headers", "vendor_of"]

_ANYONE = Vendor()
# Where two vendors' marks are both present, the earlier wins.
_VENDORS = (
    deribit.INSTRUMENTS,
    deribit.QUOTES,
    schwab.THINKORSWIM,
    schwab.CHAIN,
    yahoo.CHAIN,
    nse.BHAVCOPY,
    nse.HISTORY,
    nse.CHAIN,
    optionmetrics.IVY_DB,
    optionmetrics.LABELLED,
    ivolatility.RAW_IV,
    refinitiv.EIKON,
    bloomberg.TERMINAL,
    barchart.DOWNLOAD,
    cboe.JSON,
    cboe.QUOTE_TABLE,
)
_SYMBOLS = dict.fromkeys(
    [occ_contract, *(vendor.symbol for vendor in _VENDORS if vendor.symbol), spelt_contract]
)


def contract_of(cell: object, vendor: Vendor | None = None) -> Contract | None:
    """Reads a contract symbol: one vendor's own kind, or by default any kind.

    >>> [contract_of(s).strike for s in ("SPXW200323C01500000", "(SPX1119B200-E)", "BTC-3AUG26-70000-P")]
    [1500.0, 200.0, 70000.0]
    """
    if not isinstance(cell, str) or len(cell) >= 80:
        return None
    text = cell.strip().upper()
    try:
        for read in _SYMBOLS if vendor is None else [vendor.symbol]:
            if read and (contract := read(text)):
                return contract
    except ValueError:  # No such day.
        pass
    return None


def vendor_by_headers(headers: Iterable[object]) -> Vendor:
    words = set(map(squashed, headers))
    return next((vendor for vendor in _VENDORS if vendor.is_marked(words)), _ANYONE)


def vendor_of(table: Table) -> Vendor:
    """A signature or a symbol is surer than a header, and so narrows the choice first."""
    rows = [[column.cells[row] for column in table.columns] for row in (0, -1) if len(table.lines)]
    cells = [text_of(cell)[:200] for row in (*table.titles, *rows) for cell in row]

    def shows(vendor: Vendor) -> bool:
        signed = vendor.signature and any(re.match(vendor.signature, cell, re.I) for cell in cells)
        return bool(signed) or any(contract_of(cell, vendor) for cell in cells)

    shown, marked = list(filter(shows, _VENDORS)), vendor_by_headers(table.headers)
    # Of one vendor's several kinds of file, the last needs no marks.
    return table.settle("the vendor", marked if marked in shown or not shown else shown[-1])
