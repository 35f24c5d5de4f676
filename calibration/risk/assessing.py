"""`book_risk`, and what it returns."""

import os
from collections.abc import Sequence

import numpy as np

from .._files import write_atomically
from ..results.fit import Fit
from .book import Book
from .summary import Summary

SPOT_SHIFTS = (-0.2, -0.1, -0.05, -0.025, -0.01, 0.0, 0.01, 0.025, 0.05, 0.1, 0.2)
VOL_SHIFTS = (-0.1, -0.05, -0.01, 0.0, 0.01, 0.05, 0.1)


class Risk(Summary):
    """A book's risk under a fit. `book_risk` makes it. The slower tables are computed when first read.

    Attributes:
        rows: for one unit of each row: `price`, the Greeks, `implied_vol`, `black_vega` and `model_vega`;
            with its `line`, `kind`, `maturity`, `strike` and `size`, which is quantity × multiplier.
        warnings: the lines that lie outside the fit's quotes, and the fit's own warnings.
    """

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained HTML page: the totals, charts of the ladder and of vega, and tables."""
        from .page import render

        write_atomically(path, render(self))


def _shifts(name: str, given: Sequence[float]) -> np.ndarray:
    values = np.unique(np.append(np.asarray(given, float), 0.0))
    if not (np.abs(values) < 1).all():
        raise ValueError(f"{name} must be decimals between -1 and 1, as 0.05 for 5%, got {list(given)}")
    return values


def book_risk(
    fit: Fit,
    book: Book,
    *,
    spot_shifts: Sequence[float] = SPOT_SHIFTS,
    vol_shifts: Sequence[float] = VOL_SHIFTS,
) -> Risk:
    """A book's value and Greeks, in total and by expiry, with its vega by bucket and a ladder.

    Args:
        fit: from `calibrate` or `load`.
        book: from `read_book(file, fit.surface)`.
        spot_shifts: the ladder's relative moves of the spot; 0.05 is 5% up.
        vol_shifts: what the ladder adds to every implied vol; 0.01 is one point.
    """
    if not (isinstance(fit, Fit) and isinstance(book, Book)):
        raise TypeError("book_risk takes a Fit, and then a Book from read_book(file, fit.surface)")
    return Risk(fit, book, _shifts("spot_shifts", spot_shifts), _shifts("vol_shifts", vol_shifts))
