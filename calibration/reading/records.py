"""From tables of any layout to one frame, with a row for each quote that was read."""

import numpy as np
import pandas as pd

from . import contracts
from .cells.synonyms import QUOTES, STRIKES
from .columns import labelled_columns
from .containers.header import grid_axis
from .errors import QuoteError, column_option, listed, option, shown
from .exchanges import EXCHANGES
from .fields import Fields
from .layouts import by_delta, roles, sections
from .layouts.grid import grid_fields
from .layouts.long import long_fields
from .layouts.side_by_side import side_by_side_fields, with_sides
from .layouts.titles import add_titles
from .needs import UNUSED, lacking, refusal
from .options import Options
from .outrights import add_outrights
from .stamps import dated, read_stamps
from .table import Table, text_of
from .values import choose_kind, read_values, settle_meanings
from .vendors import vendor_of

_NUMBERS = ("bid", "ask", "price", "implied_vol", "bid_vol", "ask_vol")
_MARKET = ("spot", "forward", "discount", "rate", "dividend")
_TOWARDS_FORWARDS = ("forward_points", "foreign_discount")  # If used, their header is that of the forwards.
_TOTALS = ("total", "totals", "合计")
_BASES = {"moneyness": "spot-moneyness", "forward_moneyness": "forward-moneyness"}


def _fields(table: Table, options: Options) -> Fields:
    """The table in whichever layout it has."""
    vendor = vendor_of(table)
    table = sections.without_footer(table, vendor)
    labelled = labelled_columns(table, vendor, options)
    names = {label.name for label, _ in labelled}
    is_list = names & set(QUOTES) and names & {*STRIKES, "symbol"}
    if not is_list and (axis := grid_axis(table.headers)):
        return grid_fields(table, vendor, axis, labelled, options)
    table, said = sections.without_sections(table, vendor, labelled)
    if said:
        labelled = labelled_columns(table, vendor, options)
        labelled += sections.section_columns(table, said, labelled, options)
    if sided := with_sides(table, labelled):
        return side_by_side_fields(table, vendor, sided, options)
    return long_fields(table, vendor, labelled, options)


def _require_fields(fields: Fields) -> None:
    """Another table may yet give the date or the spot, so those alone are refused later."""
    names = set(fields.columns) - ({"delta"} if {"bid", "price", "last"} & set(fields.columns) else set())
    needs = lacking(names, fields.options)
    if {"strikes", "quotes", "expiry"} & set(needs):
        headers = listed(map(shown, filter(None, fields.table.headers)), 30)
        raise QuoteError(f"{refusal(fields.table.source, needs)} Its columns are {headers}.")


def _choose_strikes(fields: Fields) -> str:
    """The field that places each option on its smile. The others that could are discarded."""
    options, names = fields.options, (*STRIKES, "delta")
    if options.strikes_are == "delta" and "delta" not in fields and "strike" in fields:
        fields.columns["delta"] = fields.columns.pop("strike")
    preferred = [n for n in names if options.maps(n) or n == options.strikes_are]
    name = next(n for n in (*preferred, *names) if n in fields or (n == "strike" and "symbol" in fields))
    fields.discard(*set(names) - {name})
    return name


def _strikes(fields: Fields, name: str) -> tuple[np.ndarray, str]:
    """The strikes or moneyness, and which they are. A grid's bare numbers wait for the spot to tell."""
    said = None if fields.options.strikes_are == "delta" else fields.options.strikes_are
    if name == "log_moneyness":
        return np.exp(fields.numbers(name).values.clip(-50, 50)), said or "forward-moneyness"
    strikes, percent = contracts.read_strikes(fields) if name == "strike" else fields.numbers(name)[:2]
    known = ~np.isnan(strikes)
    in_percent = 2 * percent.sum() > known.sum()
    basis = (
        said
        or _BASES.get(name)
        or ("spot-moneyness" if in_percent else "bare" if fields.grid else "absolute")
    )
    fields.table.settle("the kind of strike", basis, f"set {option('strikes_are')}")
    if percent.any() and not in_percent and basis in ("bare", "absolute"):
        fields.fault(name, percent, "is a percentage among strikes")
    if "moneyness" in basis and (bare := known & ~percent).any() and np.median(strikes[bare]) > 10:
        strikes = np.where(bare, strikes / 100, strikes)
    return strikes, basis


def _place(fields: Fields, name: str) -> dict[str, np.ndarray | str]:
    """Each row's `strike`, the `basis` that it is written in, and its side."""
    sides = contracts.read_sides(fields)
    if name != "delta":
        strikes, basis = _strikes(fields, name)
        return {"strike": strikes, "basis": basis, "call": sides}
    deltas = by_delta.read_deltas(fields, sides)
    return {"strike": deltas.delta, "basis": "delta", "call": deltas.call}


