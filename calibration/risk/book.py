"""Books of European options, read as quote files are, but strictly: every row must be an option."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

import jaxprice as jp

from ..building.surface import Surface
from ..reading import contracts
from ..reading.cells.dates import given_date
from ..reading.cells.synonyms import squashed
from ..reading.columns import labelled_columns
from ..reading.containers.sources import One, read_tables
from ..reading.errors import QuoteError, column_option, listed, option, shown
from ..reading.exchanges import DAYS_A_YEAR, UNKNOWN, underlying_of, year_fractions
from ..reading.fields import Fields
from ..reading.layouts.long import long_fields
from ..reading.needs import lacking, refusal
from ..reading.options import Options
from ..reading.table import Column, Table
from ..reading.vendors import vendor_of

_FIELDS = {"strike", "expiry", "maturity", "call", "symbol", "quantity"}
_FIELDS |= {"underlying", "root", "settlement", "style"}
_HOUR = 1 / (24 * DAYS_A_YEAR)
_DIRECTIONS = {"buy": 1, "b": 1, "long": 1, "sell": -1, "s": -1, "short": -1}


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Options and their quantities, with an element for each row. `read_book` makes it.

    Attributes:
        frame: the table as it was written. A text file's cells stay text.
        option: the rows as one `European`.
        quantity: signed, or None if the table has no such column.
        lines: each row's line in the file.
        notes: what was assumed or inferred.
    """

    frame: pd.DataFrame
    option: jp.European
    quantity: np.ndarray | None
    lines: np.ndarray
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"Book({len(self):,} options)"


def _require(fields: Fields, good: np.ndarray, fault: str) -> None:
    if not good.all():
        count = int((~good).sum())
        others = f" So it is on {count - 1:,} more lines." if count > 1 else ""
        raise QuoteError(f"{fields.place(int(good.argmin()))}: {fault}.{others}")


def _require_readable(fields: Fields) -> None:
    if fields.table.overflowing is not None:
        _require(fields, ~fields.table.overflowing, "there are more cells than the header has")
    for name, (rows, _) in fields.faults.items():
        _require(fields, ~rows, fields.describe(name, int(rows.argmax())))


def _require_columns(fields: Fields) -> None:
    """A book's rows need what those of a table of bids and asks do, but for the market."""
    wanted = ("strikes", "expiry", "calls and puts")
    needs = [
        need
        for need in lacking(_FIELDS & set(fields.columns) | {"bid", "ask"}, fields.options)
        if need in wanted
    ]
    if needs:
        headers = listed(map(shown, fields.table.headers), 30)
        raise QuoteError(f"{refusal(fields.table.source, needs)} Its columns are {headers}.")


def _require_one_underlying(fields: Fields, roots: Column, surface: Surface | None) -> None:
    if surface is None or surface.underlying is None:
        return
    names = Column("", contracts.read_underlyings(fields, roots))
    good = names.spread([name in (None, underlying_of(surface.underlying)) for name in names.distinct])
    _require(
        fields,
        good,
        f"the option is on {shown(names.cells[good.argmin()])}, "
        f"but the fit is of {shown(surface.underlying)}. "
        f"Take such rows out or, if the two are the same, pass {column_option('underlying', None)}",
    )


def _quoted(days: np.ndarray, counted: np.ndarray, exact: np.ndarray, surface: Surface) -> np.ndarray:
    """The surface's own maturity where it quotes that expiry, since it may know more than the book does.

    A date alone takes the day's last settlement. A row that says when it settles must match to the hour.
    """
    quoted = surface.expiries().dropna(subset="expiry").groupby("expiry").maturity.agg(["min", "max"])
    place = pd.Index(quoted.index.to_numpy().astype("datetime64[D]").astype(int)).get_indexer(
        days.astype(int)
    )
    first, last = (np.append(quoted[name], np.nan)[place] for name in ("min", "max"))
    nearest = np.where(np.abs(first - counted) < np.abs(last - counted), first, last)
    return np.where(
        exact & ~np.isnan(counted), np.where(np.abs(nearest - counted) < _HOUR, nearest, np.nan), last
    )


