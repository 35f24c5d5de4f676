"""What each option pays and when it may be exercised, and from that the book's parts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxprice as jp

from ...building.style import Style, style_by_name
from ...reading.errors import option, shown
from ...reading.exchanges import EXCHANGES
from ...reading.table import Column
from ..book import Part, Share
from .barriers import Barriers, barriers
from .facts import Facts
from .rows import Rows, only
from .vanillas import Vanillas

_MOST_DATES = 100_000
_IF_NOT = f"Otherwise give {option('style')}, or a column `style`."


class Products(NamedTuple):
    """`product` is underlying, vanilla, digital or barrier. Numbers are NaN where a row has none."""

    product: np.ndarray
    style: np.ndarray
    pays: np.ndarray
    knock: np.ndarray
    barriers: Barriers
    dates: np.ndarray
    rebate: np.ndarray
    payout: np.ndarray


def _inferred_style(rows: Rows, name: str | None, exchange: int) -> str:
    """As for quotes, but that a book has no prices to show early exercise."""
    style = style_by_name(name, EXCHANGES[exchange])
    if style is Style.PERHAPS_AMERICAN:
        rows.note(
            f"Warning: options with no style were read as European. If {shown(name)} is a stock or an ETF, "
            f"they are American: say {option('style', 'american')}."
        )
        return "European"
    found = "American" if style is Style.LIKELY_AMERICAN else "European"
    why = ", as those on US stocks and funds are" if found == "American" else ""
    rows.note(f"Options with no style were read as {found}{why}. {_IF_NOT}")
    return found


def _styles(rows: Rows, facts: Facts, names: Column, vanilla: np.ndarray) -> np.ndarray:
    """Only a vanilla is taken to be American without a word of it in its row."""
    fields, surface, given = rows.fields, rows.given.surface, rows.given.options.style
    styles = np.where(facts.has("style") & (given != "european"), facts["style"], "European")
    if given is not None:
        return np.where(vanilla, given.title(), styles)
    unsaid = vanilla & ~facts.has("style")
    # A row's own symbol tells its exchange, so that its style does not depend on the rows around it.
    exchanges = np.full(len(rows), EXCHANGES.index(fields.vendor.exchange))
    if fields.contracts is not None:
        exchanges = np.where(fields.contracts.exchange.isna(), exchanges, fields.contracts.exchange).astype(
            int
        )
    fitted = None if surface is None else surface.underlying
    keys = pd.DataFrame({"name": names.spread(np.arange(len(names.distinct))), "exchange": exchanges})[unsaid]
    for (name, exchange), group in keys.groupby(["name", "exchange"]):
        styles[group.index] = _inferred_style(rows, names.distinct[name] or fitted, exchange)
    return styles


def _only_for(rows: Rows, role: str, allowed: np.ndarray, what: str) -> np.ndarray:
    """A term's numbers. In a row that cannot have it, 0 is as good as none."""
    values = rows.merged(role)
    rows.require(
        allowed | (np.nan_to_num(values) == 0),
        f"the row has a number under {role}, but is not {what}. Say what it is in a column `product` or "
        f"`style`, clear the cell, or ignore the column with {option('ignore')}",
    )
    rows.require(~(values < 0), f"the {role} must not be negative")
    return np.where(allowed, values, np.nan)


def _dates(rows: Rows, facts: Facts, barrier: np.ndarray, bermudan: np.ndarray) -> np.ndarray:
    dates = _only_for(rows, "dates", barrier | bermudan, "a barrier or a Bermudan")
    counted, monitoring = ~np.isnan(dates), facts["monitoring"]
    rows.require(
        ~counted | ((dates % 1 == 0) & (dates >= 1) & (dates <= _MOST_DATES) & (monitoring != "continuous")),
        f"the count of dates must be a whole number from 1 to {_MOST_DATES:,}, or empty for continuous "
        "monitoring",
    )
    rows.require(
        counted | ~(bermudan | (barrier & (monitoring == "discrete"))),
        "the option is watched on certain dates. Give the count of those left, equally spaced, in a column "
        "`dates`",
    )
    if (barrier & ~counted & ~facts.has("monitoring")).any():
        rows.note("Barriers with no count in a column `dates` were read as monitored continuously.")
    return dates


