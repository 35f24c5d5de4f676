"""The layout with a vol in each cell: expiries down and strikes across, or the transpose."""

import numpy as np

from ..cells.dates import is_date
from ..cells.synonyms import QUOTES, unit_of
from ..columns import Labelled, best_columns, filled, mostly
from ..containers.header import STRIKES, is_term, strike_label
from ..errors import QuoteError, column_option
from ..fields import Fields
from ..options import Options
from ..table import Column, Table, text_of


def _term_name(column: Column) -> str:
    return "expiry" if mostly(column, is_date) else "maturity"


def _row_labels(table: Table, axis: list[int], columns: dict[str, Column]) -> Column:
    """The column that labels the rows, where its header does not say what it is."""
    taken = [
        column.header for name, column in columns.items() if name not in (*STRIKES, "expiry", "maturity")
    ]
    others = [column for i, column in enumerate(table.columns) if i not in axis]
    free = [column for column in others if column.sample(1) and column.header not in taken]
    if not free:
        raise QuoteError(
            f"{table.source} looks like a grid of vols, but no column says which expiry or strike each row "
            f"is for. Name it, as in {column_option('expiry')}."
        )
    return next((column for column in free if mostly(column, is_term)), free[0])


def _axes(table: Table, axis: list[int], columns: dict[str, Column]) -> tuple[str, dict[str, Column]]:
    """The field that runs along the header, and the columns with the one that runs down the rows."""
    across = Column("header", np.array([table.headers[i] for i in axis], object))
    strikes = {name: columns.pop(name) for name in STRIKES if name in columns}
    terms = {name: columns.pop(name) for name in ("expiry", "maturity") if name in columns}
    if mostly(across, is_term):
        return _term_name(across), columns | (strikes or {"strike": _row_labels(table, axis, columns)})
    if terms:
        return "strike", columns | terms
    down = next(iter(strikes.values()), None) or _row_labels(table, axis, columns)
    # A corner that says "Strike" may be naming the header, which is so if expiries stand under it.
    if strikes and not mostly(down, is_term) and not any("%" in text for text in across.cells):
        return _term_name(across), columns | strikes
    return "strike", columns | {_term_name(down): down}


def grid_fields(table: Table, axis: list[int], labelled: Labelled, options: Options) -> Fields:
    """An option for each cell that is not empty."""
    context = [(label, column) for label, column in labelled if label.name not in QUOTES]
    name, columns = _axes(table, axis, filled(best_columns(context, table.source, options), options))
    cells = np.stack([table.columns[i].cells for i in axis], axis=1).ravel()
    written = np.flatnonzero(~Column("", cells).missing())
    rows, places = np.divmod(written, len(axis))

    columns = {field: column.take(rows) for field, column in columns.items()}
    # A title such as "Maturity (days)" gives the unit of the numbers along the header.
    titles = (text_of(cell) for row in table.titles[-1:] for cell in row)
    title = next((text for text in titles if name == "maturity" and unit_of(text)), "the header")
    columns[name] = Column(title, np.array([table.headers[i] for i in axis], object)[places])
    for field in set(STRIKES) & set(columns):
        column = columns[field]
        columns[field] = Column(
            column.header, column.spread([strike_label(c) for c in column.distinct], object)
        )
    columns["implied_vol"] = Column("the grid", cells[written])
    return Fields(table, options, columns, rows, grid=True)