def _maturities(fields: Fields, roots: Column, surface: Surface | None) -> np.ndarray:
    options, expiry = fields.options, contracts.read_expiries(fields)
    written, _ = contracts.read_maturities(fields)
    _require_readable(fields)
    _require(fields, ~np.isnat(expiry) | ~np.isnan(written), "there is no expiry or maturity")
    if np.isnat(expiry).all():
        return written
    date = None if surface is None else surface.date
    if options.date is not None:
        date = given_date("date", options.date, options.day_first, fields.clock)
    years = np.full(len(fields), np.nan)
    if date is not None:
        years = year_fractions(date, expiry, fields.exchange, contracts.read_mornings(fields, roots))
    if surface is not None and (surface.date is None or date == surface.date):
        days = expiry.astype("datetime64[D]")
        exact = (
            (expiry > days)
            | (fields.exchange is not UNKNOWN and pd.notna(roots.cells))
            | ("settlement" in fields)
        )
        quoted = _quoted(days, years, exact, surface)
        years = np.where(np.isnan(quoted), years, quoted)
    years = np.where(np.isnan(years), written, years)
    _require(
        fields,
        ~np.isnan(years),
        f"the expiry is a date, but there is no valuation date. Give {option('date')}",
    )
    return years


def _quantities(fields: Fields) -> np.ndarray | None:
    """Quantities take their sign from a column of buys and sells, if they have none of their own."""
    if "quantity" not in fields:
        return None
    quantity = fields.numbers("quantity").values
    _require_readable(fields)
    _require(fields, ~np.isnan(quantity), "there is no quantity")
    for column in fields.table.columns:
        named = squashed(column.header) in (
            "side",
            "buysell",
            "longshort",
            "direction",
            "action",
            "position",
            "bs",
        )
        if named and (quantity >= 0).all() and any(squashed(cell) in _DIRECTIONS for cell in column.sample()):
            signs = column.spread([_DIRECTIONS.get(squashed(cell), 0) for cell in column.distinct])
            _require(fields, signs != 0, f"the cell under {shown(column.header)} is neither buy nor sell")
            fields.options.note(f"Quantities took their signs from {shown(column.header)}.")
            return signs * quantity
    return quantity


def _as_written(table: Table) -> pd.DataFrame:
    cells = {
        i: pd.Series(column.cells, dtype=column.cells.dtype, copy=False)
        for i, column in enumerate(table.columns)
    }
    frame = pd.DataFrame(cells, copy=False)
    frame.columns = table.headers
    return frame


def read_book(
    source: One,
    surface: Surface | None = None,
    *,
    date: Any = None,
    columns: Mapping[str, Any] | None = None,
    expiry: Any = None,
    side: Literal["call", "put"] | None = None,
    strike_scale: float | None = None,
    maturity_unit: Literal["years", "months", "days"] | None = None,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_rows: int = 100_000_000,
    max_megabytes: float = 5_000,
) -> Book:
    """Reads a table with a row for each option: a strike, a maturity or expiry, and a side, or a symbol.

    Args:
        source: a file of any format that `read_quotes` takes, open or by its path, or a DataFrame.
        surface: the quotes that the model was fitted to, `fit.surface`. It gives the valuation date, and an
            expiry that it quotes gets that quote's maturity exactly.
        date: the valuation date, in place of the surface's. The other keywords are those of `read_quotes`.

    Raises:
        QuoteError: naming the first line that is not an option, or is one that has expired.

    >>> rows = pd.DataFrame({"symbol": ["XSP250102P00450000"], "quantity": [-3]})
    >>> book = read_book(rows, date="2024-01-03")
    >>> float(book.option.strike[0]), float(book.option.maturity[0]), float(book.quantity[0])
    (450.0, 1.0, -3.0)
    """
    options = Options(
        **{name: value for name, value in locals().items() if name not in ("source", "surface")}
    )
    table, *others = read_tables(source, options)
    if others:
        names = listed(other.source for other in (table, *others))
        raise QuoteError(
            f"A book is one table, but there are several: {names}. Pick a file, or a {option('sheet')}."
        )
    vendor = vendor_of(table)
    fields = long_fields(table, vendor, labelled_columns(table, vendor, options), options, fill=False)
    fields.require_unrivalled(_FIELDS)
    _require_columns(fields)
    roots = contracts.read_roots(fields)
    (strike, percent), call = contracts.read_strikes(fields), contracts.read_sides(fields)
    maturity = _maturities(fields, roots, surface)
    _require(fields, (strike >= 0) & ~percent, "the strike must be a number, at least 0")
    _require(fields, ~np.isnan(call), "the option is neither a call nor a put")
    _require(fields, maturity >= 0, "the option has expired by the valuation date")
    _require_one_underlying(fields, roots, surface)
    quantity = _quantities(fields)
    if (contracts.read_american(fields) == 1).any():
        options.note("Warning: some options are marked American, and are read as European.")
    european = jp.European(strike=strike, maturity=maturity, call=call)
    return Book(_as_written(table), european, quantity, table.lines, tuple(options.notes))
