"""Integration along a contour chosen for each option."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..._core.loops import in_slabs, replaced_rows, stride, take, while_active, while_loop
from ..._core.precision import epsilon
from ..._core.staging import Real, namespace, on_host
from ..._core.tiles import Packed
from ..._numerics import complex as cx
from ..._numerics.black import normal
from ...contracts.base import Contract
from ..channels import leeway
from . import contour
from .base import FourierMethod
from .integrand import Estimate, Integrand, Problem, pole_term

_BLOCK = 64
_OPTIONS_AT_ONCE = 8
# The nodes of each attempt: first on the option's own contour, then on the smoothed vertical line.
_ON_CONTOUR = [2**n for n in range(7, 15)]
_ON_LINE = [2**n for n in range(16, 21)]
_MOST_COSTLY = 2**11

REMEDY = "Loosen tol. If the forward is infinite at this maturity, no price exists."


class Quadrature(FourierMethod):
    """A contour integral whose damping and angle are chosen for each option.

    It evaluates the transform some hundreds of times an option, so it is far slower than `COS` on a surface.
    In return it keeps its relative accuracy far out of the money, and converges where the transform decays
    slowly or not at all.

    Args:
        tol: the error allowed, as a fraction of the spot. It also aims for this relative error in the
            out-of-the-money price; `evaluate(...).error` tells what it reached.

    >>> import jaxprice as jp
    >>> model = jp.Heston(v0=0.01, kappa=4, theta=0.25, sigma=1, rho=-0.5)
    >>> market = jp.Market(spot=100, rate=0.01, dividend=0.02)
    >>> print(f"{jp.price(model, jp.European(strike=110, maturity=0.01), market, jp.Quadrature()):.6e}")
    1.299328e-13
    """

    def remedy(self, contract: Contract) -> str:
        return REMEDY

    def _integrate(self, integrand: Integrand, problem: Problem) -> Estimate:
        xp = namespace(problem.x)
        blank = xp.full((*problem.residues.shape[:2], problem.x.shape[1]), np.nan)
        return complete(integrand, problem, Estimate(blank, blank, blank), xp.ones(problem.x.shape, bool))


class _Options(NamedTuple):
    laws: Packed
    residues: Array
    x: Array
    tolerance: Array


def complete(
    integrand: Integrand, problem: Problem, estimate: Estimate, needed: Bool[Array, "rows strikes"]
) -> Estimate:
    """Prices the `needed` options, and keeps whichever of the estimates is the better."""

    def improve(estimate: Estimate, row: Real, column: Real) -> Estimate:
        place, xp = (row, slice(None), column), namespace(row)
        options = _Options(*take((problem.laws, problem.residues), row), *take(problem[-2:], (row, column)))
        new, old = in_slabs(functools.partial(_price, integrand), options, 32), take(estimate, place)
        keep = ~(new.error[..., 0] <= old.error) & xp.isfinite(old.error)
        best = (xp.where(keep, before, after[..., 0]) for before, after in zip(old, new, strict=True))
        return Estimate(*map(functools.partial(replaced_rows, place), estimate, best))

    if on_host(needed):
        return improve(estimate, *needed.nonzero()) if needed.any() else estimate
    at_once = min(_OPTIONS_AT_ONCE * (1 if jax.default_backend() == "cpu" else 256), needed.size)

    def fill() -> Estimate:
        rank = jnp.cumsum(needed.ravel())

        def next_few(state: tuple[Array, Estimate]) -> tuple[Array, Estimate]:
            wanted = jnp.minimum(state[0] + 1 + jnp.arange(at_once), rank[-1])
            return state[0] + at_once, improve(
                state[1], *jnp.divmod(jnp.searchsorted(rank, wanted), needed.shape[1])
            )

        return while_loop(lambda state: state[0] < rank[-1], next_few, (jnp.zeros((), int), estimate))[1]

    return jax.lax.cond(needed.any(), fill, lambda: estimate)


class _Attempt(NamedTuple):
    active: Array
    number: Array
    previous: Array
    change: Array
    best: Estimate


def _price(integrand: Integrand, options: _Options) -> Estimate:
    """Doubles each option's nodes until two attempts agree; their difference is the error estimate."""
    xp, path = namespace(options.x), contour.choose(integrand, options.laws, options.x)
    blank, count = xp.full((*options.residues.shape[:2], 1), np.nan), len(options.x)
    start = _Attempt(xp.ones(count, bool), xp.zeros(count, int), blank, blank, Estimate(blank, blank, blank))
    return while_active(functools.partial(_attempt, integrand), (options, path), start).best


