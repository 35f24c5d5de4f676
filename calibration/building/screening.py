"""Checks on the quotes as they were written, before there are forwards."""

import numpy as np
import pandas as pd

from ..reading.errors import QuoteError, column_option, option
from ..reading.exchanges import EXCHANGES, UNKNOWN
from ..reading.options import Options
from .reasons import drop, drop_labelled, live
from .selection import CONTRACT, sources


def is_priced(quotes: pd.DataFrame) -> pd.Series:
    return quotes.kind.isin(["spread", "price", "last"])


def from_market(quotes: pd.DataFrame) -> pd.Series:
    """All but a user's own mid vols. Those in an exchange's chain are as raw as its prices."""
    return (quotes.kind != "vol") | (quotes.exchange != EXCHANGES.index(UNKNOWN))


def drop_malformed(quotes: pd.DataFrame, options: Options) -> None:
    drop(quotes, quotes.detail.notna(), "unreadable")
    if len(bad := quotes[quotes.detail.notna()]):
        first = bad.iloc[0]
        options.note(
            f"Unreadable quotes were dropped: {len(bad):,}. {first.source}, line {first.line}: "
            f"{first.detail}."
        )
    has_sides = quotes.call.notna().groupby(quotes.source).transform("any")
    no_side = is_priced(quotes) & has_sides & quotes.call.isna()
    drop(
        quotes, ~(quotes.strike > 0) | (quotes.expiry.isna() & quotes.maturity.isna()) | no_side, "incomplete"
    )


def _forget_stale_prices(quotes: pd.DataFrame, stale: pd.Series) -> None:
    """Last prices beside vols give the forwards. Old ones go, where today's give three pairs without them."""
    if stale.any():
        fresh = quotes[live(quotes) & ~stale & (quotes.price > 0)]
        pairs = fresh.maturity[fresh.duplicated(["maturity", "strike"])].value_counts()
        quotes["price"] = quotes.price.mask(stale & (quotes.maturity.map(pairs) >= 3))


def drop_unquoted(quotes: pd.DataFrame, date: pd.Timestamp | None, options: Options) -> None:
    """Drops quotes without a proper price or vol, and gives the rest their mid `price`."""
    for kind, bid, ask in (
        ("spread", quotes.bid, quotes.ask),
        ("vol spread", quotes.bid_vol, quotes.ask_vol),
    ):
        rows = quotes.kind == kind
        drop(quotes, rows & ~(bid > 0), "zero bid")
        drop(quotes, rows & ~(ask > 0), "no ask")
        drop(quotes, rows & (bid > ask), "crossed")
    two_sided = (quotes.bid > 0) & (quotes.ask >= quotes.bid)
    quotes["price"] = ((quotes.bid + quotes.ask) / 2).where(two_sided, quotes.price)
    drop(quotes, is_priced(quotes) & ~(quotes.price > 0), "no quote")
    drop(quotes, (quotes.kind == "vol") & ~(quotes.implied_vol > 0), "no quote")
    drop(quotes, quotes.untraded, "untraded")
    if (quotes.kind == "last").any():
        options.note(
            "There are no bids and asks, so last prices were used. They may be from different times."
        )
    if date is not None:
        earlier = quotes.last_trade < min(date, quotes.last_trade.max()).normalize()
        drop(quotes, quotes.kind.isin(["last", "price"]) & earlier, "stale")
        _forget_stale_prices(quotes, earlier & (quotes.kind == "vol") & ~two_sided)


def drop_duplicates(quotes: pd.DataFrame) -> None:
    rows = quotes[live(quotes)]
    rows = rows[rows.duplicated(CONTRACT, keep=False)]
    if rows.empty:
        return
    rows = rows.assign(
        value=rows.price.fillna(rows.implied_vol).fillna(rows.bid_vol), width=rows.ask - rows.bid
    )
    contracts = rows.groupby(CONTRACT, dropna=False)
    # Overlapping downloads have stamps that tell them apart, and old Cboe files list each exchange's quote.
    conflicting = (contracts.value.transform("nunique") > 1) & (contracts.date.transform("nunique") < 2)
    one_market = contracts.bid.transform("max") <= contracts.ask.transform("min")
    if (conflicting := conflicting & ~one_market).sum() > 0.5 * live(quotes).sum():
        first, second = rows[conflicting].sort_values(CONTRACT, kind="stable").line.iloc[:2]
        likeliest = "call" if rows.call.isna().all() and is_priced(rows).all() else "date"
        raise QuoteError(
            f"{sources(rows)} has different quotes for the same options, as on lines {first} and {second}. "
            "If they are of several dates, underlyings or sides, name the column that tells them apart, as "
            f"in {column_option(likeliest)}; or read one file, or one {option('sheet')}."
        )
    ranked = rows.sort_values(["date", "width"], ascending=[False, True], kind="stable")
    drop_labelled(quotes, ranked.index[ranked.duplicated(CONTRACT)], "duplicate")


