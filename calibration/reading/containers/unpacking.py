"""From files, streams and archives to plain files on disk, within the limit on size."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ..errors import QuoteError, listed, option
from ..options import Options

_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")
_OTHERS = (".json", ".jsonl", ".parquet", ".gz", ".bz2", ".xz", ".zip")
_BYTES_A_READ = 1 << 20
_MAX_DEPTH = 3  # An archive can be made to hold itself.


class File(NamedTuple):
    """A file to read, which may be a temporary copy."""

    path: Path
    source: str  # What messages call it.
    name: str  # Its own name, which may hold an expiry or a side.
    optional: bool = False  # Whether it may be something else, as a folder's README.txt is.
    encoding: str | None = None  # Known for the copy of a stream of text.
    opener: Callable[[], AbstractContextManager[IO[Any]]] | None = None  # If it must be copied to be read.
    fault: QuoteError | OSError | None = None  # Why it cannot be read.


def chosen_names(names: list[str], holder: str) -> list[str]:
    """Which files of a folder or an archive are read.

    Archives and JSON count only where there are no plain tables, since beside them they are more often the
    download that was unpacked, or a saved fit.
    """
    shown = [n for n in sorted(names) if not PurePosixPath(n).name.startswith((".", "~$"))]
    tables, others = ([n for n in shown if n.lower().endswith(ends)] for ends in (_TABLES, _OTHERS))
    if not all(name.lower().endswith(".txt") for name in tables):
        return tables
    if not tables + others:
        raise QuoteError(f"{holder} has no file that ends in {listed(_TABLES + _OTHERS, 20)}.")
    return sorted(tables + others)


def note_others(names: list[str], chosen: list[str], options: Options) -> None:
    if others := [n for n in sorted(set(names) - set(chosen)) if n.lower().endswith(_OTHERS)]:
        options.note(f"Files beside the plain tables were passed over: {listed(others)}.")


def may_be_prose(name: str, among: list[str]) -> bool:
    return len(among) > 1 and name.lower().endswith((".txt", ".json"))


def too_large(what: str, options: Options) -> QuoteError:
    return QuoteError(
        f"{what}, and the limit is {options.max_megabytes:,g} MB in all. Cut it down to one date and "
        f"underlying, or raise {option('max_megabytes')}."
    )


@contextmanager
def _unless_damaged(source: str) -> Iterator[None]:
    try:
        yield
    except QuoteError:
        raise
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError) as error:
        if getattr(error, "filename", None):  # The fault is in the scratch folder.
            raise
        raise QuoteError(
            f"{source} is a damaged workbook or archive ({error}). Download or save it again."
        ) from error
    except RuntimeError as error:  # A password, or a method that Python lacks.
        raise QuoteError(f"{source} cannot be unpacked ({error}). Unpack it first.") from error


@contextmanager
def _unpacking(source: str, opener: Callable[[], IO[bytes]]) -> Iterator[IO[bytes]]:
    with _unless_damaged(source), opener() as stream:
        yield stream


class Unpacker:
    """Copies what cannot be read in place into a scratch folder, a file at a time, and counts the bytes."""

    def __init__(self, scratch: Callable[[], Path], options: Options, max_members: int) -> None:
        self._scratch, self._options, self._max_members = scratch, options, max_members
        self._bytes = self._copies = 0

    def plain_files(self, files: list[File]) -> Iterator[File]:
        """The files, or what they hold. A copy lasts until the next is asked for. Errors come as faults."""
        in_place = [file.path for file in files if file.opener is None and file.fault is None]
        size = sum(path.stat().st_size for path in in_place)
        try:
            self._count(size, f"{listed(in_place, 3)} takes {size / 1e6:,.1f} MB")
        except QuoteError as error:
            files = [files[0]._replace(fault=error)]
        for file in files:
            yield from [file] if file.fault else self._plain_files(file, 0)

    def _require_room(self, size: int, what: str) -> None:
        """`what` says how the bytes came to be too many, should they be."""
        if self._bytes + size > self._options.max_megabytes * 1e6:
            raise too_large(what, self._options)

    def _count(self, size: int, what: str) -> None:
        self._require_room(size, what)
        self._bytes += size

    def _plain_files(self, file: File, depth: int) -> Iterator[File]:
        try:
            with ExitStack() as stack:
                file = self._on_disk(file, stack)
                for each in self._contents(file, depth, stack):
                    yield from [each] if each is file else self._plain_files(each, depth + 1)
        except (QuoteError, OSError) as error:
            yield file._replace(fault=error)

    def _on_disk(self, file: File, stack: ExitStack) -> File:
        """The file, or a copy that lasts as long as the stack. Nothing in an archive decides its path."""
        if file.opener is None:
            return file
        self._copies += 1
        path, encoding = self._scratch() / str(self._copies), None
        stack.callback(path.unlink, missing_ok=True)
        try:
            with open(path, "wb") as copy, file.opener() as stream:
                while block := stream.read(_BYTES_A_READ):
                    if isinstance(block, str):
                        block, encoding = block.encode(errors="replace"), "utf-8"
                    self._count(len(block), f"{file.source} holds too much")
                    copy.write(block)
        except UnicodeError as error:
            raise QuoteError(f"{file.source} cannot be read as text ({error}). Open it with 'rb'.") from None
        return file._replace(path=path, encoding=encoding, opener=None)

    def _contents(self, file: File, depth: int, stack: ExitStack) -> list[File]:
        """The file itself, or what it holds. A packed file's bytes give way to the unpacked in the count."""
        with open(file.path, "rb") as stream:
            start = stream.read(8)
        opener = next((each for mark, each in _COMPRESSIONS.items() if re.match(mark, start)), None)
        if opener is None and not start.startswith(b"PK\x03\x04"):
            return [file]
        if depth == _MAX_DEPTH:
            raise QuoteError(f"{file.source} has archives within archives. Unpack it first.")
        self._bytes -= file.path.stat().st_size
        if opener is None:
            with _unless_damaged(file.source):
                return self._members(file, stack.enter_context(zipfile.ZipFile(file.path)))
        name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", file.name)
        return [file._replace(name=name, opener=partial(_unpacking, file.source, partial(opener, file.path)))]

    def _members(self, file: File, archive: zipfile.ZipFile) -> list[File]:
        """The files in a zip archive. An xlsx workbook is one too, and stays whole."""
        members = {each.filename: each for each in archive.infolist() if not each.is_dir()}
        if "xl/workbook.xml" in members:
            # zipfile never unpacks more of a member than its entry declares.
            size = sum(member.file_size for member in archive.infolist())
            self._count(size, f"{file.source} unpacks to {size / 1e6:,.1f} MB")
            return [file]
        if "xl/workbook.bin" in members or "content.xml" in members:
            raise QuoteError(f"{file.source} is an xlsb or ods workbook. Save it as xlsx or CSV.")
        names = list(members) if len(members) == 1 else chosen_names(list(members), file.source)
        if self._copies + len(names) > self._max_members:
            raise QuoteError(f"{file.source} holds over {self._max_members:,} files. Unpack some of them.")
        self._require_room(sum(members[name].file_size for name in names), f"{file.source} holds too much")
        note_others([name for name in members if "__MACOSX/" not in name], names, self._options)
        files = []
        for name in names:
            source = file.source if len(names) == 1 else f"{file.source}[{name}]"
            optional = file.optional or may_be_prose(name, names)
            opener = partial(_unpacking, source, partial(archive.open, members[name]))
            files.append(File(file.path, source, PurePosixPath(name).name, optional, opener=opener))
        return files
