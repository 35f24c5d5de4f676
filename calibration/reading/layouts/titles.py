"""What holds for a whole table: its title lines, its file's or sheet's name, and columns of one value."""

import datetime as dt
import re
from collections.abc import Callable, Iterator
from itertools import chain, pairwise, product
from typing import Any

import numpy as np

from ..cells.dates import is_date, readings
from ..cells.numbers import any_reading
from ..cells.synonyms import SIDES, Label, label_of, plain, squashed
from ..errors import shown
from ..fields import Fields
from ..table import Column, Table, is_missing, text_of
from ..vendors import Fact, Vendor

_KEYS = {"date": is_date, "expiry": is_date, "underlying": text_of} | {
    name: lambda cell: any_reading(cell) is not None for name in ("spot", "forward", "rate", "dividend")
}
_NAMED_DATE = re.compile(r"\d{4}[-_.]?\d\d[-_.]?\d\d|\d{1,2}[-_ ]?[A-Za-z]{3,9}[-_ ]?(?:\d{4}|\d\d)")
# Headers that are loosely those of the valuation date or the spot, if all the cells under them agree.
_OF_THE_QUOTES = "effective|pric|quot|snap|fetch|download|pull|retriev|scrap|collect|captur|calc|obs|current"
_LOOSE_DATE = re.compile(rf"(?:{_OF_THE_QUOTES})[a-z]*(?:date|time|timestamp|at|on)(?:utc)?")
_LOOSE_SPOT = re.compile(r"(?:current|underl(?:ying|ier)|stock|share|spot|index)+(?:last|close|price|px)+")


def _pairs(row: list[Any]) -> Iterator[tuple[str, Any]]:
    """The possible keys and values in a row: `Spot, 100` as two cells, or `Spot: 100` as one."""
    cells = [cell for cell in row if text_of(cell)]
    for cell, following in zip(cells, [*cells[1:], None], strict=True):
        key, *value = re.split(r"[:=]|(?<=as of) ", text_of(cell), maxsplit=1, flags=re.I)
        yield key, value[0].strip() if value and value[0].strip() else following


def _keyed(table: Table, vendor: Vendor) -> dict[str, Fact]:
    found: dict[str, Fact] = {}
    beside = (pair for row in table.titles for pair in _pairs(row))
    below = (
        pair for rows in pairwise(table.titles) for pair in zip(map(text_of, rows[0]), rows[1], strict=False)
    )
    for key, value in chain(beside, below):
        label = vendor.label_of(key)
        name = "" if label is None else "underlying" if squashed(key) in ("symbol", "ticker") else label.name
        if name in _KEYS and _KEYS[name](value) and not (name == "underlying" and label_of(text_of(value))):
            found.setdefault(name, Fact(value, "a title line", noted=name != "underlying", header=key))
    return found


def name_words(table: Table) -> set[str]:
    return set(re.findall(r"[a-z]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.name))))


def _is_after_quotes(text: str, fields: Fields) -> bool:
    written = fields.columns["date"].sample() if "date" in fields else []
    days = filter(None, map(_day, [fields.options.date, *written]))
    return all(day < (_day(text) or day) for day in days)


def _named(fields: Fields) -> dict[str, Fact]:
    """A date in a file's name is the expiry only if the name says so: more often it is the day of saving."""
    words, where, found = name_words(fields.table), "the file's or sheet's name", {}
    dated = {
        readings(text).day_first: text for text in _NAMED_DATE.findall(fields.table.name) if is_date(text)
    }
    if len(dated) == 1:
        text = dated.popitem()[1]
        if words & {"exp", "expiry", "expiration"} or (
            fields.table.is_sheet and _is_after_quotes(text, fields)
        ):
            found["expiry"] = Fact(text, where)
    if len(sides := {SIDES[word] for word in words & set(SIDES)}) == 1 and fields.options.side is None:
        found["call"] = Fact(sides.pop(), where)
    return found


def _day(cell: Any) -> dt.date | None:
    stamp = readings(cell).pick(False)
    return stamp.date() if stamp else None


def _repeated(fields: Fields) -> dict[str, Fact]:
    loose: dict[str, tuple[re.Pattern[str], Callable[[Any], object]]] = {"spot": (_LOOSE_SPOT, any_reading)}
    if "maturity" not in fields and fields.options.date is None:
        loose["date"] = (_LOOSE_DATE, _day)
    found = {}
    for (name, (pattern, read)), column in product(loose.items(), reversed(fields.table.columns)):
        if name not in fields and pattern.fullmatch(squashed(column.header)):
            cells = [cell for cell in column.distinct if not is_missing(cell)]
            if len(values := set(map(read, cells))) == 1 and all(values):
                found[name] = Fact(cells[0], f"the column {shown(column.header)}", header=column.header)
    return found


def add_titles(fields: Fields) -> None:
    """Gives the rows each field that has no column of its own but is written elsewhere."""
    table, vendor, options = fields.table, fields.vendor, fields.options
    facts = _repeated(fields) | _named(fields) | _keyed(table, vendor)
    facts |= vendor.facts(table) if vendor.facts else {}
    for name, fact in facts.items():
        in_rows = {"expiry": ("symbol", "maturity"), "call": ("symbol",)}.get(name, ())
        if name in fields or any(other in fields for other in in_rows) or Label(name) in options.mapping:
            continue
        if name == "expiry" and options.expiry is not None:
            continue
        fields.columns[name] = Column(fact.header or fact.where, np.full(len(fields), fact.value, object))
        if fact.noted and getattr(options, name, None) is None:
            options.note(f"The {'side' if name == 'call' else name} was taken from {fact.where}.")