def _steps(rows: pd.DataFrame, values: str) -> pd.Series:
    """The change in a value from each strike to the next, within one expiry and side."""
    rows = rows.sort_values("strike")
    steps = rows.groupby(["maturity", "call"], dropna=False)[values].diff()
    return steps[steps.notna() & (steps != 0)]


def _not_prices(quotes: pd.DataFrame, why: str) -> QuoteError:
    return QuoteError(
        f"{sources(quotes)}: {why}. If the quotes are vols, say so with {option('bids_are', 'vols')}. If "
        f"they are prices, name the column of calls and puts with {column_option('call')}, or give them all "
        f"one side with {option('side', 'call')}, 'put' or 'otm'."
    )


def check_sides(quotes: pd.DataFrame, options: Options) -> None:
    """Calls get cheaper as the strike rises, and puts dearer. Quotes that do not are something else."""
    priced = live(quotes) & is_priced(quotes)
    unsided = priced & quotes.call.isna()
    if unsided.any() and options.side is None:
        rising = _steps(quotes[unsided], "price") > 0
        if (quotes.kind[unsided] == "spread").any() or rising.nunique() != 1:
            raise _not_prices(
                quotes, "nothing says whether the quotes are prices of calls, prices of puts or vols"
            )
        quotes["call"] = quotes.call.mask(unsided, float(not rising.iloc[0]))
        trend, side = ("rise", "puts") if rising.iloc[0] else ("fall", "calls")
        options.note(
            f"The prices {trend} with the strike, so they were read as {side}. "
            f"Otherwise set {option('side')}."
        )
    wrong = []
    for call, what in ((1, "calls mostly rise"), (0, "puts mostly fall")):
        steps = _steps(quotes[priced & (quotes.call == call)], "price")
        if len(steps) >= 2 and ((steps > 0) == call).mean() > 0.5:
            wrong.append(what)
    if len(wrong) == 2:
        raise QuoteError(
            f"{sources(quotes)}: {' and '.join(wrong)} with the strike, so the sides look swapped. If puts "
            "are on the left, put a line 'Puts,Calls' above the header. "
            f"Otherwise check {column_option('call')}."
        )
    if wrong:
        raise _not_prices(quotes, f"the quotes of {wrong[0]} with the strike, as no prices do")


def check_intrinsic(quotes: pd.DataFrame) -> None:
    """Prices that are far below the payoff are in another unit."""
    payoff = quotes.discount * np.where(quotes.call == 1, 1, -1) * (quotes.forward - quotes.strike)
    deep = live(quotes) & is_priced(quotes) & quotes.call.notna() & (payoff > 0.03 * quotes.forward)
    if deep.sum() >= 2 and (quotes.price < 0.5 * payoff)[deep].mean() > 0.5:
        raise QuoteError(
            f"{sources(quotes)}: most quotes in the money are far below their payoff. If they are vols, say "
            f"{option('bids_are', 'vols')}; if in units of the underlying, {option('bids_are', 'coin')}. "
            f"Otherwise check {option('spot')}."
        )


def check_grid_holds_vols(quotes: pd.DataFrame, options: Options) -> None:
    """No smile runs one way over a factor of ten, as prices do."""
    rows = quotes[live(quotes) & quotes.grid]
    if options.vol_unit is None and len(rows):
        smiles = rows.groupby("maturity").implied_vol
        if (smiles.max() / smiles.min()).median() > 10 and (_steps(rows, "implied_vol") > 0).nunique() == 1:
            raise QuoteError(
                f"{sources(rows)}: the grid looks like prices, and grids are read as vols. Give prices a row "
                f"each, or confirm that these are vols with {option('vol_unit', 'percent')} or 'decimal'."
            )
