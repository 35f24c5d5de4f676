"""One underlying at one time: picking it, and counting maturities from it."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..reading.cells.dates import given_date
from ..reading.errors import QuoteError, column_option, listed, option, shown
from ..reading.exchanges import (
    DAYS_A_YEAR,
    DERIBIT,
    EXCHANGES,
    US,
    Exchange,
    last_trading_time,
    underlying_of,
    year_fractions,
)
from ..reading.needs import refusal
from ..reading.options import Options
from .reasons import drop, live

_SNAPSHOT = pd.Timedelta(minutes=5)  # Rows of one download may be stamped this far apart.
_SESSION = pd.Timedelta(hours=2)  # And files saved by hand, one after another, this far.
CONTRACT = ["maturity", "strike", "call"]


def sources(quotes: pd.DataFrame) -> str:
    return listed(quotes.source.unique(), 3)


def pick_underlying(quotes: pd.DataFrame, options: Options) -> str | None:
    drop(quotes, quotes.nonstandard, "adjusted contract")
    names = sorted(quotes.underlying[live(quotes)].dropna().unique())
    if options.underlying is None:
        adjusted = [name for name in names if name[-1:].isdigit() and name[:-1] in names]
        drop(
            quotes,
            quotes.underlying.isin(adjusted) & (quotes.exchange == EXCHANGES.index(US)),
            "adjusted contract",
        )
        names = sorted(quotes.underlying[live(quotes)].dropna().unique())
        if len(names) > 1:
            raise QuoteError(
                f"{sources(quotes)} holds {len(names):,} underlyings ({listed(map(shown, names))}), and a "
                f"surface has one. Pick it, as in {option('underlying', names[0][:40])}."
            )
        return names[0] if names else None
    wanted = underlying_of(str(options.underlying))
    if names and wanted not in names:
        raise QuoteError(
            f"{option('underlying')} is {wanted!r}, but {sources(quotes)} holds {listed(map(shown, names))}."
        )
    if names:
        drop(quotes, quotes.underlying != wanted, "other underlying")
    return wanted


def exchange_of(quotes: pd.DataFrame) -> Exchange:
    return EXCHANGES[quotes.exchange.to_numpy()[live(quotes)].max(initial=0)]


def _clock(exchange: Exchange, options: Options) -> dt.tzinfo | None:
    return options.zone if exchange.zone is None else ZoneInfo(exchange.zone)


def _has_several_times(quotes: pd.DataFrame) -> bool:
    """Whether options are quoted again later. Downloads that overlap within a sitting do not count."""
    if quotes.date.nunique() < 2:
        return False

    def spans(keys: list[str]) -> pd.Series:
        stamps = quotes.groupby(keys, dropna=False).date
        return stamps.transform("max") - stamps.transform("min")

    contract = ["expiry", "morning", "strike", "call"] + ["maturity"] * bool(quotes.expiry.isna().all())
    return bool(
        (spans([*contract, "source"]) > pd.Timedelta(0)).mean() > 0.2 or (spans(contract) > _SESSION).any()
    )


def last_of_several(quotes: pd.DataFrame, options: Options) -> pd.Timestamp | None:
    """The last time of a day on which the same options are quoted at several."""
    if options.underlying is not None:
        quotes = quotes[
            quotes.underlying.isna() | (quotes.underlying == underlying_of(str(options.underlying)))
        ]
    return quotes.date.max() if _has_several_times(quotes) else None


def _pick_day(quotes: pd.DataFrame, given: pd.Timestamp | None) -> None:
    stamps = quotes.date[live(quotes)]
    days = sorted(stamps.dt.normalize().dropna().unique())
    if len(days) < 2 or stamps.max() - stamps.min() <= _SNAPSHOT:
        return
    if given is None or given.normalize() not in days:
        asked = "" if given is None else f", but not {given:%Y-%m-%d}"
        raise QuoteError(
            f"{sources(quotes)} holds quotes of {len(days):,} dates ({listed(f'{d:%Y-%m-%d}' for d in days)})"
            f"{asked}, and a surface has one. Pick it, as in {option('date', f'{days[-1]:%Y-%m-%d}')}. "
            f"If these are not the dates of the quotes, ignore them with {column_option('date', None)}."
        )
    drop(quotes, quotes.date.dt.normalize() != given.normalize(), "other date")


def _pick_time(quotes: pd.DataFrame, given: pd.Timestamp | None) -> None:
    rows = quotes[live(quotes)]
    if not _has_several_times(rows):
        return
    distance = (quotes.date - (given or rows.date.max())).abs()
    if given is None or not (distance[live(quotes)] <= _SNAPSHOT).any():
        times = sorted(rows.date.dropna().dt.floor("min").unique())
        raise QuoteError(
            f"{sources(quotes)} quotes the same options at several times "
            f"({listed(f'{t:%H:%M}' for t in times)}). Pick one, as in "
            f"{option('date', f'{times[-1]:%Y-%m-%d %H:%M}')}."
        )
    contracts = [quotes[key] for key in ("expiry", "morning", "strike", "call", "reason")]
    nearest = distance.groupby(contracts, dropna=False).transform("min")
    drop(quotes, ~((distance <= _SNAPSHOT) & (distance == nearest)), "other date")


def pick_date(quotes: pd.DataFrame, options: Options) -> pd.Timestamp | None:
    """The valuation time. The user's date picks among several, and otherwise replaces the file's."""
    exchange = exchange_of(quotes)
    zone = _clock(exchange, options)
    given = None if options.date is None else given_date("date", options.date, options.day_first, zone)
    _pick_day(quotes, given)
    _pick_time(quotes, given)
    stamps = quotes.date[live(quotes)].dropna()
    stamp = stamps.quantile(0.5, interpolation="higher").floor("s") if len(stamps) else None
    if given is not None and (stamp is None or given != stamp.normalize()):
        if stamp is not None and given.normalize() != stamp.normalize():
            options.note(f"The date given, {given:%Y-%m-%d}, replaces the file's, {stamp:%Y-%m-%d}.")
        stamp = given
    if stamp is None:
        return None
    if (traded := last_trading_time(stamp, exchange)) != stamp:
        options.note(
            f"The quotes are dated {stamp:%A %Y-%m-%d}, "
            f"so they are valued at the close on {traded:%A %Y-%m-%d}."
        )
    elif exchange is DERIBIT and stamp == stamp.normalize():
        options.note(f"The date has no time, so 00:00 UTC is assumed. Give one with {option('date')}.")
    return traded


def _no_date(quotes: pd.DataFrame, options: Options) -> QuoteError:
    paired = quotes.call.nunique() > 1 and quotes[["bid", "price"]].notna().any(axis=None)
    has_spot = options.spot is not None or paired or quotes[["spot", "forward"]].notna().any(axis=None)
    needs = ["valuation date", *["spot"] * (not has_spot)]
    if pd.isna(latest := quotes.last_trade.max()):
        return QuoteError(refusal(sources(quotes), needs))
    day = f"{latest:%Y-%m-%d}"
    return QuoteError(f"{refusal(sources(quotes), needs, day)} Its latest trade is on {day}.")


def counted_day(quotes: pd.DataFrame) -> pd.Timestamp | None:
    """The date from which a table with no date counts its days to each expiry, if they all agree."""
    rows = quotes[quotes.expiry.notna() & ~quotes.exact]
    days = rows.maturity * DAYS_A_YEAR
    if rows.empty or not ((days - days.round()).abs() < 1e-6).all():
        return None
    dates = (rows.expiry.dt.normalize() - pd.to_timedelta(days.round(), "D")).unique()
    return pd.Timestamp(dates[0]) if len(dates) == 1 else None


def counted_date(quotes: pd.DataFrame, options: Options) -> pd.Timestamp | None:
    """`counted_day`, with a note."""
    if (date := counted_day(quotes[live(quotes)])) is not None:
        options.note(
            f"The date, {date:%Y-%m-%d}, follows from the days to expiry. {option('date')} sets another."
        )
    return date


def set_maturities(quotes: pd.DataFrame, date: pd.Timestamp | None, options: Options) -> None:
    """Years that a table gives are taken as they are. Otherwise dates come before days and tenors."""
    exchange, expiry = exchange_of(quotes), quotes.expiry.to_numpy()
    dated = ~np.isnat(expiry)
    per_expiry = (
        quotes.maturity.where(live(quotes)).groupby([quotes.expiry, quotes.morning]).transform("median")
    )
    maturity = np.where(dated, per_expiry, quotes.maturity)
    if date is not None:
        counted = year_fractions(date, expiry, exchange, quotes.morning.to_numpy())
        near = np.abs(maturity - counted) <= 0.1 * np.abs(counted) + 0.02
        if (live(quotes) & dated & quotes.exact & ~near & ~np.isnan(maturity)).any():
            options.note("Some maturities disagree with the expiry dates, which were used in their place.")
        maturity = np.where(dated & ~(quotes.exact & near), counted, maturity)
    elif (live(quotes) & np.isnan(maturity)).any():
        raise _no_date(quotes, options)
    quotes["maturity"] = maturity
    quotes["expiry"] = quotes.expiry.dt.normalize()
    if options.expiry is not None:
        wanted = given_date(
            "expiry", options.expiry, options.day_first, _clock(exchange, options)
        ).normalize()
        drop(quotes, quotes.expiry != wanted, "other expiry")
    drop(quotes, maturity <= 0, "expired")
