"""`read_history`: a surface for every date of a source."""

import copy
import inspect
import pickle
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pandas as pd

from ..reading.cells.dates import given_date, readings
from ..reading.containers.sources import Source, open_each
from ..reading.errors import QuoteError, listed, option
from ..reading.options import MAX_STREAMED_MEGABYTES, MAX_STREAMED_ROWS, Options
from ..reading.records import combined
from .days import Days
from .pipeline import build_surface
from .quotes import read_quotes
from .selection import last_of_several
from .surface import Surface

_ROWS_A_PIECE = 1 << 16
_MOST_WARNINGS = 10


def _day(key: object) -> pd.Timestamp | None:
    found = readings(key)
    date = None if found.ambiguous else found.pick(False)
    return None if date is None else pd.Timestamp(date.date())


class History(Mapping[pd.Timestamp, Surface]):
    """Surfaces by date, in order. Each is loaded when asked for, from a folder that goes with the mapping.

    Attributes:
        failures: why each date was left out; or each file, or some of its rows, where no date is known.
    """

    def __init__(
        self,
        folder: tempfile.TemporaryDirectory[str],
        paths: dict[pd.Timestamp, Path],
        failures: dict[pd.Timestamp | str, str],
    ) -> None:
        self._paths, self.failures = paths, failures
        weakref.finalize(self, folder.cleanup)

    def __getitem__(self, date: object) -> Surface:
        if date not in self:
            day = _day(date)
            raise KeyError(
                f"{day:%Y-%m-%d} was left out: {self.failures[day]}" if day in self.failures else date
            )
        return pickle.loads(self._paths[_day(date)].read_bytes())

    def __contains__(self, date: object) -> bool:
        return _day(date) in self._paths

    def __iter__(self) -> Iterator[pd.Timestamp]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        span = f"{min(self):%Y-%m-%d} to {max(self):%Y-%m-%d}"
        return f"History({len(self):,} dates, {span}, {len(self.failures):,} failures)"

    def __reduce__(self) -> tuple[type[dict], tuple[dict[pd.Timestamp, Surface]]]:
        """A copy may outlive the folder, so it holds the surfaces themselves."""
        return dict, (dict(self),)


def _surface(frames: list[pd.DataFrame], notes: list[str], given: Options) -> Surface:
    options = copy.copy(given)
    options.notes = list(dict.fromkeys([*given.notes, *notes]))
    quotes = combined(frames, options)
    if options.date is None and (time := last_of_several(quotes, options)) is not None:
        options.date = time
        options.note(f"The day has quotes of several times, and the last, {options.date:%H:%M}, was taken.")
    return build_surface(quotes, options)


def _reasons(history: History) -> list[str]:
    failures = history.failures.items()
    return [reason if isinstance(key, str) else f"{key:%Y-%m-%d}: {reason}" for key, reason in failures]


def _warn(history: History, notes: list[str]) -> None:
    reasons = _reasons(history)
    messages = [f"Left out of the history: {reason}" for reason in reasons[:_MOST_WARNINGS]]
    if len(reasons) > _MOST_WARNINGS:
        messages.append(
            f"{len(reasons) - _MOST_WARNINGS:,} more dates or files were left out of the history."
        )
    for message in (*notes, *messages):
        warnings.warn(message, stacklevel=3)


def _read(source: Source, options: Options, folder: tempfile.TemporaryDirectory[str]) -> History:
    only = (
        None
        if options.date is None
        else given_date("date", options.date, options.day_first, None).normalize()
    )
    days = Days(Path(folder.name), options, only)
    with closing(open_each(source, options, _ROWS_A_PIECE, apart=True)) as files:
        for opened in files:
            days.add(opened)
    failures: dict[pd.Timestamp | str, str] = {**days.failures}
    paths, underlyings = {}, set()
    for day in days:
        frames, notes = days.take(day)
        if not frames:
            continue
        try:
            surface = _surface(frames, notes, options)
        except QuoteError as error:
            failures[day] = str(error)
            continue
        paths[day] = Path(folder.name) / f"surface-{day:%Y-%m-%d}"
        paths[day].write_bytes(pickle.dumps(surface))
        underlyings.add(surface.underlying)
    if len(names := sorted(filter(None, underlyings))) > 1:
        options.note(
            f"The dates are of different underlyings, {listed(names)}. Pick one with {option('underlying')}."
        )
    return History(folder, paths, failures)


def read_history(source: Source, **options: Any) -> History:
    """Reads every date of some quotes, each as `read_quotes` would, in memory that does not grow with them.

    A file may hold many days, and a day may be spread over many files, in any order. A file with no date
    inside takes the one in its name. A day or a file that cannot be used is left out, with a warning.

    Args:
        source: a file, an archive, a folder, a DataFrame or a list of these.
        options: those of `read_quotes`. `date` keeps that day alone. The limits on size are for each file or
            archive, and are 100 million rows and 5,000 MB by default.

    Returns:
        A read-only mapping from each date, a `pandas.Timestamp` at midnight, to its surface, in order of
        date. It can be asked for `"2024-01-17"` too. Its `failures` has the reason for whatever was left
        out, by date, or by the file's name where no date is known.

    Raises:
        QuoteError: if no day is usable.

    >>> days = ["2024-01-18", "2024-01-17"]
    >>> history = read_history(pd.DataFrame({"date": days, "T": 1, "K": 100, "F": 101, "iv": [0.21, 0.2]}))
    >>> [f"{day:%d}" for day in history], history["2024-01-18"].to_frame().implied_vol.tolist()
    (['17', '18'], [0.21])
    """
    inspect.signature(read_quotes).bind(source, **options)
    options = {"max_rows": MAX_STREAMED_ROWS, "max_megabytes": MAX_STREAMED_MEGABYTES} | options
    settings = Options(**options)
    with ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(prefix="jaxprice-history-")
        stack.enter_context(folder)
        history = _read(source, settings, folder)
        if not history:
            why = " ".join(_reasons(history)[:3]) or f"There are no quotes of {settings.date or 'any date'}."
            raise QuoteError(f"No day is usable. {why}")
        stack.pop_all()
    _warn(history, settings.notes)
    return history
