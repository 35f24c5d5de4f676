"""Rough Heston, a Bermudan and Americans, against QuantLib's engines for them at equal accuracy.

QuantLib gets the coarsest grid, of a doubling sequence, that comes within a row's allowed error, and our
tolerance is no looser than that error. Rough Heston's exact prices are QuantLib's on a finer grid still.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import QuantLib as ql

import jaxprice as jp

from .peer import TODAY, flat_curve
from .timing import RECURS, Row, nudge, race

ROUGH = {"v0": 0.04, "kappa": 0.3, "theta": 0.04, "sigma": 0.4, "rho": -0.7, "hurst": 0.1}

Pricer = Callable[[int], np.ndarray]


def _compare(
    work: str,
    ours: Pricer,
    peer: Callable[[int], Pricer],
    grids: list[int],
    exact: np.ndarray,
    allowed: float,
    settle: int = 0,
) -> Row:
    """`ours` and `peer(grid)` take the number of the repeat, and `exact` belongs to the first."""
    grid = next((grid for grid in grids if np.abs(peer(grid)(0) - exact).max() <= allowed), grids[-1])
    timing, theirs = race(ours, peer(grid), rounds=3, settle=settle)
    error = float(np.abs(ours(0) - exact).max())
    return Row(f"{work}, against {grid} steps", timing, theirs.later, 10, error, allowed)


def rough_heston() -> Iterator[Row]:
    """Eight expiries of 21 calls, against the fractional Adams scheme."""
    days, rate = np.array([30, 60, 91, 182, 273, 365, 547, 730])[:, None], 0.03
    strikes = np.exp(np.linspace(-2.5, 1.5, 21) * 0.2 * np.sqrt(days / 365))
    option, market = jp.European(strike=strikes, maturity=days / 365), jp.Market(spot=1.0, rate=rate)
    models = [jp.RoughHeston(**{name: value * nudge(i) for name, value in ROUGH.items()}) for i in range(16)]

    def peer(steps: int) -> Pricer:
        *heston, hurst = ROUGH.values()
        process = ql.HestonProcess(flat_curve(rate), flat_curve(), ql.makeQuoteHandle(1.0), *heston)
        model = ql.RoughHestonModel(process, hurst)
        engine, start, calls = ql.AnalyticRoughHestonEngine(model, 128, steps), list(model.params()), []
        for day, strike in np.broadcast(days, strikes):
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, float(strike))
            calls.append(ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + int(day))))
            calls[-1].setPricingEngine(engine)

        def prices(repeat: int) -> np.ndarray:
            model.setParams([value * nudge(repeat) for value in start])
            return np.array([call.NPV() for call in calls]).reshape(strikes.shape)

        return prices

    def ours(repeat: int) -> np.ndarray:
        return jp.price(models[repeat % 16], option, market, jp.COS(tol=1e-6))

    yield _compare("rough Heston, 168 options", ours, peer, [64, 128, 256, 512, 1024], peer(2048)(0), 1e-6)


def bermudan() -> Iterator[Row]:
    """Fang and Oosterlee's put with ten dates under Black-Scholes, against finite differences."""
    sigma, rate, strike, exact = 0.2, 0.1, 1.1, np.array(0.10479520123)
    option = jp.Bermudan(strike=strike, maturity=1, dates=10, call=False)
    market = jp.Market(spot=1.0, rate=rate)
    models = [jp.BlackScholes(sigma=sigma * nudge(i)) for i in range(16)]

    def peer(steps: int) -> Pricer:
        year, vol = ql.Actual360(), ql.SimpleQuote(sigma)  # Ten equal periods of whole days.
        process = ql.BlackScholesMertonProcess(
            ql.makeQuoteHandle(1.0),
            flat_curve(),
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, year)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), year)
            ),
        )
        dates = ql.BermudanExercise([TODAY + 36 * (i + 1) for i in range(10)])
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), dates)
        put.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, steps))

        def price(repeat: int) -> np.ndarray:
            vol.setValue(sigma * nudge(repeat))
            return np.array(put.NPV())

        return price

    def ours(repeat: int) -> np.ndarray:
        return jp.price(models[repeat % 16], option, market)

    grids = [100 * 2**n for n in range(7)]
    yield _compare("a Bermudan put, 10 dates, in a loop", ours, peer, grids, exact, 1e-7, RECURS)


def americans() -> Iterator[Row]:
    """1,000 puts with vols of their own, against the accurate scheme of QuantLib's fixed-point engine."""
    rng, rate, dividend = np.random.default_rng(0), 0.05, 0.02
    strikes, days, vols = rng.uniform(0.7, 1.3, 1000), rng.integers(7, 731, 1000), rng.uniform(0.1, 0.6, 1000)
    option = jp.American(strike=strikes, maturity=days / 365, call=False)
    market = jp.Market(spot=1.0, rate=rate, dividend=dividend)

    def peer(scheme: ql.QdFpIterationScheme) -> Pricer:
        vol = ql.SimpleQuote(0.2)
        surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), ql.Actual365Fixed())
        process = ql.BlackScholesMertonProcess(
            ql.makeQuoteHandle(1.0),
            flat_curve(dividend),
            flat_curve(rate),
            ql.BlackVolTermStructureHandle(surface),
        )
        engine, puts = ql.QdFpAmericanEngine(process, scheme), []
        for strike, day in zip(strikes, days, strict=True):
            payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
            puts.append(ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + int(day))))
            puts[-1].setPricingEngine(engine)

        def price(put: ql.VanillaOption, sigma: float) -> float:
            vol.setValue(sigma)
            return put.NPV()

        return lambda repeat: np.array(list(map(price, puts, vols * nudge(repeat))))

    def ours(function: Callable[..., Any]) -> Callable[[int], Any]:
        return lambda repeat: function(jp.BlackScholes(sigma=vols * nudge(repeat)), option, market)

    exact = peer(ql.QdFpAmericanEngine.highPrecisionScheme())(0)
    prices, greeks, theirs = race(
        ours(jp.price), ours(jp.greeks), peer(ql.QdFpAmericanEngine.accurateScheme())
    )
    errors = (float(np.abs(each - exact).max()) for each in (ours(jp.price)(0), ours(jp.greeks)(0).price))
    yield Row("1,000 American puts", prices, theirs.later, 5, next(errors), 1e-6)
    yield Row(
        "their Greeks, against their prices", greeks, prices.later, 10, next(errors), 1e-6, faster=False
    )
