"""The charts that open a report: errors, term structures, curves and densities."""

import itertools
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure

import jaxprice as jp

from ..building.surface import Surface
from ..fitting.term_structure import at_the_money
from .plots import MARKET, MISSED, MODEL, at_least, by_days, expiry_label, in_days, tidy
from .record import Record
from .remarks import carry

WIDTH = 11.6
COLOURS = (MODEL, "#2f855a", "#805ad5", MISSED, "#319795", "#d69e2e", "#718096")
_BANDS = (-10, -3, -1, 1, 3, 10)
_SHADES = ("#1a365d", "#3182ce", "#90cdf4", "#cbd5c0", "#feb2b2", "#e53e3e", "#742a2a")


def draw_errors(figure: Figure, frame: pd.DataFrame, expiries: pd.DataFrame) -> None:
    """Each quote at its distance from the money and its maturity, coloured by its error."""
    figure.set_size_inches(WIDTH, 4.6)
    axes, beside = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    deviations = np.log(frame.strike / frame.forward) / (frame.implied_vol * np.sqrt(frame.maturity))
    if "inside_spread" in frame:
        half = ((frame.ask_vol - frame.bid_vol) / 2).clip(lower=1e-9)
        errors, unit = (frame.model_vol - frame.bid_vol) / half - 1, "half-spreads"
        shades, scale = ListedColormap(_SHADES), BoundaryNorm(_BANDS, len(_SHADES), extend="both")
        beside.plot(100 * expiries.inside_spread, 365 * expiries.maturity, ".-", color=MODEL, linewidth=1)
        beside.set(xlabel="inside the spread, %", xlim=(-4, 104))
    else:
        errors, unit = 100 * frame.error, "vol points"
        limit = max(float(errors.abs().quantile(0.98)), 0.25)
        shades, scale = colormaps["coolwarm"], Normalize(-limit, limit)  # type: ignore[assignment]
        beside.plot(100 * expiries.rmse, 365 * expiries.maturity, ".-", color=MODEL, linewidth=1)
        beside.set(xlabel="RMSE, vol points", xlim=(0, None))
    order, size = errors.abs().dropna().sort_values().index, float(np.clip(12000 / len(frame), 12, 70))
    points = axes.scatter(
        deviations[order], 365 * frame.maturity[order], size, errors[order], cmap=shades, norm=scale
    )
    axes.set(yscale="log", xlabel="log(strike / forward), in standard deviations")
    in_days(axes.yaxis)
    figure.colorbar(points, ax=axes, label=f"model less market, {unit}", extend="both", pad=0.02)
    tidy(axes)
    tidy(beside)


def draw_term_structures(figure: Figure, frames: Mapping[str, pd.DataFrame]) -> None:
    """The market's, and those of one or more models on the same quotes."""
    figure.set_size_inches(WIDTH, 3.6)
    market = at_the_money(next(iter(frames.values())))
    models = {name: at_the_money(frame, "model_vol") for name, frame in frames.items()}
    charts = ("vol", 100, "implied vol at the forward, %"), ("skew", 1, "skew, vol points for 1% of strike")
    for axes, (column, unit, label) in zip(figure.subplots(1, 2), charts, strict=True):
        axes.plot(
            365 * market.maturity, unit * market[column], "o", color=MARKET, markersize=4, label="market"
        )
        for (name, terms), colour in zip(models.items(), itertools.cycle(COLOURS), strict=False):
            axes.plot(
                365 * terms.maturity, unit * terms[column], ".-", color=colour, markersize=2, label=name
            )
        at_least(axes, unit / 100)
        by_days(axes, label)


def draw_carry(figure: Figure, surface: Surface) -> None:
    figure.set_size_inches(WIDTH, 3.2)
    table, (rates, forwards) = carry(surface), figure.subplots(1, 2)
    for column, label, colour in (("rate", "zero rate", MARKET), ("dividend", "dividend yield", MODEL)):
        rates.plot(365 * table.maturity, 100 * table[column], ".-", color=colour, linewidth=1, label=label)
    at_least(rates, 1)
    by_days(rates, "% a year")
    forwards.plot(365 * table.maturity, table.forward, ".-", color=MARKET, linewidth=1)
    forwards.axhline(surface.spot, color="grey", linewidth=0.7, linestyle=":", label="spot")
    at_least(forwards, surface.spot / 100)
    by_days(forwards, "forward")


def draw_densities(figure: Figure, fit: Record) -> None:
    """Of the log price in standard deviations, so that the expiries share an axis. Logs show the tails."""
    figure.set_size_inches(WIDTH, 3.6)
    terms, expiries = at_the_money(fit.surface.to_frame()), fit.surface.expiries()
    chosen = np.unique(np.linspace(0, len(terms) - 1, 4).round().astype(int))
    u, deviation = np.linspace(-6, 4, 201), np.sqrt(terms.variance.to_numpy()[chosen, None])
    levels = expiries.forward.to_numpy()[chosen, None] * np.exp(deviation * u)
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):  # It leaves a gap.
        found = jp.density(fit.model, levels, terms.maturity.to_numpy()[chosen, None], fit.market)
    plain, logarithmic = figure.subplots(1, 2)
    for axes in (plain, logarithmic):
        for row, values, shade in zip(
            chosen, np.asarray(found) * levels * deviation, (0, 0.35, 0.6, 0.85), strict=False
        ):
            label = expiry_label(expiries.maturity[row], expiries.expiry[row])
            axes.plot(u, values, color=colormaps["viridis"](shade), linewidth=1.4, label=label)
        axes.set_xlabel("log(price / forward), in standard deviations at the money")
        tidy(axes)
    plain.set(ylabel="density", ylim=(0, None))
    plain.legend(frameon=False, fontsize=9)
    logarithmic.set(yscale="log", ylim=(1e-4, 2), ylabel="the same, on a log scale")
