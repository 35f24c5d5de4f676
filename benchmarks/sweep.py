"""Holds the default method against an independent one: `python -m benchmarks.sweep [FAMILY ...]`."""

import argparse
import dataclasses
import sys
from typing import NamedTuple

import jax
import numpy as np
import QuantLib as ql

import jaxprice as jp

from . import peer
from .draws import FAMILIES, Draws
from .filon import lewis_puts

TOLERANCE = 1e-8
_CHUNK = 1024


class Cases(NamedTuple):
    """A batch of models, each with a maturity, five strikes on a spot of 1, and independent put prices."""

    model: jp.Model
    days: np.ndarray
    strike: np.ndarray
    price: np.ndarray
    error: np.ndarray


@jax.jit
def _cumulants(model, t, laws, z):
    def one(law, z):
        chosen, maturity = jax.tree.map(lambda a: a[law, 0], (model, t))
        values = chosen.log_transform(jax.numpy.append(z, np.array([0.0])), maturity)
        return values[:-1] + (z - 1) * values[-1]

    return jax.vmap(one)(laws, z)


def draw(family, seed: int, count: int) -> Cases:
    """Maturities run from a day to 50 years, and strikes to 4 standard deviations, one at the forward."""
    draws = Draws(seed, count)
    model = jax.tree.map(lambda a: np.broadcast_to(a, draws.shape + a.shape[2:]), family(draws))
    days = draws.spread(1, 50 * 365).round()

    # Where the transform is itself solved numerically, the check solves it more finely.
    finer = dataclasses.replace(model, nodes=48) if isinstance(model, jp.RoughHeston) else model

    def cumulant(laws, z):
        padded = np.arange(-(-len(laws) // _CHUNK) * _CHUNK).reshape(-1, _CHUNK) % len(laws)
        return np.concatenate([_cumulants(finer, days / 365, laws[i], z[i]) for i in padded])[: len(laws)]

    deviation = np.sqrt(np.abs(8 * cumulant(np.arange(count), np.full((count, 16), 0.5 + 0j))[:, :1].real))
    x = np.clip(np.maximum(deviation, 1e-3) * draws.rng.uniform(-4, 4, (count, 5)), -5, 5) * [0, 1, 1, 1, 1]
    return Cases(model, days, np.exp(x), *lewis_puts(cumulant, x))


def evaluate(cases: Cases, traced: bool) -> jp.Result:
    option = jp.European(strike=cases.strike, maturity=cases.days / 365, call=False)
    return jax.device_get(
        (jax.jit(jp.evaluate) if traced else jp.evaluate)(cases.model, option, jp.Market(spot=1.0, rate=0.0))
    )


def tally(cases: Cases, result: jp.Result, tolerance: float | np.ndarray = TOLERANCE) -> np.ndarray:
    """Sets; prices; converged; of those, unchecked, wrong, and with too small an estimate; worst error."""
    miss = np.abs(result.price - cases.price)
    checked = result.converged & (cases.error < tolerance / 2)
    wrong, hopeful = (checked & (miss > limit + cases.error) for limit in (tolerance, result.error))
    counts = (result.converged, result.converged & ~checked, wrong, hopeful)
    return np.array([len(miss), miss.size, *(c.sum() for c in counts), miss.max(where=checked, initial=0)])


def quantlib_cos(cases: Cases) -> jp.Result:
    """QuantLib's COS engine as it comes. It has no error estimate, so any number counts as converged."""
    prices = np.full(cases.price.shape, np.nan)
    for i in range(len(prices)):
        try:
            puts = peer.Puts(cases.days[i], cases.strike[i], ql.COSHestonEngine)
            prices[i] = puts({name: getattr(cases.model, name)[i, 0] for name in peer.HESTON})
        except RuntimeError:
            continue  # Counted as not converged.
    return jp.Result(prices, np.full(prices.shape, np.inf), np.isfinite(prices))


def _line(name: str, row: np.ndarray) -> str:
    sets, prices, converged, *counts = row[:-1].astype(int)
    return f"| {name} | {sets} | {converged / prices:.3%} | {' | '.join(map(str, counts))} | {row[-1]:.0e} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("families", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jit", action="store_true", help="trace the loops, which the host otherwise runs")
    parser.add_argument("--float32", action="store_true", help="price in float32; the check stays in float64")
    arguments = parser.parse_args()
    print(
        "| family | sets | converged | unchecked | wrong | estimate too small | worst error |\n"
        + "|---" * 7
        + "|"
    )
    rows, peers = [], []
    for i, (family, count) in enumerate(FAMILIES.items()):
        if family.__name__ in arguments.families or not arguments.families:
            cases = draw(family, 100 * arguments.seed + i, count)
            with jax.enable_x64(not arguments.float32):
                result = evaluate(cases, arguments.jit)
            # Far in the money, float32 cannot hold the price to the tolerance: four roundings are allowed.
            single = np.maximum(1e-5, 4 * np.finfo(np.float32).eps * cases.strike)
            rows.append(tally(cases, result, single if arguments.float32 else TOLERANCE))
            print(_line(family.__name__.replace("_", " "), rows[-1]), flush=True)
            if family is Draws.heston and not arguments.float32:
                peers.append(
                    _line("QuantLib's COS engine, on the Heston sets", tally(cases, quantlib_cos(cases)))
                )
    total = np.append(np.sum(rows, axis=0)[:-1], np.max(rows, axis=0)[-1])
    print(_line("**all**", total), *peers, sep="\n")
    return int(total[4] > 0 or total[2] < 0.999 * total[1])


if __name__ == "__main__":
    sys.exit(main())
