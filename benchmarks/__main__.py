"""Measures every speed target on the device that JAX finds: `python -m benchmarks [NAME ...]`.

For one core, put `taskset -c 0` before it.
"""

import argparse
import os
import platform
import sys

import jax
import QuantLib as ql

from . import book, exotics, fitting, pricing, scale, stochastic_variance, waiting
from .timing import HEADER, markdown

BENCHMARKS = {
    function.__name__: function
    for function in (
        waiting.waiting,
        pricing.surface,
        pricing.own_maturities,
        pricing.greeks,
        pricing.gradients,
        pricing.parameter_sets,
        pricing.chang_wang,
        pricing.one_option,
        fitting.real_surfaces,
        fitting.mixture,
        fitting.command_line,
        scale.scale,
        exotics.rough_heston,
        exotics.bermudan,
        exotics.americans,
        stochastic_variance.heston_exotics,
        book.book_risk,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; all by default"
    )
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(BENCHMARKS)}")

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    device = jax.devices()[0].device_kind
    versions = f"Python {platform.python_version()}, jax {jax.__version__}, QuantLib {ql.__version__}"
    print(f"{device}, {cores} cores, {versions}\n")
    print(HEADER)
    accurate = True
    for name in names:
        for row in BENCHMARKS[name]():
            print(markdown(row), flush=True)
            accurate &= row.accurate
    return 0 if accurate else 1


if __name__ == "__main__":
    sys.exit(main())
