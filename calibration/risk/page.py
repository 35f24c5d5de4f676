"""A book's risk as one page."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..results import plots
from ..results.overview import WIDTH
from ..results.page import Page
from ..results.tables import formatted, model_name, subject, verdict
from . import tables
from .summary import Summary, quote_vega_or_why

_MOST_LABELS = 24


def _draw_ladder(figure: Figure, profits: pd.DataFrame) -> None:
    figure.set_size_inches(WIDTH, 3.8)
    axes, widest = figure.add_subplot(), max(np.abs(profits.columns).max(), 1e-9)
    for shift, values in profits.items():
        colour = (
            colormaps["coolwarm"](0.5 + np.sign(shift) * (0.2 + 0.3 * abs(shift) / widest))
            if shift
            else "black"
        )
        axes.plot(
            100 * profits.index, values, ".-", color=colour, linewidth=1.3, label=f"{100 * shift:+g} points"
        )
    axes.axhline(0, color="grey", linewidth=0.7)
    axes.set(xlabel="move in the spot, %", ylabel="profit")
    axes.legend(
        title="move in every vol", frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5)
    )
    plots.tidy(axes)


def _draw_vegas(figure: Figure, risk: Summary, vegas: dict[str, pd.DataFrame]) -> None:
    figure.set_size_inches(WIDTH, 3.4 * len(vegas))
    for (title, table), (left, right) in zip(
        vegas.items(), figure.subplots(len(vegas), 2, squeeze=False, width_ratios=[2, 1]), strict=True
    ):
        for axes, sums, names in (
            (left, table.sum(axis=1), tables.labels(risk, table.index)),
            (right, table.sum(), list(table.columns)),
        ):
            places, every = np.arange(len(sums)), -(-len(sums) // _MOST_LABELS) or 1
            axes.bar(
                places, tables.POINT * sums, color=[plots.MARKET if v >= 0 else plots.MISSED for v in sums]
            )
            axes.set_xticks(places[::every], names[::every], rotation=45, ha="right")
            plots.tidy(axes)
        left.set(title=f"{title}, by expiry", ylabel="money for one vol point")
        right.set(title="by strike / spot")


def render(risk: Summary) -> str:
    fit, through, rows = risk.fit, quote_vega_or_why(risk), risk.rows
    page = Page(
        "Book risk", f"{len(rows):,} positions, under {model_name(fit.model)} fitted to {subject(fit)}"
    )
    grade, words = verdict(fit)
    page.text(f"The fit: {words}", grade)
    page.figures({f"{row.total} ({row.unit})": row.amount for row in tables.totals(risk).itertuples()})
    notes = (note for note in risk.book.notes if note.startswith("Warning"))
    page.lines([*notes, *risk.warnings, *[through] * isinstance(through, str)])
    page.heading("Ladder", tables.TITLES["ladder"])
    page.picture("Profit by move in the spot, for each move in the vols", _draw_ladder, tables.profits(risk))
    page.table(tables.ladder(risk))
    page.heading(
        "Vega", "Black's is where the options are. Through the calibration, it is which quotes move the book."
    )
    vegas = {"black_vega": risk.black_vega} | ({} if isinstance(through, str) else {"quote_vega": through})
    titled = dict(zip(("Black vega", "Vega through the calibration"), vegas.values(), strict=False))
    page.picture("Vega by expiry and by strike", _draw_vegas, risk, titled)
    for name, table in vegas.items():
        page.table(tables.vega(risk, table), tables.TITLES[name])
    page.heading("By expiry", tables.TITLES["by_expiry"])
    page.table(tables.by_expiry(risk))
    page.heading("Positions", "For one unit each. Greeks are per unit and per year.")
    shown = rows.drop(columns=["vanna", "volga"], errors="ignore")
    page.table(shown.assign(**{name: formatted(shown[name], "z.6g") for name in shown.select_dtypes(float)}))
    return page.html()
