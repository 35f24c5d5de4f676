"""Dates and time stamps as people write them. Nothing missing from a date is guessed."""

import contextlib
import datetime as dt
import re
from collections.abc import Iterable
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..errors import QuoteError, option, shown
from .numbers import any_reading
from .synonyms import plain

DAY_ORDER = "day_first=True (--day-first) or day_first=False (--month-first)"

# In English, German, French, Spanish, Italian, Dutch and Portuguese. Any unambiguous start of a name will do.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLERS = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|at|of|de|um|om|a|as|las?|alle|ore)\b"
    r"|(?<=\d)(?:st|nd|rd|th)\b"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:$|[ T]\d\d:)")
_TIME = re.compile(
    r"(?:(?<=\d)t|\b)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?\s?m\b\.?)?\s*([a-z]{1,4})?"
    r"\s*(?:([+-])(\d{1,2}):?(\d\d)?)?$"
)
_ZONES = {"et": "America/New_York", "ct": "America/Chicago", "pt": "America/Los_Angeles"}
_OFFSETS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_OFFSETS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSETS |= {"hkt": 8, "sgt": 8, "jst": 9, "aest": 10, "aedt": 11}
_WITHIN_TEXT = re.compile(
    r"(?<!\d)(?:\d{4}[-/.年]\d\d?[-/.月]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[-. ]{0,2}[a-z]{3,9}[- ]?'?(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? '?(?:\d{4}|\d\d))(?!\d)",
    re.I,
)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WITHIN_NAME = re.compile(
    r"(?<!\d)(?:\d{4}[-./]\d\d?[-./]\d\d?(?!\d)|(?:19|20)\d{6}(?=(?:\d{4}|\d{6})?(?!\d))"
    rf"|(?:\d\d?[-.]\d\d?[-.]\d{{4}}|\d\d?[- ]?{_MONTH}[- ]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[- ]\d\d?[-, ]+\d{{4}})(?!\d))",
    re.I,
)
_YEARS = range(1950, 2200)


class Readings(NamedTuple):
    """A cell's date if 01/02 is in January, and if it is in February. Most spellings give one date twice."""

    month_first: dt.datetime | None = None
    day_first: dt.datetime | None = None

    @property
    def ambiguous(self) -> bool:
        return None not in self and self.month_first != self.day_first

    def pick(self, day_first: bool) -> dt.datetime | None:
        return self[day_first] or self[not day_first]


def _date(year: str, month: str | int, day: str) -> dt.datetime | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
        return None
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 80 else 1900)
    try:
        return dt.datetime(number, int(month), int(day)) if number in _YEARS else None
    except ValueError:
        return None


