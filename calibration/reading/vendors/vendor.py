"""What can be known about a vendor's files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..cells.symbols import Contract
from ..cells.synonyms import Label, label_of, squashed
from ..exchanges import UNKNOWN, Exchange
from ..table import Table

_RANK = 60  # After the common headers for the same field.


class Fact(NamedTuple):
    """A value that is written once and holds for every row."""

    value: object
    where: str
    noted: bool = True  # Whether the user is told where it came from.
    header: str | None = None  # The words beside it, which may state its unit.


@dataclass(frozen=True)
class Vendor:
    """Headers are written `squashed`, with spaces between them.

    A table is the vendor's if it has one of its `marks`, its `signature` or its kind of `symbol`.

    Attributes:
        marks: headers that give it away. Those joined by + must all be there.
        signature: a pattern for a title line or a last line that it always writes.
        symbol: reads its own kind of contract symbol, given in capitals.
        columns: its headers for each field, the best first.
        ignored: headers that look like a field, and are none here.
        facts: finds what it writes outside the columns.
        section: for each thing that its section rows give beside the expiry, a header and a pattern.
        exchange: whose hours its options keep, where no symbol says.
        in_utc: headers whose times are in UTC, though they do not say so.
        day_first: the order of day and month, where no date proves one.
        symbols_give_strikes: whether a symbol's strike counts for more than the column's.
        models_forwards: whether its forwards come from forecasts of dividends, so that parity's are better.
    """

    marks: str = ""
    signature: str | None = None
    symbol: Callable[[str], Contract | None] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    ignored: str = ""
    facts: Callable[[Table], dict[str, Fact]] | None = None
    section: Mapping[str, str] = field(default_factory=dict)
    exchange: Exchange = UNKNOWN
    in_utc: str = ""
    day_first: bool | None = None
    symbols_give_strikes: bool = True
    models_forwards: bool = False

    def is_marked(self, headers: set[str]) -> bool:
        return any(headers.issuperset(mark.split("+")) for mark in self.marks.split())

    def ignores(self, header: str) -> bool:
        return squashed(header) in self.ignored.split()

    def writes_utc(self, header: str) -> bool:
        return squashed(header).endswith(("utc", "gmt")) or squashed(header) in self.in_utc.split()

    def label_of(self, header: str) -> Label | None:
        """What a header names in this vendor's files."""
        word = squashed(header)
        for name, words in self.columns.items():
            if word in words.split():
                return Label(name, None, _RANK + words.split().index(word))
        return None if self.ignores(header) else label_of(header)
