"""What the words in each row say, gathered from all the columns that are there to say it."""

from collections.abc import Callable, Collection, Iterator

import numpy as np
import pandas as pd

from ...reading.cells.symbols import call_flag
from ...reading.cells.synonyms import squashed
from ...reading.columns import takes_truths
from ...reading.contracts import american_flag
from ...reading.table import Column, is_missing, text_of
from ...reading.vendors import contract_of
from .headers import other_role
from .rows import Rows, among, ignoring, quoted, texts
from .symbols import is_words, tickers
from .words import Words, hints_of, spaced, words_of

_OF_WORDS = ("call", "direction", "product", "style")
# The facts that words may give in a column of numbers, as "Long" does under `Position`.
_AMONG_NUMBERS = {
    "quantity": {"direction"},
    "barrier": {"product", "way", "knock"},
    "payout": {"product", "pays"},
    "dates": {"monitoring"},
}
_SIGNS = dict.fromkeys(("b", "l", "+", "1", "+1", "1.0"), "buy") | dict.fromkeys(("s", "-1", "-1.0"), "sell")
_EXAMPLES = {
    "call": "neither call nor put, nor a product that is known",
    "direction": "neither buy nor sell",
    "product": "not a product that is known, such as vanilla, digital, down-and-out or stock",
    "style": "not European, American or Bermudan",
}
_REFUSALS = {
    "adjusted": "marks an adjusted contract. Write it with the equivalent strike and multiplier",
    "ended": "marks a position that is no longer held. Take the row out",
    "unpriced": "names a product that a book cannot hold. Take the row out",
}


def refuse(rows: Rows, column: Column, kind: str, where: np.ndarray) -> None:
    otherwise = f"If that is not what it means, say {ignoring(column)}"
    rows.require(~where, lambda row: f"{quoted(column, row)} {_REFUSALS[kind]}. {otherwise}")


def facts_in(column: Column, words: dict[object, Words]) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each key and value that a column's cells give, with the rows that do."""
    for fact in dict.fromkeys(fact for each in words.values() for fact in each.facts):
        yield *fact, among(column, [cell for cell, each in words.items() if fact in each.facts])


class Facts:
    """For each key of `words`, such as `direction`, every row's value or None.

    Attributes:
        sources: the columns that gave each key.
        names: the book's tickers, which may be spelt as words are.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows, self._values = rows, dict[str, np.ndarray]()
        self.sources: dict[str, list[tuple[str, Column]]] = {}
        self.names = _names(rows)

    def __getitem__(self, key: str) -> np.ndarray:
        return self._values[key] if key in self._values else np.full(len(self._rows), None)

    def has(self, key: str) -> np.ndarray:
        return pd.notna(self._values[key]) if key in self._values else np.zeros(len(self._rows), bool)

    def add(self, role: str, column: Column, key: str, value: str, where: np.ndarray) -> None:
        if key == "refused":
            refuse(self._rows, column, value, where)
            return
        known = self[key]
        self._rows.require(
            ~(where & self.has(key) & (known != value)),
            lambda row: (
                f"{quoted(column, row)} says {value}, but the row also says {known[row]}, and cannot be "
                f"both. Mend it or take it out, or pass the column through with {ignoring(column)}"
            ),
        )
        self._values[key] = np.where(where, value, known)
        self.sources.setdefault(key, []).append((role, column))


def _names(rows: Rows) -> set[str]:
    surface, fields = rows.given.surface, rows.fields
    named = [fields.columns[name] for name in ("underlying", "root") if name in fields]
    roots = [] if fields.contracts is None else fields.contracts.root.unique().tolist()
    cells = [cell for column in (tickers(rows), *named) for cell in column.distinct]
    return {
        spaced(name) for name in (*cells, *roots, surface and surface.underlying) if isinstance(name, str)
    }


def _words_under(column: Column, text: str) -> Words:
    """Cash is what a digital pays only under a header that says so. Elsewhere it is how a trade settles."""
    pays = "pay" in squashed(column.header) and squashed(text) == "cash"
    return Words((("pays", "cash"),)) if pays else words_of(text)


def _reader(role: str, column: Column, rows: Rows, names: Collection[str]) -> Callable[[object], Words]:
    """How to read a cell. Letters such as S and A mean something only under the right header."""
    truths = role == "call" and takes_truths(column, rows.fields.options)
    chosen = squashed(rows.given.columns.get(role) or "?") == squashed(column.header)
    prose = other_role(column.header) == "description"

    def read(cell: object) -> Words:
        text = text_of(cell)
        if role == "direction" and text.lower() in _SIGNS:
            return Words((("direction", _SIGNS[text.lower()]),))
        if role == "style" and (american := american_flag(cell)) is not None:
            return Words((("style", "American" if american else "European"),))
        words = _words_under(column, text)
        if words.unknown or not words.facts:
            if (call := call_flag(cell, truths)) is not None:
                return Words((("call", "call" if call else "put"),))
            if contract_of(cell) or (text == "0" and role == "call"):  # Some write a stock's side as 0.
                return Words()
        if unknown := tuple(word for word in words.unknown if word not in names):
            hints = hints_of(text, names)  # The user has vouched for the column, free text though it is.
            return hints if chosen and (prose or hints.facts) else Words(unknown=unknown)
        # A barrier that is called European or American is so in when it is watched, and not exercised.
        watched = "barrier" in squashed(column.header) and "style" in dict(words.facts)
        return Words(unknown=(text,)) if watched else Words(words.facts)

    return read


def _read_words(facts: Facts, rows: Rows, role: str, column: Column) -> None:
    read = _reader(role, column, rows, facts.names)
    words = {cell: read(cell) for cell in column.distinct if not is_missing(cell)}
    rows.require(
        ~among(column, [cell for cell, each in words.items() if each.unknown]),
        lambda row: (
            f"{quoted(column, row)} is {_EXAMPLES[role]}. Mend the row or take it out, or, if the column "
            f"has no bearing on values, say {ignoring(column)}"
        ),
    )
    for fact in facts_in(column, words):
        facts.add(role, column, *fact)


def _take_words(facts: Facts, role: str, column: Column) -> Column:
    """A column of numbers or symbols, without the cells that are words."""
    keys = _AMONG_NUMBERS.get(role)
    words: dict[object, Words] = {}
    for cell in texts(column):
        if role == "symbol" and any(map(str.isdigit, cell)):
            continue
        found = _words_under(column, cell)
        if is_words(cell) if keys is None else not found.unknown and set(dict(found.facts)) <= keys:
            words[cell] = found
    for fact in facts_in(column, words):
        facts.add(role, column, *fact)
    return column.map(lambda cell: None if cell in words else cell) if words else column


def read_facts(rows: Rows) -> Facts:
    """Reads the words, and gives the rows their sides."""
    facts = Facts(rows)
    for i, (role, column) in enumerate(rows.columns):
        if role in _OF_WORDS:
            _read_words(facts, rows, role, column)
        elif role in (*_AMONG_NUMBERS, "symbol"):
            rows.columns[i] = role, _take_words(facts, role, column)
    if rows.fields.table.settle("whether sides are written", "call" in facts.sources or None):
        rows.fields.columns["call"] = Column("side", facts["call"])
    return facts
