"""Percent or decimal, for vols and rates."""

import re

import numpy as np

from .cells.synonyms import squashed, unit_of
from .errors import QuoteError, column_option, listed, option, shown
from .exchanges import DERIBIT
from .fields import Fields

# A median vol between these could be 300% or 3%.
_DECIMAL_VOLS_BELOW, _PERCENT_VOLS_ABOVE = 2.0, 4.0
# A largest rate between these could be 50% or 0.5%.
_DECIMAL_RATES_BELOW, _PERCENT_RATES_FROM = 0.2, 1.0
_CASH_OR_YIELD = ("div", "dividend", "dividends", "dividendrate", "dividende", "dividendo")


class _Scaled:
    """Fields that share a unit. Only values with no percent sign, in the cell or the header, are in doubt."""

    def __init__(self, fields: Fields, names: list[str], said: str | None) -> None:
        self.numbers = {name: fields.numbers(name) for name in names}
        self.marked = {n for n in names if said is None and unit_of(fields.columns[n].header) == "percent"}
        doubtful = [name for name in names if name not in self.marked]
        bare = np.concatenate([[], *(self.numbers[n].values[~self.numbers[n].percent] for n in doubtful)])
        self.bare = np.abs(bare[np.isfinite(bare) & (bare != 0)])
        self.headers = listed(shown(fields.columns[name].header) for name in doubtful)

    def decimals(self, percent: bool) -> dict[str, np.ndarray]:
        return {
            name: numbers.values / np.where((percent or name in self.marked) & ~numbers.percent, 100, 1)
            for name, numbers in self.numbers.items()
        }


def _undecided(fields: Fields, what: str, name: str) -> QuoteError:
    return QuoteError(
        f"{fields.table.source}: {what}, which could be in percent or decimal. "
        f"Say which with {option(name, 'percent')} or {option(name, 'decimal')}."
    )


def read_vols(fields: Fields, names: list[str]) -> tuple[dict[str, np.ndarray], bool]:
    """The fields as decimals, and whether they were bare percentages."""
    said = fields.options.vol_unit
    vols = _Scaled(fields, names, said)
    percent = said == "percent"
    if said is None and vols.bare.size:
        typical = float(np.median(vols.bare))
        percent = typical > _DECIMAL_VOLS_BELOW
        doubtful = percent and typical <= _PERCENT_VOLS_ABOVE and fields.exchange is not DERIBIT
        found = None if doubtful else "percent" if percent else "decimal"
        if not (unit := fields.table.settle("the unit of vols", found, f"set {option('vol_unit')}")):
            raise _undecided(fields, f"the vols under {vols.headers} are about {typical:.3g}", "vol_unit")
        if percent := unit == "percent":
            fields.options.note("Vols were read as percentages.")
    return vols.decimals(percent), percent or bool(vols.marked)


def _dividends_are_cash(fields: Fields, vols_in_percent: bool) -> bool:
    """Under a header that does not say yield, as Div, an amount is more likely than a percentage."""
    options, column = fields.options, fields.columns["dividend"]
    said = options.rate_unit or options.maps("dividend") or unit_of(column.header)
    amounts = fields.numbers("dividend", strict=False)
    if any("$" in str(cell) for cell in column.sample(1)):
        return True
    if said or amounts.percent.any() or squashed(column.header) not in _CASH_OR_YIELD:
        return False
    if any(re.search("exdiv|div.*(?:date|freq)", squashed(header)) for header in fields.table.headers):
        return True
    if vols_in_percent or not (amounts.values > _DECIMAL_RATES_BELOW).any():
        return False
    if "rate" not in fields:  # Prices of calls and puts give the forward anyway.
        return "implied_vol" not in fields and "call" in fields
    rates = fields.numbers("rate", strict=False)
    return bool(rates.percent.any() or not (np.abs(rates.values) > _DECIMAL_RATES_BELOW).any())


def _holds_cash(fields: Fields, vols_in_percent: bool) -> bool:
    cash = _dividends_are_cash(fields, vols_in_percent)
    remedy = f"name or ignore them, as with {column_option('dividend', None)}" if cash else None
    return fields.table.settle("whether dividends are cash", cash, remedy)


def read_rates(fields: Fields, vols_in_percent: bool) -> dict[str, np.ndarray]:
    """The rate and the dividend yield as decimals, unless the user has given them."""
    options = fields.options
    if "dividend" in fields and _holds_cash(fields, vols_in_percent):
        header = fields.columns.pop("dividend").header
        options.note(
            f"Warning: {shown(header)} looks like cash amounts, and was not used. If it holds yields, say "
            f"{column_option('dividend', header)}."
        )
    names = [name for name in ("rate", "dividend") if name in fields]
    rates = _Scaled(fields, names, options.rate_unit)
    percent = options.rate_unit == "percent"
    if options.rate_unit is None and rates.bare.size:
        largest = float(np.quantile(rates.bare, 0.9))
        percent = largest > _DECIMAL_RATES_BELOW
        what = f"the rates under {rates.headers} reach {largest:.3g}"
        doubtful = percent and largest < _PERCENT_RATES_FROM and not vols_in_percent
        found = "percent" if percent else "decimal"
        # Rates near zero are no evidence against the percentages of the earlier pieces.
        remedy = f"set {option('rate_unit')}" if percent else None
        if doubtful and "the unit of rates" not in fields.table.piece.earlier:
            raise _undecided(fields, what, "rate_unit")
        percent = fields.table.settle("the unit of rates", found, remedy) == "percent"
        if percent or vols_in_percent:
            unit = "percentages" if percent else "decimals"
            options.note(
                f"Rates under {rates.headers} were read as {unit}. Otherwise set {option('rate_unit')}."
            )
    decimals = rates.decimals(percent)
    for name, values in decimals.items():
        fields.fault(name, np.abs(values) >= 1, "is 100% or more")
    return decimals
