"""Heston's two probabilities, each by the formula of Gil-Pelaez, "Note on the Inversion Theorem"."""

import numpy as np
from jaxtyping import Array

from ..._core.fields import setting
from ..._core.loops import in_slabs
from ..._core.precision import epsilon
from ..._core.staging import namespace
from ..._numerics import complex as cx
from ...contracts.base import Contract
from .base import FourierMethod
from .integrand import Estimate, Integrand, Problem, parity
from .plan import damped_tolerance, plan

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class GilPelaez(FourierMethod):
    """The call as `S exp(-qT) P1 - K bond P2`, where

        Pj = ½ + 1/π ∫ Re[exp(-iu log K) φj(u) / (iu)] du,    from 0 to ∞,

    by Gauss-Legendre panels. `jaxprice.probabilities` returns `P1` and `P2` themselves.

    Args:
        tol: the error allowed, as a fraction of the spot; 1e-7 by default.
        points: the number of nodes in each integral.
    """

    points: int = setting(2048, least=2 * len(_NODES))

    default_tol = 1e-7

    def remedy(self, contract: Contract) -> str:
        return "Raise points, or leave method= out to use the default."

    def _integrate(self, integrand: Integrand, problem: Problem) -> Estimate:
        size = max(1, 2**19 // (self.points * problem.x.shape[1]))
        return in_slabs(lambda slab: self._by_panels(integrand, slab), problem, size)

    def _by_panels(self, integrand: Integrand, problem: Problem) -> Estimate:
        xp, aim, residues, x = namespace(problem.x), damped_tolerance(problem), problem.residues, problem.x
        # These integrands have one power of u more than the plan's, and a derivative's have more still.
        cutoff = plan(problem.survey, aim, aim * 1e-4 ** (1 + integrand.order / 2)).cutoff
        panels = self.points // len(_NODES)
        # The error is measured against a rival with half the panels that stops a fifth sooner.
        rules = [_panels(panels), 0.8 * _panels(panels // 2)]
        u, weights = (xp.minimum(cutoff, 50.0 * self.points)[:, None] * each for each in np.hstack(rules))
        values = integrand.at(problem.laws, xp.hstack([1 + 1j * u, 1j * u])).reshape(len(u), -1, u.shape[1])
        terms, waves = values * (weights / (1j * np.pi * u))[:, None], cx.cis(-u[..., None] * x[:, None])

        def call(nodes: slice) -> Array:
            both = (terms[..., nodes] @ waves[:, nodes]).real
            return (
                residues[..., 1:] / 2
                + both[:, ::2]
                - xp.exp(x[:, None]) * (residues[..., :1] / 2 + both[:, 1::2])
            )

        count = rules[0].shape[1]
        value, rival = call(slice(count)), call(slice(count, None))
        moduli = abs(terms[:, ::2, :count]) + abs(terms[:, 1::2, :count])
        size = moduli.sum(axis=-1, keepdims=True)
        # Over the last panel's width, the integrand falls by no less than 1/u² does.
        tail = moduli[..., -len(_NODES) :].sum(axis=-1, keepdims=True) * panels / 3
        error = abs(value - rival) + (tail + 4 * epsilon() * size) * xp.maximum(1, xp.exp(x[:, None]))
        return Estimate(value - parity(residues, x, x < 0), error, xp.broadcast_to(size, error.shape))


def _panels(count: int) -> np.ndarray:
    """Nodes and weights on [0, 1], crowded towards 0, where heavy tails make the integrand steep."""
    edges = np.linspace(0, 1, count + 1) ** 3
    half = np.diff(edges)[:, None] / 2
    return np.stack([(edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()])
