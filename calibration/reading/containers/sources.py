"""From paths, folders, open files and DataFrames to tables."""

import functools
import os
import re
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias, cast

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
_MEMBERS_TOGETHER, _MEMBERS_APART = 1_000, 100_000  # The most files in an archive.


class Opened(NamedTuple):
    """A plain file or a DataFrame. Whatever is wrong with it is raised as its tables are read."""

    source: str
    tables: Iterator[Table]
    optional: bool = False  # Whether it may be something else, as a folder's README.txt is.


def _file_tables(file: File, options: Options, size: int | None) -> Generator[Table, None, None]:
    if file.fault is not None:
        raise file.fault
    with open(file.path, "rb") as stream:
        start = stream.read(300).removeprefix(b"\xef\xbb\xbf")
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            raise QuoteError(f"{file.source} is {what}.")
    read = next((read for pattern, read in _READERS.items() if re.match(pattern, start)), None)
    yield from read_text(file, options, size) if read is None else read(file, options)


def _frame_tables(frame: pd.DataFrame, source: str, options: Options) -> Iterator[Table]:
    yield frame_table(frame, source, "", options)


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
    try:
        if not os.fspath(item) or not os.path.exists(path):
            raise FileNotFoundError(f"no such file or folder: {os.fspath(item)[:300]!r}")
        paths = files_at(path)
    except (QuoteError, OSError) as error:
        return [File(path, path.name, path.name, fault=error)]
    names = [each.name for each in paths]
    if path.is_dir():
        note_others(_names_in(path), names, options)
    return [File(each, each.name, each.name, may_be_prose(each.name, names)) for each in paths]


def _lender(stream: IO[Any]) -> Callable[[], nullcontext[IO[Any]]]:
    """The user's own stream stays open."""
    return lambda: nullcontext(stream)


def _all_files(items: list[object], options: Options) -> list[File]:
    """Open files and pipes can be read only once, so they are to be copied."""
    streams = [cast(IO[Any], item) for item in items if hasattr(item, "read")]
    named = {f.path: f for item in items if not hasattr(item, "read") for f in _files(item, options)}
    distinct_names = len({path.name for path in named}) == len(named)
    files = []
    for path, file in named.items():
        file = file if distinct_names else file._replace(source=str(path))
        in_place = file.fault or path.is_file()
        files.append(file if in_place else file._replace(opener=functools.partial(open, path, "rb")))
    for count, stream in enumerate(streams, 1):
        given = getattr(stream, "name", None)
        name = Path(given).name if isinstance(given, str) else ""
        source = name or (f"The open file {count}" if len(streams) > 1 else "The open file")
        files.append(File(Path(), source, name, opener=_lender(stream)))
    return files


def open_each(
    source: Source, options: Options, size: int | None = None, apart: bool = False
) -> Generator[Opened, None, None]:
    """Each file of the source in turn. It can be read until the next is asked for.

    Args:
        size: the most rows in a piece of delimited text. By default tables come whole.
        apart: whether the limit on megabytes is for each file or archive, and not for all together.
    """
    single = isinstance(source, str | bytes | dict | pd.DataFrame) or hasattr(source, "read")
    items: list[object] = list(source) if isinstance(source, Iterable) and not single else [source]
    files = _all_files([item for item in items if not isinstance(item, pd.DataFrame)], options)
    frames = [item for item in items if isinstance(item, pd.DataFrame)]
    for i, frame in enumerate(frames, 1):
        name = f"DataFrame {i}" if len(frames) > 1 else "DataFrame"
        yield Opened(name, _frame_tables(frame, name, options))
    with ExitStack() as stack:
        # Plain files need no scratch folder, and so can be read where none can be made.
        scratch = functools.cache(lambda: Path(stack.enter_context(tempfile.TemporaryDirectory())))
        for group in [[file] for file in files] if apart else [files]:
            unpacker = Unpacker(scratch, options, _MEMBERS_APART if apart else _MEMBERS_TOGETHER)
            for file in unpacker.plain_files(group):
                with closing(_file_tables(file, options, size)) as tables:
                    yield Opened(file.source, tables, file.optional)


def _unless_prose(opened: Opened, options: Options) -> Iterator[Table]:
    try:
        yield from opened.tables
    except NoTable:
        if not opened.optional:
            raise
        options.note(f"{opened.source} has no table of options, and was passed over.")


def with_rows(tables: Iterable[Table], options: Options) -> Iterator[Table]:
    """The tables that have rows. There must be some, and no more than the limit."""
    rows, sources = 0, dict[str, None]()
    for table in tables:
        rows, sources[table.source] = rows + len(table.lines), None
        if rows > options.max_rows:
            raise too_many_rows(listed(sources, 3), options.max_rows)
        if len(table.lines):
            yield table
    if not rows:
        what = f"{listed(sources)} has a header but no rows."
        raise QuoteError(what if sources else "There is no table to read.")


def stream_tables(source: Source, options: Options, size: int | None = None) -> Generator[Table, None, None]:
    """Every table in the source in turn, within the limits on size. `size` is that of `open_each`."""
    with closing(open_each(source, options, size)) as files:
        yield from with_rows((table for file in files for table in _unless_prose(file, options)), options)


def read_tables(source: Source, options: Options) -> list[Table]:
    """Every table in the source, whole."""
    return list(stream_tables(source, options))
