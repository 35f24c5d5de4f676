"""Rows that hold one cell of text, and say the expiry or the side of the rows below them."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..cells.dates import date_within, is_date
from ..cells.numbers import any_reading
from ..cells.synonyms import QUOTES, SIDES, STRIKES, Label, label_of, plain, squashed
from ..columns import Labelled, mostly
from ..options import Options
from ..table import Column, Table, text_of
from ..vendors import Vendor, contract_of
from .side_by_side import with_sides

_DAYS = re.compile(r"\((\d{1,4}) ?(?:d|days?)?\)|\b(\d{1,4}) ?(?:dte|days)\b|剩余(\d{1,4})个?(?:自然日|天)")
_OF_AN_OPTION = (*STRIKES, *QUOTES, "symbol", "call")
_DATED = ("expiry", "maturity", "date", "last_trade")
_EXPIRES = re.compile(r"\bexp(?:ir|\b)|maturity|到期")


def sparse_rows(columns: Iterable[Column], count: int) -> list[int]:
    """The rows with at most one value in these columns, which a merged cell may repeat."""
    rows, values = np.arange(count), np.full(count, "", object)
    for column in columns:  # Two or three columns rule out nearly every row.
        cells = column.cells[rows].astype(object)
        cells[pd.isna(cells)] = ""
        values = np.where(values == "", cells, values)
        sparse = (cells == "") | (cells == values)
        rows, values = rows[sparse], values[sparse]
    return rows.tolist()


def _said(cell: object, vendor: Vendor) -> dict[str, object]:
    """What a section row says, under the headers that columns for the same would have."""
    if any_reading(cell) is not None or contract_of(cell):
        return {}
    if not isinstance(cell, str):
        return {"expiry": cell} if is_date(cell) else {}
    cell = " ".join(cell[:300].split())
    text = plain(cell)
    said: dict[str, object] = {}
    if len(sides := {SIDES[word] for word in re.findall(r"\w+", text) if word in SIDES}) == 1:
        said["call put"] = sides.pop()
    keyword = _EXPIRES.search(text)
    if expiry := (keyword and date_within(text[keyword.start() :])) or date_within(text):
        said["expiry"] = expiry
        if days := _DAYS.search(text):
            said["days"] = float(next(filter(None, days.groups())))
        found = {header: re.search(pattern, cell) for header, pattern in vendor.section.items()}
        said |= {header: any_reading(match[1]) or match[1] for header, match in found.items() if match}
    return said


def _section(row: int, table: Table, vendor: Vendor, names: dict[str, str]) -> dict[str, object]:
    """What a row with no quote says, if it is a section row and not an option that lacks its quote.

    `names` has the field under each header.
    """
    found: dict[str, object] = {}
    for column in table.columns:
        cell, name = column.cells[row], names.get(column.header)
        if pd.isna(cell) or not text_of(cell):
            continue
        in_place = squashed(cell) in SIDES if name == "call" else name in _DATED and is_date(cell)
        said = {} if in_place else _said(cell, vendor)
        if name in _OF_AN_OPTION and not said:
            return {}
        found = found or said
    return found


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
    first = table.columns[0].cells
    lone = {row: text_of(first[row]) for row in sparse_rows(table.columns[1:], len(table.lines))}
    footers = {row: text for row, text in lone.items() if re.match(vendor.signature, text, re.I)}
    body = table.take(np.delete(np.arange(len(table.lines)), list(footers))) if footers else table
    return replace(body, titles=[*([text] for text in footers.values()), *table.titles])


def without_sections(table: Table, vendor: Vendor, labelled: Labelled) -> tuple[Table, dict[str, np.ndarray]]:
    """The table's other rows, and for each of them what its section says."""
    # A row number, or a ticker that was added to every row, does not make a quote of a section row.
    own = [column for label, column in labelled if label.name in _OF_AN_OPTION]
    names, sections = {column.header: label.name for label, column in labelled}, {}
    for row in sparse_rows(own, len(table.lines) - table.piece.last):
        if said := _section(row, table, vendor, names):
            sections[row] = said
    above = _above_header(table, vendor, list(sections.values()))
    first = above if table.piece.first else table.piece.earlier.get("section", {})
    if not sections and not first:
        return table, {}
    states = [first]
    for said in sections.values():  # A new expiry keeps the side, and nothing else.
        kept = {h: value for h, value in states[-1].items() if "expiry" not in said or h == "call put"}
        states.append(kept | said)
    table.piece.found["section"] = states[-1]
    rows = np.delete(np.arange(len(table.lines)), list(sections))
    section = np.searchsorted(list(sections), rows)
    headers = dict.fromkeys(header for state in states for header in state)
    return table.take(rows), {h: np.array([s.get(h) for s in states], object)[section] for h in headers}


def section_columns(
    table: Table, said: dict[str, np.ndarray], labelled: Labelled, options: Options
) -> Labelled:
    """Columns for what the sections say and the table's own columns do not."""
    # A column of expiries may leave the year to the sections.
    named = {label.name for label, column in labelled if label.name != "expiry" or mostly(column, is_date)}
    named |= {label.name for label in options.mapping}
    if named & {"symbol", "maturity"}:
        named.add("expiry")
    if "symbol" in named or with_sides(table, labelled):
        named.add("call")
    labels = {header: label.name for header in said if (label := label_of(header))}
    return [(Label(name, None, -1), Column(h, said[h])) for h, name in labels.items() if name not in named]
