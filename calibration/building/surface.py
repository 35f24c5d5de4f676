"""Implied vols with their forwards and discounts: what a model is fitted to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import jaxprice as jp


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """One underlying's quotes at one time, as implied vols. `read_quotes` makes it.

    Attributes:
        spot: the underlying's price, implied from the forwards where the file has none or a stale one.
        date: the valuation time, on the exchange's clock, or None if the quotes give only maturities.
        underlying: the underlying's name, or None.
        notes: what was assumed or inferred, and warnings.

    >>> from calibration import read_quotes
    >>> quotes = pd.DataFrame({"maturity": 1.0, "strike": [90, 110], "implied_vol": [0.25, 0.2]})
    >>> surface = read_quotes(quotes, spot=100, rate=0.0)
    >>> len(surface), surface.to_frame().call.tolist()
    (2, [False, True])
    """

    _kept: pd.DataFrame
    _dropped: pd.DataFrame
    spot: float
    date: pd.Timestamp | None = None
    underlying: str | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._kept)

    def __repr__(self) -> str:
        name = f"{self.underlying}, " if self.underlying else ""
        date = "" if self.date is None else f"{self.date:%Y-%m-%d}, "
        return (
            f"Surface({name}{date}spot {self.spot:.6g}, {len(self)} quotes at "
            f"{self._kept.maturity.nunique()} maturities, {len(self._dropped)} dropped)"
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each kept quote, sorted by maturity and then strike.

        The columns are `maturity`, `strike`, `forward`, `discount`, `implied_vol` and `call` (the
        out-of-the-money side); where known `expiry`, `bid` and `ask` (prices of that side), `bid_vol`,
        `ask_vol` and `weight`; and the quote's `line` and `source`.
        """
        return self._kept.copy()

    @property
    def dropped(self) -> pd.DataFrame:
        """A row for each quote that was read and not kept, with its `line`, `reason` and `source`."""
        return self._dropped.copy()

    def expiries(self) -> pd.DataFrame:
        """A row for each maturity: `maturity`, `expiry` (NaT if unknown), `forward`, `discount`, `count`."""
        kept = self._kept if "expiry" in self._kept else self._kept.assign(expiry=pd.NaT)
        groups = kept.groupby("maturity")
        return groups[["expiry", "forward", "discount"]].first().assign(count=groups.size()).reset_index()

    @property
    def market(self) -> jp.Market:
        """The spot, and curves of rates and dividends that reproduce each expiry's forward and discount."""
        times, forward, discount = self.expiries()[["maturity", "forward", "discount"]].to_numpy().T
        return jp.Market(
            spot=self.spot,
            rate=jp.ZeroCurve(times=times, rates=-np.log(discount) / times),
            dividend=jp.ZeroCurve(times=times, rates=-np.log(forward * discount / self.spot) / times),
        )
