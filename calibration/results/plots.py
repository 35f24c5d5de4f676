"""A fit's smiles, drawn from `Fit.to_frame()`, and what all pictures share."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

MARKET, MODEL, MISSED, _GRID = "#2b6cb0", "#dd6b20", "#c53030", "#e6e8eb"


def expiry_label(maturity: float, expiry: pd.Timestamp | None) -> str:
    days = 365 * maturity
    term = f"{days:.3g} days" if days < 365 else f"{maturity:.2f} years"
    return term if pd.isna(expiry) else f"{expiry:%Y-%m-%d} ({term})"


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=_GRID, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8)


def _draw_smile(axes: Axes, smile: pd.DataFrame) -> None:
    if {"bid_vol", "ask_vol"} <= set(smile):
        bid, ask = 100 * smile.bid_vol, 100 * smile.ask_vol
        axes.vlines(smile.strike, bid, ask, color=MARKET, alpha=0.4, linewidth=1.5, label="bid to ask")
    axes.plot(smile.strike, 100 * smile.implied_vol, ".", color=MARKET, markersize=3.5, label="market")
    marker = "x" if len(smile) < 3 else ""
    axes.plot(smile.strike, 100 * smile.model_vol, color=MODEL, linewidth=1.4, marker=marker, label="model")
    first = smile.iloc[0]
    axes.axvline(first.forward, color="grey", linewidth=0.7, linestyle=":", label="forward")
    axes.set_title(expiry_label(first.maturity, first.get("expiry")), fontsize=9)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    at_least(axes, 1)
    tidy(axes)


def _draw_misses(axes: Axes, smile: pd.DataFrame) -> None:
    """At the scale of a whole smile, a model that misses every spread still looks perfect."""
    if "inside_spread" in smile:
        low, high = (100 * (smile[side] - smile.implied_vol) for side in ("bid_vol", "ask_vol"))
        axes.vlines(smile.strike, low, high, color=MARKET, alpha=0.4, linewidth=1.5)
        missed = smile[~smile.inside_spread.fillna(True).astype(bool)]
        axes.plot(
            missed.strike, 100 * missed.error, ".", color=MISSED, markersize=4, zorder=3, label="outside"
        )
    axes.plot(smile.strike, 100 * smile.error, color=MODEL, linewidth=1)
    axes.axhline(0, color="grey", linewidth=0.7)
    axes.locator_params(axis="y", nbins=3)
    tidy(axes)


def draw_smiles(figure: Figure, frame: pd.DataFrame, max_expiries: int, errors: bool = False) -> None:
    """A panel for each expiry, or for `max_expiries` evenly chosen ones."""
    if max_expiries < 1:
        raise ValueError(f"max_expiries must be at least 1, got {max_expiries}")
    smiles = [smile for _, smile in frame.groupby("maturity")]
    chosen = np.linspace(0, len(smiles) - 1, min(len(smiles), max_expiries)).round().astype(int)
    columns = min(4, len(chosen)) if len(chosen) not in (5, 6, 9) else 3
    rows = math.ceil(len(chosen) / columns)
    figure.set_size_inches(max(6, 2.9 * columns), max(4, (2.3 + errors) * rows + 0.7))
    grid = figure.add_gridspec(rows * (1 + errors), columns, height_ratios=[2, *[1] * errors] * rows)
    for place, index in enumerate(chosen):
        row, column = divmod(place, columns)
        axes = figure.add_subplot(grid[row * (1 + errors), column])
        _draw_smile(axes, smiles[index])
        axes.set_ylabel("" if column else "implied vol, %", fontsize=9)
        if errors:
            axes.tick_params(labelbottom=False)
            axes = figure.add_subplot(grid[2 * row + 1, column], sharex=axes)
            _draw_misses(axes, smiles[index])
            axes.set_ylabel("" if column else "error, points", fontsize=9)
        if place >= len(chosen) - columns:
            axes.set_xlabel("strike", fontsize=9)
    entries = {
        name: line
        for axes in figure.axes[:2]
        for line, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False, fontsize=9)


def in_days(axis: Axis) -> None:
    """Labels a logarithmic axis of days to expiry."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda days, _: f"{days:g}"))
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text("days to expiry")


def by_days(axes: Axes, label: str) -> None:
    """Finishes a chart against the days to expiry."""
    axes.set(xscale="log", ylabel=label)
    in_days(axes.xaxis)
    axes.ticklabel_format(axis="y", useOffset=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9)
    tidy(axes)


def at_least(axes: Axes, span: float) -> None:
    """Keeps a flat line from being magnified until its rounding shows."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)
