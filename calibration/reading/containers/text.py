"""Delimited text: its encoding, separator and rows."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from operator import methodcaller
from pathlib import Path
from typing import TextIO

import numpy as np

from ..cells.synonyms import label_of
from ..errors import QuoteError, option
from ..options import Options
from ..table import Table
from .blocks import Block, Row, blocks_of, too_many_rows, trimmed
from .header import HEAD, best_header, tables_from
from .unpacking import File

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = (",", ";", "\t", "|")
_CHINESE = ("gb18030", "cp950")
_BYTES_A_READ = 1 << 20
_CHARACTERS_A_BLOCK = 1 << 18
_SNIFFED = 12  # Lines that usually settle the separator.


def _chunks(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as stream:
        while block := stream.read(_BYTES_A_READ):
            yield block


def _decodes(path: Path, encoding: str) -> bool:
    try:
        for _ in codecs.iterdecode(_chunks(path), encoding):
            pass
    except UnicodeError:
        return False
    return True


def _has_chinese_headers(start: bytes, encoding: str) -> bool:
    words = re.findall(r"[\u4e00-\u9fff]+", start.decode(encoding, errors="ignore"))
    return any(map(label_of, words))


def _encoding(file: File, options: Options) -> str:
    path, source, said = file.path, file.source, file.encoding or options.encoding
    start = next(_chunks(path), b"")[:1000]
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), said):
        return marked
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x1f]", start)) > 1 + len(start) / 20:
        raise QuoteError(f"{source} is not text. Save it as CSV or xlsx, or name its {option('encoding')}.")
    if _decodes(path, "utf-8"):
        return "utf-8"
    # Digits and separators are the same in every code page, so only names can come out wrong.
    likely = [*(name for name in _CHINESE if _has_chinese_headers(start, name)), "cp1252"]
    guess = next((name for name in likely if _decodes(path, name)), "latin-1")
    options.note(
        f"Text that is not UTF-8 was read as {guess}. If names look wrong, set {option('encoding')}."
    )
    return guess


def _count_lines(file: File, options: Options) -> int:
    """Counts the lines, and finds any that is too long to be a row, without holding them."""
    lines = 0
    for block in _chunks(file.path):
        ends = block.count(b"\n") or block.count(b"\r")
        if not ends and len(block) == _BYTES_A_READ:
            raise QuoteError(f"{file.source} has a line of over a megabyte. Give each option a row.")
        lines += ends
    if lines > options.max_rows + HEAD:
        raise too_many_rows(file.source, options.max_rows)
    return lines


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(
            csv.reader([line[:20_000].rstrip("\r\n")], delimiter=separator, skipinitialspace=True), []
        )
    except csv.Error:
        return []


def _separator(head: list[str], options: Options) -> str:
    """The one that the file declares, or else the one under which the best header appears."""
    if head and (declared := re.fullmatch(r'"?sep=([^"\r\n])"?[,;\s]*', head[0], re.IGNORECASE)):
        return declared[1]
    present = [s for s in _SEPARATORS if any(s in line for line in head)]
    if len(present) == 1 and 2 * sum(present[0] in line for line in head) > len(head):
        return present[0]

    def merit(separator: str, lines: list[str]) -> tuple[float, int]:
        rows = [_split(line, separator) for line in lines]
        return best_header(rows, options).score, sum(len(row) > 1 for row in rows)

    for lines, enough in ((head[:_SNIFFED], 3), (head, 0)):
        merits = {separator: merit(separator, lines) for separator in present or [","]}
        best = max(merits, key=merits.__getitem__)
        if merits[best][0] > enough:
            return best
    return " " if merit(" ", head) > merits[best] and merit(" ", head)[0] else best


class _Reader:
    """Splits lines into cells, and keeps count of the lines."""

    def __init__(self, stream: TextIO, separator: str, source: str) -> None:
        self.stream, self.separator, self.source = stream, separator, source
        self.line = 1

    def rows(self, lines: list[str]) -> Iterator[Row]:
        """The rows that begin in these lines. A quoted cell may take the last one further into the stream."""
        reader = csv.reader(chain(lines, self.stream), delimiter=self.separator, skipinitialspace=True)
        first = self.line
        try:
            while reader.line_num < len(lines):
                cells = next(reader)
                line, end = self.line, first + reader.line_num
                if end > line + 1 and any(_holds_rows(cell, self.separator, len(cells)) for cell in cells):
                    raise csv.Error("a cell runs over the rows below")
                self.line = end
                yield trimmed((line, cells), self.source)
        except csv.Error as error:
            raise QuoteError(
                f"{self.source}, line {self.line}: {error}. Is a quotation mark left open?"
            ) from None

    def blocks(self) -> Iterator[Block]:
        """The rest of the stream. Lines of equal width with no quotation marks are split in one go."""
        separator = self.separator
        while lines := self.stream.readlines(_CHARACTERS_A_BLOCK):
            text = "".join(lines).replace("\r\n", "\n").removesuffix("\n").replace("\n", separator)
            plain = not any(mark in separator + text for mark in ('"', "\r", separator + " "))
            if plain and len(set(map(methodcaller("count", separator), lines))) == 1:
                cells = np.array(text.split(separator), object).reshape(len(lines), -1)
                yield Block(self.line + np.arange(len(lines)), cells)
                self.line += len(lines)
            else:
                yield from blocks_of(self.rows(lines))


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return any(line.count(separator) >= max(2, width - 1) for line in cell.splitlines()[1:])


def read_text(file: File, options: Options, size: int | None) -> Iterator[Table]:
    """The table in a CSV file or the like: whole, or in pieces of `size` rows."""
    encoding, total = _encoding(file, options), _count_lines(file, options)
    # A byte-order mark leaves no doubt about the encoding, so a bad byte spoils only its own cell.
    errors = "replace" if encoding in _MARKS.values() else "strict"
    try:
        with open(file.path, encoding=encoding, errors=errors, newline="") as stream:
            head = [line.lstrip("\ufeff") for line in islice(stream, HEAD)]
            reader = _Reader(stream, _separator(head, options), file.source)
            rows = list(reader.rows(head))
            for table in tables_from(file.source, Path(file.name).stem, rows, reader.blocks(), options, size):
                table.separator, table.piece.total = reader.separator, total
                yield table
    except UnicodeError:
        raise QuoteError(f"{file.source} is not valid {encoding}. Name its {option('encoding')}.") from None
