"""What each row quotes: prices or vols, with the spot, forward and rates that go with them."""

import re

import numpy as np

from .cells.numbers import any_reading
from .cells.symbols import call_flag
from .cells.synonyms import QUOTES, squashed
from .errors import QuoteError, option
from .exchanges import DERIBIT
from .fields import Fields
from .needs import KINDS
from .table import Column
from .units import read_rates, read_vols

_AS_VOLS = {"bid": "bid_vol", "ask": "ask_vol", "price": "implied_vol"}
_VOLS = ("implied_vol", "bid_vol", "ask_vol")
_SETTLEMENT = re.compile("sett?l|sttlm|结算|結算")


def _bids_bracket_vols(fields: Fields) -> bool:
    if not all(name in fields for name in ("bid", "ask", "implied_vol")):
        return False
    bid, vol, ask = (fields.numbers(name, strict=False).values for name in ("bid", "implied_vol", "ask"))
    return bool(((bid <= vol) & (vol <= ask)).sum() > 0.9 * (bid + vol + ask > 0).sum() > 0)


def settle_meanings(fields: Fields) -> None:
    """Renames the columns whose headers mean something else in this table."""
    columns, options = fields.columns, fields.options
    if "implied_vol" in fields and squashed(columns["implied_vol"].header) == "vol":
        counts = fields.numbers("implied_vol", strict=False).values
        priced = any(name in fields for name in ("bid", "price", "last"))
        if priced and not options.maps("implied_vol") and not (counts % 1 > 0).any():
            columns.setdefault("volume", columns.pop("implied_vol"))
    if options.bids_are == "vols" or (options.bids_are is None and _bids_bracket_vols(fields)):
        for price in ("bid", "ask") if "bid" in fields and "ask" in fields else ("price",):
            if price in fields:
                columns.setdefault(_AS_VOLS[price], columns[price])
        for price in (*_AS_VOLS, "last"):
            columns.pop(price, None)


def _kind(fields: Fields) -> str:
    options = fields.options
    present = [kind for kind, names in KINDS.items() if all(name in fields for name in names)]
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


def _untraded(fields: Fields) -> np.ndarray:
    """Where no volume is above 0, as before the open, volumes say nothing."""
    if "volume" not in fields:
        return np.zeros(len(fields), bool)
    volumes = fields.columns["volume"].map(lambda cell: (any_reading(cell) or 0) > 0)
    traded = volumes.cells.astype(bool)
    return ~traded & traded.any()


def _unneeded(fields: Fields, kind: str) -> set[str]:
    """The fields that a table read for this kind of quote has no use for."""
    options, needed = fields.options, set(KINDS[kind])
    if "vol" in kind:  # Prices beside the vols still give forwards.
        prices = (KINDS[k] for k in ("spread", "price", "last") if all(n in fields for n in KINDS[k]))
        needed |= {*_VOLS, *next(prices, ())}
    if kind == "last" or (kind == "price" and _SETTLEMENT.search(squashed(fields.columns["price"].header))):
        needed.add("volume")
    given = {name for name in ("spot", "rate", "dividend") if getattr(options, name) is not None}
    sides = {call_flag(cell) for cell in fields.columns["call"].sample()} if "call" in fields else set()
    if fields.vendor.models_forwards and kind == "spread" and sides >= {0, 1} and not options.maps("forward"):
        given.add("forward")  # By parity.
    return {*QUOTES, "volume", "quantity"} - needed | given


def choose_kind(fields: Fields) -> str:
    """The kind of quote to read the table for. Fields that it can do without go, if idle or in doubt."""
    kind = _kind(fields)
    fields.discard(*_unneeded(fields, kind))
    spare = {*QUOTES, "last_trade", "volume", "time"} - set(KINDS[kind])
    if "expiry" in fields or "symbol" in fields:
        spare.add("maturity")
    fields.discard(*[name for name in spare if name in fields and fields.columns[name].rival is not None])
    return kind


def read_values(fields: Fields, kind: str) -> dict[str, np.ndarray | str]:
    """The columns of the table's kind of quote, and those that describe the market."""
    values: dict[str, np.ndarray] = {}
    in_percent = False
    if "vol" in kind:
        values, in_percent = read_vols(fields, [name for name in _VOLS if name in fields])
    for name in (name for name in ("bid", "ask", "price", "last") if name in fields):
        numbers = fields.numbers(name, strict="vol" not in kind)
        if "vol" not in kind and numbers.percent.any() and fields.options.bids_are is None:
            raise QuoteError(
                f"{fields.place(int(numbers.percent.argmax()))}: the quote is a percentage. "
                f"If these are vols, say so with {option('bids_are', 'vols')}."
            )
        values["price" if name == "last" else name] = numbers.values
    for name in ("spot", "forward", "discount", "weight"):
        if name in fields:
            values[name] = fields.numbers(name).values
    if "discount" in values:
        fields.fault(
            "discount", (values["discount"] <= 0) | (values["discount"] > 2), "is not a discount factor"
        )
    if "weight" in values:
        fields.fault("weight", values["weight"] < 0, "is negative")
    return {
        **values,
        **read_rates(fields, in_percent),
        "kind": kind,
        "coin": _in_coin(fields),
        "untraded": _untraded(fields),
    }