def month_number(word: str) -> int | None:
    """The month that a lower-case name or abbreviation stands for."""
    found = [i for i, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else None


def _from_number(number: float) -> dt.datetime | None:
    """A spreadsheet's serial number, YYMMDD, YYYYMMDD, or Unix time in seconds down to nanoseconds."""
    if 25_000 <= number < 80_000:
        return dt.datetime(1899, 12, 30) + dt.timedelta(seconds=round(number * 86_400))
    if 1e5 <= number < 1e8 and number.is_integer():
        digits = str(int(number))
        return _date(digits[:-4], digits[-4:-2], digits[-2:])
    seconds = next((number / unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < number / unit < 7e9), None)
    return None if seconds is None else dt.datetime.fromtimestamp(int(seconds), dt.UTC)


def _calendar_date(text: str, day_first: bool | None) -> Readings:
    parts = re.findall(r"[a-z]+|[0-9]+", _FILLERS.sub(" ", text))
    words, digits = [p for p in parts if p.isalpha()], [p for p in parts if p.isdigit()]
    date = None
    if len(words) == 1 and len(digits) == 2 and (month := month_number(words[0])):
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        date = _date(year, month, day)
    elif not words and len(digits) == 1 and len(digits[0]) == 8:
        date = _from_number(float(digits[0]))
    elif not words and len(digits) == 3:
        a, b, c = digits
        if len(a) != 4:
            found = Readings(_date(c, a, b), _date(c, b, a))
            if day_first is None and found.day_first and text.count(".") == 2:
                day_first = True  # Those who write dates with dots put the day first.
            return found if day_first is None else Readings(found[day_first], found[day_first])
        date = _date(a, b, c)
    return Readings(date, date)


def _time_of_day(match: re.Match[str]) -> dt.time | None:
    hour, minute, second, half, name, sign, hours, minutes = match.groups()
    zone: dt.tzinfo | None = None
    try:
        if sign:
            zone = dt.timezone(int(sign + "1") * dt.timedelta(hours=int(hours), minutes=int(minutes or 0)))
        elif name in _OFFSETS:
            zone = dt.timezone(dt.timedelta(hours=_OFFSETS[name]))
        elif name in _ZONES:
            zone = ZoneInfo(_ZONES[name])
        elif name not in (None, "ist", "uhr"):
            return None
        hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        return dt.time(hour, int(minute), int(second or 0), tzinfo=zone)
    except ValueError:
        return None


def readings(cell: Any, day_first: bool | None = None) -> Readings:
    """The date or time that a cell holds.

    >>> str(readings("June 11, 2022, 8:47 PM EDT").day_first), readings("01/02/2024").ambiguous
    ('2022-06-11 20:47:00-04:00', True)
    """
    if isinstance(cell, pd.Period):
        cell = str(cell)
    if isinstance(cell, str) and _ISO.match(cell):
        with contextlib.suppress(ValueError):
            cell = dt.datetime.fromisoformat(cell)
    if isinstance(cell, dt.date | np.datetime64):
        stamp = pd.Timestamp(cell)
        date = stamp.to_pydatetime(warn=False) if stamp.year in _YEARS else None
        return Readings(date, date)
    if (number := any_reading(cell)) is not None:
        date = _from_number(number)
        return Readings(date, date)
    if not isinstance(cell, str) or len(cell) > 80:
        return Readings()
    text = plain(cell).strip().replace("−", "-")
    if not (match := _TIME.search(text)):
        return _calendar_date(text, day_first)
    if (time := _time_of_day(match)) is None:
        return Readings()
    days = _calendar_date(text[: match.start()], day_first)
    return Readings(*(day and dt.datetime.combine(day, time) for day in days))


def is_date(cell: Any) -> bool:
    return any(readings(cell))


def date_within(text: str) -> str | None:
    """The first whole date in a line of text.

    >>> date_within("21 JUN 24  (109)  100 (Weeklys)")
    '21 JUN 24'
    """
    return next(filter(is_date, _WITHIN_TEXT.findall(text[:200])), None)


def dates_in_name(name: str, day_first: bool | None) -> list[Readings]:
    """The whole dates in a file's name.

    >>> [str(each.day_first.date()) for each in dates_in_name("spx_20240117_exp_2024_02_16.csv", None)]
    ['2024-01-17', '2024-02-16']
    """
    found = (readings(text, day_first) for text in _WITHIN_NAME.findall(name.replace("_", "-")))
    return [each for each in found if any(each)]


def may_begin_with_year(cell: Any) -> bool:
    """Whether a cell is like 24-01-17, which programs write with the year first and people with it last."""
    match = re.fullmatch(r"(\d\d)-(\d\d)-(\d\d)", cell.strip()) if isinstance(cell, str) else None
    return match is not None and _date(*match.groups()) is not None


def proven_orders(found: Iterable[Readings]) -> set[bool]:
    """The values of `day_first` that some date needs, as 31/01/2024 needs True."""
    return {r.month_first is None for r in found if (r.month_first is None) != (r.day_first is None)}


def on_clock(date: dt.datetime | None, zone: dt.tzinfo | None) -> dt.datetime | None:
    """The time on an exchange's clock. Midnight in any zone is a plain date, and stays that date."""
    if date is None or date.tzinfo is None:
        return date
    if zone is not None and date.time() != dt.time():
        date = date.astimezone(zone)
        if date.time() == dt.time():  # It would be taken for a plain date, and so for the close.
            date += dt.timedelta(seconds=1)
    return date.replace(tzinfo=None)


def given_date(name: str, value: Any, day_first: bool | None, zone: dt.tzinfo | None) -> pd.Timestamp:
    """The date that the user passed as the argument `name`."""
    found = readings(value, day_first)
    if found.ambiguous:
        raise QuoteError(
            f"{option(name)} is {shown(value)}, which could be two dates. Write it as YYYY-MM-DD."
        )
    date = found.pick(False)
    if date is None:
        raise QuoteError(f"{option(name)} must be a date, as 2024-01-31 or '2024-01-31 15:45', got {value!r}")
    return pd.Timestamp(on_clock(date, zone))
