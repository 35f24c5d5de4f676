"""The quadratic programme that gives a mixture its weights, at every expiry at once.

The unknowns are the out-of-the-money values of options on the *means* alone, struck at each mean. Their
second differences are the weights, which then sum to 1 with a mean of 1. Each constraint and each quote
involves only a few neighbours, so the work grows in proportion to the number of expiries.

It minimises the quotes' costs, plus `ROUGHNESS × ∫ (density'')²` at each expiry, where no weight is negative
and no expiry's options are worth less than the last one's. A quote's error is split into a part within its
edge, which costs its square, and an excess on either side, which costs in proportion. So one absurd quote is
left outside, and does not take its neighbours with it.
"""

import itertools
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxprice.internal import black

from .components import Components

_ROUGHNESS = 1.0
_NEGLIGIBLE = 1e-8  # The pull of an unknown on a price.


class Quotes(NamedTuple):
    """In order of expiry, on a forward of 1. The prices are those of the side that is out of the money.

    Attributes:
        unit: the price of which errors are multiples.
        edge: the error beyond which a quote costs `penalty` for each unit more.
    """

    expiry: np.ndarray
    strike: np.ndarray
    middle: np.ndarray
    unit: np.ndarray
    weight: np.ndarray
    edge: np.ndarray
    penalty: np.ndarray


def _kinks(logs: np.ndarray) -> sparse.csr_array:
    """From the values at the inner means to the weights, but for a weight of 1 at the forward."""
    slopes = 1 / np.diff(np.exp(logs))
    shape = len(logs), len(logs) - 2
    diagonals = [slopes[:-1], -slopes[:-1] - slopes[1:], slopes[1:]]
    return sparse.diags_array(diagonals, offsets=[0, -1, -2], shape=shape, format="csr")


def _between(old: np.ndarray, new: np.ndarray) -> sparse.csr_array:
    """From the values at one expiry's inner means to those at another's."""
    means, wanted = np.exp(old), np.exp(new[1:-1])
    place = np.interp(wanted, means, np.arange(len(means)))
    return sparse.csr_array(np.maximum(1 - abs(place[:, None] - np.arange(1, len(means) - 1)), 0))


def _tails(own: Components) -> np.ndarray:
    """The shape of a heavy-tailed density, against which roughness is judged."""
    return (1 + (own.logs / own.deviation) ** 2 / 2) ** -2 * np.exp(-np.maximum(own.logs, 0))


def _roughness(own: Components) -> sparse.csr_array:
    """From the weights to numbers whose squares sum to the penalty. The density is zero beyond the means."""
    u = own.logs / own.deviation
    gaps = np.diff(u, prepend=2 * u[0] - u[1], append=2 * u[-1] - u[-2])
    cells, slopes = (gaps[1:] + gaps[:-1]) / 2, 1 / gaps
    bend = sparse.diags_array([slopes[1:-1], -slopes[1:] - slopes[:-1], slopes[1:-1]], offsets=[-1, 0, 1])
    size = np.sqrt(_ROUGHNESS / cells / _tails(own) * (1 + u**2 / 4))
    return sparse.csr_array(sparse.diags_array(size) @ bend @ sparse.diags_array(1 / cells))


def _pulls(
    quotes: Quotes, expiries: list[Components], added: np.ndarray
) -> tuple[sparse.sparray, np.ndarray]:
    """From the values at the means to the quotes' prices; and the prices where those values are zero."""
    pulls, alone = [], []
    for i, own in enumerate(expiries):
        strike, std = quotes.strike[quotes.expiry == i, None], np.sqrt(own.std**2 + added[i])
        prices = black(np.exp(own.logs), strike, std, np.where(strike >= 1, 1, -1))
        pull = prices @ _kinks(own.logs)
        pulls.append(sparse.csr_array(np.where(abs(pull) > _NEGLIGIBLE, pull, 0)))
        alone.append(prices[:, own.logs == 0].ravel())
    return sparse.block_diag(pulls), np.concatenate(alone)


def _calendar(expiries: list[Components]) -> sparse.sparray:
    """From the values to those of the expiry before, at the same means."""
    first, last = (len(own.logs) - 2 for own in (expiries[0], expiries[-1]))
    earlier = [_between(old.logs, new.logs) for old, new in itertools.pairwise(expiries)]
    return sparse.block_diag([sparse.csr_array((first, 0)), *earlier, sparse.csr_array((0, last))])


