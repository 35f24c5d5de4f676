"""`read_quotes`: from the file that a user downloaded to a surface."""

from collections.abc import Mapping
from typing import Any, Literal

import jaxprice as jp

from ..reading.containers.sources import Source, read_tables
from ..reading.options import MAX_MEGABYTES, MAX_ROWS, Options
from ..reading.records import read_records
from .pipeline import build_surface
from .surface import Surface


def read_quotes(
    source: Source,
    *,
    spot: float | None = None,
    date: Any = None,
    rate: float | jp.ZeroCurve | None = None,
    dividend: float | jp.ZeroCurve | None = None,
    columns: Mapping[str, Any] | None = None,
    underlying: str | None = None,
    expiry: Any = None,
    style: Literal["american", "european"] | None = None,
    side: Literal["call", "put", "otm"] | None = None,
    bids_are: Literal["prices", "vols", "coin"] | None = None,
    strikes_are: Literal["absolute", "spot-moneyness", "forward-moneyness", "delta"] | None = None,
    strike_scale: float | None = None,
    delta_convention: Literal["forward", "spot", "forward-premium", "spot-premium"] | None = None,
    atm_convention: Literal["delta-neutral", "forward", "spot"] | None = None,
    vol_unit: Literal["decimal", "percent"] | None = None,
    rate_unit: Literal["decimal", "percent"] | None = None,
    maturity_unit: Literal["years", "months", "days"] | None = None,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    min_days: float | None = None,
    max_days: float | None = None,
    max_sigmas: float | None = None,
    max_spread: float | None = None,
    max_rows: int = MAX_ROWS,
    max_megabytes: float = MAX_MEGABYTES,
) -> Surface:
    """Reads option quotes, finds each expiry's forward and discount, and keeps the quotes worth fitting.

    The layout is recognised: a long table of vols or prices, calls beside puts, or a grid of vols. Every
    keyword is optional. Where a file is ambiguous, the error names the one that settles it.

    Args:
        source: a file, open or by its path, a folder, a DataFrame, or a list of these for one surface. A file
            may be delimited text, a workbook, JSON or Parquet, and may be compressed or in a zip archive.
        spot: the underlying's price.
        date: the valuation date or time. It picks one where the file holds several.
        rate: a continuously compounded decimal or a `ZeroCurve`, used in place of parity's discounts.
        dividend: a yield, likewise. With a spot it fixes the forwards, unless the file gives them.
        columns: the header of each field that is not recognised, as `{"strike": "K1"}`. None ignores a field.
        underlying: the one to pick where the file holds several.
        expiry: the expiry where the file has none, or else the only one to keep.
        style: when the options may be exercised. A column, the symbol or the exchange tells by default.
            American prices lose the premium for early exercise, so that a surface is always European.
        side: what the prices are of, where the file does not say. `"otm"` is out of the money.
        bids_are: what bids, asks and mids are. `"coin"` is prices in units of the underlying.
        strikes_are: whether strikes are given as they are, divided by the spot or the forward, or as deltas.
        strike_scale: what to multiply the column of strikes by. Thousandths, 0.001, are inferred.
        delta_convention: what the deltas of a smile by delta are; `"forward"`, with no premium, by default.
        atm_convention: the strike of its at-the-money vol; `"delta-neutral"` by default.
        vol_unit: the unit of vols that have no percent sign.
        rate_unit: the same for the file's rates and dividend yields.
        maturity_unit: the unit of maturities that are plain numbers.
        day_first: whether 01/02/2024 is in February.
        decimal: the decimal mark.
        encoding: the encoding of text that has no byte-order mark.
        sheet: the only sheet to read.
        min_days: the shortest maturity to keep; 7 by default.
        max_days: the longest; no limit by default.
        max_sigmas: the farthest strike, in at-the-money standard deviations from the forward; 5 by default.
        max_spread: the widest spread in vol, as a share of the vol; 0.5 by default. These defaults do not
            apply to a table of mid vols, which is kept whole.
        max_rows: the most rows to accept.
        max_megabytes: the most megabytes to accept, on disk or unpacked.

    Raises:
        QuoteError: if the quotes are malformed, ambiguous or too large, or none is usable.

    >>> import pandas as pd
    >>> chain = pd.DataFrame({"strike": [95, 105], "call": [10.5, 5.6], "put": [5.6, 10.5], "days": 365})
    >>> read_quotes(chain).expiries()[["forward", "discount"]].round(3).values.tolist()
    [[100.0, 0.98]]
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    return build_surface(read_records(read_tables(source, options), options), options)
