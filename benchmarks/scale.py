"""Large batches: time against size, and memory. Each runs in a process of its own, to measure its peak."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import jaxprice as jp

from . import peer
from .pricing import HESTON, MARKET, TOLERANCE, puts, worst
from .timing import Row, Timing, process, race

_SAMPLE = 50


def _options(count: int):
    rng = np.random.default_rng(count)
    days = rng.choice(np.arange(7, 1827, 7, dtype=np.int16), count)
    strikes = np.exp(rng.uniform(-4, 2.5, count) * 0.2 * np.sqrt(days / 365))
    return HESTON, puts(days, strikes), peer.Puts(days[-_SAMPLE:], strikes[-_SAMPLE:], peer.exact)()


def _parameter_sets(count: int):
    rng, (days, strikes) = np.random.default_rng(count), peer.small_surface()
    sets = {name: value * rng.uniform(0.75, 1.25, count) for name, value in peer.HESTON.items()}
    exact = peer.Puts(days, strikes, peer.exact)
    expected = [exact({name: values[i] for name, values in sets.items()}) for i in range(-_SAMPLE, 0)]
    return (
        jp.Heston(**{name: values[:, None, None] for name, values in sets.items()}),
        puts(days, strikes),
        expected,
    )


WORK = {
    "10 million options": (_options, 10**7),
    "100,000 parameter sets on 104 options": (_parameter_sets, 10**5),
}


def _measure(work: str) -> dict:
    make, count = WORK[work]
    seconds = []
    for size in (count // 10, count):
        model, option, expected = make(size)
        seconds += race(lambda _: jp.price_batch(model, option, MARKET, progress=False), rounds=2)  # noqa: B023
    prices = jp.price_batch(model, option, MARKET, progress=False)
    # Linux's own count. `getrusage` would inherit the peak of the process that started this one.
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    held = prices.nbytes + sum(leaf.nbytes for leaf in jax.tree.leaves((model, option)))
    return {"seconds": seconds, "extra": peak - held, "error": worst(prices[-_SAMPLE:], expected)}


def scale() -> Iterator[Row]:
    if sys.platform != "linux":
        print("Skipped the large batches: their memory is measured on Linux alone.", file=sys.stderr)
        return
    for work in WORK:
        found = json.loads(process("-m", __name__, work)[1])
        (first, tenth), (_, whole) = found["seconds"]
        label = (
            f"{work}, against a tenth of them; the process peaks {found['extra'] / 1e9:.2f} GB above its data"
        )
        yield Row(label, Timing(first, whole), tenth, 11, found["error"], TOLERANCE, faster=False)


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