class Programme:
    """The problem for some quotes, which it solves as it is made. `added` is each expiry's other variance."""

    def __init__(self, quotes: Quotes, expiries: list[Components], added: np.ndarray) -> None:
        self._quotes, self._expiries, diagonal = quotes, expiries, sparse.diags_array
        # The solver works best on unknowns and constraints that are all of a size.
        self._sizes = np.concatenate([own.deviation * _tails(own)[1:-1] ** 0.5 for own in expiries])
        sizes, tails = diagonal(self._sizes), np.concatenate(list(map(_tails, expiries)))
        at_forward = np.concatenate([own.logs == 0 for own in expiries]).astype(float)
        self._to_weights = sparse.block_diag([_kinks(own.logs) for own in expiries]) @ sizes

        pulls, alone = _pulls(quotes, expiries, added)
        self._to_errors = diagonal(1 / quotes.unit) @ pulls @ sizes
        self._offset = (alone - quotes.middle) / quotes.unit
        rough = sparse.block_diag(list(map(_roughness, expiries)))
        bends = rough @ self._to_weights
        self._curvature = 2 * bends.T @ bends
        calendar = diagonal(1 / self._sizes) @ _calendar(expiries) @ sizes - sparse.eye_array(
            len(self._sizes)
        )
        later = sparse.csr_array(calendar)[len(expiries[0].logs) - 2 :]
        self._rows = sparse.vstack([-diagonal(tails**-0.5) @ self._to_weights, later])
        self._solve(2 * bends.T @ (rough @ at_forward), np.append(at_forward, np.zeros(later.shape[0])))

    def _solve(self, slope: np.ndarray, limits: np.ndarray) -> None:
        """After the values come each quote's error within its edge, and its excess above and below."""
        quotes, values, count = self._quotes, len(slope), len(self._offset)
        one, free, cost = sparse.eye_array(count), np.full(values, np.inf), quotes.weight * quotes.penalty
        squares = sparse.diags_array(np.append(2 * quotes.weight, np.zeros(2 * count)))
        solver = piqp.SparseSolver()
        solver.setup(
            P=sparse.csc_matrix(sparse.block_diag([self._curvature, squares])),
            c=np.concatenate([slope, np.zeros(count), cost, cost]),
            A=sparse.csc_matrix(sparse.hstack([self._to_errors, -one, -one, one])),
            b=-self._offset,
            G=sparse.csc_matrix(sparse.hstack([self._rows, sparse.csr_array((len(limits), 3 * count))])),
            h_u=limits,
            x_l=np.concatenate([-free, -quotes.edge, np.zeros(2 * count)]),
            x_u=np.concatenate([free, quotes.edge, np.full(2 * count, np.inf)]),
        )
        self.converged = solver.solve() == piqp.PIQP_SOLVED
        found = solver.result
        self.steps, self._values, self._forces = int(found.info.iter), found.x[:values].copy(), found.y.copy()
        # How far each constraint gives for a unit of force: hardly at all where it binds.
        self._give = found.s_u / found.z_u
        held = (found.z_bl / found.s_bl + found.z_bu / found.s_bu)[values:].reshape(3, count)
        self._stiffness = 1 / (1 / (2 * quotes.weight + held[0]) + 1 / held[1] + 1 / held[2])

    @property
    def errors(self) -> np.ndarray:
        return self._to_errors @ self._values + self._offset

    def weights(self) -> list[np.ndarray]:
        """Each expiry's. What the solver's tolerance leaves of arbitrage is removed."""
        counts = np.cumsum([len(own.logs) - 2 for own in self._expiries])
        found, last = [], (np.ones(1), np.zeros(1))
        for own, values in zip(
            self._expiries, np.split(self._values * self._sizes, counts[:-1]), strict=True
        ):
            means, kinks = np.exp(own.logs), _kinks(own.logs)
            weights = _balanced(np.maximum(kinks @ values + (own.logs == 0), 0), means)
            payoffs = np.maximum(np.where(means >= 1, 1, -1)[:, None] * (means - means[:, None]), 0)
            # With the negative weights gone the values are convex, and so is their maximum with the last
            # ones.
            values = np.maximum(payoffs @ weights, np.interp(means, *last, 0, 0))
            found.append(np.maximum(kinks @ values[1:-1] + (own.logs == 0), 0))
            last = means, values
        return found

    def pulled_back(self, of_weights: np.ndarray, in_middle: np.ndarray, in_unit: np.ndarray) -> np.ndarray:
        """From gradients in all the weights, one a row, to gradients in each quote's vol.

        It differentiates the conditions for the minimum, given how each quote's middle and unit move.
        """
        errors, growth = self._to_errors, in_unit / self._quotes.unit
        hessian = self._curvature + errors.T @ sparse.diags_array(self._stiffness) @ errors
        system = sparse.block_array([[hessian, self._rows.T], [self._rows, -sparse.diags_array(self._give)]])
        given = np.pad(self._to_weights.T @ of_weights.T, ((0, len(self._give)), (0, 0)))
        adjoint = splu(sparse.csc_array(system)).solve(given)[: len(self._values)]
        shift = in_middle / self._quotes.unit + growth * self.errors
        return (errors @ adjoint).T * (self._stiffness * shift + growth * self._forces)


def _balanced(weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The weights, with those above the forward scaled so that the mean is 1, and then the sum."""
    moments = weights * (means - 1)
    weights = np.where(means > 1, weights * -moments[means < 1].sum() / moments[means > 1].sum(), weights)
    return weights / weights.sum()
