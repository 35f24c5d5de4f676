"""The error raised for quotes that cannot be read, and the wording of its remedies."""

import shlex
from collections.abc import Iterable

import numpy as np


class QuoteError(ValueError):
    """A file of quotes, or a book, is malformed or ambiguous. The message names the cause and the remedy."""


def option(name: str, value: object = None) -> str:
    """An argument as it is written in Python and on the command line.

    >>> option("bids_are", "vols")
    "bids_are='vols' (--bids-are vols)"
    """
    flag = "--" + name.replace("_", "-")
    return f"{name}= ({flag})" if value is None else f"{name}={value!r} ({flag} {shlex.quote(str(value))})"


def column_option(name: str, header: str | None = "HEADER") -> str:
    """The same for an entry of `columns`."""
    return f"columns={{{name!r}: {header!r}}} (--column {shlex.quote(name + '=' + (header or ''))})"


def shown(cell: object) -> str:
    """A cell for a message: short, quoted and without control characters."""
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and a count of the rest."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def on_lines(lines: np.ndarray, count: int | None = None) -> str:
    """The first few of some lines, which may themselves be the first few of `count`.

    >>> on_lines(np.array([4])), on_lines(np.array([4, 7]), 10)
    ('line 4', 'lines 4, 7 and 8 more')
    """
    first, count = lines[:8].tolist(), count or len(lines)
    more = f" and {count - len(first):,} more" * (count > len(first))
    return f"line{'s' * (count != 1)} {listed(first)}{more}"
