"""From paths, folders, open files and DataFrames to tables."""

import functools
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

import pandas as pd

from ..errors import QuoteError, listed
from ..options import Options
from ..table import Table
from .blocks import too_many_rows
from .frames import frame_table, read_parquet
from .header import NoTable
from .nested import read_json
from .text import read_text
from .unpacking import File, Unpacker, chosen_names, may_be_prose, note_others
from .workbook import read_xls, read_xlsx

One: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | pd.DataFrame
Source: TypeAlias = One | Iterable[One]

# A file is known by its first bytes, whatever it is called.
_READERS: dict[bytes, Callable[[File, Options], list[Table]]] = {
    rb"PK\x03\x04": read_xlsx,
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"PAR1": read_parquet,
    # In UTF-16 too, as PowerShell saves it, and after a Markdown fence or a comment.
    rb'(?:\s*(?:```|//).*\n)?[\xff\xfe\0\s[]*(?:\{[\0\s]*"|\[\s*\[\s*["\d])': read_json,
}
_OTHER_FORMATS = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|(?s:.{257})ustar": "a zstd, 7z, rar or tar archive. Unpack it first",
    rb"ARROW1": "an Arrow file. Load it with pandas and pass the DataFrame, or save it as CSV",
    rb"%PDF": "a PDF. Download the quotes as CSV",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "a web page or XML, as a failed download leaves. Get it as CSV",
}


def _file_tables(file: File, options: Options) -> list[Table]:
    with open(file.path, "rb") as stream:
        start = stream.read(300).removeprefix(b"\xef\xbb\xbf")
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            raise QuoteError(f"{file.source} is {what}.")
    read = next((read for pattern, read in _READERS.items() if re.match(pattern, start)), read_text)
    try:
        return read(file, options)
    except NoTable:
        if not file.optional:
            raise
        options.note(f"{file.source} has no table of options, and was passed over.")
        return []


def _names_in(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir() if path.is_file()]


def files_at(path: Path) -> list[Path]:
    """The files that reading a path will open: itself, or some of a folder's."""
    if not path.is_dir():
        return [path]
    return [path / name for name in chosen_names(_names_in(path), f"The folder {path}")]


def _files(item: object, options: Options) -> list[File]:
    if not isinstance(item, str | os.PathLike):
        raise TypeError(
            f"expected a path, an open file, a DataFrame or a list of these, got {type(item).__name__}"
        )
    path = Path(item).expanduser()
    if not os.fspath(item) or not os.path.exists(path):
        raise FileNotFoundError(f"no such file or folder: {os.fspath(item)[:300]!r}")
    paths = files_at(path)
    names = [each.name for each in paths]
    if path.is_dir():
        note_others(_names_in(path), names, options)
    return [File(each, each.name, each.name, may_be_prose(each.name, names)) for each in paths]


def _on_disk(items: list[object], unpacker: Unpacker, options: Options) -> list[File]:
    """Open files and pipes can be read only once, so they are copied."""
    streams = [cast(IO[Any], item) for item in items if hasattr(item, "read")]
    named = {f.path: f for item in items if not hasattr(item, "read") for f in _files(item, options)}
    size = sum(path.stat().st_size for path in named)
    unpacker.count(size, f"{listed(named, 3)} takes {size / 1e6:,.1f} MB")
    distinct_names = len({path.name for path in named}) == len(named)
    files = []
    for path, file in named.items():
        file = file if distinct_names else file._replace(source=str(path))
        if not path.is_file():
            with open(path, "rb") as pipe:
                file = unpacker.copy(pipe, file)
        files.append(file)
    for count, stream in enumerate(streams, 1):
        given = getattr(stream, "name", None)
        name = Path(given).name if isinstance(given, str) else ""
        source = name or (f"The open file {count}" if len(streams) > 1 else "The open file")
        try:
            files.append(unpacker.copy(stream, File(Path(), source, name)))
        except UnicodeError as error:
            raise QuoteError(f"{source} cannot be read as text ({error}). Open it with 'rb'.") from None
    return files


def read_tables(source: Source, options: Options) -> list[Table]:
    """Every table in the source, within the limits on size."""
    single = isinstance(source, str | bytes | dict | pd.DataFrame) or hasattr(source, "read")
    items: list[object] = list(source) if isinstance(source, Iterable) and not single else [source]
    frames = [item for item in items if isinstance(item, pd.DataFrame)]
    tables = [
        frame_table(frame, f"DataFrame {i}" if len(frames) > 1 else "DataFrame", "", options)
        for i, frame in enumerate(frames, 1)
    ]
    with ExitStack() as stack:
        # Plain files need no scratch folder, and so can be read where none can be made.
        scratch = functools.cache(lambda: Path(stack.enter_context(tempfile.TemporaryDirectory())))
        unpacker = Unpacker(scratch, options)
        files = _on_disk([item for item in items if not isinstance(item, pd.DataFrame)], unpacker, options)
        for file in (plain for each in files for plain in unpacker.plain_files(each)):
            tables += _file_tables(file, options)
            if sum(len(table.lines) for table in tables) > options.max_rows:
                raise too_many_rows(listed((each.source for each in files), 3), options.max_rows)
    if not any(len(table.lines) for table in tables):
        what = listed(table.source for table in tables)
        raise QuoteError(f"{what} has a header but no rows." if tables else "There is no table to read.")
    return [table for table in tables if len(table.lines)]
