"""Plots error against time on the standard surface: `python -m benchmarks.frontier FILE.png`."""

import sys

import QuantLib as ql
from matplotlib.figure import Figure

import jaxprice as jp

from . import peer
from .pricing import HESTON, puts, traced, worst
from .timing import race

OURS = {
    "COS, the default": [jp.COS(tol=tol) for tol in (1e-3, 1e-8, 1e-12)],
    "COS, fixed terms": [jp.COS(terms=terms) for terms in (64, 128, 512)],
    "FFT": [jp.FFT(points=points) for points in (512, 8192)],
    "GilPelaez": [jp.GilPelaez(points=points) for points in (64, 256, 2048)],
    "Quadrature": [jp.Quadrature(tol=tol) for tol in (1e-8,)],
    "MonteCarlo": [jp.MonteCarlo(paths=paths) for paths in (2**12,)],
}
THEIRS = {
    "QuantLib analytic": [lambda m, n=n: ql.AnalyticHestonEngine(m, n) for n in (16, 32, 64, 128)],
    "QuantLib COS": [lambda m, n=n: ql.COSHestonEngine(m, 16, n) for n in (50, 100, 200, 400)],
    "QuantLib exponential fitting": [peer.exact],
}


def main(path: str) -> None:
    days, strikes = peer.surface()
    exact = peer.Puts(days, strikes, peer.exact)()

    def ours(method):
        work = traced(lambda *inputs: jp.evaluate(*inputs, method), HESTON, puts(days, strikes))
        return race(work)[0].later, worst(work(0).price, exact)

    def theirs(engine):
        # The engine that serves as exact is itself measured against ours.
        reference = (
            exact
            if engine is not peer.exact
            else jp.price(HESTON, puts(days, strikes), jp.Market(spot=1, rate=0), jp.Quadrature())
        )
        pricer = peer.Puts(days, strikes, engine)
        return race(lambda i: pricer(peer.nudged(i)), rounds=2)[0].later, worst(pricer(), reference)

    figure = Figure(figsize=(8.5, 4.6), layout="constrained")
    axes = figure.subplots()
    for table, measure, style in ((OURS, ours, "o-"), (THEIRS, theirs, "s--")):
        for label, settings in table.items():
            seconds, errors = zip(*map(measure, settings), strict=True)
            axes.loglog([1e3 * each for each in seconds], errors, style, label=label, markersize=5)
    axes.axhline(1e-8, color="grey", linewidth=0.8)
    axes.set(xlabel="milliseconds for 4,000 Heston puts", ylabel="worst error, as a fraction of the spot")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "error-against-time.png")
