"""What each row quotes: prices or vols, with the spot, forward and rates that go with them."""

import numpy as np

from .cells.synonyms import squashed
from .errors import QuoteError, column_option, listed, option, shown
from .exchanges import DERIBIT
from .fields import Fields
from .table import Column
from .units import read_rates, read_vols

_AS_VOLS = {"bid": "bid_vol", "ask": "ask_vol", "price": "implied_vol"}
_VOLS = ("implied_vol", "bid_vol", "ask_vol")
# Each kind of quote and its fields. A table with several is read for the first.
KINDS = {
    "spread": ("bid", "ask"),
    "price": ("price",),
    "vol": ("implied_vol",),
    "vol spread": ("bid_vol", "ask_vol"),
    "last": ("last",),
}


def _bids_bracket_vols(fields: Fields) -> bool:
    if not all(name in fields for name in ("bid", "ask", "implied_vol")):
        return False
    bid, vol, ask = (fields.numbers(name, strict=False).values for name in ("bid", "implied_vol", "ask"))
    return bool(((bid <= vol) & (vol <= ask)).sum() > 0.9 * (bid + vol + ask > 0).sum() > 0)


def _settle_meanings(fields: Fields) -> None:
    """Renames the columns whose headers mean something else in this table."""
    columns, options = fields.columns, fields.options
    if "implied_vol" in fields and squashed(columns["implied_vol"].header) == "vol":
        counts = fields.numbers("implied_vol", strict=False).values
        priced = any(name in fields for name in ("bid", "price", "last"))
        if priced and not options.maps("implied_vol") and not (counts % 1 > 0).any():
            del columns["implied_vol"]  # It is the volume.
    if options.bids_are == "vols" or (options.bids_are is None and _bids_bracket_vols(fields)):
        for price in ("bid", "ask") if "bid" in fields and "ask" in fields else ("price",):
            if price in fields:
                columns.setdefault(_AS_VOLS[price], columns[price])
        for price in (*_AS_VOLS, "last"):
            columns.pop(price, None)
    if fields.exchange is DERIBIT and "forward" not in fields:
        for column in fields.table.columns:
            if squashed(column.header) == "underlyingprice" and column.sample(1):
                columns["forward"] = Column(column.header, column.cells[fields.rows])
                if "spot" in fields and columns["spot"].header == column.header:
                    del columns["spot"]


def _kind(fields: Fields) -> str:
    options = fields.options
    present = [kind for kind, names in KINDS.items() if all(name in fields for name in names)]
    if not present:
        headers = listed(map(shown, filter(None, fields.table.headers)), 30)
        raise QuoteError(
            f"{fields.table.source} has no quotes: it needs values under implied_vol, or bid and ask, "
            "or price. "
            f"Its columns are {headers}. Name the column, as in {column_option('implied_vol')}."
        )
    sided = "call" in fields or "symbol" in fields or options.side is not None
    mapped = [kind for kind in present if any(map(options.maps, KINDS[kind]))]
    usable = [kind for kind in present if sided or "vol" in kind]
    return (mapped or usable or present)[0]


def _in_coin(fields: Fields) -> np.ndarray:
    """Deribit quotes in the coin, but for its linear contracts, whose names are like SOL_USDC."""
    quote = next((fields.columns[name].header for name in ("bid", "price", "last") if name in fields), "")
    told = fields.options.bids_are is not None or "usd" in squashed(quote)
    if not told and fields.exchange is DERIBIT and fields.contracts is not None:
        roots = Column("root", fields.contracts.root.to_numpy())
        return roots.spread([root is not None and "_" not in root for root in roots.distinct])
    return np.full(len(fields), fields.options.bids_are == "coin")


def read_values(fields: Fields) -> dict[str, np.ndarray | str]:
    """The columns of the table's kind of quote, and those that describe the market."""
    _settle_meanings(fields)
    kind = _kind(fields)
    values: dict[str, np.ndarray] = {}
    in_percent = False
    if "vol" in kind:
        values, in_percent = read_vols(fields, [name for name in _VOLS if name in fields])
        # Prices beside the vols still give forwards.
        prices = next(
            (KINDS[k] for k in ("spread", "price", "last") if all(n in fields for n in KINDS[k])), ()
        )
    else:
        prices = KINDS[kind]
    for name in prices:
        numbers = fields.numbers(name, strict="vol" not in kind)
        if "vol" not in kind and numbers.percent.any() and fields.options.bids_are is None:
            raise QuoteError(
                f"{fields.place(int(numbers.percent.argmax()))}: the quote is a percentage. "
                f"If these are vols, say so with {option('bids_are', 'vols')}."
            )
        values["price" if name == "last" else name] = numbers.values
    for name in ("spot", "forward", "discount", "weight"):
        if name in fields and not (name == "spot" and fields.options.spot is not None):
            values[name] = fields.numbers(name).values
    if "discount" in values:
        fields.fault(
            "discount", (values["discount"] <= 0) | (values["discount"] > 2), "is not a discount factor"
        )
    if "weight" in values:
        fields.fault("weight", values["weight"] < 0, "is negative")
    return {**values, **read_rates(fields, in_percent), "kind": kind, "coin": _in_coin(fields)}
