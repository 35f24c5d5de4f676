"""Pictures of a fit, drawn from `Fit.to_frame()`."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

_MARKET, _MODEL, _GRID = "#2b6cb0", "#dd6b20", "#e6e8eb"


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
        axes.vlines(smile.strike, bid, ask, color=_MARKET, alpha=0.4, linewidth=1.5, label="bid to ask")
    axes.plot(smile.strike, 100 * smile.implied_vol, ".", color=_MARKET, markersize=3.5, label="market")
    marker = "x" if len(smile) < 3 else ""
    axes.plot(smile.strike, 100 * smile.model_vol, color=_MODEL, linewidth=1.4, marker=marker, label="model")
    first = smile.iloc[0]
    axes.axvline(first.forward, color="grey", linewidth=0.7, linestyle=":", label="forward")
    axes.set_title(expiry_label(first.maturity, first.get("expiry")), fontsize=9)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    low, high = axes.get_ylim()
    if high - low < 1:  # Or a flat smile would be magnified until its rounding showed.
        axes.set_ylim((low + high - 1) / 2, (low + high + 1) / 2)
    tidy(axes)


def draw_smiles(figure: Figure, frame: pd.DataFrame, max_expiries: int) -> None:
    """A panel for each expiry, or for `max_expiries` evenly chosen ones."""
    if max_expiries < 1:
        raise ValueError(f"max_expiries must be at least 1, got {max_expiries}")
    smiles = [smile for _, smile in frame.groupby("maturity")]
    chosen = np.linspace(0, len(smiles) - 1, min(len(smiles), max_expiries)).round().astype(int)
    columns = min(4, len(chosen)) if len(chosen) not in (5, 6, 9) else 3
    rows = math.ceil(len(chosen) / columns)
    figure.set_size_inches(max(6, 2.9 * columns), max(4, 2.3 * rows + 0.7))
    for place, index in enumerate(chosen, start=1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_smile(axes, smiles[index])
        if (place - 1) % columns == 0:
            axes.set_ylabel("implied vol, %", fontsize=9)
        if place > len(chosen) - columns:
            axes.set_xlabel("strike", fontsize=9)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize=9)


def draw_error_map(figure: Figure, frame: pd.DataFrame) -> None:
    """Each quote at its distance from the money and its maturity, coloured by its error."""
    figure.set_size_inches(11.6, 4.6)
    axes, errors = figure.add_subplot(), 100 * frame.error
    deviations = np.log(frame.strike / frame.forward) / (frame.implied_vol * np.sqrt(frame.maturity))
    limit = max(float(errors.abs().quantile(0.98)), 0.01)
    size = float(np.clip(12000 / len(frame), 12, 70))
    points = axes.scatter(
        deviations, 365 * frame.maturity, size, errors, cmap="coolwarm", vmin=-limit, vmax=limit
    )
    axes.set(yscale="log", ylabel="days to expiry", xlabel="log(strike / forward), in standard deviations")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda days, _: f"{days:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    figure.colorbar(points, label="model less market, vol points", extend="both", pad=0.02)
    tidy(axes)
