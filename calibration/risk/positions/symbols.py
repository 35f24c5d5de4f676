"""What names each row: a contract symbol in any of its columns, or a ticker."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...building.style import FUTURE
from ...reading import contracts
from ...reading.cells.synonyms import Label, squashed
from ...reading.errors import column_option, shown
from ...reading.exchanges import US, US_INDICES, underlying_of
from ...reading.table import Column, is_missing, text_of
from ...reading.vendors import contract_of
from .rows import Rows, among, ignoring, only, quoted, texts
from .words import words_of

_TICKER = re.compile(r"([\^$./_]?[A-Z]{1,10}(?:[./ -][A-Z])?\d{0,2})(?: [A-Z]{2})?(?: EQUITY| INDEX)?")
_UNPADDED = re.compile(r"(.*\d{6}[CP])(\d{4,7})")
_HIGHEST_STRIKE = 100_000  # No listed option's is higher, so such digits are thousandths.
_FAR = 1000**0.5  # Halfway from the spot to a thousand times it.


def is_words(text: str) -> bool:
    """Whether a cell among symbols says what the row is, as "Stock" does. KO and STO are tickers."""
    words = words_of(text)
    return len(text.strip()) > 3 and bool(words.facts) and not words.unknown


def ticker_of(cell: object) -> str | None:
    match = _TICKER.fullmatch(cell.strip().upper()) if isinstance(cell, str) else None
    return match[1] if match and not is_missing(cell) and not is_words(text_of(cell)) else None


def _first(columns: list[Column], header: str, count: int) -> Column:
    """Each row's first cell that is not None."""
    cells = np.full(count, None)
    for column in reversed(columns):
        cells = np.where(pd.isna(column.cells), cells, column.cells)
    return Column(
        columns[0].header if columns else header, cells, above=columns[0].above if columns else None
    )


def _differ(cell: object, other: object) -> bool:
    """Roots and dates have several spellings, and a strike may be in thousandths."""
    a, b = contract_of(cell), contract_of(other)
    if a is None or b is None:
        return False
    low, high = sorted((a.strike, b.strike))
    same_strike = math.isclose(low, high) or math.isclose(1000 * low, high)
    return not (a.call == b.call and same_strike and abs((a.expiry - b.expiry).days) <= 2)


def _require_same_contract(rows: Rows, symbols: Column, other: Column) -> None:
    codes, pairs = pd.factorize(pd.Series(list(zip(symbols.cells, other.cells, strict=True))))
    rows.require(
        ~np.array([_differ(*pair) for pair in pairs])[codes],
        lambda row: (
            f"{quoted(other, row)} disagrees with {shown(symbols.cells[row])}. Mend one, or say "
            f"{ignoring(other)}"
        ),
    )


def add_symbols(rows: Rows) -> None:
    """Brokers put a contract's symbol among tickers, or spell it out in a description."""
    found = []
    for column in rows.under("symbol", "description", "product", "direction", "style"):
        if symbols := list(filter(contract_of, texts(column))):
            found.append(replace(column, cells=only(among(column, symbols), column.cells)))
    if found and rows.given.columns.get("symbol", True):
        rows.fields.columns["symbol"] = _first(found, "symbol", len(rows))
        for other in found[1:]:
            _require_same_contract(rows, rows.fields.columns["symbol"], other)


def tickers(rows: Rows) -> Column:
    """Each row's ticker, where a column of symbols has one."""
    columns = [c.map(ticker_of) for c in rows.under("symbol") if not squashed(c.header).endswith("id")]
    return _first(columns, "symbol", len(rows))


def _in_thousandths(symbol: str, digits: int, spot: float | None) -> bool | None:
    """None if the symbol could be read either way."""
    if spot is not None:
        return digits > _FAR * spot
    contract = contract_of(symbol)
    plain = digits < _HIGHEST_STRIKE / 10 or (contract and underlying_of(contract.root) in US_INDICES)
    return True if digits >= _HIGHEST_STRIKE else False if plain else None


def pad_symbols(rows: Rows) -> None:
    """A symbol's strike is in thousandths if it has eight digits. With fewer, it may have lost its zeros."""
    fields, surface = rows.fields, rows.given.surface
    if "symbol" not in fields or (not fields.vendor.symbols_give_strikes and "strike" in fields):
        return
    column, padded, doubtful = fields.columns["symbol"], {}, []
    for cell in column.distinct:
        if match := _UNPADDED.fullmatch(text_of(cell).upper()):
            thousandths = _in_thousandths(cell, int(match[2]), None if surface is None else surface.spot)
            if thousandths:
                padded[cell] = match[1] + match[2].zfill(8)
            elif thousandths is None and "strike" not in fields:
                doubtful.append(cell)
    rows.require(
        ~among(column, doubtful),
        lambda row: (
            f"the strike in {quoted(column, row)} could be in thousandths. Write it with eight digits or a "
            "decimal point, or pass the fit's surface, whose spot settles it"
        ),
    )
    if padded:
        fields.columns["symbol"] = column.map(lambda cell: padded.get(cell, cell))
        rows.note(
            "Symbols whose strikes have lost their leading zeros were read in thousandths, as the OCC's are."
        )


def underlyings(rows: Rows, share: np.ndarray) -> Column:
    """What each row is on, where it says. That must be what the model is of."""
    fields, surface = rows.fields, rows.given.surface
    roots, own = contracts.read_roots(fields), tickers(rows)
    own = own.map(lambda ticker: ticker and underlying_of(ticker))
    by_root = roots.map(lambda root: root and underlying_of(root))
    written = Column("", contracts.read_underlyings(fields, roots))
    held = Column("", only(share, own.cells))
    names = _first([held, written, by_root, own], "", len(rows))
    fitted = None if surface is None or surface.underlying is None else underlying_of(surface.underlying)

    adjusted = [r for r in roots.distinct if fields.exchange is US and r and r[-1].isdigit() and r != fitted]
    rows.require(
        ~among(roots, adjusted),
        lambda row: (
            f"{shown(roots.cells[row])} is the root of an adjusted contract, which delivers something other "
            "than 100 shares. Write it as a row with the equivalent strike and multiplier, or take it out"
        ),
    )
    if Label("underlying") in fields.options.mapping and "underlying" not in fields:
        return names
    futures = [name for name in names.distinct if name and name != fitted and FUTURE.fullmatch(name)]
    rows.require(
        ~(among(names, futures) & share),
        lambda row: f"{shown(names.cells[row])} is a future, which a book cannot hold. Take the row out",
    )
    remedy = f"Take such rows out or, if the two are the same, pass {column_option('underlying', None)}"
    if fitted is not None:
        rows.require(
            among(names, [None, fitted]),
            lambda row: (
                f"the position is on {shown(names.cells[row])}, but the fit is of {shown(fitted)}. {remedy}"
            ),
        )
    elif surface is not None or share.any():
        rows.require_alike(
            "the underlying",
            names,
            lambda name, first: (
                f"the position is on {shown(name)}, but others are on {shown(first)}. {remedy}"
            ),
        )
    return names
