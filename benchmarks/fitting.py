"""Calibration, and the command line as a whole process."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import calibration as cal
import jaxprice as jp

from . import quantlib_fit
from .real_chains import FILES
from .timing import Row, Timing, nudge, process, race

DAX, SPX = "dax_2002-07-05.csv", "spx_2023-02-15_mid_vols.csv"
YAHOO = "yfinance_spx_2026-01-30.csv"
_COMMAND = "-m", "jaxprice_cli", "calibrate", "--json"


def _start(repeat: int) -> dict[str, float]:
    return {name: value * nudge(repeat) for name, value in quantlib_fit.START.items()}


def _real(name: str) -> Path | None:
    path = Path(os.environ.get("JAXPRICE_QUOTES", "")) / name
    if not path.exists():
        print(f"Skipped {name}: set JAXPRICE_QUOTES to the folder that holds it.", file=sys.stderr)
    return path if path.exists() else None


def real_surfaces() -> Iterator[Row]:
    """The error is the relative difference between the two optima's RMSEs."""
    for name, target in ((DAX, 20), (SPX, 50)):
        if path := _real(name):
            yield _fit(cal.read_quotes(path), name, target)


def _fit(surface: cal.Surface, name: str, target: float) -> Row:
    def ours(repeat: int) -> float:
        return cal.calibrate(jp.Heston(**_start(repeat)), surface, starts=1).rmse

    theirs = quantlib_fit.fitter(surface.to_frame())
    timing, peers = race(ours, lambda repeat: theirs(_start(repeat)), rounds=2, seconds=0.6)
    error = abs(ours(0) / theirs(_start(0)) - 1)
    return Row(f"a compiled Heston fit to `{name}`, one start", timing, peers.later, target, error, 1e-3)


def mixture() -> Iterator[Row]:
    """The error is the share of quotes outside their spread."""
    if (path := _real(YAHOO)) is None:
        return
    surface = cal.read_quotes(path, **FILES[YAHOO])
    frame = surface.to_frame()
    # The work for an expiry depends on its quotes, so the tenth is spread over the term structure.
    tenth = 1.0 * frame.maturity.isin(frame.maturity.unique()[5::10])
    theirs = quantlib_fit.fitter(frame)

    def ours(repeat: int, weights: object = None) -> float:
        return cal.calibrate(jp.Mixture, surface, weights=weights).loss

    timing, few = race(ours, lambda repeat: ours(repeat, tenth), rounds=2)
    start = time.perf_counter()
    theirs(_start(0))
    seconds, error = time.perf_counter() - start, 1 - cal.calibrate(jp.Mixture, surface).inside_spread
    yield Row(f"`Mixture` on `{YAHOO}`, against a Heston fit", timing, seconds, 10, error, 0.02)
    work = (
        f"the same, against its {frame.maturity[tenth > 0].nunique()} of {frame.maturity.nunique()} expiries"
    )
    yield Row(work, timing, few.later, 15, error, 0.02, faster=False)


def _calibrate(source: object, cache: str) -> tuple[float, float]:
    seconds, printed = process(*_COMMAND, str(source), JAXPRICE_CACHE_DIR=cache)
    return seconds, json.loads(printed)["rmse"]


def command_line() -> Iterator[Row]:
    """The error is the difference in RMSE from the first run, or for the last row from QuantLib's fit."""
    spx, runs = _real(SPX), []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            sources = ["--example", "--example", *[spx] * bool(spx)]
            runs.append(
                [process("-c", "import jax, optax, pandas"), *(_calibrate(each, cache) for each in sources)]
            )
    (imports, _), (first, cold), (later, warm), *other = map(min, zip(*runs, strict=True))
    work = "`jaxprice calibrate --example`, against `import jax, optax, pandas`"
    yield Row(f"{work}: the first run", Timing(first, first), imports, 3.5, 0, 0, faster=False)
    yield Row(f"{work}: later runs", Timing(first, later), imports, 2, abs(cold - warm), 1e-9, faster=False)
    if spx is None:
        return
    yield Row(
        f"then on `{SPX}`, against the same", Timing(first, other[0][0]), imports, 2, 0, 0, faster=False
    )
    with tempfile.TemporaryDirectory() as folder:
        cal.read_quotes(spx).to_frame().to_csv(table := Path(folder, "vols.csv"))
        ours, rmse = _calibrate(spx, f"{folder}/cache")
        theirs, printed = process(quantlib_fit.__file__, str(table))
    work = f"`jaxprice calibrate {SPX}` with no cache, against a QuantLib script"
    yield Row(work, Timing(ours, ours), theirs, 1, abs(rmse / float(printed) - 1), 1e-3)
