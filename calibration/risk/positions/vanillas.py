"""Which rows are the underlying, and the strike, maturity and side of the others."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...reading import contracts
from ...reading.cells.synonyms import unit_of
from ...reading.errors import QuoteError, listed, option, shown
from ...reading.needs import lacking, refusal
from ...reading.table import Column
from .facts import Facts
from .headers import TERMS
from .maturities import maturities
from .rows import Rows, among, ignoring, quoted
from .skipping import without_terms
from .symbols import ticker_of, tickers

_FARTHEST = 100  # A strike of more times the spot is in another unit.


class Vanillas(NamedTuple):
    """A share is a call with a strike and a maturity of 0."""

    strike: np.ndarray
    maturity: np.ndarray
    call: np.ndarray


def _require_ticker(rows: Rows, column: Column, bare: np.ndarray) -> None:
    rows.require(
        ~bare | column.missing() | among(column, list(filter(ticker_of, column.distinct))),
        lambda row: (
            f"{quoted(column, row)} is not a contract symbol or a ticker. Write it as the OCC does, as in "
            "SPX240621P04700000, give the row a strike, an expiry and a side, or take it out"
        ),
    )


def shares(rows: Rows, facts: Facts) -> np.ndarray:
    """The rows that name the underlying, or say that they are stock, and have nothing of an option."""
    fields, bare = rows.fields, without_terms(rows)
    if "stock" in facts.sources:
        column = facts.sources["stock"][0][1]
        rows.require(
            bare | facts.has("option") | ~facts.has("stock"),
            "the row says that it is stock, but has a strike or an expiry. Clear those cells or, if it is an "
            f"option, say {ignoring(column)}",
        )
    if not bare.any():
        return bare
    named = facts.has("stock") | facts.has("equity") | pd.notna(tickers(rows).cells)
    if "underlying" in fields:
        named |= ~fields.columns["underlying"].missing()
    for column in rows.under("symbol")[:1]:
        _require_ticker(rows, column, bare)
    for name in TERMS:  # Words there, or digits of another script, are no evidence of stock.
        if name in fields:
            column = fields.columns[name]
            bare &= column.missing() | column.spread(
                [str(cell).strip("0.,") == "" for cell in column.distinct]
            )
    share = bare & named & ~facts.has("call") & ~facts.has("option")
    if share.any():
        rows.note("Rows with no strike or expiry were read as positions in the underlying.")
    return share


def _require_columns(rows: Rows) -> None:
    """Options need what those of a table of bids and asks do, but for the market."""
    fields = rows.fields
    names = {*TERMS, "call", "symbol"} & set(fields.columns)
    wanted = ("strikes", "expiry", "calls and puts")
    if needs := [need for need in lacking(names | {"bid", "ask"}, fields.options) if need in wanted]:
        headers = listed(map(shown, fields.table.headers), 30)
        raise QuoteError(f"{refusal(fields.table.source, needs)} Its columns are {headers}.")
    fields.require_unrivalled(fields.columns)


def _strikes(rows: Rows) -> np.ndarray:
    fields, surface = rows.fields, rows.given.surface
    strike, percent = contracts.read_strikes(fields)
    rows.require_readable()
    rows.require(
        strike >= 0, "the strike must be a number, at least 0. A row of stock says so, or has its ticker"
    )
    if "strike" in fields and fields.options.strike_scale is None:
        percent = percent | (unit_of(fields.columns["strike"].header) == "percent")
    rows.require(
        ~percent,
        "the strike must be a number, and not a percentage. Write it in full, or convert it with "
        f"{option('strike_scale')}",
    )
    if surface is not None and fields.options.strike_scale is None:
        rows.require(
            strike <= _FARTHEST * surface.spot,
            lambda row: (
                f"the strike, {strike[row]:,.10g}, is far from the spot, {surface.spot:,.6g}. If the column "
                f"is in thousandths, say {option('strike_scale', 0.001)}; if it is right, "
                f"{option('strike_scale', 1)}"
            ),
        )
    return strike


def vanillas(rows: Rows, share: np.ndarray) -> Vanillas:
    found = Vanillas(np.zeros(len(rows)), np.zeros(len(rows)), np.ones(len(rows)))
    if share.all():
        return found
    options = rows.where(~share)
    _require_columns(options)
    strike, call, maturity = _strikes(options), contracts.read_sides(options.fields), maturities(options)
    options.require(~np.isnan(call), "the option is neither a call nor a put")
    options.require(maturity >= 0, "the option has expired by the valuation date. Take the row out")
    found.strike[~share], found.maturity[~share], found.call[~share] = strike, maturity, call
    return found
