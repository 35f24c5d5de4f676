"""Where a mixture's components lie, and how wide they are.

Both follow from each expiry's deviation at the money. That is rounded, so that a small move in a quote
changes the weights alone, and the fit's risk is that of one convex problem.
"""

from typing import NamedTuple

import numpy as np

_WIDTH = 0.2  # Of a component, in deviations at the money.
_RUNGS = 4  # To which a deviation is rounded, in each doubling.
_REACH = (12.0, 5.0)  # The least that the means cover below and above the forward, in deviations.
_BEYOND = (5.0, 2.0)  # And past the farthest quotes.


class Components(NamedTuple):
    """One expiry's: the deviation at the money, the components' own, and the logs of their means."""

    deviation: float
    std: float
    logs: np.ndarray


def _one_side(step: float, reach: float) -> np.ndarray:
    """A density has no ripple while the means are under two widths apart, as they are to 20 deviations."""
    found = [0.0]
    while found[-1] < reach:
        out = found[-1] * _WIDTH / step
        found.append(found[-1] + step * max(min(max(out / 4, 1), 1.6), out / 16))
    return np.array(found[1:])


def components(deviations: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> list[Components]:
    """From each expiry's deviation at the money, and the range of its log strikes over the forward.

    Expiries with about the same deviation share their means. A change of means adds a little variance, for
    which two expiries that are hours apart would have no room.
    """
    rounded = np.maximum.accumulate(2 ** (np.round(np.log2(deviations) * _RUNGS) / _RUNGS))
    reach = [
        np.maximum.accumulate(np.maximum(np.ceil(end / rounded) + beyond, least) * rounded)
        for end, beyond, least in zip((-lowest, highest), _BEYOND, _REACH, strict=True)
    ]
    found, step, ends = [], _WIDTH * rounded[0], [0.0, 0.0]
    for i, deviation in enumerate(rounded):
        if _WIDTH * deviation > 1.3 * step and deviations[i] > 1.02 * deviations[i - 1]:
            step = _WIDTH * deviation
        below, above = (_one_side(step, max(own[i], end)) for own, end in zip(reach, ends, strict=True))
        found.append(Components(deviation, _WIDTH * deviation, np.concatenate([-below[::-1], [0], above])))
        ends = [below[-1], above[-1]]
    return found
