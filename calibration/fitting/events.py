"""Events on known dates: adding them to a model, and seeing them in the variances at the money."""

import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.internal import HasTransform, is_model, nodes

from ..building.surface import Surface
from ..reading.cells.dates import given_date
from ..reading.exchanges import DAYS_A_YEAR, UNKNOWN, moment_of
from .term_structure import at_the_money

_WEEK = 7 / DAYS_A_YEAR
_VOL_NOISE = 0.003


def event_time(event: Any, surface: Surface) -> float:
    """Years from the surface's date. A date alone is before that day's open, so its expiries see it."""
    if isinstance(event, numbers.Real):
        return float(event)
    if surface.date is None:
        raise ValueError(
            f"the event {event} is a date, but the quotes have none. Give theirs with date= (--date), or "
            "give the event in years from today."
        )
    when, expiries = given_date("event", event, None, None), surface.expiries()
    years = (when - moment_of(surface.date)) / pd.Timedelta(days=DAYS_A_YEAR)
    if years <= 0:
        return years
    # A file's own maturities may count days in another way, so it is the dates that say which see it.
    day = (when + pd.Timedelta(hours=24 - UNKNOWN.settles)).normalize()
    before = expiries.maturity[expiries.expiry < day].max()
    after = expiries.maturity[expiries.expiry >= day].min()
    return float(np.fmin(np.fmax(years, before + 1e-6), after))


def listed_events(events: Any) -> list[Any]:
    return [] if events is None else list(events) if np.ndim(events) else [events]


def event_times(events: Any, surface: Surface) -> np.ndarray:
    """The times of one event or several, each of which some quote must see."""
    given, last = listed_events(events), surface.expiries().maturity.max() if events is not None else 0
    times = [event_time(event, surface) for event in given]
    for event, time in zip(given, times, strict=True):
        if not 0 < time <= last:
            raise ValueError(
                f"the event {event} is not between the quotes' date and their last expiry, so they cannot "
                "tell its size. Leave it out."
            )
    return np.unique(times)


def without_events(model: HasTransform) -> HasTransform:
    parts = [each for each in model.parts if not isinstance(each, jp.Events)] if type(model) is jp.Sum else []
    return jp.Sum(parts=tuple(parts)) if len(parts) > 1 else parts[0] if parts else model


def is_mixture(model: object) -> bool:
    """The class, or an instance with or without events."""
    return model is jp.Mixture or (is_model(model) and isinstance(without_events(model), jp.Mixture))


def with_events(model: HasTransform, times: np.ndarray, surface: Surface) -> HasTransform:
    """The model with these events, in place of any that it had, at about the sizes that the quotes show."""
    if not times.size:
        return model
    events = jp.Events(times, np.maximum(event_sizes(surface.to_frame(), times), 0.01))
    return without_events(model) + events


class _Span(NamedTuple):
    """From one expiry to the next: the variance that it adds, and what its neighbours would have it add."""

    start: float
    stop: float
    added: float
    usual: float
    most: float


def _spans(frame: pd.DataFrame) -> Iterator[_Span]:
    terms = at_the_money(frame).query("spanned")
    times, variances = np.append(0, terms.maturity), np.append(0, terms.variance)

    def rate(start: float, stop: float) -> float:
        ends = np.clip([start, stop], 0, times[-1])
        return (
            np.diff(np.interp(ends, times, variances))[0] / np.diff(ends)[0] if ends[1] > ends[0] else np.nan
        )

    for start, stop, added in zip(times, times[1:], np.diff(variances), strict=False):
        length = stop - start
        window = max(length, _WEEK)
        before, after, later = (rate(at, at + window) for at in (start - window, stop, stop + window))
        rates = [each for each in (before, after) if np.isfinite(each)] or [added / length]
        # A few trading days add more than a week's average, and a crisis adds most at its start.
        most = max(rates) * (1.5 if length < 0.7 * _WEEK else 1)
        most *= 1 if start else 1.3 * np.fmax(1, after / later) ** 2
        yield _Span(start, stop, added, np.mean(rates) * length, most * length if after > 0 else np.inf)


def event_sizes(frame: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """What the variance at the money shows, rounded so that a small move in a quote does not change it."""
    sizes = np.zeros(len(times))
    for span in _spans(frame) if times.size else ():
        if (within := (times > span.start) & (times <= span.stop)).any():
            sizes[within] = np.sqrt(max(span.added - span.usual, 0) / within.sum())
    return sizes.round(3)


def unmodelled_events(model: HasTransform, frame: pd.DataFrame) -> Iterator[str]:
    """A sentence for each span that adds far more variance than its neighbours, and has no event."""
    known = times_in(model)
    dates, total = frame.reindex(columns=["maturity", "expiry"]).groupby("maturity").expiry.first(), 0.0

    def name(time: float) -> str:
        date = dates.get(time)
        return "today" if not time else f"{time:.4g} years" if pd.isna(date) else f"{date:%Y-%m-%d}"

    for span in _spans(frame):
        total += span.added
        noise = max(4 * _VOL_NOISE * np.sqrt(abs(total) * span.stop), 0.05 * total)
        if span.added > 1.2 * span.most + noise and not any(span.start < t <= span.stop for t in known):
            yield (
                f"The at-the-money variances show an event between {name(span.start)} and {name(span.stop)}, "
                f"a move of about {np.sqrt(span.added - span.usual):.1%}. Give its date with events= "
                "(--event DATE)."
            )


def times_in(model: HasTransform) -> np.ndarray:
    return np.unique(
        [time for node in nodes(model) if isinstance(node, jp.Events) for time in node.times.flat]
    )
