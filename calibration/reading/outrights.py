"""A currency's outright forwards, from forward points or from the discounts of both currencies."""

from dataclasses import replace

import numpy as np

from .errors import QuoteError, column_option, option, shown
from .fields import Fields
from .table import Column

_LARGE_SPOT = 50  # Above it a pip is 0.01, as for the yen, and below it 0.0001.


def _spots(fields: Fields) -> np.ndarray:
    if fields.options.spot is None and "spot" in fields:
        return fields.numbers("spot").values
    return np.full(len(fields), fields.options.spot, float)


def _forwards_are_points(fields: Fields, spots: np.ndarray) -> bool:
    """Beside a smile by delta, most forwards are within a factor of two of the spot."""
    forwards = fields.numbers("forward").values
    far = (forwards != 0) & ((forwards < spots / 2) | (forwards > 2 * spots))
    return bool(2 * far.sum() > np.isfinite(forwards).sum())


def _from_points(fields: Fields, name: str, spots: np.ndarray) -> Column:
    points, spot, column = fields.numbers(name).values, np.nanmedian(spots), fields.columns[name]
    remedy = (
        f"give outright forwards, or ignore the column with {column_option(name, None)} and give "
        f"{option('rate')} and {option('dividend')}, the foreign rate."
    )
    small = not (np.abs(points) > spot / 4).any()
    if small and spot > _LARGE_SPOT:
        raise QuoteError(
            f"{fields.table.source}: the points under {shown(column.header)} could be pips, or in the "
            f"spot's own unit. To settle it, {remedy}"
        )
    unit = 1 if small else 0.01 if spot > _LARGE_SPOT else 0.0001
    fields.table.settle("a forward point", unit, remedy.removesuffix("."))
    fields.options.note(f"{shown(column.header)} was read as forward points of {unit:g}. Otherwise {remedy}")
    return replace(column, cells=spots + unit * points)


def _from_discounts(fields: Fields, spots: np.ndarray) -> Column:
    foreign, domestic = (fields.numbers(name).values for name in ("foreign_discount", "discount"))
    forwards = spots * foreign / np.where(domestic > 0, domestic, np.nan)
    return replace(fields.columns["foreign_discount"], cells=forwards)


def add_outrights(fields: Fields) -> None:
    """Gives the table forwards, if it has only what they follow from."""
    columns, spots = fields.columns, _spots(fields)
    if "forward" in fields:
        if "delta" in fields and fields.table.settle("points", _forwards_are_points(fields, spots)):
            columns["forward"] = _from_points(fields, "forward", spots)
    elif "forward_points" in fields and (spots > 0).any():
        columns["forward"] = _from_points(fields, "forward_points", spots)
    elif "foreign_discount" in fields and "discount" in fields:
        columns["forward"] = _from_discounts(fields, spots)
