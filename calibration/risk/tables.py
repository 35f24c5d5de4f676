"""A book's risk as text, for the terminal and the page alike."""

import numpy as np
import pandas as pd

from ..results.tables import formatted
from .summary import Summary, expiries

POINT = 0.01  # Traders read vega for one vol point.
_BY_EXPIRY = {
    "value": ("value", 1),
    "cash_delta": ("cash delta", 1),
    "cash_gamma": ("cash gamma", 1),
    "theta": ("theta/day", 1 / 365),
    "black_vega": ("Black vega", POINT),
}
TITLES = {
    "by_expiry": "By expiry, in money: gamma for 1% of spot, vega for one vol point",
    "black_vega": "Black vega, in money for one vol point, by strike / spot",
    "quote_vega": "Vega through the calibration, for one point of the quotes' vols",
    "ladder": "Profit, in money, as the spot (rows) and every vol (columns) move",
}


def money(values: pd.DataFrame) -> pd.DataFrame:
    """With decimals enough for the largest to show five digits. A missing number says that it is."""
    largest = np.nanmax(np.abs(values.to_numpy(float)), initial=1e-3)
    decimals = int(np.clip(4 - np.floor(np.log10(largest)), 0, 6))
    return values.apply(formatted, spec=f"z,.{decimals}f").replace("", "n/a")


def totals(risk: Summary) -> pd.DataFrame:
    amounts = [
        "n/a" if np.isnan(a) else f"{a:z.6g}" if abs(a) < 1e3 else f"{a:,.2f}" for a in risk.totals.values()
    ]
    names = [name.replace("_", " ").replace("black", "Black") for name in risk.totals]
    return pd.DataFrame({"total": names, "amount": amounts, "unit": list(risk.units.values())})


def labels(risk: Summary, maturities: pd.Index) -> list[str]:
    return [
        "underlying" if pd.isna(time) else f"{time:.4g}y" if pd.isna(date) else f"{date:%Y-%m-%d}"
        for time, date in zip(maturities, expiries(risk.fit, maturities), strict=True)
    ]


def _with_total(risk: Summary, table: pd.DataFrame) -> pd.DataFrame:
    """Maturities that share a label, as a day's morning and afternoon do, share a row."""
    names = pd.Index(labels(risk, table.index), name="expiry")
    rows = table.groupby(names, sort=False).sum().mask(table.isna().groupby(names, sort=False).any())
    rows.loc["total"] = table.sum(skipna=False)
    return money(rows).rename_axis(columns=None).reset_index()


def by_expiry(risk: Summary) -> pd.DataFrame:
    table = risk.by_expiry
    return _with_total(
        risk, pd.DataFrame({title: table[name] * scale for name, (title, scale) in _BY_EXPIRY.items()})
    )


def vega(risk: Summary, table: pd.DataFrame) -> pd.DataFrame:
    """Without the rows and columns that would show only zeros."""
    shown = ~(table.abs() <= 1e-6 * np.nanmax(np.abs(table.to_numpy(float)), initial=0))
    used = table.loc[shown.any(axis=1), shown.any()].rename(columns=str)
    return _with_total(risk, POINT * used.assign(total=table[shown.any(axis=1)].sum(axis=1, skipna=False)))


def profits(risk: Summary) -> pd.DataFrame:
    return risk.ladder - risk.ladder.at[0.0, 0.0]


def ladder(risk: Summary) -> pd.DataFrame:
    table = money(profits(risk)).rename(
        index=lambda h: f"{100 * h:+g}%", columns=lambda h: f"{100 * h:+g} pts"
    )
    return table.rename_axis(index="spot", columns=None).reset_index()
