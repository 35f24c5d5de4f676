"""Each option's time to expiry, on the same clock as the quotes that the model was fitted to."""

import numpy as np
import pandas as pd

from ...building.surface import Surface
from ...reading import contracts
from ...reading.cells.dates import given_date
from ...reading.errors import option
from ...reading.exchanges import DAYS_A_YEAR, UNKNOWN, year_fractions
from .rows import Rows

_HOUR = 1 / (24 * DAYS_A_YEAR)


def valuation_date(rows: Rows) -> pd.Timestamp | None:
    options, surface = rows.given.options, rows.given.surface
    if options.date is not None:
        return given_date("date", options.date, options.day_first, rows.fields.clock)
    return None if surface is None else surface.date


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


def maturities(rows: Rows) -> np.ndarray:
    fields, surface = rows.fields, rows.given.surface
    expiry, (written, _) = contracts.read_expiries(fields), contracts.read_maturities(fields)
    rows.require_readable()
    rows.require(~np.isnat(expiry) | ~np.isnan(written), "there is no expiry or maturity")
    if np.isnat(expiry).all():
        return written
    date, roots, years = valuation_date(rows), contracts.read_roots(fields), np.full(len(fields), np.nan)
    if date is not None:
        years = year_fractions(date, expiry, fields.exchange, contracts.read_mornings(fields, roots))
    if surface is not None and (surface.date is None or date == surface.date):
        days = expiry.astype("datetime64[D]")
        exact = (expiry > days) | (fields.exchange is not UNKNOWN and pd.notna(roots.cells))
        if "settlement" in fields:
            exact |= ~fields.columns["settlement"].missing()
        quoted = _quoted(days, years, exact, surface)
        years = np.where(np.isnan(quoted), years, quoted)
    years = np.where(np.isnan(years), written, years)
    rows.require(
        ~np.isnan(years), f"the expiry is a date, but there is no valuation date. Give {option('date')}"
    )
    return years
