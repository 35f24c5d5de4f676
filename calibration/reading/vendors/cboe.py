"""Cboe's delayed quotes: tables of calls beside puts under two title lines, in New York time, and JSON."""

import datetime as dt
import re

from ..cells.dates import is_date
from ..cells.numbers import any_reading
from ..cells.symbols import STRIKE, Contract
from ..cells.synonyms import label_of, plain
from ..exchanges import US
from ..table import Table, text_of
from .vendor import Fact, Vendor

_LABEL = re.compile(rf"(?:.*\()?([A-Z]+\d?)(\d\d)(\d\d)([A-X]){STRIKE}(?:-\w+)?\)?")
_STAMP = re.compile(
    r"(?:[a-z]+:\s*)?(.{6,40}\d:\d\d(?::\d\d)?(?: ?[ap]\.? ?m\.?)?(?: (?!bid)[a-z]{2,4}(?:[+-][\d:]+)?)?)",
    re.I,
)


def _old_label(text: str) -> Contract | None:
    """In SPX1119B200-E, the letters A to L are the months of calls, and M to X those of puts."""
    if not (match := _LABEL.fullmatch(text)):
        return None
    root, year, day, letter, strike = match.groups()
    put, month = divmod(ord(letter) - ord("A"), 12)
    return Contract(root, dt.datetime(2000 + int(year), month + 1, int(day)), not put, float(strike), US)


def _is_stamp_line(texts: list[str]) -> bool:
    """Tells Cboe's stamp from that of a later export."""
    key = re.match(r"([^\d:]+):", texts[0])
    return key is None or getattr(label_of(key[1]), "name", None) == "date"


def _titles(table: Table) -> dict[str, Fact]:
    """One line has the name and the last price, and the next begins with a time stamp."""
    found = {}
    for row in table.titles if len(table.titles) > 1 else []:
        texts = [text_of(cell) for cell in row]
        last = texts[1].removeprefix("Last:").strip() if len(texts) > 1 else ""
        stamp = _STAMP.match(plain(" ".join(texts)[:80]))  # An unquoted stamp is split at its commas.
        if stamp and is_date(stamp[1]) and _is_stamp_line(texts):
            found["date"] = Fact(stamp[1], "the time stamp", noted=False)
        elif any_reading(last) is not None and label_of(texts[0]) is None:
            found["spot"] = Fact(last, "the last price", noted=False)
    return found


QUOTE_TABLE = Vendor(marks="calls", symbol=_old_label, facts=_titles)

JSON = Vendor(
    marks="option+currentprice+lasttradetime",
    columns={"symbol": "option", "spot": "currentprice"},
    in_utc="timestamp",
)
