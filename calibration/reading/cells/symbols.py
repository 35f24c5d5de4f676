"""Contract symbols, which hold the root, expiry, side and strike."""

import datetime as dt
import re
from typing import NamedTuple

from ..exchanges import US, Exchange
from .dates import readings
from .synonyms import SIDES, squashed

STRIKE = r"(\d+(?:\.\d+)?)"
_OCC = re.compile(rf"(?:O:|[.-])?([A-Z][A-Z0-9./]{{0,5}}?)[ _]*(\d\d)(\d\d)(\d\d)([CP]){STRIKE}")
_DAY = r"\d\d?/\d\d?/\d\d(?:\d\d)?|\d\d? ?[A-Z]{3} ?\d\d(?:\d\d)?|[A-Z]{3} \d\d?,? '?\d\d(?:\d\d)?"
_AMOUNT, _SIDE = r"\$?(\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?)", r"(C|P|CALL|PUT)"
_SPELT = re.compile(rf"\$?([A-Z][A-Z0-9./]{{0,5}}) +({_DAY}) +(?:{_AMOUNT} +{_SIDE}|{_SIDE} +{_AMOUNT})")
_SIDED_STRIKE = re.compile(r"([\d.,]*\d) ?([CP]E?)|([CP]) ?(\d[\d.,]*)", re.I)

_CALLS = {"c", "ce", "ca", "calloption", "europeancall", "kauf", "kaufoption"}
_PUTS = {"p", "pe", "pa", "putoption", "europeanput", "verkauf", "verkaufsoption"}
_TRUTHS = {"true": 1.0, "yes": 1.0, "1": 1.0, "1.0": 1.0, "wahr": 1.0}
_TRUTHS |= {"false": 0.0, "no": 0.0, "0": 0.0, "0.0": 0.0, "falsch": 0.0, "-1": 0.0, "-1.0": 0.0}


class Contract(NamedTuple):
    root: str
    expiry: dt.datetime
    call: bool
    strike: float
    exchange: Exchange


def occ_contract(text: str) -> Contract | None:
    """The symbol that US exchanges and brokers share. Vendors' own kinds are in their files."""
    # TD Ameritrade's XYZ_062124C3600 has the month first, and a plain strike.
    if not (match := _OCC.fullmatch(text)) or ("_" in text and len(match[6]) != 8):
        return None
    root, year, month, day, side, digits = match.groups()
    # Brokers write the strike plainly; the OCC's own form has eight digits, in thousandths.
    strike = float(digits) / (1000 if len(digits) == 8 and digits.isdigit() else 1)
    return Contract(root, dt.datetime(2000 + int(year), int(month), int(day)), side == "C", strike, US)


def spelt_contract(text: str) -> Contract | None:
    """A contract as US brokers spell it out in statements, with the month before the day.

    >>> [spelt_contract(s).strike for s in ("F 01/17/2025 12.50 C", "F 17JAN25 12 P", "F JAN 17 '25 $11 PUT")]
    [12.5, 12.0, 11.0]
    """
    if not (match := _SPELT.fullmatch(text)) or not (expiry := readings(match[2], False).month_first):
        return None
    strike, side = match[3] or match[6], match[4] or match[5]
    return Contract(match[1], expiry, side[0] == "C", float(strike.replace(",", "")), US)


def sided_strike(cell: object) -> tuple[str, str] | None:
    """The strike and the side, where they are written together.

    >>> sided_strike("62.50C"), sided_strike("P 4,000")
    (('62.50', 'C'), ('4,000', 'P'))
    """
    match = _SIDED_STRIKE.fullmatch(cell.strip()) if isinstance(cell, str) and len(cell) < 30 else None
    return (match[1] or match[4], match[2] or match[3]) if match else None


def call_flag(cell: object, truths: bool = False) -> float | None:
    """1 for a call and 0 for a put. With `truths`, true and 1 are calls, and false, 0 and -1 puts."""
    word = squashed(cell)
    if word in _CALLS or word in _PUTS or word in SIDES:
        return float(word in _CALLS or SIDES.get(word) == "call")
    return _TRUTHS.get(str(cell).strip().lower()) if truths else None
