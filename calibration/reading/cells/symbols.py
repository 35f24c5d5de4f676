"""Contract symbols, which hold the root, expiry, side and strike."""

import datetime as dt
import re
from typing import Any, NamedTuple

import pandas as pd

from ..exchanges import DERIBIT, EXCHANGES, US
from ..table import Column
from .dates import month_number
from .synonyms import squashed

_STRIKE = r"(\d+(?:\.\d+)?)"
_OCC = re.compile(rf"(?:O:|[.-])?([A-Z][A-Z0-9./]{{0,5}}?)[ _]*(\d\d)(\d\d)(\d\d)([CP]){_STRIKE}")
_CBOE = re.compile(rf"(?:.*\()?([A-Z]+\d?)(\d\d)(\d\d)([A-X]){_STRIKE}(?:-\w+)?\)?")
_DERIBIT = re.compile(r"([A-Z][A-Z0-9_]*)-(\d{1,2})([A-Z]{3})(\d\d)-(\d+(?:[D.]\d+)?)-([CP])")

_CALLS = {"c", "call", "calls", "ce", "ca", "calloption", "europeancall", "kauf", "kaufoption"}
_PUTS = {"p", "put", "puts", "pe", "pa", "putoption", "europeanput", "verkauf", "verkaufsoption"}
_TRUTHS = {"true": 1.0, "yes": 1.0, "1": 1.0, "1.0": 1.0, "wahr": 1.0}
_TRUTHS |= {"false": 0.0, "no": 0.0, "0": 0.0, "0.0": 0.0, "falsch": 0.0, "-1": 0.0, "-1.0": 0.0}


class Contract(NamedTuple):
    root: str
    expiry: dt.datetime
    call: bool
    strike: float
    exchange: int  # An index into EXCHANGES.


def _contract(text: str) -> Contract | None:
    if match := _OCC.fullmatch(text):
        root, year, month, day, side, digits = match.groups()
        # Brokers write the strike plainly; the OCC's own form has eight digits, in thousandths.
        strike = float(digits) / (1000 if len(digits) == 8 and digits.isdigit() else 1)
        call, exchange = side == "C", US
    elif match := _CBOE.fullmatch(text):
        root, year, day, letter, digits = match.groups()
        put, index = divmod(ord(letter) - ord("A"), 12)
        month, strike, call, exchange = index + 1, float(digits), not put, US
    elif match := _DERIBIT.fullmatch(text):
        root, day, name, year, digits, side = match.groups()
        month, strike = month_number(name.lower()) or 0, float(digits.replace("D", "."))
        call, exchange = side == "C", DERIBIT
    else:
        return None
    expiry = dt.datetime(2000 + int(year), int(month), int(day))
    return Contract(root, expiry, call, strike, EXCHANGES.index(exchange))


def contract_of(cell: Any) -> Contract | None:
    """Reads an OCC symbol, one of Cboe's old labels or a Deribit instrument's name.

    >>> [contract_of(s).strike for s in ("SPXW200323C01500000", "(SPX1119B200-E)", "BTC-3AUG26-70000-P")]
    [1500.0, 200.0, 70000.0]
    """
    try:
        return _contract(cell.strip().upper()) if isinstance(cell, str) and len(cell) < 80 else None
    except ValueError:  # No such day.
        return None


def read_contracts(column: Column) -> pd.DataFrame:
    """The fields of `Contract` for each row, null where the cell is no symbol."""
    rows = [contract_of(cell) or (None,) * 5 for cell in column.distinct]
    kinds = (object, "datetime64[us]", float, float, float)
    fields = zip(Contract._fields, zip(*rows, strict=True), kinds, strict=True)
    return pd.DataFrame(
        {name: pd.Series(column.spread(values, kind), dtype=kind) for name, values, kind in fields}
    )


def call_flag(cell: Any, truths: bool) -> float | None:
    """1 for a call and 0 for a put. With `truths`, true and 1 are calls, and false, 0 and -1 puts."""
    word = squashed(cell)
    if word in _CALLS or word in _PUTS:
        return float(word in _CALLS)
    return _TRUTHS.get(str(cell).strip().lower()) if truths else None
