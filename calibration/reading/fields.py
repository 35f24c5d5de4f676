"""A row for each option, with its cells by field, and their values."""

import datetime as dt
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .cells import dates
from .cells.numbers import Numbers, proven_mark, read_numbers
from .cells.symbols import Contract
from .errors import QuoteError, column_option, option, shown
from .exchanges import EXCHANGES, US, US_INDICES, Exchange, underlying_of
from .options import Options
from .table import Column, Table, text_of
from .vendors import Vendor, contract_of

_DATED = ("date", "expiry", "last_trade")
_GIVE_MARK = f"{option('decimal', '.')} or {option('decimal', ',')}"


def _read_contracts(column: Column) -> pd.DataFrame:
    """The fields of `Contract` for each row, null where the cell is no symbol. Exchanges are by number."""
    contracts = map(contract_of, column.distinct)
    rows = [(*each[:-1], EXCHANGES.index(each.exchange)) if each else (None,) * 5 for each in contracts]
    kinds = (object, "datetime64[us]", float, float, float)
    fields = zip(Contract._fields, zip(*rows, strict=True), kinds, strict=True)
    return pd.DataFrame(
        {name: pd.Series(column.spread(values, kind), dtype=kind) for name, values, kind in fields}
    )


@dataclass(eq=False)
class Fields:
    """What every layout is reshaped to.

    Attributes:
        rows: the row of the table that each option comes from.
        faults: for each field, the rows whose cell is wrong, and how to say what is wrong with it.
    """

    table: Table
    vendor: Vendor
    options: Options
    columns: dict[str, Column]
    rows: np.ndarray
    grid: bool = False
    faults: dict[str, tuple[np.ndarray, str]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int) -> str:
        return f"{self.table.source}, line {self.table.lines[self.rows[row]]}"

    def keep(self, options: np.ndarray) -> None:
        """Leaves only the options at these positions. It comes before any fault is recorded."""
        self.columns = {name: column.take(options) for name, column in self.columns.items()}
        self.rows = self.rows[options]

    def discard(self, *names: str) -> None:
        for name in names:
            self.columns.pop(name, None)

    def require_unrivalled(self, needed: Container[str]) -> None:
        """Two columns for one field are an error only if the field is needed."""
        for name, column in self.columns.items():
            if name in needed and column.rival is not None:
                raise QuoteError(
                    f"{self.table.source} has two columns for {name}, {shown(column.header)} and "
                    f"{shown(column.rival)}. Give them different headers, and pick one with "
                    f"{column_option(name)}."
                )

    def describe(self, name: str, row: int) -> str:
        """The fault in one cell."""
        column = self.columns[name]
        return f"{shown(column.cells[row])} under {shown(column.header)} {self.faults[name][1]}"

    def fault(self, name: str, rows: np.ndarray, what: str) -> None:
        """Records wrong cells. Where most of a column's first piece is wrong, it was misunderstood."""
        if not rows.any():
            return
        earlier, said = self.faults.get(name, (False, what))
        self.faults[name] = (rows | earlier, what if said == what else f"{said}, or {what}")
        if self.columns[name].above is None and 2 * rows.sum() > (~self.columns[name].missing()).sum():
            raise QuoteError(
                f"{self.place(first := int(rows.argmax()))}: {self.describe(name, first)}. Mend the column, "
                f"name another with {column_option(name)}, or ignore it with {column_option(name, None)}."
            )

    def numbers(self, name: str, strict: bool = True) -> Numbers:
        """A field's numbers. Unless `strict`, cells that are not numbers are no fault."""
        column = self.columns[name]
        numbers = read_numbers(column, self.options.decimal, partial(self._decimal_mark, column))
        if strict:
            self.fault(name, numbers.unreadable, "is not a number")
            self.fault(name, np.abs(numbers.values) > 1e15, "is too large")
        return numbers

    @cached_property
    def _proven_mark(self) -> str | None:
        columns = [*self.table.columns, *self.columns.values()]
        mark = proven_mark(cell for column in columns for cell in column.sample(200))
        return self.table.settle("the proven decimal mark", mark)

    def _decimal_mark(self, column: Column, proven: str | None, doubtful: Any) -> str:
        """The mark that a column proves, or else the one that the table's other cells do."""
        table, question = self.table, f"the decimal mark under {shown(column.header)}"
        remedy = f"give {_GIVE_MARK}"
        # Another piece may need the proof, or may have done without it.
        in_pieces = not (table.piece.first and table.piece.last)
        if in_pieces and self._proven_mark and "the decimal mark" in table.piece.earlier:
            table.settle("the decimal mark", self._proven_mark, remedy)
        if (mark := table.settle(question, proven, remedy)) or doubtful is None:
            return mark or "."
        if self._proven_mark:
            return table.settle(question, self._proven_mark)
        if "." in doubtful and table.separator != ";":
            return table.settle(question, table.settle("the decimal mark", "."))
        raise QuoteError(
            f"{self.place(int((column.cells == doubtful).argmax()))}: the mark in {shown(doubtful)} could "
            f"group thousands or begin the decimals. Give the decimal mark: {_GIVE_MARK}."
        )

    @cached_property
    def contracts(self) -> pd.DataFrame | None:
        """What each row's symbol says."""
        return _read_contracts(self.columns["symbol"]) if "symbol" in self else None

    @cached_property
    def exchange(self) -> Exchange:
        coded = [] if self.contracts is None else self.contracts.exchange.mode().tolist()
        named = EXCHANGES[int(coded[0])] if coded else US if self._names_us_index("root") else None
        return self.table.settle("the exchange", named) or self.vendor.exchange

    def _names_us_index(self, name: str) -> bool:
        cells = self.columns[name].sample(1) if name in self else []
        return any(underlying_of(text_of(cell)) in US_INDICES for cell in cells)

    def _zones(self) -> Iterator[dt.tzinfo]:
        """Those of the expiries come first, so that none is moved to another day."""
        for name in ("expiry", "date"):
            for cell in self.columns[name].sample() if name in self else []:
                if (date := dates.readings(cell).pick(False)) and date.tzinfo and date.time() != dt.time():
                    yield date.tzinfo

    @cached_property
    def clock(self) -> dt.tzinfo | None:
        """The exchange's zone. Without one, that of a US index, or else of the first time that has a zone."""
        if self.exchange.zone is not None:
            return ZoneInfo(self.exchange.zone)
        if self.options.zone is None:
            in_new_york = self._names_us_index("underlying")
            self.options.zone = ZoneInfo(str(US.zone)) if in_new_york else next(self._zones(), None)
        return self.options.zone

    def _date_readings(self, name: str) -> list[dates.Readings]:
        return [dates.readings(cell, self.options.day_first) for cell in self.columns[name].distinct]

    def _orders_in_symbols(self) -> set[bool]:
        """The orders of day and month under which the expiry column agrees with the symbols, if only one."""
        if self.contracts is None or "expiry" not in self:
            return set()
        found, expiry = self._date_readings("expiry"), self.contracts.expiry.to_numpy()
        agreeing = [
            (
                self.columns["expiry"].spread([dates.on_clock(r[order], None) for r in found], "M8[D]")
                == expiry
            ).sum()
            for order in (False, True)
        ]
        return set() if agreeing[0] == agreeing[1] else {bool(agreeing[1] > agreeing[0])}

    def _require_year_last(self, name: str) -> None:
        cells = self.columns[name].sample()
        if self.options.day_first is None and cells and all(map(dates.may_begin_with_year, cells)):
            raise QuoteError(
                f"{self.table.source}: {shown(cells[0])} could begin or end with the year. If it begins so, "
                f"write the years in full. Otherwise say {dates.DAY_ORDER}."
            )

    def _proven_orders(self, name: str, found: list[dates.Readings]) -> set[bool]:
        """The values of `day_first` that a field's dates need, in this piece and the earlier ones."""
        piece, question = self.table.piece, f"the orders of {name}"
        piece.found[question] = piece.earlier.get(question, set()) | dates.proven_orders(found)
        return piece.found[question]

    def _day_first(self, name: str, found: list[dates.Readings]) -> bool:
        column, remedy = self.columns[name], f"say {dates.DAY_ORDER}"
        if column.above is None:
            self._require_year_last(name)
        orders, question = self._proven_orders(name, found), f"day_first under {shown(column.header)}"
        if question in self.table.piece.earlier:
            for order in orders:
                self.table.settle(question, order, remedy)
            return self.table.settle(question, False)
        doubtful = np.array([reading.ambiguous for reading in found])
        if not doubtful.any():
            return False
        others = (self._proven_orders(other, self._date_readings(other)) for other in _DATED if other in self)
        orders = orders or set[bool]().union(*others) or self._orders_in_symbols()
        if not orders and self.vendor.day_first is not None:
            orders = {self.vendor.day_first}
        if len(orders) == 1:
            return self.table.settle(question, min(orders))
        row = int(column.spread(doubtful).argmax())
        why = "other dates are in both orders" if orders else "no other date settles it"
        raise QuoteError(
            f"{self.place(row)}: {shown(column.cells[row])} could have the day or the month first, "
            f"and {why}. Say which with {dates.DAY_ORDER}."
        )

    def dates(self, name: str, strict: bool = True) -> np.ndarray:
        """A field's dates and times, on the exchange's clock."""
        column, found = self.columns[name], self._date_readings(name)
        day_first, zone = self._day_first(name, found), self.clock
        written = [reading.pick(day_first) for reading in found]
        if self.vendor.writes_utc(column.header):
            written = [date and date.replace(tzinfo=date.tzinfo or dt.UTC) for date in written]
        values = column.spread([dates.on_clock(date, zone) for date in written], "datetime64[us]")
        if strict:
            order = {None: "", True: " with the day first", False: " with the month first"}[
                self.options.day_first
            ]
            self.fault(name, np.isnat(values) & ~column.missing(), f"is not a date{order}")
        return values
