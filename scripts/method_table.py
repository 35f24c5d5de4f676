"""Prints the manual's table of which methods price each contract under each kind of model."""

import numpy as np

import jaxprice as jp
from jaxprice.api.choice import accepting


class OwnPayoff(jp.Contract):
    def payoff(self, spot):
        return spot


class OwnTransform(jp.Model):
    def log_transform(self, z, t):
        return 0 * z


HESTON = {"v0": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0.5, "rho": -0.5}
MERTON = jp.Merton(sigma=0.2, intensity=1, jump_mean=0, jump_std=0.1)
TERMS = {"strike": 1, "maturity": 1}

MODELS = {
    "`BlackScholes`": jp.BlackScholes(sigma=0.2),
    "`Jumps`, `Merton`, `Kou`": MERTON,
    "other Lévy models": jp.NIG(alpha=15, beta=-5, delta=0.5),
    "one Heston variance, with any Lévy parts": jp.Heston(**HESTON) + MERTON,
    "other square-root factors, and short rates": jp.Heston(**HESTON) + jp.Heston(**HESTON),
    "`RoughHeston`, or your transform alone": jp.RoughHeston(**HESTON, hurst=0.1) + OwnTransform(),
}
CONTRACTS = {
    "`European`, `Digital`": jp.European(**TERMS),
    "`ForwardStart`": jp.ForwardStart(moneyness=1, start=0.5, maturity=1),
    "`American`": jp.American(**TERMS),
    "`Bermudan`": jp.Bermudan(**TERMS, dates=2),
    "`Barrier` or touch, on dates": jp.Barrier(**TERMS, lower=0.5, dates=2),
    "the same, continuous": jp.Barrier(**TERMS, lower=0.5),
    "`Asian`": jp.Asian(**TERMS, dates=2),
    "geometric `Asian`": jp.Asian(**TERMS, dates=2, average="geometric"),
    "`Cliquet` without global limits": jp.Cliquet(maturity=1, dates=2),
    "`VarianceSwap`, `VolatilitySwap`": jp.VarianceSwap(**TERMS),
    "`VIXFuture`, `VIXOption`": jp.VIXFuture(maturity=1),
    "`PathOption`, or your `payoff` alone": OwnPayoff(maturity=1),
}
BASKETS = {
    "geometric `Basket`": jp.Basket(**TERMS, weights=[1, 1], average="geometric"),
    "`Basket` of two": jp.Basket(**TERMS, weights=[1, 1]),
    "`Basket` of more": jp.Basket(**TERMS, weights=[1, 1, 1]),
}


def _cell(model: jp.Model, contract: jp.Contract) -> str:
    if contract.assets_shape:
        if not model.is_levy():
            return ""
        model = jp.MultiAsset(
            assets=[model] * contract.assets_shape[0], correlation=np.eye(*contract.assets_shape)
        )
    names = [type(method).__name__ for method in accepting(model, contract)]
    return ", ".join([f"**{names[0]}**", *names[1:]]) if names else ""


def table() -> str:
    rows = [
        [name, *(_cell(model, each) for model in MODELS.values())]
        for name, each in (CONTRACTS | BASKETS).items()
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [["", *MODELS], ["---"] * (1 + len(MODELS)), *rows])


if __name__ == "__main__":
    print(table())