def _attempt(integrand: Integrand, given: tuple[_Options, contour.Contour], state: _Attempt) -> _Attempt:
    (options, path), xp, first_line = given, namespace(state.number), len(_ON_CONTOUR)
    on_line, tolerance = state.number >= first_line, options.tolerance[:, None, None]
    count = xp.where(state.active, xp.take(xp.asarray(_ON_CONTOUR + _ON_LINE), state.number, mode="clip"), 0)
    # Alternating the angle makes agreement a test of the transform's analyticity too.
    tilted = path._replace(angle=path.angle * (1 - 0.1 * (state.number % 2)))
    value, size, floor = _midpoint_rule(integrand, options, tilted, count, on_line)
    line, is_tilted = on_line[:, None, None], path.angle != 0
    poles = xp.where(
        line | (path.damping == 0.5)[:, None, None], pole_term(options.residues, options.x[:, None]), 0
    )
    value, floor = value + poles, floor + 2 * epsilon() * abs(poles)

    change = abs(value - state.previous)
    # A rule that resolves its integrand gains many digits at each doubling. Until it does, two attempts
    # may agree by chance, so the change before counts too. With no tilt, a faint oscillation may stay
    # unresolved even after such a gain.
    resolved = (change <= floor) | ((change <= 1e-3 * state.change) & (line | is_tilted[:, None, None]))
    doubt = xp.where(resolved, change, xp.fmax(change, state.change))
    new = Estimate(value, doubt + floor, xp.where(line, abs(value), size))
    better = (new.error <= state.best.error) | ~xp.isfinite(state.best.error)
    best = Estimate(*map(functools.partial(xp.where, better), new, state.best))

    natural = leeway(new.size, slack=1) * tolerance
    relative = xp.minimum(natural, xp.maximum(tolerance * abs(value), 1e3 * epsilon() * size))
    settled = (doubt <= xp.maximum(xp.where(line, natural / 4, relative / 100), floor)).all(axis=(1, 2))
    last_on_contour = ~on_line & (settled | (state.number == first_line - 1))
    met = best.meets(tolerance[:, 0])[..., 0]
    # Where a tilted contour gave the price, a derivative that it could not give does not exist.
    enough = met.all(axis=1) | (met[:, 0] & is_tilted & settled)
    finished = xp.where(on_line, settled | met.all(axis=1), last_on_contour & enough)
    number = xp.where(last_on_contour, first_line, state.number + 1)
    hopeless = xp.isnan(value).all(axis=(1, 2)) & (on_line | xp.isnan(path.length))
    done = finished | hopeless | (number == first_line + len(_ON_LINE))
    if integrand.costly:
        done = done | last_on_contour | (count >= _MOST_COSTLY)
    # How well the contour's attempts agreed says nothing of the line's.
    value, change = (xp.where(last_on_contour[:, None, None], np.nan, each) for each in (value, change))
    return _Attempt(~done, number, value, change, best)


class _Sum(NamedTuple):
    active: Array
    nodes: Array
    total: Array
    size: Array
    rounding: Array
    last: Array


def _midpoint_rule(
    integrand: Integrand, options: _Options, path: contour.Contour, count: Array, on_line: Array
) -> tuple[Array, Array, Array]:
    """The rule on `count` nodes: the integral, that of its modulus, and an error that more nodes would not
    reduce, from rounding and from where the contour ends.

    No tilt helps where jumps of one size put the law on a lattice. There the integrand is faded out smoothly
    on `Re z = ½`, which blurs the price over a width that halves with each attempt.
    """
    xp = namespace(count)
    aliasing = xp.minimum(options.tolerance, 1e-3) / 100
    period = 2 * abs(options.x) - 2 * xp.log(aliasing / 2)
    step = xp.where(on_line, 2 * np.pi / period, path.length / count)

    def add_nodes(given: tuple[_Options, contour.Contour, Array, Array, Array], state: _Sum) -> _Sum:
        (laws, _, x, _), path, remaining = given[0], given[1], given[2] - state.nodes
        count, step, line = (each[:, None] for each in given[2:])
        width = stride(remaining, _BLOCK, 2**15 // len(x))
        j = xp.minimum(state.nodes[:, None] + np.arange(width), count - 1) + 0.5
        z, speed = path.at(xp.where(line, 0, j * step))
        if not on_host(line) or line.any():
            z = xp.where(line, 0.5 + 1j * step * j, z)
            speed = xp.where(line, 1j * normal(11 * 2**0.5 * (0.5 - j / count)), speed)
        weights = cx.scale(speed * cx.reciprocal(z * (z - 1)), step / np.pi)
        shift = cx.scale(1 - z, x[:, None])
        terms = integrand.at(laws, z, x, remaining) * weights[:, None]
        moduli = abs(terms.real) + abs(terms.imag)
        noise = moduli * (8 + abs(shift.real) + abs(shift.imag))[:, None]
        last = xp.where((np.arange(width) == remaining[:, None] - 1)[:, None], moduli, 0).sum(axis=-1) / step
        total, size = state.total + terms.imag.sum(axis=-1), state.size + moduli.sum(axis=-1)
        return _Sum(
            remaining > width, state.nodes + width, total, size, state.rounding + noise.sum(axis=-1), last
        )

    blank = xp.zeros(options.residues.shape[:2])
    start = _Sum(count > 0, 0 * count, blank, blank, blank, blank)
    end = while_active(add_nodes, (options, path, count, step, on_line), start)
    floor = epsilon() * end.rounding + xp.where(on_line[:, None], aliasing[:, None], 10 * end.last)
    return end.total[..., None], end.size[..., None], floor[..., None]
