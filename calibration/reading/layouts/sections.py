"""Rows that hold one cell of text, and say the expiry or the side of the rows below them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..cells.dates import date_within, is_date
from ..cells.numbers import any_reading
from ..cells.synonyms import SIDES, Label, label_of, plain, squashed
from ..columns import LAST_RESORT, Labelled
from ..options import Options
from ..table import Column, Table, text_of
from ..vendors import Vendor

_DAYS = re.compile(r"\((\d{1,4}) ?(?:d|days?)?\)|\b(\d{1,4}) ?(?:dte|days)\b|剩余(\d{1,4})个?(?:自然日|天)")
_DATED = ("expiry", "maturity", "date")
_EXPIRES = re.compile(r"\bexp(?:ir|\b)|maturity|到期")


def _lone_cells(table: Table) -> dict[int, Column]:
    """The rows with only one value, which a merged cell may repeat, and the column where it first stands."""
    rows = np.arange(len(table.lines))
    values, places = np.full(len(rows), None), np.full(len(rows), -1)
    for place, column in enumerate(table.columns):  # Two or three columns rule out nearly every row.
        cells = column.cells[rows].astype(object)
        written = pd.notna(cells)
        written[written] = cells[written] != ""
        first = written & (places < 0)
        values[first], places[first] = cells[first], place
        alone = ~written
        alone[written] = cells[written] == values[written]
        rows, values, places = rows[alone], values[alone], places[alone]
    return {row: table.columns[place] for row, place in zip(rows.tolist(), places, strict=True) if place >= 0}


def _said(cell: object, vendor: Vendor) -> dict[str, object]:
    """What a section row says, under the headers that columns for the same would have."""
    if any_reading(cell) is not None:
        return {}
    if not isinstance(cell, str):
        return {"expiry": cell} if is_date(cell) else {}
    text = plain(cell[:300])
    said: dict[str, object] = {}
    if len(sides := {SIDES[word] for word in re.findall(r"\w+", text) if word in SIDES}) == 1:
        said["call put"] = sides.pop()
    keyword = _EXPIRES.search(text)
    if expiry := (keyword and date_within(text[keyword.start() :])) or date_within(text):
        said["expiry"] = expiry
        if days := _DAYS.search(text):
            said["days"] = float(next(filter(None, days.groups())))
        found = {header: re.search(pattern, cell) for header, pattern in vendor.section.items()}
        said |= {header: match[1] for header, match in found.items() if match}
    return said


def _in_place(cell: object, column: Column) -> bool:
    """A date under a header of dates, or a side under that of sides, is a row that lacks its quote."""
    label = label_of(column.header)
    if label is None:
        return False
    return squashed(cell) in SIDES if label.name == "call" else label.name in _DATED and is_date(cell)


def _above_header(table: Table, vendor: Vendor, below: list[dict[str, object]]) -> dict[str, object]:
    """The first section may begin above the header. A mere date there could be that of the quotes."""
    said: dict[str, object] = {}
    for row in table.titles[-2:]:
        if len({text_of(cell) for cell in row} - {""}) == 1:
            said |= _said(next(filter(text_of, row)), vendor)
    known = {header for section in below for header in section}
    if "call put" not in known:
        said.pop("call put", None)
    if "expiry" not in known and "days" not in said:
        said.pop("expiry", None)
    return said


def without_footer(table: Table, vendor: Vendor) -> Table:
    """A vendor's last line, and its like where files were joined, goes among the titles."""
    if vendor.signature is None:
        return table
    lone = {row: text_of(column.cells[row]) for row, column in _lone_cells(table).items()}
    footers = {row: text for row, text in lone.items() if re.match(vendor.signature, text, re.I)}
    body = table.take(np.delete(np.arange(len(table.lines)), list(footers))) if footers else table
    return replace(body, titles=[*([text] for text in footers.values()), *table.titles])


def without_sections(table: Table, vendor: Vendor) -> tuple[Table, dict[str, np.ndarray]]:
    """The table's other rows, and for each of them what its section says."""
    sections = {}
    for row, column in _lone_cells(table).items():
        cell = column.cells[row]
        if not _in_place(cell, column) and row < len(table.lines) - 1 and (said := _said(cell, vendor)):
            sections[row] = said
    first = _above_header(table, vendor, list(sections.values()))
    if not sections and not first:
        return table, {}
    states = [first]
    for said in sections.values():  # A new expiry keeps the side, and nothing else.
        kept = {h: value for h, value in states[-1].items() if "expiry" not in said or h == "call put"}
        states.append(kept | said)
    rows = np.delete(np.arange(len(table.lines)), list(sections))
    section = np.searchsorted(list(sections), rows)
    headers = dict.fromkeys(header for state in states for header in state)
    return table.take(rows), {h: np.array([s.get(h) for s in states], object)[section] for h in headers}


def section_columns(said: dict[str, np.ndarray], labelled: Labelled, options: Options) -> Labelled:
    """Columns for what the sections say and the table's own columns do not."""
    named = {label.name for label, _ in labelled} | {label.name for label in options.mapping}
    if "symbol" in named:
        named |= {"expiry", "call"}
    found = [(label_of(header), Column(header, cells)) for header, cells in said.items()]
    return [
        (Label(label.name, None, LAST_RESORT), c) for label, c in found if label and label.name not in named
    ]
