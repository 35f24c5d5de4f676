"""Timing a piece of work, and reporting it as a ratio to a peer measured in the same run."""

import itertools
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """Seconds for the first call, which compiles, and for one of the calls after it."""

    first: float
    later: float


Work = Callable[[int], Any]
RECURS = 60  # Calls enough for a plain one to be compiled whole.


def _lap(work: Work, repeat: int) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work(repeat))
    return time.perf_counter() - start


def race(*sides: Work, rounds: int = 5, seconds: float = 0.3, settle: int = 0) -> list[Timing]:
    """Times each `work(repeat)`, which must change its parameters with `repeat` so that nothing is cached.

    A shared machine's speed drifts, so the sides take turns, and each gets the median of its best round. The
    first side makes `settle` calls beforehand.
    """
    firsts, best, repeats = [_lap(work, 0) for work in sides], [math.inf] * len(sides), itertools.count(1)
    for repeat in range(settle):
        sides[0](repeat)
    for _ in range(rounds):
        for i, work in enumerate(sides):
            laps = [_lap(work, next(repeats))]
            while sum(laps) < seconds:
                laps.append(_lap(work, next(repeats)))
            best[i] = min(best[i], statistics.median(laps))
    return list(map(Timing, firsts, best))


def process(*arguments: str, **environment: str) -> tuple[float, str]:
    """The seconds that a new Python process takes, and what it prints."""
    start, command = time.perf_counter(), [sys.executable, *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def nudge(repeat: int) -> float:
    """A factor near 1 that differs between neighbouring repeats, and is exactly 1 for the first."""
    return 1 + 1e-3 * (repeat % 16)


class Row(NamedTuple):
    """One line of the report.

    Attributes:
        work: what was timed.
        ours: our timing.
        peer: the peer's seconds for the same work.
        target: the ratio to reach, if there is one.
        error: the largest error of what was timed, against an independent value.
        allowed: the error that the row permits.
        faster: True if the ratio is peer / ours and should be at least `target`; False if it is
            ours / peer and should be at most `target`.
    """

    work: str
    ours: Timing
    peer: float
    target: float | None
    error: float
    allowed: float
    faster: bool = True

    @property
    def ratio(self) -> float:
        return self.peer / self.ours.later if self.faster else self.ours.later / self.peer

    @property
    def accurate(self) -> bool:
        return bool(self.error <= self.allowed)

    @property
    def met(self) -> bool:
        return self.target is None or (
            self.ratio >= self.target if self.faster else self.ratio <= self.target
        )


HEADER = (
    "| work | ours | peer | ratio | target | met | error | first call |\n|---|---|---|---|---|---|---|---|"
)


def _duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def markdown(row: Row) -> str:
    cells = (
        row.work,
        _duration(row.ours.later),
        _duration(row.peer),
        f"{row.ratio:.3g}× {'faster' if row.faster else 'as long'}",
        "" if row.target is None else f"{'≥' if row.faster else '≤'} {row.target:g}",
        "" if row.target is None else "yes" if row.met else "no",
        f"{row.error:.0e}" + ("" if row.accurate else " TOO LARGE"),
        _duration(row.ours.first),
    )
    return "| " + " | ".join(cells) + " |"
