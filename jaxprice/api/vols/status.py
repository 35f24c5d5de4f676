"""Why a price has no volatility."""

import enum

from jaxtyping import Array

from ..._core.staging import Real, namespace


class Status(enum.IntEnum):
    """Its name, in lower case and with spaces, is what users see."""

    OK = 0
    INVALID_INPUT = 1
    EXPIRED = 2
    BELOW_INTRINSIC = 3
    ABOVE_THE_BOUND = 4
    NO_TIME_VALUE = 5
    OUT_OF_REACH = 6


def first_failure(*failures: Real) -> Array:
    """The status of each element, from whether it fails in each way, in the order above."""
    xp = namespace(*failures)
    return xp.select(xp.broadcast_arrays(*failures), list(range(1, len(failures) + 1)), 0)
