"""How much of each position is held: its signed quantity, and its multiplier."""

import numpy as np

from ...reading.errors import column_option, listed, option, shown
from ...reading.exchanges import EXCHANGES, US
from .facts import Facts
from .rows import Rows


def quantities(rows: Rows, facts: Facts) -> np.ndarray | None:
    """A row that is sold is short, whether or not its quantity has a sign as well."""
    sources = facts.sources.get("direction", [])
    quantity = None
    if rows.under("quantity"):
        quantity = rows.merged("quantity")
        rows.require(~np.isnan(quantity), "there is no quantity")
    elif rows.fields.table.settle("whether there are directions", bool(sources) or None):
        rows.note(
            f"Rows are bought or sold, but have no quantities, so each is 1. See {column_option('quantity')}."
        )
        quantity = np.ones(len(rows))
    rows.fields.table.settle(
        "whether there are quantities", quantity is not None, "give every row a quantity"
    )
    if quantity is None:
        return None
    sold, headers = facts["direction"] == "sell", listed(dict.fromkeys(shown(c.header) for _, c in sources))
    rows.require(
        (facts["direction"] != "buy") | (quantity >= 0),
        f"{headers} says that the row is bought, but its quantity is negative. Mend it or, if the quantities "
        f"have the right signs, pass that column through with {option('ignore')}",
    )
    turned = bool((sold & (quantity > 0)).any())
    rows.require_once(
        turned or any(role == "direction" for role, _ in sources),
        facts.has("direction") | (quantity <= 0),
        "the row is neither buy nor sell, though others say which they are. Say which it is or, if the "
        f"quantities have the right signs, pass that column through with {option('ignore')}",
    )
    if turned:
        rows.note(f"Quantities took their signs from {headers}.")
    return np.where(sold, -np.abs(quantity), quantity)


def multipliers(rows: Rows, share: np.ndarray, held: bool) -> np.ndarray:
    """`held` is whether the book has quantities, and so values."""
    for i, (role, column) in enumerate(rows.columns):
        if role == "multiplier":  # Yahoo's word for 100 shares.
            rows.columns[i] = role, column.map(lambda cell: 100 if cell == "REGULAR" else cell)
    written, given = rows.merged("multiplier"), rows.given.multiplier
    written = np.where(share & (written == 0), np.nan, written)
    blank, remedy = np.isnan(written) & ~share, option("multiplier", 100)
    rows.require(~(written <= 0), "the multiplier must be above 0. A short position has a negative quantity")
    rows.require_once(
        given is None and bool((~np.isnan(written) & ~share).any()),
        ~blank,
        "the option has no multiplier, though others have. Write it, or give one for all such, as in "
        f"{remedy}",
    )
    if (share & (written > 1)).any():
        rows.note(
            "Warning: rows of the underlying have a multiplier above 1, and their quantities were "
            "multiplied by it."
        )
    contracts = rows.fields.contracts
    if (
        given is None
        and contracts is not None
        and (blank & (contracts.exchange == EXCHANGES.index(US))).any()
    ):
        rows.note(
            f"{'Warning: there' if held else 'There'} is no multiplier, so it is 1, but US options with such "
            f"symbols are usually on 100 units. If so, say {remedy}."
        )
    return np.where(blank, given or 1.0, np.nan_to_num(written, nan=1.0))
