"""Contracts whose dates are a count, or any times."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Array

from .._core.fields import Condition, as_float, check_count, increasing, parameter, setting
from .._core.precision import epsilon
from .._core.staging import Real, namespace
from .base import Contract

COUNT = "it is the count of equally spaced dates, such as 12. For a list of times, give times="


class Scheduled(Contract):
    """A contract that may be given its `times`, of which the last is then the maturity by default."""

    maturity: Real = parameter(at_least=0, default=None)
    times: Real | None = parameter(
        above=0, ndim=1, role="time", default=None, why="leave out today, and those that have passed"
    )

    def __post_init__(self) -> None:
        owner, times = type(self).__name__, as_float(self.times)
        if self.maturity is None and times is None:
            raise TypeError(f"{owner} needs a maturity, or its times")
        if times is not None and np.shape(times)[-1:] in ((), (0,)):
            raise ValueError(f"{owner}: times must be a list of one or more, in years, got {self.times!r}")
        if self.maturity is None:
            object.__setattr__(self, "maturity", times[..., -1] if hasattr(times, "shape") else 1.0)

    def _check_structure(self) -> None:
        if self.times is not None and getattr(self, "dates", None) is not None:
            raise ValueError(f"{type(self).__name__}: give dates, a count, or times, a list, but not both")

    def _conditions(self) -> Iterator[Condition]:
        if self.times is not None:
            last = self.times[..., -1]
            yield increasing(self.times)
            message = "times must end by the maturity, got {} and {}"
            yield Condition(last <= self.maturity * (1 + 16 * epsilon()), message, (last, self.maturity))


class Fixing(Scheduled):
    """One that looks at the price on all of its dates, so that their count is the length of an array."""

    dates: int | None = setting(None)

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.dates is not None:
            try:
                check_count(self.dates, 1, f"{type(self).__name__}: dates")
            except (TypeError, ValueError):
                raise ValueError(f"{type(self).__name__}: dates is {self.dates!r}, but {COUNT}") from None

    def _require_dates(self) -> None:
        if self.dates is None and self.times is None:
            raise ValueError(f"{type(self).__name__} needs dates, a count such as 12, or times, a list")

    def _conditions(self) -> Iterator[Condition]:
        yield from super()._conditions()
        if self.times is not None:
            last, message = self.times[..., -1], "the last of times must be the maturity, got {} and {}"
            yield Condition(last >= self.maturity * (1 - 16 * epsilon()), message, (last, self.maturity))

    def _schedule(self) -> Array:
        if self.times is None:
            return evenly(self.maturity, self.dates or 1)
        xp = namespace(self.times, self.maturity)
        is_last = np.arange(count := self.times.shape[-1]) == count - 1
        return xp.where(is_last, self.maturity[..., None], self.times)


def evenly(maturity: Real, count: int) -> Array:
    return maturity[..., None] * (np.arange(1, count + 1) / count)


def returns_of(spot: Array) -> Array:
    """From prices as multiples of today's, the gross return up to each fixing."""
    xp = namespace(spot)
    return spot / xp.concatenate([xp.ones_like(spot[:1]), spot[:-1]])
