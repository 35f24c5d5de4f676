"""European prices and Greeks, by the default method at the default tolerance."""

import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np

import jaxprice as jp

from . import peer
from .timing import RECURS, Row, Work, nudge, race

MARKET = jp.Market(spot=1.0, rate=0.0)
TOLERANCE = 1e-8 if jax.config.jax_enable_x64 else 1e-5
HESTON = jp.Heston(**peer.HESTON)
CHANG_WANG = (
    HESTON
    + jp.Heston(v0=0.02, kappa=8, theta=0.01, sigma=1.5, rho=-0.4)
    + jp.TimeChanged(
        driver=jp.Jumps(intensity=1, size=jp.DoubleExponential(p=0.3, eta_up=12, eta_down=6)),
        clock=jp.CIR(x0=1.5, kappa=0.8, theta=0.5, sigma=1.2),
    )
    + jp.HullWhite(kappa=0.05, sigma=0.025)
)


def puts(days: np.ndarray, strikes: np.ndarray) -> jp.European:
    return jp.European(strike=strikes, maturity=days / 365, call=False)


def variations(model: jp.Model) -> list[jp.Model]:
    return [jax.tree.map(lambda a, i=i: np.asarray(a * nudge(i)), model) for i in range(16)]


def traced(function: Callable, model: jp.Model, option: jp.European) -> Work:
    """`function` under `jit` with every input an argument, already on the device."""
    compiled = jax.jit(function)
    models, option, market = jax.device_put((variations(model), option, MARKET))
    return lambda i: compiled(models[i % 16], option, market)


def plain(function: Callable, model: jp.Model, option: jp.European) -> Work:
    models = variations(model)
    return lambda i: function(models[i % 16], option, MARKET)


def quantlib(days: np.ndarray, strikes: np.ndarray) -> tuple[Work, np.ndarray]:
    """The baseline, and exact prices."""
    baseline = peer.Puts(days, strikes)
    return lambda i: baseline(peer.nudged(i)), peer.Puts(days, strikes, peer.exact)()


def worst(found: object, expected: object) -> float:
    return float(np.max(np.abs(np.ravel(found) - np.ravel(expected))))


def _against(
    work: str, ours: Work, theirs: Work, exact: np.ndarray, target: float | None, settle: int = 0
) -> Row:
    timing, peers = race(ours, theirs, settle=settle)
    return Row(work, timing, peers.later, target, worst(ours(0), exact), TOLERANCE)


@functools.cache
def _standard() -> Work:
    return traced(jp.price, HESTON, puts(*peer.surface()))


def surface() -> Iterator[Row]:
    days, strikes = peer.surface()
    baseline, flat = quantlib(days, strikes), (np.broadcast_to(days, strikes.shape).ravel(), strikes.ravel())
    yield _against("the standard surface, `jit(price)`", _standard(), *baseline, 150)
    yield _against(
        "the same as a flat list, plain `jp.price` in a loop",
        plain(jp.price, HESTON, puts(*flat)),
        *baseline,
        80,
        RECURS,
    )

    def once(i: int) -> jax.Array:
        """Maturities that differ by rounding keep the call from being seen to recur."""
        return jp.price(HESTON, puts(flat[0] * (1 + 1e-14 * i), flat[1]), MARKET)

    yield _against("the same, called once", once, *baseline, None)


def own_maturities() -> Iterator[Row]:
    rng, days = np.random.default_rng(0), np.arange(7, 4007)
    strikes = np.exp(rng.uniform(-4, 2.5, 4000) * 0.2 * np.sqrt(days / 365))
    option, (baseline, exact) = puts(days, strikes), quantlib(days, strikes)
    yield _against(
        "4,000 options with their own maturities, `jit`", traced(jp.price, HESTON, option), baseline, exact, 4
    )

    sets = {name: value * rng.uniform(0.75, 1.25, 4000) for name, value in peer.HESTON.items()}
    each = [{name: values[i] for name, values in sets.items()} for i in range(4000)]
    exact = np.array(
        [
            peer.Puts(day, strike, peer.exact)(own)
            for day, strike, own in zip(days, strikes, each, strict=True)
        ]
    )
    yield _against(
        "and their own parameters, `jit`", traced(jp.price, jp.Heston(**sets), option), baseline, exact, 4
    )


