"""From a surface to a `Mixture`, and what that says about the quotes."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.internal import bell, black, upper_d

from ..building.surface import Surface
from ..fitting.events import event_sizes
from ..fitting.recipe import Recipe
from ..fitting.targets import NO_SPREAD
from ..fitting.term_structure import at_the_money
from .components import components
from .programme import Programme, Quotes

_EDGE = 0.9  # In half-spreads. A quote that is pressed against it is still well inside.
_PENALTY = 100.0
_NOISE = 0.001  # The unit of error of a vol that has no spread.
_NARROWEST = 1e-4, 1e-8  # The least half-spread that counts, in vol and as a share of the forward.


def _posed(frame: pd.DataFrame, weights: np.ndarray) -> tuple[Quotes, np.ndarray, np.ndarray]:
    """And the derivatives of each middle and unit in the quote's vol, which takes its bid and ask with it."""
    strike, root = (frame.strike / frame.forward).to_numpy(), np.sqrt(frame.maturity.to_numpy())
    vol = frame.implied_vol.to_numpy()
    bid, ask = frame.reindex(columns=["bid_vol", "ask_vol"]).to_numpy(float).T
    spread = ask - bid > 0
    middle = np.where(spread, (bid + ask) / 2, vol)
    half = np.where(spread, np.maximum((ask - bid) / 2, _NARROWEST[0]), _NOISE)
    ends = np.maximum([middle - half, middle + half], middle / 100) * root
    low, high = black(np.ones(1), strike, ends, np.where(strike >= 1, 1, -1))
    vegas = np.minimum(strike, 1) * bell(upper_d(abs(np.log(strike)), ends)) * root
    quotes = Quotes(
        expiry=np.unique(root, return_inverse=True)[1],
        strike=strike,
        middle=(low + high) / 2,
        unit=np.maximum((high - low) / 2, _NARROWEST[1]),
        weight=weights / np.median(weights),
        edge=np.where(spread, _EDGE, NO_SPREAD / _NOISE),
        penalty=np.where(spread, _PENALTY, 2 * NO_SPREAD / _NOISE),
    )
    return quotes, vegas.mean(axis=0), (vegas[1] - vegas[0]) / 2 * (quotes.unit > _NARROWEST[1])


class MixtureSolution:
    """A mixture that is fitted as it is made. `events` are times, whose sizes the term structure gives."""

    parameters: pd.DataFrame
    correlation = pd.DataFrame()

    def __init__(self, surface: Surface, weights: np.ndarray, events: np.ndarray, recipe: Recipe) -> None:
        self.weights, self.recipe, self._frame = weights, recipe, surface.to_frame()
        used = self._frame[weights > 0]
        quotes, *self._slopes = _posed(used, weights[weights > 0])
        terms, logs = at_the_money(used), pd.Series(np.log(quotes.strike)).groupby(quotes.expiry)
        times, sizes = terms.maturity.to_numpy(), event_sizes(used, events)
        added, total = (times[:, None] >= events) @ sizes**2, terms.variance.to_numpy()
        own = np.sqrt(np.maximum(total - added, total / 10))
        self._expiries = components(own, logs.min().to_numpy(), logs.max().to_numpy())
        self._programme = found = Programme(quotes, self._expiries, added)
        self.converged, self.steps = found.converged, found.steps
        self.loss = float(np.average(found.errors**2, weights=quotes.weight))

        counts = np.array([len(each.logs) for each in self._expiries])
        # Rows are padded, to one of a few widths, so that most fits share their compiled kernels.
        self._real = np.arange(-(-counts.max() // 16) * 16) < counts[:, None]
        means, table = np.ones(self._real.shape), np.zeros(self._real.shape)
        means[self._real] = np.exp(np.concatenate([each.logs for each in self._expiries]))
        table[self._real] = np.concatenate(found.weights())
        mixture = jp.Mixture(times=times, means=means, weights=table, stds=[e.std for e in self._expiries])
        self.model = mixture + jp.Events(events, sizes) if events.size else mixture
        rows = {f"parts.1.stds[{i}]": (size, np.nan, "fitted") for i, size in enumerate(sizes)}
        rows_table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "std_error", "status"])
        self.parameters = rows_table.rename_axis("parameter")

    @cached_property
    def model_vols(self) -> np.ndarray:
        option = jp.European(strike=self._frame.strike / self._frame.forward, maturity=self._frame.maturity)
        with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
            return np.asarray(jp.model_vol(self.model, option, jp.Market(spot=1, rate=0)), float)

    @property
    def warnings(self) -> tuple[str, ...]:
        failure = f"The solver stopped after {self.steps} steps without converging. Leave out the far wings."
        return () if self.converged else (failure,)

    def sensitivities(self, function: Callable[[Any], Any]) -> Any:
        def table(model: Any) -> Any:
            return getattr(model, "parts", [model])[0].weights

        def in_vols(gradient: Any) -> np.ndarray:
            rows = np.asarray(gradient, float)[..., self._real]
            found = np.zeros((*rows.shape[:-1], len(self.weights)))
            moved = self._programme.pulled_back(rows.reshape(-1, rows.shape[-1]), *self._slopes)
            found[..., self.weights > 0] = moved.reshape(*rows.shape[:-1], -1)
            return found

        gradients = jax.jacrev(lambda new: function(eqx.tree_at(table, self.model, new)))(table(self.model))
        return jax.tree.map(in_vols, gradients)
