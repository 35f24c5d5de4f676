"""The pages and charts of a comparison and of a history."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from ..results import overview, plots, tables
from ..results.fit import Fit
from ..results.page import Page


def _draw_scores(figure: Figure, fits: Mapping[str, Fit]) -> None:
    figure.set_size_inches(overview.WIDTH, 3.6)
    charts = {"rmse": "RMSE, vol points", "inside_spread": "inside the spread, %"}
    if next(iter(fits.values())).inside_spread is None:
        charts = {"rmse": charts["rmse"], "max_error": "largest error, vol points"}
    for axes, (column, label) in zip(figure.subplots(1, 2), charts.items(), strict=True):
        for (name, fit), colour in zip(fits.items(), itertools.cycle(overview.COLOURS), strict=False):
            table = fit.by_expiry()
            axes.plot(365 * table.maturity, 100 * table[column], ".-", color=colour, linewidth=1, label=name)
        axes.set_ylim(bottom=0)
        plots.by_days(axes, label)


def comparison_page(fits: Mapping[str, Fit], table: pd.DataFrame, failures: Mapping[str, str]) -> str:
    best = min(
        fits, key=lambda name: (not fits[name].converged, -(fits[name].inside_spread or 0), fits[name].rmse)
    )
    page, (grade, verdict) = Page("Models compared", tables.subject(fits[best])), tables.verdict(fits[best])
    page.text(f"{best} fits best. {verdict}", grade)
    page.table(table)
    page.text(
        "Errors are in vol points, on the quotes that were fitted. More parameters always help with those."
    )
    page.lines(f"{name} was not fitted: {reason}" for name, reason in failures.items())
    page.heading("Errors by expiry")
    page.picture("Each model's errors by expiry", _draw_scores, fits)
    page.heading("Vol and skew at the money")
    frames = {name: fit.to_frame() for name, fit in fits.items()}
    page.picture("The term structures of vol and skew", overview.draw_term_structures, frames)
    for name, fit in fits.items():
        page.heading(name)
        page.lines([*fit.warnings, *fit.remarks])
        page.picture(f"The errors of {name}", overview.draw_errors, frames[name], fit.by_expiry())
        page.table(tables.parameter_table(fit))
        page.figures(tables.how_made(fit))
    return page.html()


def draw_history(figure: Figure, rows: pd.DataFrame, names: list[str]) -> None:
    charts = {name: rows[name] for name in names} | {
        "spot": rows.spot,
        "30-day vol at the money, %": 100 * rows.atm_vol,
    }
    charts |= {"RMSE, vol points": 100 * rows.rmse, "inside the spread, %": 100 * rows.inside_spread}
    charts = {name: values for name, values in charts.items() if values.notna().any()}
    count, dated = math.ceil(len(charts) / 3), isinstance(rows.index, pd.DatetimeIndex)
    when = rows.index if dated else np.arange(len(rows))
    figure.set_size_inches(overview.WIDTH, 2.3 * count + 0.3)
    for place, (name, values) in enumerate(charts.items(), 1):
        axes, failed = figure.add_subplot(count, 3, place), ~rows.converged.to_numpy()
        axes.plot(when, values, ".-", color=plots.MODEL if name in names else plots.MARKET, linewidth=1)
        axes.plot(when[failed], values[failed], "x", color=plots.MISSED)
        axes.set_title(name, fontsize=10, parse_math=False)
        axes.ticklabel_format(axis="y", useOffset=False)
        if dated:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=6))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        plots.tidy(axes)


def history_page(
    last: Fit, rows: pd.DataFrame, names: list[str], table: pd.DataFrame, failures: Mapping[str, str]
) -> str:
    span, unsettled = f"{table.date.iloc[0]} to {table.date.iloc[-1]}", int((~rows.converged).sum())
    page = Page(
        f"{tables.model_name(last.model)} through time",
        ", ".join(filter(None, (last.surface.underlying, span))),
    )
    verdict = (
        f"{len(rows):,} date(s) were fitted, with a median RMSE of {100 * rows.rmse.median():.2f} vol points."
    )
    troubles = f" {len(failures):,} failed." * bool(failures) + f" {unsettled:,} did not converge." * bool(
        unsettled
    )
    page.text(verdict + troubles, "fair" if troubles else "good")
    page.lines(f"{date}: {reason}" for date, reason in failures.items())
    page.heading("Parameters and errors", "A cross marks a fit that did not converge.")
    page.picture("Each parameter, and the errors, by date", draw_history, rows, names)
    page.heading("By date", "Errors are in vol points.")
    page.table(table)
    page.table(table[["date"]].assign(warnings=rows.warnings)[rows.warnings != ""], "Each date's warnings")
    page.heading("How the last fit was made")
    page.figures(tables.how_made(last))
    return page.html()
