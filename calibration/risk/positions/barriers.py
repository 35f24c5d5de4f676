"""Each barrier's levels, and whether it knocks in or out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...reading.errors import on_lines
from .facts import Facts
from .rows import Rows, only
from .words import words_of

_FARTHEST = 10  # A barrier that many times from the strike and the spot is a percentage, or a flag.
_NAME_IT = "Write down-and-out, up-and-in or the like in a column `product`"


class Barriers(NamedTuple):
    """NaN where a row has no such barrier. `way` is down, up or double."""

    lower: np.ndarray
    upper: np.ndarray
    way: np.ndarray


def _levels(rows: Rows, facts: Facts) -> dict[str, np.ndarray]:
    """The levels by role. A row with one is a barrier, of the kind that its header says."""
    found = {}
    for role in ("barrier", "lower_barrier", "upper_barrier"):
        for i, (other, column) in enumerate(rows.columns):
            if other == role and not column.is_empty():
                written = np.nan_to_num(rows.numbers(role, column)) != 0  # Some write 0 for no barrier.
                rows.columns[i] = role, replace(column, cells=only(written, column.cells))
                said = words_of(column.header).facts
                for key, value in (
                    ("product", "barrier"),
                    *(f for f in said if f[0] == "knock" or role == "barrier"),
                ):
                    facts.add(role, column, key, value, written)
        found[role] = rows.merged(role)
    return found


def barriers(rows: Rows, facts: Facts, strike: np.ndarray) -> Barriers:
    level, lower, upper = _levels(rows, facts).values()
    is_barrier, way, surface = facts["product"] == "barrier", facts["way"], rows.given.surface
    if not is_barrier.any():
        return Barriers(lower, upper, way)
    spot = strike if surface is None else np.full(len(rows), surface.spot)
    for each in (level, lower, upper):
        near = (each * _FARTHEST > np.minimum(strike, spot)) & (each < _FARTHEST * np.maximum(strike, spot))
        rows.require(
            np.isnan(each) | near, "the barrier is far from the strike. Write it in the units of the spot"
        )
    single, sided = ~np.isnan(level), ~(np.isnan(lower) & np.isnan(upper))
    rows.require(
        ~is_barrier | single | sided, "the option has a barrier, but no level. Give it in a column `barrier`"
    )
    rows.require(~(single & sided), "there is a barrier, and a lower or upper one too. Keep one or the other")
    rows.require(
        ~is_barrier | facts.has("knock"), f"nothing says whether the barrier knocks in or out. {_NAME_IT}"
    )
    if (unsaid := single & pd.isna(way)).any():
        rows.require(
            ~unsaid | (surface is not None), f"nothing says whether the barrier is up or down. {_NAME_IT}"
        )
        way = np.where(unsaid, np.where(level < spot, "down", "up"), way)
        rows.note(
            f"Warning: nothing says whether the barrier is up or down on {on_lines(rows.lines[unsaid])}, so "
            f"it was taken to be on the side of the spot where it lies, and not yet crossed. {_NAME_IT}."
        )
    lower = np.where(single & (way == "down"), level, lower)
    upper = np.where(single & (way == "up"), level, upper)
    found = np.select([np.isnan(upper), np.isnan(lower)], ["down", "up"], "double")
    rows.require(
        ~is_barrier | pd.isna(way) | (way == found),
        "the levels do not suit the kind of barrier. A double one needs the columns `lower barrier` and "
        "`upper barrier`, and any other just one level",
    )
    rows.require(~(lower >= upper), "the lower barrier must be below the upper")
    return Barriers(lower, upper, only(is_barrier, found))