def products(rows: Rows, facts: Facts, terms: Vanillas, names: Column, share: np.ndarray) -> Products:
    levels = barriers(rows, facts, terms.strike)
    product = np.where(facts.has("product"), facts["product"], "vanilla")
    rows.require(~share | (product == "vanilla"), "the option has no strike or expiry")
    product = np.where(share, "underlying", product)
    barrier, digital, vanilla = (product == name for name in ("barrier", "digital", "vanilla"))
    rows.require(
        digital | share | ~facts.has("pays"), "the row says what it pays, but not that it is a digital"
    )
    style = _styles(rows, facts, names, vanilla)
    rows.require(
        vanilla | share | (style == "European"),
        lambda row: (
            f"a {product[row]} with {style[row]} exercise cannot be priced. Take the row out or, if it is "
            "exercised only at expiry, write European"
        ),
    )
    pays = only(digital, np.where(facts.has("pays"), facts["pays"], "cash"))
    payout = _only_for(rows, "payout", pays == "cash", "a cash digital")
    rows.require(payout != 0, "a digital's payout must be above 0")
    if not np.isnan(payout).all():
        rows.note(
            "A digital's price is for a payout of 1. Its own payout is in its multiplier, and so in its "
            "value."
        )
    dates = _dates(rows, facts, barrier, vanilla & (style == "Bermudan"))
    rebate = _only_for(rows, "rebate", barrier, "a barrier")
    return Products(product, style, pays, facts["knock"], levels, dates, rebate, payout)


def _barrier(rows: np.ndarray, terms: dict[str, np.ndarray], found: Products) -> Part:
    first, (lower, upper, ways) = rows[0], found.barriers
    way, knock, counted = ways[first], found.knock[first], not np.isnan(found.dates[first])
    rebate = np.nan_to_num(found.rebate[rows])
    contract = jp.Barrier(
        **terms,
        lower=None if way == "up" else lower[rows],
        upper=None if way == "down" else upper[rows],
        knock=knock,
        dates=found.dates[rows] if counted else None,
        **{"rebate": rebate} if rebate.any() else {},
    )
    kind = f"double knock-{knock}" if way == "double" else f"{way}-and-{knock}"
    return Part(rows, contract, f"discrete {kind}" if counted else kind)


def _part(rows: np.ndarray, vanillas: Vanillas, found: Products) -> Part:
    terms = {name: values[rows] for name, values in vanillas._asdict().items()}
    product, style, pays = found.product[rows[0]], found.style[rows[0]], found.pays[rows[0]]
    if product == "underlying":
        return Part(rows, Share(**terms), "underlying")
    if product == "digital":
        return Part(rows, jp.Digital(**terms, pays=pays), f"{pays} digital")
    if product == "barrier":
        return _barrier(rows, terms, found)
    if style == "Bermudan":
        return Part(rows, jp.Bermudan(**terms, dates=found.dates[rows]), "Bermudan")
    return Part(rows, (jp.American if style == "American" else jp.European)(**terms), str(style))


def parts(vanillas: Vanillas, found: Products) -> tuple[Part, ...]:
    """One for each kind of contract, in order of appearance."""
    style = only(found.product == "vanilla", found.style)
    keys = (found.product, style, found.pays, found.knock, found.barriers.way, np.isnan(found.dates))
    kinds = np.zeros(len(style), int)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        kinds = pd.factorize(kinds * len(distinct) + codes)[0]
    return tuple(_part(np.flatnonzero(kinds == kind), vanillas, found) for kind in range(kinds.max() + 1))
