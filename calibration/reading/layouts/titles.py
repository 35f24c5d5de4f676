"""What is written outside the table: in its title lines, and in the name of its file or sheet."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ..cells.dates import is_date, readings
from ..cells.numbers import any_reading
from ..cells.synonyms import SIDES, Label, label_of, plain, squashed
from ..exchanges import NSE
from ..fields import Fields
from ..table import Column, Table, text_of

_KEYS = {"date": is_date, "expiry": is_date, "underlying": text_of} | {
    name: lambda cell: any_reading(cell) is not None for name in ("spot", "forward", "rate", "dividend")
}
_STAMP = re.compile(
    r"(?:[a-z]+:\s*)?(.{6,40}\d:\d\d(?::\d\d)?(?: ?[ap]\.? ?m\.?)?(?: (?!bid)[a-z]{2,4}(?:[+-][\d:]+)?)?)",
    re.I,
)
_NAMED_DATE = re.compile(r"\d{4}[-_.]?\d\d[-_.]?\d\d|\d{1,2}[-_ ]?[A-Za-z]{3,9}[-_ ]?(?:\d{4}|\d\d)")
_NSE_NAME = re.compile(r"option-chain-\w+-(.+?)-\d\d?-[a-z]{3}-\d{4}", re.I)


def _pairs(row: list[Any]) -> Iterator[tuple[str, Any]]:
    """The possible keys and values in a row: `Spot, 100` as two cells, or `Spot: 100` as one."""
    cells = [cell for cell in row if text_of(cell)]
    for cell, following in zip(cells, [*cells[1:], None], strict=True):
        key, *value = re.split(r"[:=]|(?<=as of) ", text_of(cell), maxsplit=1, flags=re.I)
        yield key, value[0].strip() if value and value[0].strip() else following


def _keyed(table: Table) -> dict[str, tuple[str, Any]]:
    found: dict[str, tuple[str, Any]] = {}
    beside = (pair for row in table.titles for pair in _pairs(row))
    below = (
        pair for rows in pairwise(table.titles) for pair in zip(map(text_of, rows[0]), rows[1], strict=False)
    )
    for key, value in chain(beside, below):
        label = label_of(key)
        name = "" if label is None else "underlying" if squashed(key) in ("symbol", "ticker") else label.name
        if name in _KEYS and _KEYS[name](value) and not (name == "underlying" and label_of(text_of(value))):
            found.setdefault(name, (key, value))
    return found


def _cboe(table: Table) -> dict[str, tuple[str, Any]]:
    """Cboe puts a line with the name and last price, and one that begins with a stamp, above the header."""
    if len(table.titles) < 2 or "calls" not in map(squashed, table.headers):
        return {}
    found = {}
    for row in table.titles:
        texts = [text_of(cell) for cell in row]
        last = texts[1].removeprefix("Last:").strip() if len(texts) > 1 else ""
        # An unquoted stamp is split at its commas.
        if (
            (stamp := _STAMP.match(plain(" ".join(texts)[:80])))
            and is_date(stamp[1])
            and _is_stamp_line(texts)
        ):
            found["date"] = ("the time stamp", stamp[1])
        elif any_reading(last) is not None and label_of(texts[0]) is None:
            found["spot"] = ("the last price", last)
    return found


def _is_stamp_line(texts: list[str]) -> bool:
    """Tells Cboe's stamp from that of a later export."""
    key = re.match(r"([^\d:]+):", texts[0])
    return key is None or getattr(label_of(key[1]), "name", None) == "date"


def name_words(table: Table) -> set[str]:
    return set(re.findall(r"[a-z]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.name))))


def _named(fields: Fields) -> dict[str, tuple[str, Any]]:
    """A date in a name is the expiry only if the name says so: more often it is the day of saving."""
    name, found = fields.table.name, dict[str, tuple[str, Any]]()
    words = name_words(fields.table)
    dated = {readings(text).day_first: text for text in _NAMED_DATE.findall(name) if is_date(text)}
    nse = _NSE_NAME.search(name)
    if len(dated) == 1 and (nse or words & {"exp", "expiry", "expiration"}):
        found["expiry"] = ("the name", dated.popitem()[1])
    if nse and fields.exchange is NSE:
        found["underlying"] = ("the name", nse[1])
    if len(sides := {SIDES[word] for word in words & set(SIDES)}) == 1 and fields.options.side is None:
        found["call"] = ("the name", sides.pop())
    return found


def add_titles(fields: Fields) -> None:
    """Gives the rows each field that has no column of its own but is written elsewhere."""
    options, cboe = fields.options, _cboe(fields.table)
    for name, (header, value) in (_named(fields) | _keyed(fields.table) | cboe).items():
        in_rows = {"expiry": ("symbol", "maturity"), "call": ("symbol",)}.get(name, ())
        if name in fields or any(other in fields for other in in_rows) or Label(name) in options.mapping:
            continue
        if name == "expiry" and options.expiry is not None:
            continue
        fields.columns[name] = Column(header, np.full(len(fields), value, object))
        if name != "underlying" and name not in cboe and getattr(options, name, None) is None:
            where = "the file's or sheet's name" if header == "the name" else "a title line"
            options.note(f"The {'side' if name == 'call' else name} was taken from {where}.")
