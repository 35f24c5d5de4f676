"""A surface as the padded arrays that the compiled loss reads."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxprice.internal import Groups, Real, bucket, group

from ..building.surface import Surface

WEIGHTS = ("equal", "vega", "spread")
NO_SPREAD = 0.0025  # The error in vol beyond which a quote that has no spread counts as missed.


class Targets(NamedTuple):
    """The quotes, padded with copies that have no weight, and the grid on which they are priced."""

    log_moneyness: Real  # log(strike / forward)
    root_time: Real
    vol: Real
    worth: Real  # The discounted forward, as a fraction of the spot.
    root_weight: Real
    cell: Real  # Each quote's place in the flattened grid.
    maturities: Real  # One for each row of the grid.
    strikes: Real  # As fractions of the forward.


def _spread_weights(frame: pd.DataFrame, in_price: bool) -> np.ndarray:
    bid, ask = frame.reindex(columns=["bid", "ask"] if in_price else ["bid_vol", "ask_vol"]).to_numpy(float).T
    spreads = ask - bid
    known = spreads[spreads > 0]
    if not known.size:
        units = "prices" if in_price else "vols"
        raise ValueError(f"weights by spread need bid and ask {units}, and these quotes have none")
    # A locked market must not outweigh all the rest, and a quote with no spread counts as the widest.
    return np.maximum(np.where(np.isnan(spreads), known.max(), spreads), np.median(known) / 10) ** -2


def is_unequal_rule(weights: object) -> bool:
    """Whether it names a way to scale each error, which a fit to the spreads does by itself."""
    return isinstance(weights, str) and weights in WEIGHTS[1:]


def quote_weights(frame: pd.DataFrame, weights: Any, in_price: bool) -> np.ndarray:
    """What multiplies each squared error. Vega depends on the vols, so the loss itself applies it."""
    if weights is None:
        weights = "weight" if "weight" in frame else "equal"
    if callable(weights):
        weights = weights(frame.copy())
    elif isinstance(weights, str):
        if weights in WEIGHTS:
            return _spread_weights(frame, in_price) if weights == "spread" else np.ones(len(frame))
        if weights not in frame:
            choices = ", ".join((*WEIGHTS, "weight") if "weight" in frame else WEIGHTS)
            raise ValueError(f"weights must be one of {choices}, or a number for each quote, got {weights!r}")
        weights = frame[weights]
    values = np.asarray(weights, dtype=float)
    if values.shape != (len(frame),):
        raise ValueError(
            f"weights need a number for each of the {len(frame)} rows of surface.to_frame(), "
            f"got shape {values.shape}"
        )
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if bad.size:
        raise ValueError(f"weights must be finite and >= 0, got {values[bad[0]]} (at index {bad[0]})")
    return values


def _padded(surface: Surface, weights: np.ndarray, groups: Groups, shape: Sequence[int]) -> Targets:
    count, rows, width = shape
    columns = ("maturity", "strike", "forward", "discount", "implied_vol")
    quotes = surface.to_frame()
    maturity, strike, forward, discount, vol = (quotes[name].to_numpy(float) for name in columns)
    own_rows, own_width = groups.gather.shape
    gather = groups.gather[np.arange(rows) % own_rows][:, np.arange(width) % own_width]
    row, column = np.divmod(groups.scatter, own_width)
    quote = np.arange(count) % len(surface)
    return Targets(
        log_moneyness=np.log(strike / forward)[quote],
        root_time=np.sqrt(maturity)[quote],
        vol=vol[quote],
        worth=(discount * forward / surface.spot)[quote],
        root_weight=np.concatenate([np.sqrt(weights / weights.max()), np.zeros(count - len(surface))]),
        cell=(row * width + column)[quote],
        maturities=maturity[gather[:, :1]],
        strikes=(strike / forward)[gather],
    )


def make_targets(surfaces: Sequence[Surface], weights: Sequence[np.ndarray]) -> list[Targets]:
    """Every surface in one shape, so that one compiled program fits them all."""
    groups = [group(surface.to_frame()["maturity"].to_numpy(float), bucket) for surface in surfaces]
    shape = np.max([(bucket(each.scatter.size), *each.gather.shape) for each in groups], axis=0)
    return [_padded(*each, shape) for each in zip(surfaces, weights, groups, strict=True)]


def short_dated_vol(targets: Targets) -> float:
    """The vol at the money at the first expiry."""
    first = targets.root_time == targets.root_time.min()
    return float(targets.vol[first][np.argmin(np.abs(targets.log_moneyness[first]))])
