"""The options for reading files, defined once for every command that reads one.

A command declares a parameter `reading: dict[str, Any]` and is decorated with `with_reading_options` (quotes)
or `with_book_options` (books). It then receives the keywords for `read_quotes` or `read_book` in `reading`.
"""

from typing import Annotated, Any

import typer

from calibration.building.cleaning import MAX_SIGMAS, MAX_SPREAD, MIN_DAYS
from calibration.reading.options import CHOICES

from .shared_options import Command, with_options


def _option(kind: Any, flag: str, text: str, metavar: str | None = None, panel: str = "Reading") -> Any:
    return Annotated[kind | None, typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel)]


def _doubt(name: str, text: str) -> Any:
    """One of the choices that settle an ambiguous file."""
    return _option(
        str,
        "--" + name.replace("_", "-"),
        f"{text}: {' or '.join(map(repr, CHOICES[name]))}.",
        "TEXT",
        _DOUBTS,
    )


def _limit(kind: Any, flag: str, text: str) -> Any:
    return _option(kind, flag, text, "N", "Limits")


_DOUBTS = "Where a file is ambiguous"
_SHARED = {
    "date": _option(str, "--date", "The valuation date, as 2024-01-31 or '2024-01-31 15:45'.", "DATE"),
    "columns": _option(
        list[str], "--column", "What a column holds, as in strike=K. Repeatable.", "NAME=HEADER"
    ),
    "expiry": _option(str, "--expiry", "The expiry, where the file has none.", "DATE"),
    "sheet": _option(str, "--sheet", "The only sheet to read.", "NAME"),
    "style": _doubt("style", "When the options may be exercised"),
    "side": _doubt("side", "What all the options are"),
    "strike_scale": _option(float, "--strike-scale", "What to multiply strikes by, as 0.001.", "X", _DOUBTS),
    "maturity_unit": _doubt("maturity_unit", "The unit of maturities"),
    "day_first": _option(
        bool, "--day-first/--month-first", "The order in dates like 01/02/2024.", None, _DOUBTS
    ),
    "decimal": _doubt("decimal", "The decimal mark"),
    "encoding": _option(str, "--encoding", "The text encoding, such as cp1252.", "NAME", _DOUBTS),
    "max_rows": _limit(int, "--max-rows", "Refuse files with more rows."),
    "max_megabytes": _limit(float, "--max-megabytes", "Refuse larger files."),
}
_BOOK = {
    "multiplier": _option(float, "--multiplier", "That of options whose rows have none, as 100.", "X"),
    "ignore": _option(list[str], "--ignore", "A column to pass through unread. Repeatable.", "HEADER"),
}
_QUOTES = {
    "spot": _option(float, "--spot", "The underlying's price.", "S"),
    "rate": _option(float, "--rate", "The interest rate, continuously compounded: 0.05 for 5%.", "R"),
    "dividend": _option(float, "--dividend", "The dividend yield, likewise.", "Q"),
    "underlying": _option(str, "--underlying", "The one to pick, where the file holds several.", "NAME"),
    "bids_are": _doubt("bids_are", "What bids and asks are"),
    "strikes_are": _doubt("strikes_are", "What strikes are"),
    "delta_convention": _doubt("delta_convention", "What the deltas of a smile by delta are"),
    "atm_convention": _doubt("atm_convention", "Its at-the-money strike"),
    "vol_unit": _doubt("vol_unit", "The unit of vols"),
    "rate_unit": _doubt("rate_unit", "The unit of the file's rates"),
    "min_days": _limit(float, "--min-days", f"The shortest maturity to keep; {MIN_DAYS:g} by default."),
    "max_days": _limit(float, "--max-days", "The longest maturity to keep."),
    "max_sigmas": _limit(
        float, "--max-sigmas", f"The farthest strike, in standard deviations; {MAX_SIGMAS:g} by default."
    ),
    "max_spread": _limit(
        float, "--max-spread", f"The widest spread in vol, over the vol; {MAX_SPREAD:g} by default."
    ),
}


def _mapping(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise typer.BadParameter(
                f"expected NAME=HEADER, as in strike=K, got {pair!r}", param_hint="--column"
            )
    return dict(pair.split("=", 1) for pair in pairs)


def _keywords(values: dict[str, Any]) -> dict[str, Any]:
    reading = {name: value for name, value in values.items() if value not in (None, [], ())}
    return reading | ({"columns": _mapping(reading["columns"])} if "columns" in reading else {})


def _with(options: dict[str, Any], command: Command) -> Command:
    return with_options("reading", {name: (kind, None) for name, kind in options.items()}, _keywords, command)


def with_reading_options(command: Command) -> Command:
    """Gives a command the options of `read_quotes`."""
    return _with(_QUOTES | _SHARED, command)


def with_book_options(command: Command) -> Command:
    """Gives a command the options of `read_book`."""
    return _with(_BOOK | _SHARED, command)


def with_history_options(command: Command) -> Command:
    """The same as for `read_quotes`, but for those that hold on one day alone."""
    return _with(
        {name: kind for name, kind in (_QUOTES | _SHARED).items() if name not in ("date", "spot")}, command
    )
