"""A book's value, its Greeks, its vega by bucket and a ladder."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.internal import HasTransform, Real

from ..fitting.events import is_mixture
from ..reading.exchanges import DAYS_A_YEAR, moment_of
from ..results.fit import Fit
from ..results.saving import plain
from .book import Book, Share, require_uncrossed
from .shifts import AT_ONCE, Shifter
from .valuing import as_columns, by_part, cautions

UNITS = {
    "value": "in money",
    "delta": "in units of the underlying",
    "cash_delta": "in money: delta × spot",
    "gamma": "delta per unit of spot",
    "cash_gamma": "cash delta per 1% of spot",
    "theta": "money per year",
    "rho": "money per 1.00 of rate",
    "black_vega": "money per 1.00 of implied vol",
    "model_vega": "money per 1.00 of the model's own vol today",
}
_BANDS = (0, 0.8, 0.9, 0.97, 1.03, 1.1, 1.2, np.inf)
_BAND_NAMES = ("<80%", "80-90%", "90-97%", "97-103%", "103-110%", "110-120%", ">120%")
_STEP = 1e-3  # In vol, for Black's vega.


def _bucketed(values: np.ndarray, maturity: np.ndarray, moneyness: np.ndarray) -> pd.DataFrame:
    bands = pd.cut(moneyness, _BANDS, labels=_BAND_NAMES, right=False)
    sums = (
        pd.Series(values).groupby([maturity, bands], observed=False).agg(lambda each: each.to_numpy().sum())
    )
    counts = pd.Series(values).groupby([maturity, bands], observed=False).size()
    return sums.where(counts > 0, 0.0).unstack().rename_axis(index="maturity", columns="strike / spot")


class Summary:
    """The figures of a `Risk`."""

    def __init__(self, fit: Fit, book: Book, spot_shifts: np.ndarray, vol_shifts: np.ndarray) -> None:
        self.fit, self.book, self._shifts, self._shifter = fit, book, (spot_shifts, vol_shifts), Shifter(fit)
        self._spot = spot = fit.surface.spot
        require_uncrossed(book, spot)
        self._greeks = list(
            by_part(lambda each: jp.greeks_batch(fit.model, each, fit.market, chunk_size=AT_ONCE), book)
        )
        columns = as_columns(self._greeks, len(book))
        own = {
            name: np.full(len(book), np.nan) for name in ("maturity", "strike", "implied_vol", "black_vega")
        }
        kinds, today = np.empty(len(book), object), np.array([spot])
        for rows, contract, kind in book.parts:
            prices, terms, kinds[rows] = columns["price"][None, rows], contract.vanilla(), kind
            if terms is not None and not isinstance(contract, Share):
                own["maturity"][rows], own["strike"][rows] = contract.maturity, terms.strike
            own["implied_vol"][rows] = self._shifter.vols(contract, today, prices)[0]
            down, up = self._shifter.gains(contract, today, prices, np.array([-_STEP, _STEP]))[0]
            own["black_vega"][rows] = (up - down) / (2 * _STEP) + 0 * prices[0]
        table = pd.DataFrame({"line": book.lines, "kind": kinds, "size": book.size} | own | columns)
        self.rows = table.rename(columns={"vega": "model_vega"})
        self.warnings = tuple(cautions(fit, book))

    def __repr__(self) -> str:
        return f"Risk({', '.join(f'{name}={value:.6g}' for name, value in self.totals.items())})"

    @cached_property
    def _held(self) -> pd.DataFrame:
        """Each row's share of the totals."""
        rows = self.rows.rename(columns={"price": "value"})
        rows = rows.assign(cash_delta=rows.delta * self._spot, cash_gamma=rows.gamma * self._spot**2 / 100)
        held = rows[[name for name in UNITS if name in rows]].mul(rows["size"], axis=0)
        return held.where(rows["size"] != 0, 0.0, axis=0)

    @property
    def totals(self) -> dict[str, float]:
        """By name; `units` says what each is in. A total is NaN if any row's is."""
        return self._held.sum(skipna=False).to_dict()

    @property
    def units(self) -> dict[str, str]:
        return {name: UNITS[name] for name in self._held}

    @cached_property
    def by_expiry(self) -> pd.DataFrame:
        """The totals for each `maturity`, with its `expiry`. The underlying's maturity is NaN."""
        maturity = self.rows.maturity
        missing = self._held.isna().groupby(maturity, dropna=False).any()
        table = self._held.groupby(maturity, dropna=False).sum().mask(missing)
        return pd.concat([expiries(self.fit, table.index).rename("expiry"), table], axis=1)

    @cached_property
    def black_vega(self) -> pd.DataFrame:
        """By the options' own maturity and strike, per 1.00 of vol."""
        rows = self.rows[self.rows.maturity.notna()]
        return _bucketed(
            self._held.black_vega[rows.index].to_numpy(),
            rows.maturity.to_numpy(),
            rows.strike.to_numpy() / self._spot,
        )

    @cached_property
    def quote_vega(self) -> pd.DataFrame:
        """Through the calibration: by the maturity and strike of the quotes, per 1.00 of their vols."""
        fit, size = self.fit if self.fit.settings else self._shifter.refitted(0.0), self.book.size

        def value(model: HasTransform) -> Real:
            if is_mixture(model):
                return jp.price(model, self.book.portfolio, fit.market)
            # The Greeks already hold the gradient in the parameters.
            gains = (
                (jax.numpy.tensordot(size[part.rows], slope, 1) * leaf).sum()
                for part, greeks in self._greeks
                for slope, leaf in zip(jax.tree.leaves(greeks.params), jax.tree.leaves(model), strict=True)
            )
            return sum(gains)

        quotes = fit.surface.to_frame()
        return _bucketed(
            fit.sensitivities(value), quotes.maturity.to_numpy(), quotes.strike.to_numpy() / self._spot
        )

    @cached_property
    def ladder(self) -> pd.DataFrame:
        """The book's value, with a row for each shift of the spot, and a column for each of the vols."""
        spots, vols = self._shifts
        size = self.book.size
        values = sum(
            self._shifter.ladder(part.contract, size[part.rows], self._spot * (1 + spots), vols)
            for part in self.book.parts
        )
        return pd.DataFrame(values, pd.Index(spots, name="spot_shift"), pd.Index(vols, name="vol_shift"))

    def to_dict(self) -> dict[str, Any]:
        """Everything but the single rows, ready for JSON. None stands for NaN."""

        def records(table: pd.DataFrame) -> list[dict[str, Any]]:
            return [
                {
                    "expiry": expiry,
                    "maturity": maturity,
                    "vega": row.sum(skipna=False),
                    "by_strike": row.to_dict(),
                }
                for expiry, (maturity, row) in zip(
                    expiries(self.fit, table.index), table.iterrows(), strict=True
                )
            ]

        through, ladder = quote_vega_or_why(self), self.ladder
        return plain(
            self.totals
            | {
                "spot": self._spot,
                "date": self.fit.date,
                "units": self.units,
                "by_expiry": self.by_expiry.reset_index().to_dict("records"),
                "vega_by_expiry": records(self.black_vega),
                "quote_vega_by_expiry": None if isinstance(through, str) else records(through),
                "ladder": {
                    "spot_shifts": ladder.index.tolist(),
                    "vol_shifts": ladder.columns.tolist(),
                    "values": ladder.to_numpy().tolist(),
                },
                "warnings": [*self.warnings, *[through] * isinstance(through, str)],
            }
        )


def expiries(fit: Fit, maturities: pd.Index) -> pd.Series:
    """The date of each maturity: as quoted, or else counted from the fit's date. NaT if unknown."""
    quoted = fit.surface.expiries().set_index("maturity").expiry.reindex(maturities)
    if (today := fit.date) is None:
        return quoted
    counted = moment_of(today) + pd.to_timedelta(DAYS_A_YEAR * maturities, "D")
    return quoted.fillna(pd.Series(counted.normalize(), maturities))


def quote_vega_or_why(risk: Summary) -> pd.DataFrame | str:
    """`quote_vega`, or why there is none, as for a fit that has not converged."""
    try:
        return risk.quote_vega
    except ValueError as error:
        return f"There is no vega through the calibration: {error}."
