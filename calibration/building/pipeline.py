"""The steps from quotes to a surface, in order."""

import numpy as np
import pandas as pd

from ..reading.errors import QuoteError, column_option, listed, option
from ..reading.options import Options
from . import american, arbitrage, cleaning, deltas, forwards, screening, selection, strikes, style, vols
from .reasons import live, reason_names, tally
from .surface import Surface

_ALWAYS = ["maturity", "strike", "forward", "discount", "implied_vol", "call"]
_IF_KNOWN = ["expiry", "bid", "ask", "bid_vol", "ask_vol", "weight"]
_AS_WRITTEN = ["call", "bid", "ask", "price", "implied_vol"]
_REMEDIES = {
    "expired": f"Check {option('date')} and {option('day_first')}.",
    "zero bid": f"Outside trading hours, last prices may serve: {column_option('last')}.",
    "untraded": f"To keep them, ignore the volumes with {column_option('volume', None)}.",
    "too short": f"Lower {option('min_days')}.",
    "too long": f"Raise {option('max_days')}.",
    "far wing": f"Raise {option('max_sigmas')}.",
    "wide spread": f"Raise {option('max_spread')}.",
    "other expiry": f"Check {option('expiry')}.",
    "outside price bounds": f"Check {option('spot')}, {option('rate')} and {option('bids_are')}.",
    "implausible vol": f"Check {option('vol_unit')}.",
}


def _require_quotes(quotes: pd.DataFrame) -> None:
    if not live(quotes).any():
        counts = tally(quotes)
        reasons = listed(f"{reason}: {count:,}" for reason, count in counts.items())
        remedy = next((_REMEDIES[reason] for reason in counts if reason in _REMEDIES), "")
        raise QuoteError(f"{selection.sources(quotes)} has no usable quote ({reasons}). {remedy}".strip())


def _kept(quotes: pd.DataFrame, options: Options) -> pd.DataFrame:
    rows = quotes[live(quotes)].sort_values(["maturity", "strike"], kind="stable", ignore_index=True)
    known = [name for name in _IF_KNOWN if name in rows and rows[name].notna().any()]
    if "weight" in known and rows.weight.isna().any():
        options.note("Quotes with no weight were given 1.")
        rows["weight"] = rows.weight.fillna(1.0)
    # A copy joins the columns into blocks, which makes every later copy several times quicker.
    return rows[[*_ALWAYS, *known, "line", "source"]].astype({"call": bool}).copy()


def _dropped(quotes: pd.DataFrame, written: pd.DataFrame) -> pd.DataFrame:
    gone = ~live(quotes)
    rows = quotes[gone].assign(reason=reason_names(quotes.reason[gone]), **written[gone])
    rows["call"] = rows.call.astype("boolean")
    columns = ["line", "reason", "source", "expiry", "maturity", "strike", *_AS_WRITTEN, "detail"]
    return rows[columns].reset_index(drop=True)


def build_surface(quotes: pd.DataFrame, options: Options) -> Surface:
    """Makes a surface of the frame that `read_records` gives, changing that frame as it goes."""
    quotes["reason"] = np.zeros(len(quotes), np.int8)
    written = quotes[_AS_WRITTEN].copy()
    screening.drop_malformed(quotes, options)
    underlying = selection.pick_underlying(quotes, options)
    exchange = selection.exchange_of(quotes)
    date = selection.pick_date(quotes, options)
    selection.set_maturities(quotes, date, options)
    date = date or selection.counted_date(quotes, options)
    screening.drop_unquoted(quotes, date, options)
    _require_quotes(quotes)

    spot = forwards.given_spot(quotes, options)
    strikes.strikes_from_spot(quotes, spot, options)
    screening.drop_duplicates(quotes)
    strikes.strikes_from_thousandths(quotes, spot, options)
    screening.check_sides(quotes, options)
    strikes.check_unit(quotes)
    screening.check_grid_holds_vols(quotes, options)
    exercise = style.exercise_of(quotes, underlying, exchange, options)
    spot = forwards.set_forwards(quotes, spot, exercise, options)
    strikes.strikes_from_forwards(quotes)
    deltas.strikes_from_deltas(quotes, spot, options)
    strikes.check_levels(quotes, spot)
    vols.convert_coins(quotes)
    screening.check_intrinsic(quotes)

    cleaning.drop_by_maturity(quotes, options)
    vols.drop_in_the_money(quotes)
    american.remove_premiums(quotes, spot, exercise, options)
    vols.turn_by_parity(quotes)
    vols.invert_prices(quotes, options)
    vols.complete_vols(quotes)
    vols.check_level(quotes, options)
    vols.drop_implausible(quotes, options)
    cleaning.drop_wings_and_wide(quotes, options)
    cleaning.drop_stale(quotes)
    arbitrage.drop_strike_arbitrage(quotes)
    arbitrage.drop_calendar_arbitrage(quotes)
    _require_quotes(quotes)
    kept = _kept(quotes, options)
    return Surface(kept, _dropped(quotes, written), spot, date, underlying, tuple(options.notes))
