"""The steps from a table, or a piece of one, to a book, in order."""

import numpy as np
import pandas as pd

from ...reading.table import Table
from ..book import Book, require_uncrossed
from . import products, sizes, skipping, symbols, unread, vanillas
from .facts import read_facts
from .rows import Given, rows_of


def _as_written(table: Table) -> pd.DataFrame:
    cells = {
        i: pd.Series(column.cells, dtype=column.cells.dtype, copy=False)
        for i, column in enumerate(table.columns)
    }
    frame = pd.DataFrame(cells, copy=False)
    frame.columns = table.headers
    return frame


def build_book(table: Table, given: Given) -> Book | None:
    """None if no row is a position."""
    rows = rows_of(table, given)
    symbols.add_symbols(rows)
    symbols.pad_symbols(rows)
    skipping.check_titles(rows)
    kept, skipped = skipping.skipped_lines(rows)
    if not kept.any():
        return None
    rows = rows.where(kept)
    if table.overflowing is not None:
        rows.require(~table.overflowing[kept], "there are more cells than the header has")

    facts = read_facts(rows)
    unread.require_no_other_terms(rows)
    share = vanillas.shares(rows, facts)
    terms = vanillas.vanillas(rows, share)
    names = symbols.underlyings(rows, share)
    found = products.products(rows, facts, terms, names, share)
    quantity = sizes.quantities(rows, facts)
    multiplier = sizes.multipliers(rows, share, quantity is not None) * np.nan_to_num(found.payout, nan=1.0)

    read = {"product": found.product, "pays": found.pays, "knock": found.knock, "way": found.barriers.way}
    if given.options.style is None:
        read["style"] = found.style
    if quantity is not None:
        read["direction"] = np.where(quantity < 0, "sell", "buy")
    unread.check_hints(rows, facts, read, share)

    frame = _as_written(table if kept.all() else table.take(np.flatnonzero(kept)))
    notes = tuple(given.options.notes)
    parts = products.parts(terms, found)
    book = Book(
        frame,
        parts[0].contract if len(parts) == 1 else None,
        quantity,
        rows.lines,
        notes,
        multiplier,
        skipped,
        parts,
    )
    if given.surface is not None:
        require_uncrossed(book, given.surface.spot)
    return book
