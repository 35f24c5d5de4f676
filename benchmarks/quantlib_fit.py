"""Heston's model fitted by QuantLib. As a script, it fits a table of vols: what a user of it would run."""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
import QuantLib as ql

START = {"v0": 0.1, "kappa": 1.0, "theta": 0.1, "sigma": 0.5, "rho": -0.5}


def fitter(quotes: pd.DataFrame) -> Callable[[dict[str, float]], float]:
    """A function from a start to the fit's RMSE. The problem is on a forward of 1."""
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed()))
    model = ql.HestonModel(ql.HestonProcess(curve, curve, ql.makeQuoteHandle(1.0), *START.values()))
    engine, helpers, error = ql.AnalyticHestonEngine(model, 64), [], ql.BlackCalibrationHelper.ImpliedVolError
    for quote in quotes.itertuples():
        term, vol = ql.Period(round(quote.maturity * 365), ql.Days), ql.makeQuoteHandle(quote.implied_vol)
        strike = quote.strike / quote.forward
        helpers.append(ql.HestonModelHelper(term, ql.NullCalendar(), 1.0, strike, vol, curve, curve, error))
        helpers[-1].setPricingEngine(engine)

    def fit(start: dict[str, float]) -> float:
        model.setParams([start[name] for name in ("theta", "kappa", "sigma", "rho", "v0")])
        model.calibrate(
            helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        )
        return float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers])))

    return fit


if __name__ == "__main__":
    print(fitter(pd.read_csv(sys.argv[1]))(START))
