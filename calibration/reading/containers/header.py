"""Finding the header among title lines."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, zip_longest
from typing import Any, NamedTuple

from ..cells.dates import is_date
from ..cells.deltas import pillar_of
from ..cells.numbers import any_reading, readings
from ..cells.synonyms import QUOTES, SIDES, STRIKES, Label, label_of, squashed
from ..cells.terms import tenor_years
from ..errors import QuoteError, listed, shown
from ..needs import lacking, refusal
from ..options import Options
from ..table import Piece, Table, text_of
from ..vendors import Vendor, contract_of, vendor_by_headers
from .blocks import Block, Row, blocks_of, collect, pieces_of

HEAD = 100  # Rows in which to look.
# The scores of the header of a list of options, of a grid, of a list of vols by delta and of one of quotes.
_OPTIONS, _GRID, _BY_DELTA, _QUOTES = 1.0, 2.0, 2.5, 3.0


class NoTable(QuoteError):
    """Nothing in a file or sheet looks like a header."""


class Header(NamedTuple):
    score: float  # 0 if there is none.
    position: int  # Of its last row, if it takes two.
    cells: Sequence[Any]


def labels_of(headers: Sequence[Any], options: Options, vendor: Vendor | None = None) -> list[Label | None]:
    """What each header names. The user's mapping comes first, and its names go to no other column."""
    texts = [text_of(header)[:200] for header in headers]
    labels = list(map((vendor or vendor_by_headers(texts)).label_of, texts))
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
    deltas_of_puts = min(values) > -100 and max(values) < 0
    return (min(values) >= 0 or deltas_of_puts) and (min(steps) > 0 or max(steps) < 0)


def _delta_axis(cells: Sequence[Any]) -> list[int]:
    """A bare 25D could as well be a tenor, so some label must be more than that."""
    pillars = {i: pillar for i, cell in enumerate(cells) if (pillar := pillar_of(cell))}
    kinds = {pillar.kind for pillar in pillars.values()}
    plain = not kinds - {"atm"} or all(is_term(cells[i]) for i in pillars)
    return [] if plain or not 2 <= len(pillars) < len(cells) else list(pillars)


def grid_axis(cells: Sequence[Any]) -> list[int]:
    """The positions of the strikes, deltas or expiries that head a grid's columns; none in any other row."""
    if deltas := _delta_axis(cells):
        return deltas
    terms = [i for i, cell in enumerate(cells) if is_term(cell)]
    found = {i: r for i, cell in enumerate(cells) if (r := readings(strike_label(cell)))}
    axis = terms or list(found)
    if len(axis) < 2 or len(axis) == len(cells) or (terms and found):
        return []
    in_order = (_is_ordered([r.get(mark, min(r.values())) for r in found.values()]) for mark in ".,")
    return axis if terms or any(in_order) else []


def _is_word(cell: Any) -> bool:
    return bool(text_of(cell)) and any_reading(cell) is None and not is_term(cell)


def _all_words(cells: Sequence[Any]) -> bool:
    return all(map(_is_word, filter(text_of, cells)))


def _list_score(cells: Sequence[Any], options: Options, below: Sequence[Any] = ()) -> float:
    """`below` is the next row, whose contract symbol needs no header."""
    names = {label.name for label in labels_of(cells, options) if label}
    if (
        names & set(QUOTES)
        and not names & set(STRIKES)
        and _all_words(cells)
        and any(map(contract_of, below))
    ):
        names.add("symbol")
    if (
        options.of_book
        and "quantity" in names
        and _all_words(cells)
        and len(list(filter(text_of, cells))) > 1
    ):
        names.add("symbol")  # A description may spell it out.
    if not names & {*STRIKES, "symbol", "side"}:
        return (
            _BY_DELTA if {"delta", "implied_vol"} <= names and not names & {"bid", "price", "last"} else 0.0
        )
    # A row of values may hold "call" and a ticker such as F.
    if not names & {*STRIKES, "symbol"} and (len(names) < 2 or not _all_words(cells)):
        return 0.0
    return len(names) / 100 + (_QUOTES if names & {*QUOTES, "side"} else _OPTIONS)


def _joined(upper: Sequence[Any], lower: Sequence[Any]) -> list[str]:
    """Two rows as one header. An upper cell also stands over the empty cells to its right, as if merged."""
    header, group = [], ""
    for cells in zip_longest(upper, lower):
        above, below = map(text_of, cells)
        group = above or group
        both = f"{group} {below}"
        # Sides are left to the layout, since titles such as CALLS,,PUTS do not line up with their columns.
        known = squashed(group) not in SIDES and (label_of(both) or pillar_of(both))
        header.append(both.strip() if below and known else below or above)
    return header


