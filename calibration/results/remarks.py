"""What a reader should be told of a fit, beyond its errors."""

import math
from collections.abc import Iterator

import pandas as pd

from jaxprice.internal import HasTransform

from ..building.surface import Surface
from ..fitting.coordinates import Parameter, parameters
from ..reading.errors import listed

_FAR = 2.0  # A value that is this many times the largest typical one is implausible.
_RATES, _YIELDS = (-0.02, 0.15), (-0.05, 0.15)
_SHORTEST = 0.1  # In years. Over less, the quotes' rounding alone can give any rate.


def name_quotes(missed: pd.DataFrame) -> Iterator[str]:
    """The worst first."""
    if len(missed):
        rows = missed.reindex(missed.error.abs().sort_values(ascending=False).index)
        when = rows.maturity.map("{:.4g} years".format)
        if "expiry" in rows:
            when = rows.expiry.dt.strftime("%Y-%m-%d").fillna(when)
        names = rows.strike.map("{:g} at ".format) + when
        yield (
            f"{len(missed):,} quote(s) were left outside their spreads, as they allow no smooth surface that "
            f"is free of arbitrage, or have no weight: {listed(names, 5)}. fit.outside() and the report list "
            "them."
        )


def _on_parameter(parameter: Parameter) -> Iterator[str]:
    name, value, spec = parameter
    if spec.typical is None or spec.diffusive or math.isfinite(spec.high - spec.low):
        return
    usual = "{:g} to {:g} is usual".format(*spec.typical)
    if spec.role == "jump" and abs(value) > 1.5 * max(map(abs, spec.typical)):
        yield (
            f"{name} is {value:.3g}, a mean jump of {math.expm1(min(value, 50)):+.0%} in the price; {usual}. "
            "Such jumps are a device to lift the wings, and make barriers and variance products "
            "untrustworthy."
        )
    elif abs(value) > _FAR * max(map(abs, spec.typical)):
        yield f"{name} is {value:.3g}; {usual}. The model is straining, so do not trust its dynamics."


def _on_curves(surface: Surface) -> Iterator[str]:
    table = carry(surface).query("maturity >= @_SHORTEST")
    for name, column, (low, high) in (
        ("rate", table.rate, _RATES),
        ("dividend yield", table.dividend, _YIELDS),
    ):
        if len(odd := column[~column.between(low, high)]):
            worst = odd.abs().idxmax()
            yield (
                f"The quotes imply a {name} of {odd[worst]:.1%} at {table.maturity[worst]:.3g} years. Check "
                "the spot, the date and the exercise style, unless the market is such."
            )


def carry(surface: Surface) -> pd.DataFrame:
    """`surface.expiries()`, with the zero `rate` and `dividend` yield that they imply."""
    market = surface.market
    return surface.expiries().assign(rate=market.rate.rates, dividend=market.dividend.rates)  # type: ignore[union-attr]


def remarks_on(model: HasTransform, table: pd.DataFrame, surface: Surface) -> Iterator[str]:
    fitted = set(table.index[table.status != "fixed"])
    for parameter in parameters(model) if fitted else ():
        if parameter.name in fitted:
            yield from _on_parameter(parameter)
    yield from _on_curves(surface)
