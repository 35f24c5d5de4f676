"""From files, streams and archives to plain files on disk, within the limit on size."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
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
_MAX_MEMBERS = 1_000


class File(NamedTuple):
    """A file to read, which may be a temporary copy."""

    path: Path
    source: str  # What messages call it.
    name: str  # Its own name, which may hold an expiry or a side.
    optional: bool = False  # Whether it may be something else, as a folder's README.txt is.
    encoding: str | None = None  # Known for the copy of a stream of text.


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


class Unpacker:
    """Copies what cannot be read in place into a scratch folder, and counts all the bytes to be read."""

    def __init__(self, scratch: Callable[[], Path], options: Options) -> None:
        self._scratch, self._options = scratch, options
        self._bytes = self._copies = 0

    def count(self, size: int, what: str) -> None:
        """`what` says how the bytes came to be too many, should they be."""
        self._bytes += size
        if self._bytes > self._options.max_megabytes * 1e6:
            raise too_large(what, self._options)

    def copy(self, stream: IO[Any], file: File) -> File:
        """The file with the stream as its contents. Nothing in an archive decides where the copy goes."""
        self._copies += 1
        path, encoding = self._scratch() / str(self._copies), None
        with open(path, "wb") as copy:
            while block := stream.read(_BYTES_A_READ):
                if isinstance(block, str):
                    block, encoding = block.encode(errors="replace"), "utf-8"
                self.count(len(block), f"{file.source} holds too much")
                copy.write(block)
        return file._replace(path=path, encoding=encoding)

    def plain_files(self, file: File, depth: int = 0) -> Iterator[File]:
        """The file itself, or what it holds. A packed file's bytes give way to the unpacked in the count."""
        with open(file.path, "rb") as stream:
            start = stream.read(8)
        opener = next((each for mark, each in _COMPRESSIONS.items() if re.match(mark, start)), None)
        if opener is None and not start.startswith(b"PK\x03\x04"):
            yield file
            return
        if depth == _MAX_DEPTH:
            raise QuoteError(f"{file.source} has archives within archives. Unpack it first.")
        self._bytes -= file.path.stat().st_size
        try:
            inside = self._members(file) if opener is None else [self._decompressed(file, opener)]
        except QuoteError:
            raise
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError) as error:
            if getattr(error, "filename", None):  # The fault is in the scratch folder.
                raise
            raise QuoteError(
                f"{file.source} is a damaged workbook or archive ({error}). Download or save it again."
            ) from error
        except RuntimeError as error:  # A password, or a method that Python lacks.
            raise QuoteError(f"{file.source} cannot be unpacked ({error}). Unpack it first.") from error
        for each in inside:
            yield from [each] if each is file else self.plain_files(each, depth + 1)

    def _decompressed(self, file: File, opener: Callable[[Path], Any]) -> File:
        with opener(file.path) as stream:
            name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", file.name)
            return self.copy(stream, file._replace(name=name))

    def _members(self, file: File) -> list[File]:
        """The files in a zip archive. An xlsx workbook is one too, and stays whole."""
        with zipfile.ZipFile(file.path) as archive:
            members = {each.filename: each for each in archive.infolist() if not each.is_dir()}
            if "xl/workbook.xml" in members:
                # zipfile never unpacks more of a member than its entry declares.
                size = sum(member.file_size for member in archive.infolist())
                self.count(size, f"{file.source} unpacks to {size / 1e6:,.1f} MB")
                return [file]
            if "xl/workbook.bin" in members or "content.xml" in members:
                raise QuoteError(f"{file.source} is an xlsb or ods workbook. Save it as xlsx or CSV.")
            names = list(members) if len(members) == 1 else chosen_names(list(members), file.source)
            if self._copies + len(names) > _MAX_MEMBERS:
                raise QuoteError(f"{file.source} holds over {_MAX_MEMBERS:,} files. Unpack one day's first.")
            note_others([name for name in members if "__MACOSX/" not in name], names, self._options)
            copies = []
            for name in names:
                source = file.source if len(names) == 1 else f"{file.source}[{name}]"
                optional = file.optional or may_be_prose(name, names)
                with archive.open(members[name]) as stream:
                    member = File(file.path, source, PurePosixPath(name).name, optional)
                    copies.append(self.copy(stream, member))
            return copies
