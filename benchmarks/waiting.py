"""First calls, in new processes with nothing cached, against the time of `import jax` in the same process."""

import json
import sys
import time
from collections.abc import Iterator

TARGETS = {
    "the first Heston price": 1.2,
    "then a surface of calls and puts, on a curve": 0.05,
    "then a first Bates price": 0.8,
    "then the first `greeks`": 2,
    "then `greeks` on that surface": 0.05,
    "then the first `jax.grad(jp.price)`": 2,
    "then the first `jit(price)`": 3,
    "then the first `greeks` of a daily Kou barrier": 6,
    "the first `fit.sensitivities`": 6,
}


def _measure() -> list[float]:
    start = time.perf_counter()
    import jax

    seconds = [time.perf_counter() - start]
    import numpy as np
    import pandas as pd

    import calibration as cal
    import jaxprice as jp

    parameters = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
    heston = jp.Heston(**parameters)
    bates = jp.Bates(**parameters, intensity=0.4, jump_mean=-0.1, jump_std=0.2)
    one, market = jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0.03)
    strike, maturity = np.linspace(80, 120, 21), np.array([[0.25], [0.5], [1], [2]])
    surface = jp.European(strike=strike, maturity=maturity, call=strike > 100)
    curve = jp.Market(spot=100, rate=jp.ZeroCurve(times=[1, 2], rates=[0.02, 0.03]))
    kou = jp.Kou(sigma=0.16, intensity=1, p=0.4, eta_up=10, eta_down=5)

    def lap(work) -> None:
        start = time.perf_counter()
        found = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))

    lap(lambda: jp.price(heston, one, market))
    lap(lambda: jp.price(heston, surface, curve))
    lap(lambda: jp.price(bates, one, market))
    lap(lambda: jp.greeks(heston, one, market))
    lap(lambda: jp.greeks(heston, surface, curve))
    lap(lambda: jax.grad(jp.price)(heston, one, market))
    lap(lambda: jax.jit(jp.price)(heston, one, market))
    lap(lambda: jp.greeks(kou, jp.Barrier(strike=100, maturity=1, dates=252, lower=80), market))

    columns = np.broadcast_arrays(maturity, strike, np.asarray(jp.model_vol(bates, surface, market)))
    quotes = pd.DataFrame(
        dict(zip(("maturity", "strike", "implied_vol"), map(np.ravel, columns), strict=True))
    )
    fit = cal.calibrate(heston, cal.read_quotes(quotes, spot=100, rate=0.03), starts=1, compiled=False)
    jax.clear_caches()
    lap(lambda: fit.sensitivities(lambda model: jp.price(model, one, fit.market)))
    return seconds


def waiting() -> Iterator:
    from .timing import Row, Timing, process

    runs = [json.loads(process("-m", __name__, JAX_ENABLE_COMPILATION_CACHE="false")[1]) for _ in range(3)]
    unit, *best = map(min, zip(*runs, strict=True))
    for (work, target), seconds in zip(TARGETS.items(), best, strict=True):
        yield Row(f"{work}, against `import jax`", Timing(seconds, seconds), unit, target, 0, 0, faster=False)


if __name__ == "__main__":
    json.dump(_measure(), sys.stdout)
