"""A large book's risk, against QuantLib by bump and reprice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import calibration as cal
import jaxprice as jp

from . import peer
from .pricing import HESTON, MARKET, TOLERANCE, worst
from .timing import Row, race

_ROWS, _SAMPLE = 100_000, 2_000
_REPRICINGS = 11 * 7 + 4  # The ladder gives delta, gamma and vega. Theta and rho take two each.


def book_risk() -> Iterator[Row]:
    """Each row has a strike of its own, at one of 20 expiries. QuantLib is timed on a sample of the rows."""
    random, (days, strikes) = np.random.default_rng(0), peer.small_surface()
    quotes = pd.DataFrame({"maturity": np.repeat(days / 365, strikes.shape[1]), "strike": strikes.ravel()})
    quotes["implied_vol"] = jp.model_vol(HESTON, jp.European(**quotes), MARKET)
    fit = cal.calibrate(
        HESTON, cal.read_quotes(quotes, spot=1, rate=0, dividend=0), fixed=["kappa"], starts=1, compiled=False
    )
    days = random.choice(peer.DAYS, _ROWS)
    strikes = np.exp(random.uniform(-3, 2, _ROWS) * 0.2 * np.sqrt(days / 365))
    rows = {
        "maturity": days / 365,
        "strike": strikes,
        "type": "put",
        "quantity": random.integers(-9, 10, _ROWS),
    }
    book = cal.read_book(pd.DataFrame(rows), fit.surface)
    baseline = peer.Puts(days[:_SAMPLE], strikes[:_SAMPLE])

    def ours(repeat: int) -> object:
        found = cal.book_risk(fit, book)
        return found.totals, found.ladder.to_numpy()

    timing, theirs = race(ours, lambda repeat: baseline(peer.nudged(repeat)), rounds=3)
    exact = peer.Puts(days[:_SAMPLE], strikes[:_SAMPLE], peer.exact)()
    error = worst(cal.book_risk(fit, book).rows.price[:_SAMPLE], exact)
    seconds = theirs.later * _REPRICINGS * _ROWS / _SAMPLE
    yield Row(
        "the value, Greeks and 11 × 7 ladder of 100,000 vanillas", timing, seconds, 100, error, TOLERANCE
    )
