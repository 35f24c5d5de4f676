"""Fits Heston and Bates to real option chains, and prints the table in docs/calibration.md.

    JAXPRICE_QUOTES=FOLDER python benchmarks/real_chains.py [--random-starts 30] [--only dax]

The files cannot be distributed with the project; the docs say where each comes from. With --random-starts, it
also gives the automatic starts' loss over the best from that many starts drawn widely, and fails above 1.001.
"""

import argparse
import contextlib
import os
import sys
from pathlib import Path

import numpy as np

import calibration as cal
import jaxprice as jp

# With what each file leaves unsaid.
FILES = {
    "dax_2002-07-05.csv": {},
    "cboe_spx_2011-01-24.csv": {},
    "long_spx_2019-06-03.csv": {},
    "cboe_spx_2020-03-22_quotedata.dat": {},
    "spx_2023-02-15_mid_vols.csv": {},
    "long_spx_ivol_2023-02-15_gatheral.csv": {"bids_are": "vols"},
    "cboe_spx_2025-10-01_by_expiry": {},
    "yfinance_spx_2026-01-30.csv": {"date": "2026-01-30"},
}
OTHERS = {
    "yfinance_aapl_2025-10-06.csv": {"date": "2025-10-06"},
    "ivolatility_spx_2011_five_days.zip": {"date": "2011-01-03"},
}


def random_model(cls, random):
    """From ranges wider than those of the automatic starts."""

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    values = {"v0": between(0.005, 0.8), "kappa": between(0.2, 25), "theta": between(0.01, 0.4)}
    values |= {"sigma": between(0.1, 5), "rho": random.uniform(-0.95, 0.3)}
    if cls is jp.Bates:
        values |= {"intensity": between(0.01, 10), "jump_mean": random.uniform(-0.6, 0.2)}
        values |= {"jump_std": between(0.01, 0.6)}
    return cls(**values)


def best_random_loss(cls, surface, count):
    random, best = np.random.default_rng(1), np.inf
    options = {"starts": 1, "tol": 1e-5, "max_steps": 100, "method": jp.COS(tol=1e-10, fallback=False)}
    for _ in range(count):
        with contextlib.suppress(ValueError):  # A start that cannot be priced.
            best = min(best, cal.calibrate(random_model(cls, random), surface, **options).loss)
    return best


def mixtures(folder):
    """The table in docs/marking.md."""
    print(
        "| file | quotes | inside the spread | of every fifth, left out | RMSE, vol points "
        "|\n|---|---|---|---|---|"
    )
    for name, options in (FILES | OTHERS).items():
        surface = cal.read_quotes(Path(folder) / name, **options)
        fit, out = cal.calibrate(jp.Mixture, surface), np.arange(len(surface)) % 5 == 0
        if fit.inside_spread is not None:
            unseen = (
                cal.calibrate(jp.Mixture, surface, weights=1.0 * ~out).to_frame().inside_spread[out].mean()
            )
            print(
                f"| `{name}` | {len(surface):,} | {fit.inside_spread:.1%} | {unseen:.1%} | "
                f"{100 * fit.rmse:.2f} |"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--random-starts", type=int, default=0)
    parser.add_argument("--only", default="", help="part of a file's name")
    parser.add_argument("--mixture", action="store_true", help="fit Mixture instead")
    arguments, folder, passed = parser.parse_args(), os.environ.get("JAXPRICE_QUOTES"), True
    if not folder or not Path(folder).is_dir():
        print("Skipped: real market files are absent. Set JAXPRICE_QUOTES to their folder.")
        return
    if arguments.mixture:
        mixtures(folder)
        return
    header = ["file", "quotes", "expiries", "Heston", "Bates", "v0", "kappa", "theta", "sigma", "rho"]
    header += ["Heston / random", "Bates / random"] if arguments.random_starts else []
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for name in (name for name in FILES if arguments.only in name):
        surface = cal.read_quotes(Path(folder) / name, **FILES[name])
        fits = [cal.calibrate(cls, surface) for cls in (jp.Heston, jp.Bates)]
        cells = [f"`{name}`", f"{len(surface):,}", str(len(surface.expiries()))]
        cells += [f"{100 * fit.rmse:.3f}{'' if fit.converged else ' (not converged)'}" for fit in fits]
        cells += [f"{value:#.3g}" for value in fits[0].parameters.value]
        passed &= all(fit.converged for fit in fits) and fits[1].loss <= fits[0].loss
        for fit in fits if arguments.random_starts else ():
            ratio = fit.loss / best_random_loss(type(fit.model), surface, arguments.random_starts)
            cells.append(f"{ratio:.5f}")
            passed &= ratio <= 1.001
        print(f"| {' | '.join(cells)} |", flush=True)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
