"""From paths, folders and DataFrames to tables."""

import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import QuoteError, listed, option
from ..options import Options
from ..table import Column, Table, text_of
from .blocks import too_many_rows
from .header import STRIKES, NoTable, best_header, labels_of, no_table
from .text import read_text
from .workbook import read_workbook

One: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Source: TypeAlias = One | Iterable[One]

_EXTENSIONS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed. Unpack it first",
    rb"PAR1|ARROW1": "a Parquet or Arrow file. Load it with pandas and pass the DataFrame, or save it as CSV",
    rb"%PDF": "a PDF. Download the quotes as CSV",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "a web page or XML, as a failed download leaves. Get it as CSV",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Load it with pandas and pass the DataFrame, or save it as CSV",
}


def _frame_table(frame: pd.DataFrame, source: str, options: Options) -> Table:
    """Rows get the lines that they would have in a CSV file: the first is line 2."""
    if len(frame) > options.max_rows:
        raise too_many_rows(source, options.max_rows)
    headers = [" ".join(map(text_of, h)) if isinstance(h, tuple) else text_of(h) for h in frame.columns]
    columns = [Column(header, frame.iloc[:, i].to_numpy()) for i, header in enumerate(headers)]
    # An index holds data if it has a name, or if it labels the rows of a grid.
    names = {label.name for label in labels_of(headers, options) if label}
    labels_rows = not names & {*STRIKES, "symbol", "expiry", "maturity"}
    for level, name in reversed(list(enumerate(frame.index.names))):
        wanted = text_of(name) not in headers if name else labels_rows
        if wanted and (name or not frame.index.equals(pd.RangeIndex(len(frame)))):
            columns.insert(0, Column(text_of(name), frame.index.get_level_values(level).to_numpy()))
    table = Table(source, "", columns, np.arange(len(frame)) + 2)
    if not best_header([table.headers], options)[0]:
        raise no_table(source, [table.headers])
    filled = np.flatnonzero(frame.notna().any(axis=1))
    if len(filled) < len(frame):
        table.columns, table.lines = [column.take(filled) for column in columns], table.lines[filled]
    return table


def _too_large(what: str, options: Options) -> QuoteError:
    return QuoteError(
        f"{what} is larger than the limit of {options.max_megabytes:,g} MB. Cut it down to one date and "
        f"underlying, or raise {option('max_megabytes')}."
    )


def _piped_tables(path: Path, source: str, options: Options) -> list[Table]:
    """A pipe can be read only once, so it is copied to a file."""
    with tempfile.TemporaryDirectory() as folder, open(path, "rb") as stream:
        with open(Path(folder, path.name), "wb") as copy:
            while block := stream.read(1 << 22):
                copy.write(block)
                if copy.tell() > options.max_megabytes * 1e6:
                    raise _too_large(source, options)
        return _file_tables(Path(folder, path.name), source, options)


def _file_tables(path: Path, source: str, options: Options) -> list[Table]:
    if not path.is_file():
        return _piped_tables(path, source, options)
    with open(path, "rb") as stream:
        start = stream.read(200)
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path, source, options)
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start.removeprefix(b"\xef\xbb\xbf")):
            raise QuoteError(f"{source} is {what}.")
    return [read_text(path, source, options)]


def _files(item: object) -> dict[Path, bool]:
    """The files at a path, and whether each may be something else, as a folder's README.txt is."""
    if not isinstance(item, str | os.PathLike):
        raise TypeError(f"expected a path, paths, a folder or a DataFrame, got {type(item).__name__}")
    path = Path(item).expanduser()
    if not os.fspath(item) or not os.path.exists(path):
        raise FileNotFoundError(f"no such file or folder: {os.fspath(item)[:300]!r}")
    if not path.is_dir():
        return {path: False}
    files = [p for p in sorted(path.iterdir()) if p.suffix.lower() in _EXTENSIONS and p.is_file()]
    files = [p for p in files if not p.name.startswith((".", "~$"))]
    if not files:
        raise QuoteError(f"The folder {path} has no file that ends in {listed(_EXTENSIONS)}.")
    return {p: p.suffix.lower() == ".txt" and len(files) > 1 for p in files}


def read_tables(source: Source, options: Options) -> list[Table]:
    """Every table in the source, within the limits on size."""
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes | dict | pd.DataFrame)
    items = list(source) if several and not hasattr(source, "read") else [source]  # type: ignore[arg-type]
    frames = [item for item in items if isinstance(item, pd.DataFrame)]
    files = {p: o for item in items if not isinstance(item, pd.DataFrame) for p, o in _files(item).items()}
    if sum(path.stat().st_size for path in files) > options.max_megabytes * 1e6:
        raise _too_large(listed(files, 3), options)

    tables = [
        _frame_table(frame, f"DataFrame {i}" if len(frames) > 1 else "DataFrame", options)
        for i, frame in enumerate(frames, 1)
    ]
    distinct_names = len({path.name for path in files}) == len(files)
    for path, optional in files.items():
        try:
            tables += _file_tables(path, path.name if distinct_names else str(path), options)
        except NoTable:
            if not optional:
                raise
            options.note(f"{path.name} has no table of options, and was passed over.")
        if sum(len(table.lines) for table in tables) > options.max_rows:
            raise too_many_rows(listed(files, 3), options.max_rows)
    if not any(len(table.lines) for table in tables):
        what = listed(table.source for table in tables)
        raise QuoteError(f"{what} has a header but no rows." if tables else "There is no table to read.")
    return [table for table in tables if len(table.lines)]
