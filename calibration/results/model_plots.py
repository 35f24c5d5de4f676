"""Pictures of what a model says: its density, its distribution function and its implied vols."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxprice as jp
from jaxprice.internal import HasTransform, Real, accrued, batch_shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TAIL = 0.002  # By default, levels and strikes leave out this much probability on each side.
_POINTS = 256


def plot_density(model: HasTransform, maturity: Real, market: jp.Market, level: Real = None) -> "Figure":
    """Draws `jaxprice.density`, a curve for each maturity.

    Args:
        model: one model.
        maturity: one maturity in years, or a list.
        market: the spot and the curves.
        level: the prices at which to draw it. By default they hold all but 0.2% of each tail.

    Returns:
        A matplotlib figure. A notebook shows it, and `savefig` writes it.
    """
    return _plot_law(jp.density, "risk-neutral density", model, maturity, market, level)


def plot_distribution(model: HasTransform, maturity: Real, market: jp.Market, level: Real = None) -> "Figure":
    """Draws `jaxprice.distribution`, a curve for each maturity. It takes what `plot_density` takes."""
    return _plot_law(jp.distribution, "risk-neutral probability below", model, maturity, market, level)


def plot_implied_vol_surface(
    model: HasTransform, maturity: Real, market: jp.Market, strike: Real = None
) -> "Figure":
    """Draws `jaxprice.implied_vol_surface`: a smile for each maturity and, if there are several, the surface.

    It takes what `plot_density` takes, with `strike` for `level`. A vol that is NaN leaves a gap.
    """
    from .plots import at_least

    maturities = _maturities(model, maturity, market)
    strikes = _levels(model, maturities, market, 0.01, 48) if strike is None else _rows(strike, maturities)
    vols = 100 * np.asarray(jp.implied_vol_surface(model, strikes, maturities[:, None], market))
    several = len(maturities) > 1
    figure = _figure(11 if several else 7)
    axes = figure.add_subplot(1, 1 + several, 1)
    _draw_curves(axes, strikes, vols, maturities, market)
    axes.set(xlabel="strike", ylabel="implied vol, %", title=type(model).__name__)
    at_least(axes, 1)
    if several:
        solid: Any = figure.add_subplot(1, 2, 2, projection="3d")
        years = np.broadcast_to(maturities[:, None], vols.shape)
        low, high = axes.get_ylim()
        solid.plot_surface(strikes, years, vols, cmap="viridis", vmin=low, vmax=high, linewidth=0.2)
        solid.set(xlabel="strike", ylabel="maturity, years", zlabel="implied vol, %", zlim=(low, high))
        solid.set_box_aspect(None, zoom=0.92)
    return figure


def _plot_law(
    function: Callable[..., Real],
    label: str,
    model: HasTransform,
    maturity: Real,
    market: jp.Market,
    level: Real,
) -> "Figure":
    maturities = _maturities(model, maturity, market)
    levels = _levels(model, maturities, market, _TAIL, _POINTS) if level is None else _rows(level, maturities)
    figure = _figure(7)
    axes = figure.add_subplot()
    _draw_curves(axes, levels, function(model, levels, maturities[:, None], market), maturities, market)
    axes.set(xlabel="price at maturity", ylabel=label, title=type(model).__name__, ylim=(0, None))
    return figure


def _maturities(model: HasTransform, maturity: Real, market: jp.Market) -> np.ndarray:
    if not isinstance(market, jp.Market):
        raise TypeError(f"market must be a Market, such as Market(spot=100, rate=0.03), got {market!r}")
    if shape := batch_shape((model, market)):
        raise ValueError(f"a plot shows one model in one market, but these hold arrays of shape {shape}")
    maturities = np.unique(np.asarray(maturity, dtype=float))
    if not maturities.size or not (maturities > 0).all():
        raise ValueError(f"maturity must be one or more times above 0, in years, got {maturity!r}")
    return maturities


def _rows(levels: Real, maturities: np.ndarray) -> np.ndarray:
    return np.tile(np.unique(np.asarray(levels, dtype=float)), (len(maturities), 1))


def _levels(
    model: HasTransform, maturities: np.ndarray, market: jp.Market, tail: float, count: int
) -> np.ndarray:
    """For each maturity, prices between two quantiles, which are read off a coarse grid."""
    carry = np.asarray(accrued(market.rate, maturities) - accrued(market.dividend, maturities))
    trial = market.spot * np.exp(carry[:, None] + 0.002 * np.sinh(np.linspace(-9, 9, _POINTS)))
    below = np.asarray(jp.distribution(model, trial, maturities[:, None], market))
    low = np.where(below <= tail, trial, trial[:, :1]).max(axis=1)
    high = np.where(below >= 1 - tail, trial, trial[:, -1:]).min(axis=1)
    return np.linspace(low, high, count, axis=1)


def _figure(width: float) -> "Figure":
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, 4.4), layout="constrained")


def _draw_curves(
    axes: "Axes", levels: np.ndarray, values: Real, maturities: np.ndarray, market: jp.Market
) -> None:
    from matplotlib import colormaps

    from .plots import expiry_label, tidy

    colours = colormaps["viridis"](np.linspace(0, 0.85, len(maturities)))
    named = np.linspace(0, len(maturities) - 1, 8).round()
    for index, (x, y) in enumerate(zip(levels, np.asarray(values), strict=True)):
        label = expiry_label(maturities[index], None) if index in named else None
        axes.plot(x, y, color=colours[index], linewidth=1.5, label=label)
    axes.axvline(float(market.spot), color="grey", linewidth=0.7, linestyle=":", label="spot")
    axes.legend(frameon=False, fontsize=9)
    tidy(axes)
