"""An independent pricer for checking: Lewis's integral on the real line, by adaptive Filon quadrature.

It shares nothing with the library's methods but the model's transform. There is no interval, no series and no
tilted contour: each panel's oscillation is integrated exactly, so it copes with transforms that hardly decay.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import spherical_jn

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DEGREES = np.arange(16)
_TO_LEGENDRE = np.polynomial.legendre.legvander(_NODES, 15) * _WEIGHTS[:, None] * (_DEGREES + 0.5)
_EDGES = np.append(0, np.geomspace(0.1, 1e12, 100))


def lewis_puts(cumulant: Callable, x: np.ndarray, budget: int = 4000) -> tuple[np.ndarray, np.ndarray]:
    """Puts on a forward of 1, and their errors.

    Args:
        cumulant: `(laws, z) -> log E[exp(z X)]`, for an index of laws and a row of points for each.
        x: log strikes, a row for each law.
        budget: the most panels for one law in one round of bisection.
    """
    count = len(x)
    law = np.repeat(np.arange(count), len(_EDGES) - 1)
    low, high = np.tile(_EDGES[:-1], count), np.tile(_EDGES[1:], count)
    total, error = np.zeros(x.shape), np.full(count, 1e-12)
    for _ in range(20):
        middle, half = (low + high) / 2, (high - low) / 2
        u = middle[:, None] + half[:, None] * _NODES
        exponent = cumulant(law, 0.5 + 1j * u)
        with np.errstate(all="ignore"):
            drift = (exponent[:, -1] - exponent[:, 0]).imag / (u[:, -1] - u[:, 0])
            smooth = np.exp(exponent - 1j * drift[:, None] * (u - middle[:, None])) / (u * u + 0.25)
        smooth[exponent.real < -100] = 0
        coefficients = smooth @ _TO_LEGENDRE
        miss = np.abs(coefficients[:, -2:]).sum(axis=1) * half
        split = (miss > 2e-14) & (np.bincount(law, minlength=count)[law] < budget)
        np.add.at(error, law[~split], miss[~split])

        use = ~split & (np.abs(smooth).max(axis=1) * half > 1e-17)
        frequency = (drift[use, None] - x[law[use]]) * half[use, None]
        moments = (
            2
            * (1j * np.sign(frequency)[..., None]) ** _DEGREES
            * spherical_jn(_DEGREES, np.abs(frequency)[..., None])
        )
        panels = np.einsum("pkn,pn->pk", moments, coefficients[use]) * np.exp(
            -1j * middle[use, None] * x[law[use]]
        )
        np.add.at(total, law[use], panels.real * half[use, None])

        law = np.tile(law[split], 2)
        low = np.append(low[split], middle[split])
        high = np.append(middle[split], high[split])
        if not len(law):
            break
    error[law] = np.inf
    return np.exp(x) - np.exp(x / 2) * total / np.pi, np.exp(x / 2) * error[:, None]