def _on_two_rows(rows: Sequence[Sequence[Any]], options: Options) -> Header | None:
    """A header whose lower row names fields, but is not a whole header without the row above."""
    for position, (upper, lower) in enumerate(pairwise(rows), 1):
        if not (any(map(text_of, lower)) and _all_words(lower) and any(labels_of(lower, options))):
            continue
        cells = _joined(upper, lower)
        score = _list_score(cells, options) or _GRID * bool(_delta_axis(cells))
        alone = _list_score(lower, options) >= _QUOTES or _delta_axis(lower)
        if score >= _GRID and not alone and (score == _GRID or _all_words(upper)):
            return Header(score, position, cells)
    return None


def _heads_curves(header: Header, position: int, rows: Sequence[Sequence[Any]]) -> bool:
    """Whether a grid's expiries come again at `position`, with only rows such as forwards in between."""
    axis, row = grid_axis(header.cells), rows[position]
    if header.score != _GRID or axis != grid_axis(row) or any(header.cells[i] != row[i] for i in axis):
        return False
    labels = [cell for between in rows[header.position + 1 : position] for cell in between[: axis[0]]]
    return _all_words(labels) and not any(map(pillar_of, labels))


def _on_one_row(rows: Sequence[Sequence[Any]], options: Options) -> Header:
    best, words_above = Header(0.0, 0, []), set[int]()
    for position, cells in enumerate(rows):
        if best.score and position > best.position + (3 if best.score > _QUOTES + 0.02 else 30):
            break
        score = _list_score(cells, options, *rows[position + 1 : position + 2])
        if best.score <= _GRID and score < _GRID:
            # Numbers under a row of words are a table's values, however orderly.
            axis = grid_axis(cells)
            if axis and not words_above >= set(axis) and (axis[0] > 0 or any(map(_is_word, cells))):
                score = _GRID
            words = {i for i, cell in enumerate(cells) if _is_word(cell)}
            if len(words) >= max(3, len(words_above)):
                words_above = words
        if score > best.score or (score == _GRID and _heads_curves(best, position, rows)):
            best = Header(score, position, cells)
    return best


def best_header(rows: Sequence[Sequence[Any]], options: Options) -> Header:
    """The likeliest header among the rows."""
    starts = [row[:300] for row in rows]
    one = _on_one_row(starts, options)
    two = _on_two_rows(starts[: one.position + 2] if one.score >= _GRID else starts, options)
    if two and int(two.score) >= int(one.score) and (one.score < _GRID or one.position <= two.position):
        return two
    return one._replace(cells=rows[one.position]) if one.score else one


def no_table(source: str, rows: Sequence[Sequence[Any]], options: Options) -> NoTable:
    widest = max(([cell for cell in row if text_of(cell)] for row in rows), key=len, default=[])
    if not widest:
        return NoTable(f"{source} is empty.")
    needs = lacking({label.name for label in labels_of(widest, options) if label} - {"delta"}, options)
    header = listed(map(shown, widest), 30)
    if options.of_book:
        needs = [need for need in needs if need in ("strikes", "expiry")] or ["strikes"]
        return NoTable(f"{refusal(source, needs)} Its likeliest header is {header}.")
    return NoTable(
        f"{refusal(source, needs)} It is not a grid of vols, and its likeliest header is {header}."
    )


def tables_from(
    source: str, name: str, head: list[Row], rest: Iterator[Block], options: Options, size: int | None = None
) -> Iterator[Table]:
    """The table in a file or a sheet, whose header is in its `head`: whole, or in pieces of `size` rows."""
    rows = [cells for _, cells in head]
    score, position, cells = best_header(rows, options)
    if not score:
        raise no_table(source, rows, options)
    header = [_header_text(cell) for cell in cells]
    while not header[-1]:
        header.pop()
    titles = [list(row) for row in rows[:position] if any(map(text_of, row))]
    piece, above = Piece(), list[object]()
    for blocks, last in pieces_of(chain(blocks_of(head[position + 1 :]), rest), header, size):
        piece.last = last
        columns, lines, overflowing = collect(source, header, blocks, options.max_rows)
        for column, cell in zip(columns, above, strict=False):
            column.above = cell
        yield Table(source, name, columns, lines, titles, overflowing=overflowing, piece=piece)
        if not last:
            piece = Piece(first=False, earlier=piece.earlier | piece.found)
            above = [column.latest() for column in columns]


def _header_text(cell: Any) -> str:
    # A spreadsheet's number 1.125 must not turn into text that could mean 1125.
    doubtful = isinstance(cell, float) and len(set(readings(str(cell)).values())) > 1
    return text_of(cell) + ("0" if doubtful else "")
