"""Finding the header among title lines."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

from ..cells.dates import is_date
from ..cells.numbers import any_reading, readings
from ..cells.synonyms import QUOTES, Label, label_of, squashed
from ..cells.terms import tenor_years
from ..errors import QuoteError, column_option, listed, shown
from ..options import Options
from ..table import Table, text_of
from .blocks import Block, Row, blocks_of, collect

HEAD = 100  # Rows in which to look.
STRIKES = ("strike", "moneyness", "forward_moneyness", "log_moneyness")
_GRID_SCORE = 2.0


class NoTable(QuoteError):
    """Nothing in a file or sheet looks like a header."""


def labels_of(headers: Sequence[Any], options: Options) -> list[Label | None]:
    """What each header names. The user's mapping comes first, and its names go to no other column."""
    texts = [text_of(header) for header in headers]
    labels = [label_of(text) for text in texts]
    labels = [None if label and Label(*label[:2]) in options.mapping else label for label in labels]
    for label, header in options.mapping.items():
        wanted = text_of(header)
        exact = [i for i, text in enumerate(texts) if wanted and text == wanted]
        for i in exact or [i for i, t in enumerate(texts) if squashed(t) and squashed(t) == squashed(wanted)]:
            labels[i] = label._replace(rank=-1)
    return labels


def is_term(cell: Any) -> bool:
    """Whether a cell is a tenor, or a date that is not just a number."""
    return tenor_years(cell) is not None or (any_reading(cell) is None and is_date(cell))


def strike_label(cell: Any) -> Any:
    """A grid's label without its words: K=4000 is 4000, and ATM is 100%."""
    if not isinstance(cell, str):
        return cell
    return "100%" if squashed(cell) == "atm" else re.sub(r"(?i)^\s*(?:k|strike)[ =:_]+(?=\d)", "", cell)


def _is_ordered(values: list[float]) -> bool:
    steps = [b - a for a, b in pairwise(values)]
    return min(values) >= 0 and (min(steps) > 0 or max(steps) < 0)


def grid_axis(cells: Sequence[Any]) -> list[int]:
    """The positions of the strikes or expiries that head a grid's columns; none in any other row."""
    terms = [i for i, cell in enumerate(cells) if is_term(cell)]
    found = {i: r for i, cell in enumerate(cells) if (r := readings(strike_label(cell)))}
    axis = terms or list(found)
    if len(axis) < 2 or len(axis) == len(cells) or (terms and found):
        return []
    in_order = (_is_ordered([r.get(mark, min(r.values())) for r in found.values()]) for mark in ".,")
    return axis if terms or any(in_order) else []


def _is_word(cell: Any) -> bool:
    return bool(text_of(cell)) and any_reading(cell) is None and not is_term(cell)


def _list_score(cells: Sequence[Any], options: Options) -> float:
    """Over 3 for the header of a list of quotes, and over 1 for that of a list of options."""
    names = {label.name for label in labels_of(cells, options) if label}
    if not names & {*STRIKES, "symbol", "side"}:
        return 0.0
    # A row of values may hold "call" and a ticker such as F.
    if not names & {*STRIKES, "symbol"} and (
        len(names) < 2 or not all(map(_is_word, filter(text_of, cells)))
    ):
        return 0.0
    return len(names) / 100 + (3 if names & {*QUOTES, "side"} else 1)


def best_header(rows: Sequence[Sequence[Any]], options: Options) -> tuple[float, int]:
    """A score for the likeliest header among the rows, 0 if there is none, and its position."""
    best, where, words_above = 0.0, 0, set[int]()
    for position, cells in enumerate(row[:300] for row in rows):
        if best and position > where + (3 if best > 3.02 else 30):
            break
        score = _list_score(cells, options)
        if max(best, score) < _GRID_SCORE:
            # Numbers under a row of words are a table's values, however orderly.
            axis = grid_axis(cells)
            if axis and not words_above >= set(axis) and (axis[0] > 0 or any(map(_is_word, cells))):
                score = _GRID_SCORE
            if len(words := {i for i, cell in enumerate(cells) if _is_word(cell)}) >= max(
                3, len(words_above)
            ):
                words_above = words
        if score > best:
            best, where = score, position
    return best, where


def no_table(source: str, rows: Sequence[Sequence[Any]]) -> NoTable:
    widest = max(([cell for cell in row if text_of(cell)] for row in rows), key=len, default=[])
    if not widest:
        return NoTable(f"{source} is empty.")
    return NoTable(
        f"{source} has no column of strikes or contract symbols, and is not a grid of vols. Its likeliest "
        f"header is {listed(map(shown, widest), 20)}. Name the columns, as in {column_option('strike')}."
    )


def table_from(source: str, name: str, head: list[Row], rest: Iterator[Block], options: Options) -> Table:
    """The table in a file or a sheet, whose header is among the rows of its `head`."""
    score, position = best_header([cells for _, cells in head], options)
    if not score:
        raise no_table(source, [cells for _, cells in head])
    header = [_header_text(cell) for cell in head[position][1]]
    while not header[-1]:
        header.pop()
    body = chain(blocks_of(head[position + 1 :], source), rest)
    columns, lines, overflowing = collect(source, header, body, options.max_rows)
    titles = [list(cells) for _, cells in head[:position] if any(map(text_of, cells))]
    return Table(source, name, columns, lines, titles, overflowing=overflowing)


def _header_text(cell: Any) -> str:
    # A spreadsheet's number 1.125 must not turn into text that could mean 1125.
    doubtful = isinstance(cell, float) and len(set(readings(str(cell)).values())) > 1
    return text_of(cell) + ("0" if doubtful else "")
