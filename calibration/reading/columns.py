"""Which column holds which field: headers propose, and the cells confirm."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .cells.dates import is_date
from .cells.numbers import any_reading
from .cells.symbols import call_flag, sided_strike
from .cells.synonyms import STRIKES, Label, squashed
from .cells.terms import tenor_years
from .containers.header import labels_of
from .errors import QuoteError, listed, shown
from .options import Options
from .table import Column, Table, text_of
from .vendors import Vendor, contract_of

Labelled = list[tuple[Label, Column]]

_BOOLEAN_HEADERS = ("call", "iscall", "cp", "cpflag")
_GIVEN_ONCE = ("date", "spot", "underlying")
_VOLUME = re.compile(
    "traded(?:q|contracts|lots)|(?:contracts|lots)traded|ofcontracts|^(?:est|day|daily)vol(?:ume)?$"
)
LAST_RESORT = 1000  # The rank of a column that gives way to any with a header for the same field.


def mostly(column: Column, test: Callable[[Any], object]) -> bool:
    """Whether at least half of the first rows that hold something pass a test."""
    head = column.take(np.arange(min(len(column.cells), 60)))
    cells = list(head.cells[~head.missing()]) or column.sample()
    return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _is_number(cell: Any) -> bool:
    return any_reading(cell) is not None


def is_time(cell: Any) -> bool:
    return re.fullmatch(r"\d{1,2}:\d\d.{0,16}", text_of(cell)) is not None


def takes_truths(column: Column, options: Options) -> bool:
    """Whether true and false can stand for call and put. Under `type`, 1 could be either."""
    return squashed(column.header) in _BOOLEAN_HEADERS or options.maps("call")


def _is_ticker(cell: Any) -> bool:
    return re.fullmatch(r"[\^$.]?[\w.&/ -]{1,14}", text_of(cell)) is not None


def _symbol_name(column: Column) -> str | None:
    if mostly(column, contract_of):
        return "symbol"
    repeats = len(column.distinct) - 1 <= max(1, len(column.cells) / 2)
    named = squashed(column.header) in ("symbol", "ticker")
    return "underlying" if named and repeats and mostly(column, _is_ticker) else None


def _confirmed(label: Label, column: Column, options: Options) -> Label | None:
    """The label that a column's cells bear out."""
    name: str | None = label.name
    word = squashed(column.header)
    if name in ("expiry", "maturity"):
        name = "expiry" if mostly(column, is_date) else "maturity"
        if name == "maturity" and not mostly(column, lambda c: _is_number(c) or tenor_years(c) is not None):
            name = "expiry"  # It will be reported as unreadable.
    elif label.rank < 0:
        return label
    elif name == "side":
        if word == "call" and mostly(column, lambda cell: call_flag(cell, True) is not None):
            return Label("call")
        name = _symbol_name(column) or ("price" if mostly(column, _is_number) else None)
    elif name == "symbol":
        name = _symbol_name(column)
    elif name == "call":
        truths = takes_truths(column, options)
        name = name if mostly(column, lambda cell: call_flag(cell, truths) is not None) else None
    elif name == "volume" and not mostly(column, _is_number):
        name = None
    elif name == "underlying" and mostly(column, _is_number):
        name = "spot" if word == "underlying" else name
    elif name == "time" and any(map(is_time, column.sample())) and any(map(is_date, column.sample())):
        name = "last_trade"  # Today's trades have a time, and older ones a date.
    elif name == "time" and not mostly(column, is_time):
        name = "date" if mostly(column, is_date) else "maturity" if mostly(column, _is_number) else None
    elif word == "settlement" and not mostly(column, _is_number):
        name = "settlement"
    elif word in ("data", "snapshot", "reference") and not mostly(column, is_date):
        name = None
    if name == label.name or (name and label.rank < 0):
        return label._replace(name=name)
    return (
        None
        if name is None or Label(name) in options.mapping
        else Label(name, label.side, LAST_RESORT + label.rank)
    )


def _check_mapping(table: Table, labels: list[Label | None], options: Options) -> None:
    found = {Label(*label[:2]) for label in labels if label}
    for label, header in options.mapping.items():
        if text_of(header) and label not in found:
            raise QuoteError(
                f"{table.source} has no column {shown(header)}, which columns= (--column) names for "
                f"{label.name}. Its columns are {listed(map(shown, table.headers), 30)}."
            )


