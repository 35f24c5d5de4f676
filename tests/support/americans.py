"""American prices that owe nothing to the library. The spot is 100."""

import numpy as np
import QuantLib as ql
from scipy.stats import norm


def quantlib_american(strike, days, r, q, sigma, call):
    today, year = ql.Date(2, 1, 2024), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, float(rate), year)) for rate in (q, r))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, year))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), *curves, vol)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + int(days)))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


def tree(strike, maturity, earned, q, sigma, call, dividends=(), steps=4000, every=1):
    """A binomial tree whose last step is Black's formula, with exercise at `every` step, and lastly today.

    `earned(t)` is the integral of the rate. The dividends, pairs of time and amount, are escrowed, and an
    American call is exercised just before one.
    """
    times, sign = np.linspace(0, maturity, steps + 1), 1 if call else -1
    s, bonds = sigma * np.sqrt(maturity / steps), np.exp(-earned(times))
    late = -1e-9 if call and every == 1 else 1e-9
    due = sum((d * np.exp(-earned(t)) * (t > times + late) for t, d in dividends if t < maturity), 0 * times)
    width = int(7 * steps**0.5)
    nodes = (100 - due[0]) * np.exp(s * np.arange(-width, width + 1))
    d = np.log(nodes * np.exp(-q * maturity) / np.cosh(s) ** (steps - 1) / (strike * bonds[-1])) / s + s / 2
    value = (
        sign
        * strike
        * bonds[-1]
        * (np.exp(s * d - s * s / 2) * norm.cdf(sign * d) - norm.cdf(sign * (d - s)))
    )
    for i in reversed(range(steps)):
        if i < steps - 1:
            value[1:-1] = (value[2:] + value[:-2]) / 2
        if every == 1 or (i and i % every == 0):
            asset = nodes * np.exp(-q * times[i]) / np.cosh(s) ** i + due[i]
            value = np.maximum(value, sign * (asset - strike * bonds[i]))
    return value[width]


def extrapolated_tree(*terms, steps=4000, dates=None, **more):
    coarse, fine = (
        tree(*terms, steps=n, every=n // dates if dates else 1, **more) for n in (steps, 2 * steps)
    )
    return 2 * fine - coarse
