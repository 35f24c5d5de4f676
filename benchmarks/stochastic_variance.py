"""Exotics under Heston, against QuantLib's finite differences and its Monte Carlo, at equal accuracy.

QuantLib gets the coarsest grid, of a sequence, that comes within our tolerance. Exact prices are ours at a
fifth of that tolerance, which its finest grid must confirm.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
import QuantLib as ql

import jaxprice as jp

from .peer import HESTON, TODAY, flat_curve
from .pricing import worst
from .timing import Row, nudge, process, race

RATE, DIVIDEND, DAYS = 0.05, 0.01, 360
MARKET = jp.Market(spot=1.0, rate=RATE, dividend=DIVIDEND)
STRIKES, BARRIERS = np.linspace(0.8, 1.1, 13), np.array([0.8, 0.9, 0.95])
CONTRACTS = {
    "13 American puts": jp.American(strike=STRIKES, maturity=DAYS / 365, call=False),
    "3 continuous down-and-out calls": jp.Barrier(strike=1, maturity=DAYS / 365, lower=BARRIERS),
    "a monthly Asian": jp.Asian(strike=1, maturity=DAYS / 365, dates=12),
}
_GRIDS = [50, 70, 100, 140, 200, 280, 400]  # Time steps. There are twice the prices, and half the variances.
_FIRST = """
import time
start = time.perf_counter()
import jax
imported = time.perf_counter() - start
from benchmarks import stochastic_variance as cases
start = time.perf_counter()
cases.ours(cases.jp.price, {name!r})(0).block_until_ready()
print(imported, time.perf_counter() - start)
"""


def ours(function: Callable, name: str) -> Callable[[int], object]:
    def run(repeat: int) -> object:
        model = jp.Heston(**{key: value * nudge(repeat) for key, value in HESTON.items()})
        return function(
            model, CONTRACTS[name], MARKET, jp.MonteCarlo(paths=30_000) if "Asian" in name else None
        )

    return run


def _process() -> ql.HestonProcess:
    return ql.HestonProcess(flat_curve(RATE), flat_curve(DIVIDEND), ql.makeQuoteHandle(1.0), *HESTON.values())


def _by_differences(name: str, steps: int, chosen: slice) -> tuple[np.ndarray, float]:
    """Prices, and the seconds for one."""
    model, grid, start = ql.HestonModel(_process()), (steps, 2 * steps, steps // 2), time.perf_counter()
    if "American" in name:
        exercise, engine = ql.AmericanExercise(TODAY, TODAY + DAYS), ql.FdHestonVanillaEngine(model, *grid)
        options = [
            ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, k), exercise) for k in STRIKES[chosen]
        ]
    else:
        payoff, engine = ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.FdHestonBarrierEngine(model, *grid)
        exercise = ql.EuropeanExercise(TODAY + DAYS)
        options = [ql.BarrierOption(ql.Barrier.DownOut, h, 0.0, payoff, exercise) for h in BARRIERS[chosen]]
    for option in options:
        option.setPricingEngine(engine)
    return np.array([option.NPV() for option in options]), (time.perf_counter() - start) / len(options)


def _on_a_grid(name: str) -> tuple[str, float, float, float]:
    """The peer's label and seconds, our error and its limit. One American stands for all."""
    exact = np.ravel(
        jp.evaluate(jp.Heston(**HESTON), CONTRACTS[name], MARKET, jp.FiniteDifferences(tol=2e-6)).price
    )
    chosen = slice(8, 9) if "American" in name else slice(None)
    for steps in _GRIDS:
        found, seconds = _by_differences(name, steps, chosen)
        if (miss := worst(found, exact[chosen])) <= 1e-5 or seconds > 3:
            break
    return (
        f"{steps} steps, which miss by {miss:.0e}",
        seconds * exact.size,
        worst(ours(jp.price, name)(0), exact),
        1e-5,
    )


def _by_simulation(name: str) -> tuple[str, float, float, float]:
    """The peer has its control variate too. Its time is scaled to reach our standard error."""
    fixings = [TODAY + DAYS * (i + 1) // 12 for i in range(12)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(TODAY + DAYS)
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, payoff, exercise)
    settings = {"requiredSamples": 50_000, "timeSteps": 100, "controlVariate": True, "seed": 1}
    option.setPricingEngine(ql.MCDiscreteArithmeticAPHestonEngine(_process(), "pr", **settings))
    start, price = time.perf_counter(), option.NPV()
    seconds, found = time.perf_counter() - start, ours(jp.evaluate, name)(0)
    seconds *= float(option.errorEstimate() / found.error) ** 2
    return (
        "its Monte Carlo",
        seconds,
        abs(found.price - price),
        4 * np.hypot(option.errorEstimate(), found.error),
    )


def heston_exotics() -> Iterator[Row]:
    for name in CONTRACTS:
        prices, greeks = race(ours(jp.price, name), ours(jp.greeks, name), rounds=2)
        label, seconds, *accuracy = (_by_simulation if "Asian" in name else _on_a_grid)(name)
        yield Row(f"{name} under Heston, against {label}", prices, seconds, 10, *accuracy)
        yield Row("`greeks`, against the price", greeks, prices.later, 10, *accuracy, faster=False)
        imported, first = map(float, process("-c", _FIRST.format(name=name))[1].split())
        yield Row(
            "the first price, against `import jax`",
            prices._replace(first=first, later=first),
            imported,
            5,
            *accuracy,
            faster=False,
        )
