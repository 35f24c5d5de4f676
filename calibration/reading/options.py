"""What the user has said about a file, checked once."""

import codecs
import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jaxprice as jp

from .cells.synonyms import NAMES, Label, label_of
from .errors import QuoteError, listed, option

MAX_ROWS = 5_000_000
MAX_MEGABYTES = 500
# For what is read a piece at a time.
MAX_STREAMED_ROWS = 100_000_000
MAX_STREAMED_MEGABYTES = 5_000

CHOICES = {
    "bids_are": ("prices", "vols", "coin"),
    "strikes_are": ("absolute", "spot-moneyness", "forward-moneyness", "delta"),
    "delta_convention": ("forward", "spot", "forward-premium", "spot-premium"),
    "atm_convention": ("delta-neutral", "forward", "spot"),
    "style": ("american", "european"),
    "side": ("call", "put", "otm"),
    "vol_unit": ("decimal", "percent"),
    "rate_unit": ("decimal", "percent"),
    "maturity_unit": ("years", "months", "days"),
    "decimal": (".", ","),
}
# Each number's range, closed, and how to say it.
_POSITIVE = (math.ulp(0), math.inf, "a number above 0")
_RATE = (-1, math.nextafter(1, 0), "a decimal between -1 and 1 (0.05 for 5%)")
_RANGES = {
    "spot": (math.ulp(0), 1e300, "a finite number above 0"),
    "strike_scale": (1e-12, 1e12, "a number above 0, such as 0.001"),
    "rate": _RATE,
    "dividend": _RATE,
    "min_days": (0, 1e300, "a number of days, at least 0"),
    "max_days": _POSITIVE,
    "max_sigmas": _POSITIVE,
    "max_spread": _POSITIVE,
    "max_rows": _POSITIVE,
    "max_megabytes": _POSITIVE,
}


@dataclass
class Options:
    """The keywords of `read_quotes`, and what is gathered while reading.

    Attributes:
        zone: the clock that every time with a zone is converted to. The first table that needs one sets it.
        of_book: whether the rows are positions, which need no quote.
    """

    spot: float | None = None
    date: Any = None
    rate: float | jp.ZeroCurve | None = None
    dividend: float | jp.ZeroCurve | None = None
    columns: Mapping[str, Any] | None = None
    underlying: str | None = None
    expiry: Any = None
    style: str | None = None
    side: str | None = None
    bids_are: str | None = None
    strikes_are: str | None = None
    strike_scale: float | None = None
    delta_convention: str | None = None
    atm_convention: str | None = None
    vol_unit: str | None = None
    rate_unit: str | None = None
    maturity_unit: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    min_days: float | None = None
    max_days: float | None = None
    max_sigmas: float | None = None
    max_spread: float | None = None
    max_rows: float = MAX_ROWS
    max_megabytes: float = MAX_MEGABYTES
    notes: list[str] = field(default_factory=list, init=False)
    mapping: dict[Label, Any] = field(default_factory=dict, init=False)
    zone: dt.tzinfo | None = field(default=None, init=False)
    of_book: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise self._refusal(name, " or ".join(map(repr, allowed)))
        for name in _RANGES:
            self._check_number(name)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except LookupError:
                raise self._refusal("encoding", "the name of a text encoding, such as 'cp1252'") from None
        if not isinstance(self.columns, Mapping | None):
            raise self._refusal("columns", "a mapping of names to headers, such as {'strike': 'K'}")
        self.mapping = {_label(name): header for name, header in (self.columns or {}).items()}

    def _refusal(self, name: str, allowed: str) -> QuoteError:
        return QuoteError(f"{option(name)} must be {allowed}, got {getattr(self, name)!r}")

    def _check_number(self, name: str) -> None:
        value, (low, high, allowed) = getattr(self, name), _RANGES[name]
        if value is None or (isinstance(value, jp.ZeroCurve) and name in ("rate", "dividend")):
            return
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not low <= number <= high:
            raise self._refusal(name, allowed)
        setattr(self, name, number)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def maps(self, name: str) -> bool:
        """Whether the user named a column for this field."""
        return any(label.name == name and header for label, header in self.mapping.items())


def _label(name: str) -> Label:
    label = Label(name) if name in NAMES else label_of(name)
    if label is None:
        raise QuoteError(
            f"columns= (--column NAME=HEADER) has the unknown name {name!r}. The names are "
            f"{listed(NAMES, len(NAMES))}; call_ or put_ may come before those of quotes, as in call_bid."
        )
    return Label(label.name, label.side)