@functools.cache
def _slopes() -> dict[str, np.ndarray]:
    """The standard surface's derivative in each parameter, by differences of exact prices."""
    exact, step = peer.Puts(*peer.surface(), peer.exact), 1e-5
    return {
        name: np.subtract(*(exact(peer.HESTON | {name: value + h}) for h in (step, -step))) / (2 * step)
        for name, value in peer.HESTON.items()
    }


def greeks() -> Iterator[Row]:
    ours = traced(jp.greeks, HESTON, puts(*peer.surface()))
    timing, price = race(ours, _standard())
    error = max(worst(getattr(ours(0).params, name), slopes) for name, slopes in _slopes().items())
    work = "`jit(greeks)` on the standard surface, against its price"
    yield Row(work, timing, price.later, 6, error, 100 * TOLERANCE, faster=False)


class Steps(jp.Model):
    """A variance that is constant on each of many equal steps of five years."""

    variances: jax.Array = jp.parameter(at_least=0, ndim=1)

    def log_transform(self, z, t):
        step = 5 / len(self.variances)
        spent = jax.numpy.clip(t - step * np.arange(len(self.variances)), 0, step)
        return self.variances @ spent * (z * z - z) / 2


def gradients() -> Iterator[Row]:
    """Each model has Heston's prices, so the gradient has Heston's derivative in `v0`, for each option."""
    option, ends = puts(*peer.surface()), np.linspace(0, 5, 251)[1:-1]
    pieces = {name: np.full(250, value) for name, value in peer.HESTON.items() if name != "v0"}
    models = {
        "Heston's 5 parameters": HESTON,
        "1,000: Heston and 995 steps of variance": HESTON + Steps(variances=np.zeros(995)),
        "1,250: Heston in 250 pieces": jp.PiecewiseHeston(v0=HESTON.v0, times=ends, **pieces),
    }
    for name, model in models.items():
        ours = traced(jax.grad(lambda *inputs: jp.price(*inputs).sum()), model, option)
        timing, price = race(ours, traced(jp.price, model, option))
        error = abs(jax.tree.leaves(ours(0))[0] - _slopes()["v0"].sum()) / option.strike.size
        work = f"the gradient of the surface's sum in {name}, against its price"
        yield Row(work, timing, price.later, 5, error, 100 * TOLERANCE, faster=False)


def parameter_sets() -> Iterator[Row]:
    days, strikes = peer.small_surface()
    rng, count, sample = np.random.default_rng(0), 10_000, 100
    sets = {name: value * rng.uniform(0.75, 1.25, count) for name, value in peer.HESTON.items()}
    ours = traced(jax.vmap(jp.price, (0, None, None)), jp.Heston(**sets), puts(days, strikes))
    some = [{name: values[i] for name, values in sets.items()} for i in range(sample)]
    baseline, exact = peer.Puts(days, strikes), peer.Puts(days, strikes, peer.exact)
    timing, theirs = race(ours, lambda i: [baseline(each) for each in some], rounds=3)
    error = worst(ours(0)[:sample], [exact(each) for each in some])
    yield Row(
        "10,000 parameter sets on 104 options", timing, theirs.later * count / sample, 30, error, TOLERANCE
    )


def chang_wang() -> Iterator[Row]:
    option = puts(*peer.surface())
    ours = traced(jp.price, CHANG_WANG, option)
    timing, heston = race(ours, _standard())
    error = worst(ours(0), jp.price(CHANG_WANG, option, MARKET, jp.Quadrature()))
    work = "Chang and Wang's model on the standard surface, against Heston"
    yield Row(work, timing, heston.later, 3, error, TOLERANCE, faster=False)


def one_option() -> Iterator[Row]:
    days, strike = np.array(365), np.array(1.0)
    # QuantLib's time for one option of many, which leaves out its cost of changing the parameters.
    ours = plain(jp.price, HESTON, puts(days, strike))
    baseline, exact = quantlib(days, np.full(100, strike))
    timing, theirs = race(ours, baseline, settle=RECURS)
    work = "one option, plain `jp.price` in a loop"
    yield Row(work, timing, theirs.later / 100, 6, worst(ours(0), exact[0]), TOLERANCE, faster=False)
