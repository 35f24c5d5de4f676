"""The layout with a vol in each cell: expiries down and strikes across, or the transpose."""

from collections.abc import Iterable

import numpy as np

from ..cells.dates import is_date
from ..cells.deltas import pillar_of
from ..cells.numbers import any_reading
from ..cells.synonyms import QUOTES, STRIKES, unit_of
from ..columns import Labelled, best_columns, filled, mostly
from ..containers.header import is_term, strike_label
from ..errors import QuoteError, column_option
from ..fields import Fields
from ..options import Options
from ..table import Column, Table, text_of
from ..vendors import Vendor
from .by_delta import is_by_delta

_CURVES = ("forward", "forward_points", "discount", "foreign_discount", "rate", "dividend")


def _term_name(column: Column) -> str:
    return "expiry" if mostly(column, is_date) else "maturity"


def _row_labels(table: Table, axis: list[int], columns: dict[str, Column]) -> Column:
    """The column that labels the rows, where its header does not say what it is."""
    taken = [
        column.header
        for name, column in columns.items()
        if name not in (*STRIKES, "delta", "expiry", "maturity")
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
    strikes = {name: columns.pop(name) for name in (*STRIKES, "delta") if name in columns}
    terms = {name: columns.pop(name) for name in ("expiry", "maturity") if name in columns}
    # 10D and 25D are days, unless the rows already have their expiries.
    deltas = all(map(pillar_of, across.cells)) and any(mostly(column, is_term) for column in terms.values())
    if mostly(across, is_term) and not deltas:
        return _term_name(across), columns | (strikes or {"strike": _row_labels(table, axis, columns)})
    if terms:
        return "strike", columns | terms
    down = next(iter(strikes.values()), None) or _row_labels(table, axis, columns)
    # A corner that says "Strike" may be naming the header, which is so if expiries stand under it.
    if strikes and not mostly(down, is_term) and not any("%" in t or pillar_of(t) for t in across.cells):
        return _term_name(across), columns | strikes
    return "strike", columns | {_term_name(down): down}


def _curve_of(labels: Iterable[object], vendor: Vendor) -> tuple[str, str] | None:
    """The field and the header of a row that has a value for each expiry, such as its forward."""
    header = next(filter(None, map(text_of, labels)), "")
    label = vendor.label_of(header)
    return (label.name, header) if label and label.name in _CURVES else None


def _take_curves(table: Table, vendor: Vendor, axis: list[int], cells: np.ndarray) -> dict[str, Column]:
    """The curves above a grid's expiries and among its `cells`, where they are then blanked."""
    curves = {}
    for title in table.titles:
        whole = len(title) > axis[-1] and all(text_of(title[i]) for i in axis)
        if whole and (curve := _curve_of(title[: axis[0]], vendor)):
            curves[curve[0]] = Column(curve[1], np.array([title[i] for i in axis], object))
    for row, labels in enumerate(zip(*(column.cells for column in table.columns[: axis[0]]), strict=True)):
        if curve := _curve_of(labels, vendor):
            curves[curve[0]] = Column(curve[1], cells[row].copy())
            cells[row] = None
    return curves


def _take_spot(table: Table, axis: list[int], cells: np.ndarray, term: Column) -> dict[str, Column]:
    """The spot from rows with no expiry that give each percentage's strike. They are then blanked."""
    labels = [strike_label(table.headers[i]) for i in axis]
    rows = np.flatnonzero(term.missing() & ~Column("", cells[:, 0]).missing())
    if not len(rows) or not all("%" in label for label in labels):
        return {}
    moneyness, *strikes = (np.array(list(map(any_reading, row)), float) for row in (labels, *cells[rows]))
    spots = np.array(strikes) / moneyness
    if not np.allclose(spots, spot := np.median(spots), rtol=1e-3):
        return {}
    cells[rows] = None
    return {"spot": Column("the row of strikes", np.full(len(cells), spot))}


def grid_fields(
    table: Table, vendor: Vendor, axis: list[int], labelled: Labelled, options: Options
) -> Fields:
    """An option for each cell that is not empty."""
    context = [(label, column) for label, column in labelled if label.name not in QUOTES]
    name, columns = _axes(table, axis, filled(best_columns(context), table, options))
    cells = np.stack([table.columns[i].cells.astype(object) for i in axis], axis=1)
    curves = {} if name == "strike" else _take_curves(table, vendor, axis, cells)
    if name == "strike":
        columns = _take_spot(table, axis, cells, columns.get("expiry") or columns["maturity"]) | columns
    written = np.flatnonzero(~Column("", cells.ravel()).missing())
    rows, places = np.divmod(written, len(axis))

    columns = {field: column.take(rows) for field, column in columns.items()}
    columns |= {field: column.take(places) for field, column in curves.items()}
    # A title such as "Maturity (days)" gives the unit of the numbers along the header.
    titles = (text_of(cell) for row in table.titles[-1:] for cell in row)
    title = next((text for text in titles if name == "maturity" and unit_of(text)), "the header")
    headers = [table.headers[i] for i in axis]
    columns[name] = Column(title, np.array(headers, object)[places])
    columns["implied_vol"] = Column("the grid", cells.ravel()[written], tuple(headers))
    if "strike" in columns and is_by_delta(columns["strike"], table, options):
        columns["delta"] = columns.pop("strike")
    columns |= {field: columns[field].map(strike_label) for field in STRIKES if field in columns}
    return Fields(table, vendor, options, columns, rows, grid=True)
