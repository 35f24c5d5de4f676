"""JSON, however it is nested: each object that quotes an option is a row, or an object holds columns."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..cells.dates import date_within
from ..cells.symbols import call_flag
from ..cells.synonyms import QUOTES, STRIKES
from ..errors import QuoteError, listed, shown
from ..options import Options
from ..table import Column, Table
from ..vendors import contract_of, vendor_by_headers
from .blocks import check_shape
from .header import NoTable, labels_of
from .unpacking import File, too_large

Row: TypeAlias = dict[str, object]

# What an object may say for all the options within it. Its own bid and ask are the underlying's.
_INHERITED = {"date", "expiry", "maturity", "strike", "call", "underlying"}
_INHERITED |= {"spot", "forward", "rate", "dividend", "discount"}
_SIDE = "call or put"  # The header for a side that only a key gives.
_WEIGHT = 5  # JSON is parsed whole, and so takes this many times the memory of a CSV file of its size.
_SPACE = re.compile(r"(?:\s|```\w*)*+")  # A Markdown fence counts as space.


def _text(file: File) -> str:
    content = file.path.read_bytes()
    return content.decode(json.detect_encoding(content), errors="replace")


def _documents(text: str, keys: set[str]) -> Iterator[object]:
    """One document, or one after another as in JSON Lines. Gathers their keys."""

    def visit(entries: dict[str, Any]) -> object:
        keys.update(entries)
        if _split_rows(entries):
            keys.update(map(str, entries["columns"]))
        return entries["raw"] if "raw" in entries and "fmt" in entries else entries  # A number and its text.

    # Whole numbers become floats, so that none is too large for an array.
    decoder, position = json.JSONDecoder(object_hook=visit, parse_int=float), 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        document, position = decoder.raw_decode(text, position)
        yield document


def _scalars(node: dict[str, object]) -> Row:
    return {key: value for key, value in node.items() if not isinstance(value, dict | list | None)}


def _split_rows(node: dict[str, object]) -> Iterator[Row] | None:
    """The rows of pandas' `split` form, which has the headers under `columns` and the cells under `data`."""
    headers, rows = node.get("columns"), node.get("data")
    if not (isinstance(headers, list) and isinstance(rows, list) and all(isinstance(r, list) for r in rows)):
        return None
    return (dict(zip(map(str, headers), row, strict=False)) for row in rows)


class _Walk:
    def __init__(self, keys: set[str], options: Options) -> None:
        ordered = sorted(keys)
        self.vendor = vendor_by_headers(ordered)
        labels = zip(ordered, labels_of(ordered, options, self.vendor), strict=True)
        self.names = {key: label.name for key, label in labels if label}
        self.of_book = options.of_book

    def _is_option(self, own: Row, above: Row) -> bool:
        if self.of_book and any(self.names.get(key) in ("quantity", "strike") for key in own):
            return True
        if not any(self.names.get(key) in QUOTES for key in own):
            return False
        return any(self.names.get(key) in STRIKES for key in above | own) or any(
            map(contract_of, own.values())
        )

    def _inherited(self, row: Row) -> Row:
        return {key: cell for key, cell in row.items() if self.names.get(key) in _INHERITED}

    def _context(self, node: dict[str, object]) -> Row:
        """An object's own entries come before those of the objects beside the options, such as `quote`."""
        beside = [_scalars(child) for child in node.values() if isinstance(child, dict)]
        rows = [row for row in beside if not self._is_option(row, _scalars(node))] + [_scalars(node)]
        return {key: cell for row in rows for key, cell in self._inherited(row).items()}

    def _said_by(self, key: str) -> Row:
        """A key such as `calls`, `PE` or `2024-06-21` may be all that gives the side or the expiry."""
        if (call := call_flag(re.sub(r"(?<=[a-z])[A-Z].*", "", key))) is not None:
            return {_SIDE: "call" if call else "put"}
        date = None if "expiry" in self.names.values() else date_within(key)
        return {"expiry": date} if date else {}

    def _column_rows(self, node: dict[str, object]) -> Iterator[Row] | None:
        """The rows of an object that holds each column as a list, or as an object keyed by row."""
        quotes = [k for k in node if self.names.get(k) in QUOTES and isinstance(node[k], dict | list)]
        if not quotes:
            return None
        columns = {
            key: cells if isinstance(cells, dict) else dict(enumerate(cells))
            for key, cells in node.items()
            if isinstance(cells, dict | list)
        }
        labels = columns[quotes[0]]
        columns = {key: cells for key, cells in columns.items() if cells.keys() == labels.keys()}
        if not any(self.names.get(key) in (*STRIKES, "symbol") for key in columns):
            return None
        return ({key: cells.get(label) for key, cells in columns.items()} for label in labels)

    def rows(self, node: object, above: Row) -> Iterator[Row]:
        if isinstance(node, list | Iterator):
            for item in node:
                yield from self.rows(item, above)
        elif isinstance(node, dict):
            if self._is_option(own := _scalars(node), above):
                sided = any(self.names.get(key) == "call" and call_flag(own[key]) is not None for key in own)
                if self.of_book:  # What is nested in a position may be among its terms.
                    own |= {k: json.dumps(v) for k, v in node.items() if isinstance(v, dict | list) and v}
                yield {key: cell for key, cell in above.items() if not (sided and key == _SIDE)} | own
                return
            if table := _split_rows(node) or self._column_rows(node):
                yield from self.rows(table, above | self._inherited(own))
                return
            above = above | self._context(node)
            for key, child in node.items():
                if isinstance(child, dict | list) and not self.vendor.ignores(key):
                    yield from self.rows(child, above | self._said_by(key))


def read_json(file: File, options: Options) -> list[Table]:
    """An option's line is its place among those in the file, from 1."""
    if (size := file.path.stat().st_size / 1e6) * _WEIGHT > options.max_megabytes:
        raise too_large(f"{file.source} is {size:,.1f} MB of JSON, which counts {_WEIGHT} times", options)
    keys: set[str] = set()
    try:
        documents = list(_documents(_text(file), keys))
        rows = list(islice(_Walk(keys, options).rows(documents, {}), int(min(options.max_rows, 1e15)) + 1))
    except (ValueError, RecursionError) as error:
        raise QuoteError(f"{file.source} is not valid JSON ({error}). Download it again.") from None
    if not rows:
        raise NoTable(
            f"{file.source} is JSON with no object that has a quote and a strike or a contract symbol. Its "
            f"keys are {listed(map(shown, sorted(keys)), 20) or 'none'}. "
            "Save it with an object for each option."
        )
    headers = list(dict.fromkeys(key for row in rows for key in row))
    check_shape(file.source, len(rows), len(headers), options.max_rows)
    columns = [Column(key, np.array([row.get(key) for row in rows], object)) for key in headers]
    return [Table(file.source, Path(file.name).stem, columns, np.arange(len(rows)) + 1)]
