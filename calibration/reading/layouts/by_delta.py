"""Smiles quoted by delta: a vol at each delta, or at-the-money vols, risk reversals and butterflies."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..cells.deltas import pillar_of
from ..cells.numbers import any_reading
from ..cells.synonyms import plain
from ..columns import mostly
from ..errors import QuoteError, option
from ..fields import Fields
from ..options import Options
from ..table import Column, Table, text_of

_TITLED = re.compile(r"deltas|(?:^|by |call |put )delta\W*$")  # Delta Air Lines is no such title.
_COMBINATIONS = ("reversal", "butterfly")
_GIVE_LEGS = "Export the vols of calls and puts instead, under labels such as 25D Call and 25D Put."
_STEEP = 0.2  # A risk reversal, as a share of the at-the-money vol.


class Deltas(NamedTuple):
    """Each row's delta, without its sign, and its side: 1 for a call, 0 for a put and NaN at the money."""

    delta: np.ndarray
    call: np.ndarray


def is_by_delta(labels: Column, table: Table, options: Options) -> bool:
    """Whether a grid's labels are deltas: by their own spelling, or by a word in the corner or above it."""
    if options.strikes_are is not None:
        return options.strikes_are == "delta"
    wings = [pillar for pillar in map(pillar_of, labels.distinct) if pillar and pillar.kind != "atm"]
    if wings and mostly(labels, pillar_of):
        return True
    numbers = [number for number in map(any_reading, labels.distinct) if number is not None]
    corner = plain(" ".join(table.headers))
    title = plain(" ".join(text_of(cell) for row in table.titles[-1:] for cell in row))
    named = "delta" in corner or _TITLED.search(title) is not None
    return named and not re.search("strike|moneyness", corner) and max(numbers, default=100) < 100


def _pillars(fields: Fields) -> pd.DataFrame:
    column = fields.columns["delta"]
    found = [pillar_of(cell) or (None, np.nan, None) for cell in column.distinct]
    return pd.DataFrame(column.spread(found, object), columns=["kind", "delta", "role"]).astype(
        {"delta": float}
    )


def _smiles(fields: Fields) -> np.ndarray:
    """The same number for all the cells of one date, underlying and expiry."""
    names = [name for name in ("date", "underlying", "expiry", "maturity", "role") if name in fields]
    codes = [np.zeros(len(fields), int), *(pd.factorize(fields.columns[name].cells)[0] for name in names)]
    return np.unique(codes, axis=1, return_inverse=True)[1].ravel()


def _mids(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each pillar of each smile. The bid of a combination does not give the bids of its legs."""
    cells = cells[cells.kind.notna() & (cells.role != "spread")]
    pillars = cells.groupby(["smile", "kind", "delta"], sort=False).vol
    one_sided = (pillars.transform("count") < 2) & cells.role.isin(["bid", "ask", "offer"])
    return cells.assign(vol=pillars.transform("mean").mask(one_sided))[pillars.cumcount() == 0]


def _legs(cells: pd.DataFrame, fields: Fields) -> pd.DataFrame:
    """The call's vol in the place of each risk reversal, and the put's in that of each butterfly."""
    if not set(cells.kind) >= {"atm", *_COMBINATIONS}:
        raise QuoteError(
            f"{fields.table.source} needs all of at-the-money vols, risk reversals and butterflies, under "
            "labels such as ATM, 25D RR and 25D BF."
        )

    def vols_of(kind: str, *keys: str) -> np.ndarray:
        return cells[list(keys)].merge(cells[cells.kind == kind], "left", list(keys)).vol.to_numpy()

    middle, half = vols_of("atm", "smile"), vols_of("reversal", "smile", "delta") / 2
    mean = middle + vols_of("butterfly", "smile", "delta")
    places = [cells.kind == kind for kind in _COMBINATIONS]
    fields.options.note(
        "The vols of calls and puts are that at the money, plus the butterfly, plus and minus half the risk "
        "reversal. The butterflies were taken as the smile's own, not as brokers' strangles."
    )
    if (2 * np.abs(half) > _STEEP * middle).any():
        fields.options.note(
            "Warning: with a skew this steep, brokers' strangles differ from the smile's own butterflies. "
            f"If the file has the former, its wings are wrong. {_GIVE_LEGS}"
        )
    return cells.assign(
        vol=np.select(places, [mean + half, mean - half], cells.vol),
        kind=np.select(places, ["call", "put"], cells.kind),
    )


def combine_pillars(fields: Fields) -> None:
    """Leaves one mid vol for each delta, where there were bids and asks, or combinations."""
    if "delta" not in fields or "implied_vol" not in fields:
        return
    cells = _pillars(fields)
    if (cells.kind == "market strangle").any():
        raise QuoteError(
            f"{fields.table.source} has brokers' strangles, which fix the vols of calls and puts only with a "
            f"model of the smile. {_GIVE_LEGS} To take them for the smile's own butterflies, label them BF."
        )
    combined = cells.kind.isin(_COMBINATIONS).any()
    if not combined and cells.role.isna().all():
        return
    numbers = fields.numbers("implied_vol", strict=False)
    cells = _mids(cells.assign(vol=numbers.values, smile=_smiles(fields)))
    cells = _legs(cells, fields) if combined else cells
    labels = [
        "ATM" if kind == "atm" else f"{100 * delta:.0f}D {kind}".removesuffix(" unsided")
        for kind, delta in zip(cells.kind, cells.delta, strict=True)
    ]
    fields.keep(cells.index.to_numpy())
    fields.columns["delta"] = replace(fields.columns["delta"], cells=np.array(labels, object))
    vols = replace(fields.columns["implied_vol"], cells=cells.vol.to_numpy(float))
    if numbers.percent.any():  # The signs are gone from the cells, so the header states the unit.
        vols = replace(vols, header=f"{vols.header} (%)", cells=100 * vols.cells)
    fields.columns["implied_vol"] = vols


def read_deltas(fields: Fields, sides: np.ndarray) -> Deltas:
    """A delta with no side is a put's if it is negative, and otherwise a call's."""
    pillars, numbers = _pillars(fields), fields.numbers("delta", strict=False)
    in_percent = bool((np.abs(numbers.values) > 1).any())
    fields.table.settle("whether deltas are in percent", in_percent, "write them all in one unit")
    bare = numbers.values / np.where(in_percent & ~numbers.percent, 100, 1)
    signed = pillars.delta.fillna(pd.Series(bare)).to_numpy()
    proper = (np.abs(signed) > 0) & (np.abs(signed) < 1)
    fields.fault("delta", ~proper & ~fields.columns["delta"].missing(), "is not a delta")
    kind = pillars.kind
    said = [kind == "atm", kind == "call", (kind == "put") | (signed < 0), ~np.isnan(sides)]
    if not np.any(said, axis=0).all() and not (signed < 0).any():
        fields.options.note(
            f"Deltas with no side were read as calls'. Otherwise set {option('side', 'put')}."
        )
    return Deltas(np.abs(signed), np.select(said, [np.nan, 1.0, 0.0, sides], 1.0))
