"""Writing files: whole or not at all, and with text that stays text."""

import csv
import itertools
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

Frames: TypeAlias = pd.DataFrame | Iterable[pd.DataFrame]  # A table, or its pieces.

_SPOOLED_IN_MEMORY = 1 << 24
_FORMULA = r"[\t\r]|\s*[=+\-@]"
_SUSPECT = re.compile(r"[\t\r]|^[^\S\n]*[=+\-@]", re.MULTILINE)
_SIGNED_NUMBER = r"\s*(?:[+\-](?:\d[\d.,]*|[.,]\d+)(?:[eE][+\-]?\d+)?%?|-+)\s*"
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")  # All but tabs and the ends of lines.


def without_controls(text: str) -> str:
    """Text from a file, without the escape codes that a terminal would obey."""
    return _CONTROL.sub("?", text)


def descriptor_of(path: Path) -> int | None:
    """The descriptor of this process that a path such as /dev/stdout or /dev/fd/3 stands for."""
    names = {"/dev/stdout": "1", "/dev/stderr": "2"}
    number = names.get(str(path), path.name if str(path.parent) in ("/dev/fd", "/proc/self/fd") else "")
    return int(number) if number.isdecimal() else None


def _is_stream(path: Path) -> bool:
    return descriptor_of(path) is not None or (path.exists() and not path.is_file())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Errors name the path that the user gave, and not a draft."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A new, empty file beside the one that it is to replace."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist")
    # Replacing a file asks only the folder's permission, and root needs none.
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError("it is read-only; choose another name")
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        with suppress(FileNotFoundError):
            draft.unlink()


def check_writable(path: Path) -> None:
    """Raises the error that writing would, and leaves nothing behind."""
    with _naming(path):
        if path.is_dir():
            raise IsADirectoryError("it is a folder; give a file name")
        if not _is_stream(path):
            with _draft(path):
                pass


@contextmanager
def _held_back(stream: IO[Any], mode: str, **options: Any) -> Iterator[IO[Any]]:
    """What has gone down a pipe cannot be taken back, so nothing goes unless the block succeeds."""
    with tempfile.SpooledTemporaryFile(_SPOOLED_IN_MEMORY, mode, **options) as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, stream)


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once the block ends without an error."""
    given = Path(path).expanduser()
    check_writable(given)
    if _is_stream(given):
        # Opening /dev/stdout again would empty a file that the shell is appending to.
        descriptor = descriptor_of(given)
        sys.stdout.flush()
        with (
            _naming(given),
            open(given if descriptor is None else os.dup(descriptor), "wb") as stream,
            _held_back(stream, "w+b") as spool,
        ):
            yield spool
        return
    with _naming(given), _draft(given) as draft:
        with open(draft, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if given.exists():
            draft.chmod(stat.S_IMODE(given.stat().st_mode))
        draft.replace(given.resolve())


def write_atomically(path: str | os.PathLike[str], text_or_bytes: str | bytes) -> None:
    """Writes a file (text as UTF-8), so that a failure leaves what was there before."""
    with _replacing(path) as stream:
        stream.write(text_or_bytes.encode() if isinstance(text_or_bytes, str) else text_or_bytes)


def _defused(column: pd.Series) -> tuple[pd.Series, bool]:
    """The column with its text made harmless, and whether any of it holds a carriage return."""
    if column.dtype.kind in "biufcmM":
        return column, False
    codes, values = pd.factorize(column)
    together = "\n".join(map(str, np.asarray(values, dtype=object).tolist()))
    if not (_SUSPECT.search(together) or _CONTROL.search(together)):  # One search clears most columns.
        return column, False
    written = pd.Series(np.asarray(values, dtype=object), dtype=object).map(str).astype(object)
    text = written.map(without_controls).astype(object)
    risky = text.str.match(_FORMULA).astype(bool) & ~text.str.fullmatch(_SIGNED_NUMBER).astype(bool)
    if risky.any() or (text != written).any():
        column = pd.Series(np.append(text.where(~risky, "'" + text), "")[codes], index=column.index)
    return column, any("\r" in cell for cell in text)


def _csv(frame: pd.DataFrame, with_header: bool) -> str:
    header = pd.Series(list(frame.columns), dtype=object)
    defused = [_defused(each) for each in (header, *(frame.iloc[:, i] for i in range(len(header))))]
    (header, *columns), returns = zip(*defused, strict=True)
    safe = pd.DataFrame({i: column.array for i, column in enumerate(columns)}).set_axis(list(header), axis=1)
    # Some versions of csv leave a lone carriage return unquoted, and a spreadsheet starts a row at it.
    quoting = csv.QUOTE_NONNUMERIC if any(returns) else csv.QUOTE_MINIMAL
    return str(safe.to_csv(index=False, header=with_header, lineterminator="\n", quoting=quoting))


def _texts(frames: Frames) -> Iterator[str]:
    for i, frame in enumerate([frames] if isinstance(frames, pd.DataFrame) else frames):
        yield _csv(frame, with_header=i == 0)


def print_csv(frames: Frames, stream: IO[str]) -> None:
    """CSV without the index. Text that a spreadsheet would run as a formula gains an apostrophe."""
    with _held_back(stream, "w+", encoding="utf-8", newline="") as spool:
        for text in _texts(frames):
            spool.write(text)


def write_csv(frames: Frames, path: str | os.PathLike[str]) -> None:
    """`print_csv` to a file, atomically."""
    texts = _texts(frames)
    # An error in making the first piece, such as a missing input, is not one in writing.
    first = next(texts, "")
    with _replacing(path) as stream:
        for text in itertools.chain([first], texts):
            stream.write(text.encode())
