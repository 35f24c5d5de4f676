"""Random exotics within market ranges, each against another method or a closed form.

    python -m benchmarks.exotic_sweep [--cases 40] [--seed 0] [FAMILY ...]

It prints the table in docs/accuracy.md, and fails if a price that is marked converged is outside its
tolerance. Where there is no other way to a price, the reference is the same method at a far tighter
tolerance.
"""

import argparse
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

import jaxprice as jp

Random = np.random.Generator


class Case(NamedTuple):
    """`exact` gives the true prices, and how far they may be off."""

    model: jp.Model
    contract: jp.Contract
    market: jp.Market
    method: jp.Method
    exact: Callable[[], tuple[Any, Any]]


def _between(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _heston(random: Random, **given: float) -> dict[str, float]:
    ranges = {"v0": (0.01, 0.25), "kappa": (0.5, 8), "theta": (0.02, 0.15), "sigma": (0.15, 1.8)}
    return (
        {name: _between(random, *ends) for name, ends in ranges.items()}
        | {"rho": random.uniform(-0.9, 0.2)}
        | given
    )


def _jumps(random: Random) -> dict[str, float]:
    return {
        "intensity": _between(random, 0.05, 2),
        "jump_mean": random.uniform(-0.25, 0.05),
        "jump_std": _between(random, 0.03, 0.25),
    }


def _stochastic(random: Random) -> jp.Model:
    return (
        jp.Heston(**_heston(random))
        if random.random() < 0.6
        else jp.Bates(**_heston(random), **_jumps(random))
    )


def _levy(random: Random, kinds: int = 3) -> jp.Model:
    vol = _between(random, 0.1, 0.5)
    return [
        jp.Merton(sigma=vol, **_jumps(random)),
        jp.NIG(alpha=random.uniform(8, 25), beta=random.uniform(-6, 0), delta=_between(random, 0.2, 1)),
        jp.VarianceGamma(sigma=vol, nu=_between(random, 0.05, 0.5), theta=random.uniform(-0.3, 0)),
    ][random.integers(kinds)]


def _setting(random: Random) -> tuple[float, np.ndarray, jp.Market, bool]:
    """A maturity, strikes, a market and a side."""
    maturity = _between(random, 0.05, 3)
    strikes = 100 * np.exp(0.25 * np.sqrt(maturity) * random.uniform(-1.5, 1.5, 8))
    return (
        maturity,
        strikes,
        jp.Market(spot=100, rate=random.uniform(0, 0.07), dividend=random.uniform(0, 0.05)),
        random.random() < 0.4,
    )


def _barrier(random: Random, dates: int | None) -> tuple[jp.Barrier, jp.Market]:
    maturity, strikes, market, call = _setting(random)
    lower, upper = 100 * np.exp(0.25 * np.sqrt(maturity) * random.uniform(0.2, 2, 2) * [-1, 1])
    levels = [{"lower": lower}, {"upper": upper}, {"lower": lower, "upper": upper}][
        random.choice(3, p=[0.45, 0.45, 0.1])
    ]
    terms = {
        "rebate": random.choice([0, 2.0]),
        "knock": random.choice(["out", "out", "in"]).item(),
        "dates": dates,
    }
    return jp.Barrier(strike=strikes[0], maturity=maturity, call=call, **levels, **terms), market


def _against(
    model: jp.Model, contract: jp.Contract, market: jp.Market, method: jp.Method, other: jp.Method
) -> Case:
    def exact() -> tuple[Any, Any]:
        found = jp.evaluate(model, contract, market, other)
        return found.price, found.error

    return Case(model, contract, market, method, exact)


_GRID, _FINER = jp.FiniteDifferences(), jp.FiniteDifferences(tol=2.5e-6)


def heston_american(random: Random) -> Case:
    maturity, strikes, market, call = _setting(random)
    return _against(
        _stochastic(random), jp.American(strike=strikes, maturity=maturity, call=call), market, _GRID, _FINER
    )


def heston_bermudan(random: Random) -> Case:
    maturity, strikes, market, call = _setting(random)
    option = jp.Bermudan(strike=strikes, maturity=maturity, call=call, dates=random.choice([2, 4, 12]))
    return _against(_stochastic(random), option, market, _GRID, _FINER)


def heston_barrier(random: Random) -> Case:
    dates = None if random.random() < 0.6 else random.choice([4, 12])
    return _against(_stochastic(random), *_barrier(random, dates), _GRID, _FINER)


def heston_symmetry(random: Random) -> Case:
    """With no correlation and no carry, a down-and-out call is a call less some puts."""
    maturity, strikes, _, _ = _setting(random)
    model = jp.Heston(**_heston(random, rho=0))
    market = jp.Market(spot=100, rate=0.03, dividend=0.03)
    lower = min(strikes[0], 100) * np.exp(-0.25 * np.sqrt(maturity) * random.uniform(0.05, 1))
    legs = jp.European(strike=[strikes[0], lower**2 / strikes[0]], maturity=maturity, call=[True, False])
    option = jp.Barrier(strike=strikes[0], maturity=maturity, lower=lower)
    return Case(
        model,
        option,
        market,
        _GRID,
        lambda: (jp.price(model, legs, market) @ np.array([1, -strikes[0] / lower]), 3e-6),
    )


def levy_continuous(random: Random) -> Case:
    return _against(_levy(random), *_barrier(random, None), _GRID, _FINER)


def levy_barrier(random: Random) -> Case:
    return _against(
        _levy(random),
        *_barrier(random, random.choice([4, 12, 52])),
        jp.BackwardCOS(),
        jp.BackwardCOS(tol=1e-10, max_terms=32768),
    )


def levy_barrier_on_a_grid(random: Random) -> Case:
    return _against(_levy(random), *_barrier(random, random.choice([4, 12, 52])), _GRID, jp.BackwardCOS())


def levy_american(random: Random) -> Case:
    maturity, strikes, market, call = _setting(random)
    return _against(
        _levy(random, 2),
        jp.American(strike=strikes, maturity=maturity, call=call),
        market,
        jp.BackwardCOS(),
        _FINER,
    )


def lognormal_american(random: Random) -> Case:
    maturity, strikes, market, call = _setting(random)
    option = jp.American(strike=strikes, maturity=maturity, call=call)
    return _against(
        jp.BlackScholes(sigma=_between(random, 0.08, 0.8)),
        option,
        market,
        jp.FreeBoundary(),
        jp.FiniteDifferences(tol=5e-7),
    )


def asian(random: Random) -> Case:
    maturity, strikes, market, call = _setting(random)
    option = jp.Asian(strike=strikes, maturity=maturity, call=call, dates=int(random.choice([4, 52])))
    return _against(_levy(random), option, market, jp.Convolution(), jp.Convolution(tol=1e-9))


def vix(random: Random) -> Case:
    """Heston's variance is a scaled noncentral chi-squared."""
    own, maturity = _heston(random), _between(random, 0.02, 1)
    v0, kappa, theta, sigma, _ = own.values()
    weight = -np.expm1(-kappa * 30 / 365) / (kappa * 30 / 365)
    scale = -(sigma**2) * np.expm1(-kappa * maturity) / (4 * kappa)
    law = stats.ncx2(
        4 * kappa * theta / sigma**2, v0 * np.exp(-kappa * maturity) / scale, scale=scale * weight
    )
    least = theta * (1 - weight)
    strikes = 100 * np.sqrt(theta * (1 - weight) + law.mean()) * random.uniform(0.6, 2, 4)

    def call(strike: float) -> tuple[float, float]:
        start = max(strike, 100 * np.sqrt(least))
        top = start + 100 * np.sqrt(least + law.isf(1e-14))
        value, doubt = integrate.quad(
            lambda u: law.sf((u / 100) ** 2 - least), start, top, epsabs=1e-9, limit=200
        )
        return value + start - strike, doubt

    option = jp.VIXOption(strike=strikes, maturity=maturity)
    return Case(
        jp.Heston(**own),
        option,
        jp.Market(spot=100, rate=0),
        jp.VarianceTransform(),
        lambda: np.transpose(list(map(call, strikes))),
    )


def volatility_swap(random: Random) -> Case:
    """The Laplace transform of Bates's variance is a square-root bond times a closed form for the jumps."""
    own, jumps, t = _heston(random), _jumps(random), _between(random, 0.05, 3)
    (v0, kappa, theta, sigma, _), (intensity, mean, std) = own.values(), jumps.values()

    def integrand(y: float) -> float:
        s = np.exp(y)
        root = np.sqrt(kappa**2 + 2 * sigma**2 * s)
        excess, grown = 2 * sigma**2 * s / (root + kappa), -np.expm1(-root * t)
        bond = -kappa * theta / sigma**2 * (excess * t + 2 * np.log1p(-excess * grown / (2 * root)))
        bond -= v0 * 2 * s * grown / (2 * root - excess * grown)
        squares = np.expm1(-s * mean**2 / (1 + 2 * s * std**2) - np.log1p(2 * s * std**2) / 2)
        return -np.expm1(bond + intensity * t * squares) / np.sqrt(4 * np.pi * s * t)

    option = jp.VolatilitySwap(strike=0, maturity=t)
    return Case(
        jp.Bates(**own, **jumps),
        option,
        jp.Market(spot=100, rate=0),
        jp.VarianceTransform(),
        lambda: integrate.quad(integrand, -60, 60, points=[0, 5], epsabs=1e-11, limit=200),
    )


FAMILIES = {
    draw.__name__: draw
    for draw in (
        *(heston_american, heston_bermudan, heston_barrier, heston_symmetry),
        *(levy_continuous, levy_barrier, levy_barrier_on_a_grid, levy_american, lognormal_american),
        *(asian, vix, volatility_swap),
    )
}


def sweep(name: str, cases: int, seed: int) -> tuple[int, int, int, int, float]:
    """The prices; those that converged; of them, those whose reference is too loose to check them, and
    those that are wrong; and the worst, in tolerances."""
    counts, worst = np.zeros(4, int), 0.0
    for index in range(cases):
        model, contract, market, method, exact = FAMILIES[name](np.random.default_rng([seed, index]))
        found, (value, doubt) = jp.evaluate(model, contract, market, method), exact()
        allowed = method.tolerance(contract) * contract.tolerance_unit(market)
        converged = np.asarray(found.converged)
        checked = converged & np.isfinite(value) & (doubt <= allowed)
        misses = np.where(checked, (abs(found.price - value) - doubt) / allowed, 0)
        counts += [converged.size, converged.sum(), (converged & ~checked).sum(), (misses > 1).sum()]
        worst = max(worst, misses.max())
        if (misses > 1).any() or not converged.all():
            print(f"{name} {index}: {model} {contract} {market} {found}, not {value}", file=sys.stderr)
    return *counts, worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=f"any of {', '.join(FAMILIES)}")
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    arguments, wrong = parser.parse_args(), 0
    print(
        "| family | prices | converged | unchecked | wrong | worst, in tolerances "
        "|\n|---|---|---|---|---|---|"
    )
    for name in arguments.families or FAMILIES:
        *counts, worst = sweep(name, arguments.cases, arguments.seed)
        print(f"| `{name}` | {' | '.join(map(str, counts))} | {worst:.2f} |", flush=True)
        wrong += counts[3]
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
