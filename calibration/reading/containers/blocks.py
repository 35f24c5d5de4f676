"""Gathering a file's rows into columns, a block at a time, within the limits on size."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import QuoteError, option
from ..table import Column, text_of

Row = tuple[int, Sequence[Any]]  # A line number and its cells.

_ROWS_A_BLOCK = 500
_MAX_COLUMNS = 2_000
_CELLS_A_PIECE = 1 << 20
_CELLS_A_ROW = 50  # With the limit on rows, this bounds the memory that a very wide table can take.


class Block(NamedTuple):
    """Consecutive rows: their lines, and their cells as an array of objects with a row for each."""

    lines: np.ndarray
    cells: np.ndarray


def too_many_rows(source: str, limit: float) -> QuoteError:
    return QuoteError(
        f"{source} has more than {limit:,.0f} rows. Cut it down to one date and underlying, "
        f"or raise {option('max_rows')}."
    )


def _too_wide(place: str) -> QuoteError:
    return QuoteError(
        f"{place}: there are more than {_MAX_COLUMNS:,} columns. Delete what stands to the right of the "
        "table, or give each option a row."
    )


def check_shape(source: str, rows: int, columns: int, max_rows: float) -> None:
    if columns > _MAX_COLUMNS:
        raise _too_wide(source)
    if rows > max_rows or rows * columns > max(max_rows * _CELLS_A_ROW, 1e6):
        raise too_many_rows(source, min(max_rows, rows - 1))


def trimmed(row: Row, source: str) -> Row:
    """The row without any empty cells beyond the last column that a table may have."""
    line, cells = row
    if len(cells) <= _MAX_COLUMNS:
        return row
    if any(map(text_of, set(cells[_MAX_COLUMNS:]))):
        raise _too_wide(f"{source}, line {line}")
    return line, cells[:_MAX_COLUMNS]


def blocks_of(rows: Iterable[Row]) -> Iterator[Block]:
    """Rows of any lengths as blocks, padded with empty cells."""
    rows = iter(rows)
    while chunk := list(islice(rows, _ROWS_A_BLOCK)):
        width = max(len(row) for _, row in chunk)
        cells = [row if len(row) == width else [*row, *[""] * (width - len(row))] for _, row in chunk]
        yield Block(np.array([line for line, _ in chunk]), np.array(cells, object).reshape(len(chunk), width))


def _is_filler(cells: Sequence[Any], header: list[str]) -> bool:
    """Empty rows, rules, a Markdown fence, and the header again where files were joined."""
    texts = [text_of(cell).lstrip("\ufeff") for cell in cells]
    return not "".join(texts).strip("`-:=\x1a") or texts[: len(header)] == header


def _body(block: Block, header: list[str]) -> Block:
    """The block without its fillers, and at least as wide as the header."""
    lines, cells = block
    if (short := len(header) - cells.shape[1]) > 0:
        cells = np.hstack([cells, np.full((len(lines), short), "", object)])
    # One column clears nearly every row.
    first = next(i for i, text in enumerate(header) if text)
    suspect = (cells[:, first] == header[first]) | ~np.strings.isalnum(cells[:, first].astype("U1"))
    fillers = [row for row in np.flatnonzero(suspect) if _is_filler(cells[row], header)]
    return (
        Block(np.delete(lines, fillers), np.delete(cells, fillers, axis=0))
        if fillers
        else Block(lines, cells)
    )


def _split(blocks: list[Block], rows: int) -> tuple[list[Block], list[Block]]:
    """The first so many rows, and the rest."""
    ends = np.cumsum([len(block.lines) for block in blocks])
    at = int(np.searchsorted(ends, rows))
    (lines, cells), cut = blocks[at], rows - ends[at] + len(blocks[at].lines)
    return [*blocks[:at], Block(lines[:cut], cells[:cut])], [
        Block(lines[cut:], cells[cut:]),
        *blocks[at + 1 :],
    ]


def pieces_of(
    blocks: Iterable[Block], header: list[str], rows: int | None
) -> Iterator[tuple[Iterable[Block], bool]]:
    """The body in pieces of at most so many rows, or else in one, and whether each is the last.

    The last two share what is left, since a few rows would be poor evidence of their units.
    """
    body = (_body(block, header) for block in blocks)
    if rows is None:
        yield body, True
        return
    rows, count = min(rows, _CELLS_A_PIECE // len(header)), 0
    waiting: list[Block] = []
    for block in body:
        waiting.append(block)
        count += len(block.lines)
        while count >= 2 * rows:
            (piece, waiting), count = _split(waiting, rows), count - rows
            yield piece, False
    if count > rows:
        piece, waiting = _split(waiting, count // 2)
        yield piece, False
    yield waiting, True


def _shared(cells: np.ndarray) -> np.ndarray:
    """The cells with equal texts stored once."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return distinct[codes]


def collect(
    source: str, header: list[str], blocks: Iterable[Block], max_rows: float
) -> tuple[list[Column], np.ndarray, np.ndarray]:
    """The columns, the rows' lines, and whether each row has values beyond the header."""
    width, count = len(header), 0
    parts: list[list[np.ndarray]] = [[np.empty(0, object)] for _ in header]
    lines, overflowing = [np.empty(0, int)], [np.empty(0, bool)]
    for numbers, cells in blocks:
        count += len(numbers)
        check_shape(source, count, width, max_rows)
        for part, column in zip(parts, cells.T, strict=False):
            part.append(_shared(column))
        lines.append(numbers)
        beyond = (cells[:, width:] != "").any(axis=1)
        beyond[beyond] = [any(map(text_of, row)) for row in cells[beyond, width:]]
        overflowing.append(beyond)
    columns = [Column(text, np.concatenate(parts.pop(0))) for text in header]
    return columns, np.concatenate(lines), np.concatenate(overflowing)
