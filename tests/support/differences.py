"""Greeks by central differences of prices."""

import equinox as eqx
import numpy as np

import jaxprice as jp


def bumped(model, option, market, method=None):
    """For a model with a `v0` or a `sigma`, in a market with a flat rate."""

    def price(spot=0.0, time=0.0, rate=0.0, vol=0.0):
        if hasattr(model, "v0"):
            moved = eqx.tree_at(lambda m: m.v0, model, (np.sqrt(model.v0) + vol) ** 2)
        else:
            moved = eqx.tree_at(lambda m: m.sigma, model, model.sigma + vol)
        later = eqx.tree_at(lambda o: o.maturity, option, option.maturity - time)
        shifted = eqx.tree_at(lambda m: (m.spot, m.rate), market, (market.spot + spot, market.rate + rate))
        return float(jp.price(moved, later, shifted, method))

    def slope(name, step):
        return (price(**{name: step}) - price(**{name: -step})) / (2 * step)

    return {
        "delta": slope("spot", 0.25),
        "gamma": (price(spot=0.5) - 2 * price() + price(spot=-0.5)) / 0.25,
        "theta": slope("time", 0.001),
        "rho": slope("rate", 0.002),
        "vega": slope("vol", 0.004),
    }
