"""Bids, mids and asks that stand apart: in rows of their own, or in sheets or files named for them."""

import numpy as np
import pandas as pd

from ..cells.synonyms import ROLES, squashed
from ..columns import mostly
from ..fields import Fields
from ..options import Options
from .titles import name_words

_CONTRACT = ["day", "underlying", "expiry", "maturity", "strike", "call"]
# For the kinds of quote that are one number: its field, and those of its bid and its ask.
_FIELDS = {
    "vol": ("implied_vol", "bid_vol", "ask_vol"),
    "price": ("price", "bid", "ask"),
}


def _role(cell: object) -> str | None:
    return ROLES.get(squashed(cell))


def add_roles(fields: Fields) -> None:
    """A column of the words bid, mid and ask is known by them, whatever its header."""
    if "bid" in fields and "ask" in fields:
        return
    for column in fields.table.columns:
        if mostly(column, _role) and len(set(map(_role, column.distinct)) - {None}) > 1:
            fields.columns["role"] = column.take(fields.rows)
            return


def read_roles(fields: Fields, kind: str) -> np.ndarray | str | None:
    """Whether each row is a bid, a mid or an ask, if the rows or the table's name say."""
    if "role" in fields and kind in _FIELDS:
        roles = fields.columns["role"].map(_role).cells
        fields.fault("role", pd.isna(roles), "is not bid, mid or ask")
        return roles
    named = {ROLES[word] for word in name_words(fields.table) & set(ROLES)}
    return named.pop() if len(named) == 1 and kind == "vol" else None


def joined(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Makes one quote of an option's bid, mid and ask."""
    if frame.role.nunique() < 2:
        return frame
    parts = frame[frame.role.notna()].sort_values("role", ascending=False, kind="stable")  # Mids first.
    for kind, names in _FIELDS.items():
        rows, values = parts.kind == kind, parts[names[0]]
        for name, role in zip(names, ("mid", "bid", "ask"), strict=True):
            parts[name] = parts[name].mask(rows, values.where(parts.role == role))
    parts["day"] = parts.date.dt.normalize()
    parts["repeat"] = parts.groupby([*_CONTRACT, "role"], dropna=False).cumcount()
    quotes = parts.groupby(parts.groupby([*_CONTRACT, "repeat"], dropna=False, sort=False).ngroup()).first()
    quotes["implied_vol"] = quotes.implied_vol.fillna((quotes.bid_vol + quotes.ask_vol) / 2)

    # A bid or an ask on its own is then dropped for the side that it lacks.
    lone_vol = (quotes.kind == "vol") & quotes.implied_vol.isna() & (quotes.role != "mid")
    spread = (quotes.kind == "price") & ((quotes.role != "mid") | (quotes.bid.notna() & quotes.ask.notna()))
    quotes["kind"] = np.select([lone_vol, spread], ["vol spread", "spread"], quotes.kind)
    if lone := (lone_vol | (spread & (quotes.bid + quotes.ask).isna())).sum():
        options.note(f"Bids and asks with no mid or other side at their strike were dropped: {lone:,}.")
    rest = frame[frame.role.isna()]
    return pd.concat([*([rest] if len(rest) else []), quotes[frame.columns]], ignore_index=True)
