"""Sorting the quotes of many files by day, on disk, so that only one piece or one day is ever in memory."""

import pickle
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..reading.cells.dates import DAY_ORDER, dates_in_name
from ..reading.containers.header import NoTable
from ..reading.containers.sources import Opened, with_rows
from ..reading.errors import QuoteError, column_option, on_lines
from ..reading.options import Options
from ..reading.records import records_of
from .selection import counted_day

_PROSE = re.compile(r"(?i)read.?me|licen[cs]e|notes|disclaimer")


class _Batch(NamedTuple):
    """Some of one file's quotes."""

    file: int
    name: str  # That of their table.
    quotes: pd.DataFrame


def _append(path: Path, batch: _Batch) -> None:
    with open(path, "ab") as stream:
        pickle.dump(batch, stream)


def _taken(path: Path) -> Iterator[_Batch]:
    """The batches that were appended to a file, which is then deleted."""
    if not path.exists():
        return
    with open(path, "rb") as stream:
        while stream.peek(1):
            yield pickle.load(stream)
    path.unlink()


class Days:
    """The quotes of each day, in a folder that only this process writes to.

    Attributes:
        failures: why each file, or some of its rows, was left out.
    """

    def __init__(self, folder: Path, options: Options, only: pd.Timestamp | None) -> None:
        """`only` is the one day that is wanted, if not all are."""
        self.failures: dict[str, str] = {}
        self._folder, self._options, self._only = folder, options, only
        self._days: set[pd.Timestamp] = set()
        self._notes: dict[int, list[str]] = {}  # Of the files that were read to the end.
        self._files = 0

    def __iter__(self) -> Iterator[pd.Timestamp]:
        return (day for day in sorted(self._days) if self._only in (None, day))

    def take(self, day: pd.Timestamp) -> tuple[list[pd.DataFrame], list[str]]:
        """A day's quotes, which leave the folder, and the notes on their files."""
        batches = [batch for batch in _taken(self._path(day)) if batch.file in self._notes]
        return [b.quotes for b in batches], [note for b in batches for note in self._notes[b.file]]

    def add(self, opened: Opened) -> None:
        """Sorts a file's quotes. If it cannot be read to the end, none of them is used."""
        self._files += 1
        undated, days = self._folder / f"undated-{self._files}", set[pd.Timestamp]()
        others, self._options.notes = self._options.notes, []
        try:
            for batch in self._batches(opened):
                if isinstance(batch, Exception):
                    self._fail(opened, batch)
                    return
                dated = batch.quotes.date.notna()
                days |= self._sort(batch._replace(quotes=batch.quotes[dated]))
                if not dated.all():
                    _append(undated, batch._replace(quotes=batch.quotes[~dated]))
            self._sort_undated(opened.source, _taken(undated), days)
            self._notes[self._files] = self._options.notes
        finally:
            self._options.notes = others

    def _fail(self, opened: Opened, error: Exception) -> None:
        source, reason = opened.source, str(error)
        if not (opened.optional and isinstance(error, NoTable) and _PROSE.search(source)):
            self.failures[source] = reason if source in reason else f"{source}: {reason}"

    def _path(self, day: pd.Timestamp) -> Path:
        return self._folder / f"quotes-{day:%Y-%m-%d}"

    def _batches(self, opened: Opened) -> Iterator[_Batch | QuoteError | OSError]:
        """An error in the file is told apart from one in writing to the folder, which stops everything."""
        try:
            for table in with_rows(opened.tables, self._options):
                yield _Batch(self._files, table.name, records_of(table, self._options))
        except (QuoteError, OSError) as error:
            yield error

    def _sort(self, batch: _Batch) -> set[pd.Timestamp]:
        days = set()
        for day, quotes in batch.quotes.groupby(batch.quotes.date.dt.normalize()):
            _append(self._path(day), batch._replace(quotes=quotes))
            days.add(day)
        self._days |= days
        return days

    def _sort_undated(self, source: str, batches: Iterator[_Batch], days: set[pd.Timestamp]) -> None:
        """Rows with no date take the file's, if it has just one. `days` are those of its other rows."""
        count, lines, remedy = 0, np.empty(0, int), "Mend their dates."
        for batch in batches:
            day = min(days) if len(days) == 1 else None
            if not days:
                day, remedy = self._day_of(batch)
            if day is None:
                count += batch.quotes.line.nunique()
                lines = np.append(lines, batch.quotes.line.unique())[:8]
            else:
                # Beside dated rows they stay undated, to take those rows' time as well.
                quotes = batch.quotes if days else batch.quotes.assign(date=day.as_unit("us"))
                _append(self._path(day), batch._replace(quotes=quotes))
                self._days.add(day)
        if count:
            self.failures[source] = f"{source} has no readable date on {on_lines(lines, count)}. {remedy}"

    def _day_of(self, batch: _Batch) -> tuple[pd.Timestamp | None, str]:
        """The date of a table that has none written, or else what to do."""
        quotes, options = batch.quotes, self._options
        if self._only is not None:
            return self._only, ""
        if (day := counted_day(quotes[quotes.detail.isna()])) is not None:
            options.note(f"The date, {day:%Y-%m-%d}, follows from the days to expiry.")
            return day, ""
        for name in (batch.name, quotes.source.iloc[0]):
            found = dates_in_name(name, options.day_first)
            if any(each.ambiguous for each in found):
                return None, f"The date in its name could have the day or the month first: say {DAY_ORDER}."
            # A date that no option outlasts is their expiry.
            days = {pd.Timestamp(each.pick(False)) for each in found}
            if len(days := {day for day in days if not day >= quotes.expiry.dt.normalize().max()}) == 1:
                options.note(f"The date, {min(days):%Y-%m-%d}, was taken from the file's or sheet's name.")
                return min(days), ""
        return None, (
            f"Name its column of dates with {column_option('date')}, or put one date in the file's name, as "
            "in quotes_2024-01-17.csv."
        )
