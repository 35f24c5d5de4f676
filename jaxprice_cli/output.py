"""Printing: results on standard output, and everything else on standard error."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from calibration._files import check_writable, descriptor_of, without_controls
from calibration.reading.containers.sources import files_at

_PROSE = 24  # Text that is wider may wrap.
_GAP = 2  # Between columns.
_NUMBER = re.compile(r"[\d\W]+")


class Expendable:
    """A stream whose reader may leave, as `head` does, without that ending the work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def plain(text: object) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return without_controls(str(text)).replace("\r", "?")


def tell(message: str) -> None:
    print(plain(message), file=sys.stderr)


def tell_notes(notes: Iterable[str], quiet: bool) -> None:
    """Warnings are shown even when the rest is not."""
    for note in notes:
        if note.startswith("Warning"):
            tell(note)
        elif not quiet:
            tell(f"Note: {note}")


class _Column(NamedTuple):
    """`least` is the width below which a number, or a short text, would have to break."""

    header: str
    cells: list[str]
    left: bool
    least: int
    most: int


def _unbroken(text: str) -> int:
    """The width of the longest part that must stay on one line. Only words without digits may be cut."""
    if cell_len(text) <= _PROSE or _NUMBER.fullmatch(text):
        return cell_len(text)
    widths = (
        cell_len(word) if re.search(r"\d", word) else min(cell_len(word), _PROSE) for word in text.split()
    )
    return max([_PROSE, *widths])


def _column(header: object, cells: Iterable[object], left: bool) -> _Column:
    name, *texts = (" ".join(plain(cell).replace("\t", " ").splitlines()) for cell in (header, *cells))
    least = max([1, *map(_unbroken, (*name.split(), *texts))])
    return _Column(name, texts, left, least, max(least, *map(cell_len, (name, *texts))))


def _needed(columns: list[_Column]) -> int:
    return sum(column.least for column in columns) + _GAP * (len(columns) - 1)


def _table(columns: list[_Column], width: int) -> Table:
    """The room to spare goes to the columns that it saves from wrapping, the nearest to that first."""
    spare, widths = max(0, width - _needed(columns)), [column.least for column in columns]
    for i in sorted(range(len(columns)), key=lambda i: columns[i].most - columns[i].least):
        widths[i] += (more := min(spare, columns[i].most - columns[i].least))
        spare -= more
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
    for column, each in zip(columns, widths, strict=True):
        table.add_column(
            Text(column.header), justify="left" if column.left else "right", overflow="fold", width=each
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, row))
    return table


def print_table(frame: pd.DataFrame, title: str, left: Iterable[str] = ()) -> None:
    """The first column, and those named, are text. The rest are numbers, which are never folded or cut.

    A table that is too wide is split into several, each with the first column.
    """
    texts, width = set(left), Console().width if sys.stdout.isatty() else 200
    first, *others = (
        _column(name, frame.iloc[:, i], i == 0 or name in texts) for i, name in enumerate(frame)
    )
    groups = [[first]]
    for column in others:
        if len(groups[-1]) > 1 and _needed([*groups[-1], column]) > width:
            groups.append([first])
        groups[-1].append(column)
    for i, group in enumerate(groups):
        heading = Text(f"\n{title}{' (continued)' * bool(i)}", style="bold")
        Console(width=max(width, _needed(group))).print(heading, _table(group, width))


def _is_same(path: Path, other: Path) -> bool:
    """By name, or through any link. Pipes and devices lose nothing by being written twice."""
    if not path.exists():
        return path.resolve() == other.resolve()
    return path.is_file() and other.exists() and path.samefile(other)


def _free_name(path: Path) -> Path:
    file = path if descriptor_of(path) is None else path.resolve()
    names = (file.with_stem(f"{file.stem}-{number}") for number in count(2))
    return next(name for name in names if not os.path.lexists(name))


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuses, before the work rather than after it, a file that cannot or should not be written."""
    read = [file for path in filter(None, inputs) for file in files_at(path.expanduser())]
    written: list[Path] = []
    for path in (given.expanduser() for given in filter(None, outputs)):
        # What is written to an open descriptor follows what is there, and replaces nothing.
        others = [other for other in written if None in (descriptor_of(path), descriptor_of(other))]
        if any(_is_same(path, other) for other in read):
            raise ValueError(
                f"cannot write {path}: this command also reads it, and never overwrites an input. "
                f"Write to {_free_name(path)}, and rename that afterwards if it is to replace the input."
            )
        if any(_is_same(path, other) for other in others):
            raise ValueError(f"cannot write {path} twice; give each output a name of its own")
        check_writable(path)
        written.append(path)


def beside(*outputs: Path | None) -> AbstractContextManager[object]:
    """Where standard output is taken by one of these files, what is printed goes to standard error."""
    taken = any(descriptor_of(path) == 1 for path in filter(None, outputs))
    return redirect_stdout(sys.stderr) if taken else nullcontext()


@contextmanager
def writing(writers: Mapping[Path | None, Callable[[Path], None]], quiet: bool) -> Iterator[None]:
    """Files come before the block prints, since the reader of a pipe may leave early.

    A failure to write still lets it print.
    """
    paths = list(filter(None, writers))
    try:
        for path in paths:
            writers[path](path)
    finally:
        with beside(*paths):
            yield
    for path in () if quiet else paths:
        tell(f"Wrote {path}")