def _by_contents(column: Column, named: set[str]) -> Label | None:
    """What a column with an unknown header holds, of the fields that the table cannot do without."""
    word, dated = squashed(column.header), named & {"expiry", "maturity", "symbol"}
    if not (dated and named & {*STRIKES, "symbol"}) and mostly(column, contract_of):
        return Label("symbol", None, LAST_RESORT)
    if not dated and re.search("exp|matur", word) and mostly(column, is_date):
        return Label("expiry", None, LAST_RESORT)
    if "volume" not in named and _VOLUME.search(word) and mostly(column, _is_number):
        return Label("volume", None, LAST_RESORT)
    if not named & {"call", "symbol"} and {call_flag(cell) for cell in column.sample()} == {0, 1}:
        return Label("call", None, LAST_RESORT)
    return None


def _with_foreign_rate(labelled: Labelled) -> Labelled:
    """Beside `rd`, `rf` is the foreign rate and not the risk-free one."""
    if not any(squashed(column.header) == "rd" for _, column in labelled):
        return labelled
    return [
        (Label("dividend") if squashed(column.header) == "rf" and label.rank >= 0 else label, column)
        for label, column in labelled
    ]


def _split_strikes(label: Label, column: Column) -> Labelled:
    """Strikes such as 62.50C are two columns in one."""
    strikes = column.map(lambda cell: (sided_strike(cell) or [cell])[0])
    sides = column.map(lambda cell: (sided_strike(cell) or [None])[-1])
    return [(label, strikes), (Label("call", None, LAST_RESORT), sides)]


def labelled_columns(table: Table, vendor: Vendor, options: Options) -> Labelled:
    """The columns that hold a field, from left to right."""
    labels = labels_of(table.headers, options, vendor)
    _check_mapping(table, labels, options)
    pairs = zip(labels, table.columns, strict=True)
    confirmed = [(label and _confirmed(label, column, options), column) for label, column in pairs]
    named = {label.name for label, _ in confirmed if label} | {label.name for label in options.mapping}
    guessed = [(label or _by_contents(column, named), column) for label, column in confirmed]
    labelled: Labelled = []
    for i, (label, column) in enumerate(guessed):
        # A column is known by its first cells. Until a piece has some, its header alone is a guess.
        found = (label, bool(label and label.name == "strike" and mostly(column, sided_strike)))
        label, sided = table.settle(f"column {i}", found) if not column.is_empty() else found
        labelled += [] if label is None else _split_strikes(label, column) if sided else [(label, column)]
    return _with_foreign_rate(labelled)


def _filled_down(column: Column) -> Column:
    """A value written once holds for the rows below it."""
    written = ~column.missing()
    if column.above is not None and not written[0]:
        column = replace(column, cells=np.append(np.array([column.above], object), column.cells[1:]))
        written[0] = True
    latest = np.maximum.accumulate(np.where(written, np.arange(len(written)), written.argmax()))
    return column if written.all() else column.take(latest)


def best_columns(labelled: Iterable[tuple[Label, Column]]) -> dict[str, Column]:
    """One column for each field: of those that are not empty, the one with the most specific header."""
    best: dict[str, tuple[int, Column]] = {}
    for label, column in sorted(labelled, key=lambda pair: pair[0].rank):
        if column.is_empty():
            continue
        rank, chosen = best.setdefault(label.name, (label.rank, column))
        tied = chosen is not column and rank == label.rank and chosen.rival is None
        if tied and list(map(str, chosen.cells)) != list(map(str, column.cells)):
            best[label.name] = rank, replace(chosen, rival=column.header)
    return {name: column for name, (_, column) in best.items()}


def filled(columns: dict[str, Column], table: Table, options: Options) -> dict[str, Column]:
    """The columns with the gaps filled that people leave: a date in the first row only, or merged cells."""
    gappy = [name for name in _GIVEN_ONCE if name in columns]
    for name in {"expiry", "maturity"} & set(columns):
        missing, alone = columns[name].missing(), len({"expiry", "maturity", "symbol"} & set(columns)) == 1
        if table.settle(f"gaps in {name}", bool(missing.mean() > 0.5 and not missing[0] and alone)):
            options.note(
                f"Most cells under {shown(columns[name].header)} are empty, and took the value above them."
            )
            gappy.append(name)
    if "date" in columns and columns["date"].missing().any() and len(columns["date"].sample(2)) > 1:
        options.note(f"Empty cells under {shown(columns['date'].header)} took the date above them.")
    return columns | {name: _filled_down(columns[name]) for name in gappy}