def _faults(fields: Fields) -> np.ndarray:
    """What is wrong with each row, or None. A bad spot or rate is only noted, since other rows repeat it."""
    details = np.full(len(fields), None)
    for name, (rows, _) in fields.faults.items():
        if name in _MARKET:
            first = int(rows.argmax())
            fields.options.note(f"{fields.place(first)}: {fields.describe(name, first)}, and was ignored.")
        else:
            details[rows] = [fields.describe(name, row) for row in np.flatnonzero(rows).tolist()]
    labels = fields.table.columns[0].cells
    totals = fields.table.piece.last and text_of(labels[-1]).lower() in _TOTALS
    if totals and labels[0] != labels[-1]:  # TOTAL could be a company.
        details[fields.rows == len(labels) - 1] = "a row of totals"
    if fields.table.overflowing is not None:
        overflowing = fields.table.overflowing[fields.rows]
        if fields.table.piece.first and 2 * overflowing.sum() > len(fields):
            raise QuoteError(
                f"{fields.place(int(overflowing.argmax()))} has more cells than the header. Give each column "
                "a header, and put quotation marks around numbers that hold the separator."
            )
        details[overflowing] = "more cells than the header"
    return details


def _note_unused(fields: Fields) -> None:
    read = (column for name, column in fields.columns.items() if name not in _TOWARDS_FORWARDS)
    used = {header for column in read for header in (column.header, *column.joined)}
    unused = {
        c.header: None for c in fields.table.columns if c.header and c.header not in used and c.sample(1)
    }
    if unused:
        fields.options.note(f"{UNUSED}: {listed(map(shown, unused), 40)}.")


def _require_same_columns(fields: Fields, kind: str) -> None:
    """Which columns a table is read for depends on their cells, and must not change from piece to piece."""
    fields.table.settle("the kind of quote", kind, f"name its columns, as with {column_option('bid')}")
    for name, column in fields.columns.items():
        if column.header in fields.table.headers:
            fields.table.settle(
                f"the column for {name}", column.header, f"pick it with {column_option(name)}"
            )


def _frame(fields: Fields) -> pd.DataFrame:
    add_titles(fields)
    roles.add_roles(fields)
    settle_meanings(fields)
    _require_fields(fields)
    kind, strikes = choose_kind(fields), _choose_strikes(fields)
    fields.require_unrivalled(fields.columns)
    _require_same_columns(fields, kind)
    by_delta.combine_pillars(fields)
    add_outrights(fields)

    values, place = read_values(fields, kind), _place(fields, strikes)
    maturities, exact = contracts.read_maturities(fields)
    roots, stamps = contracts.read_roots(fields), read_stamps(fields)
    contract = {
        **place,
        "expiry": contracts.read_expiries(fields),
        "morning": contracts.read_mornings(fields, roots),
        "underlying": contracts.read_underlyings(fields, roots),
    }
    record = {
        **contract,
        **dated(fields, stamps, contract),
        "line": fields.table.lines[fields.rows],
        "maturity": maturities,
        "exact": exact,
        "exchange": EXCHANGES.index(fields.exchange),
        "nonstandard": contracts.read_nonstandard(fields),
        "american": contracts.read_american(fields),
        "source": fields.table.source,
        "grid": fields.grid,
        "role": roles.read_roles(fields, kind),
    }
    frame = pd.DataFrame(record | dict.fromkeys((*_NUMBERS, *_MARKET), np.nan) | values)
    for name in set(_MARKET) & set(fields.faults):
        frame[name] = frame[name].mask(fields.faults[name][0])
    _note_unused(fields)
    frame["detail"] = _faults(fields)
    return frame.astype(dict.fromkeys(("role", "underlying", "detail"), object))


def _shared(frame: pd.DataFrame) -> pd.DataFrame:
    """A date or an underlying that only some tables give holds for the others, if there is just one."""
    days = frame.date.dt.normalize()
    if days.nunique() == 1:
        frame["date"] = frame.date.fillna(frame.date.max())
    if frame.underlying.nunique() == 1:
        frame["underlying"] = frame.underlying.dropna().iloc[0]
    return frame


def records_of(table: Table, options: Options) -> pd.DataFrame:
    """One table's quotes, or one piece's, for `combined`."""
    fields = _fields(table, options)
    if not len(fields):
        raise QuoteError(f"{table.source} has no values under its header.")
    return _frame(fields)


def combined(frames: list[pd.DataFrame], options: Options) -> pd.DataFrame:
    """The quotes of one surface, from those of its tables."""
    return roles.joined(_shared(pd.concat(frames, ignore_index=True)), options).drop(columns="role")


def read_records(tables: list[Table], options: Options) -> pd.DataFrame:
    """Every quote in the tables, as written: nothing is yet chosen, checked against the rest or dropped."""
    return combined([records_of(table, options) for table in tables], options)
