"""A currency's forwards from its forward points, which count pips from the spot."""

from dataclasses import replace

import numpy as np

from .errors import QuoteError, column_option, option, shown
from .fields import Fields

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


def forwards_from_points(fields: Fields) -> None:
    """Gives the table outright forwards, if it has only points."""
    name = "forward" if "forward" in fields else "forward_points"
    if name == "forward":
        fields.discard("forward_points")
    if name not in fields or (name == "forward" and "delta" not in fields):
        return
    spots = _spots(fields)
    if not (spots > 0).any() or (name == "forward" and not _forwards_are_points(fields, spots)):
        return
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
    fields.columns["forward"] = replace(column, cells=spots + unit * points)
    fields.options.note(f"{shown(column.header)} was read as forward points of {unit:g}. Otherwise {remedy}")
