"""`history`: one model fitted to every date, each from the last."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._files import write_atomically
from ..building.history import read_history
from ..building.surface import Surface
from ..calibrating import Fittable, calibrate
from ..fitting.events import event_time, listed_events, without_events
from ..fitting.progress import reporting
from ..fitting.term_structure import at_the_money
from ..results.fit import Fit
from ..results.tables import formatted, model_name
from .comparing import score_columns, scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FACTS = ("spot", "atm_vol", "quotes", "rmse", "max_error", "inside_spread", "converged", "warnings")
_A_MONTH = 30 / 365


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """A model's parameters and errors through time. `history` makes it.

    Attributes:
        last: the last date's fit. The others are not kept.
        failures: why each date that has no fit has none. A file that could not be read is under its name.
    """

    _rows: pd.DataFrame
    last: Fit
    failures: dict[Any, str]

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"History({model_name(self.last.model)}, {len(self)} dates, {len(self.failures)} failed)"

    def to_frame(self) -> pd.DataFrame:
        """A row for each date: the fitted parameters, `spot`, the 30-day `atm_vol`, the count of `quotes`,
        `rmse`, `max_error`, `inside_spread`, `converged` and the fit's `warnings`."""
        return self._rows.copy()

    def plot(self) -> "Figure":
        """A matplotlib figure of each parameter, and of the errors, through time."""
        from matplotlib import pyplot

        from .pages import draw_history

        figure = pyplot.figure(layout="constrained")
        draw_history(figure, self._rows, parameter_names(self))
        return figure

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained HTML page: the plots, the table, and the dates that failed."""
        from .pages import history_page

        failures = {label(date): reason for date, reason in self.failures.items()}
        page = history_page(self.last, self._rows, parameter_names(self), history_table(self), failures)
        write_atomically(path, page)


def label(date: object) -> str:
    return f"{date:%Y-%m-%d}" if isinstance(date, pd.Timestamp) else str(date)


def parameter_names(found: History) -> list[str]:
    return [name for name in found.to_frame() if name not in _FACTS]


def history_table(found: History) -> pd.DataFrame:
    rows = found.to_frame()
    values = {name: formatted(rows[name], ".4g") for name in parameter_names(found)}
    dates = pd.Series(list(map(label, rows.index)), rows.index)
    return pd.DataFrame(
        {"date": dates, **values, "quotes": formatted(rows.quotes, ","), **score_columns(rows)}
    )


def _row(fit: Fit, events: list[Any]) -> dict[str, Any]:
    """An event's size goes by its date, since its place in the model changes as others pass."""
    table, terms = fit.parameters.query("status != 'fixed'").value, at_the_money(fit.surface.to_frame())
    if events:
        sizes, alone = fit.model.parts[-1].stds, len(fit.model.parts) == 2
        table = table[~table.index.str.startswith(f"parts.{len(fit.model.parts) - 1}.")]
        table = table.rename(lambda name: name.removeprefix("parts.0.") if alone else name)
        table = pd.concat(
            [table, pd.Series(dict(zip((f"event {label(e)}" for e in events), sizes, strict=False)))]
        )
    month = np.clip(_A_MONTH, terms.maturity.min(), terms.maturity.max())
    vol = np.sqrt(np.interp(month, terms.maturity, terms.variance) / month)
    facts = {"spot": fit.surface.spot, "atm_vol": vol, "quotes": len(fit.surface), **scores(fit)}
    return table.to_dict() | facts | {"warnings": " ".join(fit.warnings)}


def _next_fit(model: Fittable, last: Fit | None, surface: Surface, options: dict[str, Any]) -> Fit:
    """From the last fit. If that ends far worse than it did, the search starts afresh too."""
    if last is None:
        return calibrate(model, surface, **options)
    start = last.model if options["events"] is None else without_events(last.model)
    once: dict[str, Any] = options | {"starts": 1}
    try:
        warm = calibrate(start, surface, **once)
    except ValueError:
        return calibrate(model, surface, **options)
    if warm.converged and warm.loss <= 4 * last.loss + 1e-8:
        return warm
    return min(warm, calibrate(model, surface, **options), key=lambda fit: (not fit.converged, fit.loss))


def history(
    model: Fittable, surfaces: Any, *, events: Any = None, progress: bool = False, **options: Any
) -> History:
    """Fits a model to every date, each fit starting from the last. A bad day is reported, and passed over.

    One surface and one fit are held at a time.

    Args:
        model: as for `calibrate`.
        surfaces: a dictionary of them by date, as from `read_history`; or a file or folder for that to read.
        events: dates, as for `calibrate`. Each counts on the days whose quotes span it.
        progress: whether to show progress on standard error.
        options: the others of `calibrate`. `compiled` is False by default.
    """
    days = surfaces if isinstance(surfaces, Mapping) else read_history(surfaces)
    rows, last, failures = {}, None, dict(getattr(days, "failures", {}))
    with reporting(progress, "Fitting date", len(days)) as advance:
        for date, surface in days.items():
            try:
                times = {event_time(event, surface): event for event in listed_events(events)}
                ahead = [
                    times[time] for time in sorted(times) if 0 < time <= surface.expiries().maturity.max()
                ]
                own = {"compiled": False} | options | {"events": None if events is None else ahead}
                last = _next_fit(model, last, surface, own)
                rows[date] = _row(last, ahead)
            except ValueError as error:
                failures[date] = str(error)
                warnings.warn(f"{label(date)} was not fitted: {error}", stacklevel=2)
            advance(1, label(date))
    if last is None:
        raise ValueError(
            f"no date could be fitted. {next(iter(failures.values()), 'There are no surfaces.')}"
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("date")
    return History(table[[*table.columns.drop(list(_FACTS)), *_FACTS]], last, failures)
