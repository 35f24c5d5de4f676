"""From tables of any layout to one frame, with a row for each quote that was read."""

import numpy as np
import pandas as pd

from . import contracts
from .cells.synonyms import QUOTES
from .columns import labelled_columns
from .containers.header import STRIKES, grid_axis
from .errors import QuoteError, option
from .exchanges import EXCHANGES
from .fields import Fields
from .layouts.grid import grid_fields
from .layouts.long import long_fields
from .layouts.side_by_side import side_by_side_fields, with_sides
from .layouts.titles import add_titles, name_words
from .options import Options
from .table import Column, Table, text_of
from .values import read_values

_NUMBERS = ("bid", "ask", "price", "implied_vol", "bid_vol", "ask_vol")
_MARKET = ("spot", "forward", "discount", "rate", "dividend")
_ROLES = {
    "bid": "bid",
    "bids": "bid",
    "ask": "ask",
    "asks": "ask",
    "offer": "ask",
    "mid": "mid",
    "mids": "mid",
}
_BASES = {"moneyness": "spot-moneyness", "forward_moneyness": "forward-moneyness"}


def _fields(table: Table, options: Options) -> Fields:
    labelled = labelled_columns(table, options)
    names = {label.name for label, _ in labelled}
    is_list = names & set(QUOTES) and names & {*STRIKES, "symbol"}
    if not is_list and (axis := grid_axis(table.headers)):
        return grid_fields(table, axis, labelled, options)
    if sided := with_sides(table, labelled):
        return side_by_side_fields(table, sided, options)
    return long_fields(table, labelled, options)


def _strikes(fields: Fields) -> tuple[np.ndarray, str]:
    """The strikes or moneyness, and which they are. A grid's bare numbers wait for the spot to tell."""
    said = fields.options.strikes_are
    mapped = [name for name in STRIKES if fields.options.maps(name)]
    name = next(
        (n for n in (*mapped, *STRIKES) if n in fields or (n == "strike" and "symbol" in fields)), None
    )
    if name is None:
        raise QuoteError(
            f"{fields.table.source} has no strikes. Name their column with columns= (--column strike=HEADER)."
        )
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
    if percent.any() and not in_percent and basis in ("bare", "absolute"):
        fields.fault(name, percent, "is a percentage among strikes")
    if "moneyness" in basis and (bare := known & ~percent).any() and np.median(strikes[bare]) > 10:
        strikes = np.where(bare, strikes / 100, strikes)
    return strikes, basis


def _stamps(fields: Fields) -> np.ndarray:
    if "date" not in fields:
        return np.full(len(fields), "NaT", "datetime64[us]")
    stamps = fields.dates("date")
    days = stamps.astype("datetime64[D]")
    if "time" in fields and not (stamps > days).any():
        times = fields.columns["time"]
        written = np.datetime_as_string(days).astype(object) + times.spread(
            [f" {text_of(t)}" for t in times.distinct], object
        )
        fields.columns["stamp"] = Column(times.header, written)
        timed = fields.dates("stamp", strict=False)
        stamps = np.where(np.isnat(timed), stamps, timed)
    return stamps


def _faults(fields: Fields) -> np.ndarray:
    """What is wrong with each row, or None. A bad spot or rate is only noted, since other rows repeat it."""
    details = np.full(len(fields), None)
    for name, (rows, _) in fields.faults.items():
        if name in _MARKET:
            first = int(rows.argmax())
            fields.options.note(f"{fields.place(first)}: {fields.describe(name, first)}, and was ignored.")
        else:
            details[rows] = [fields.describe(name, row) for row in np.flatnonzero(rows).tolist()]
    if fields.table.overflowing is not None:
        overflowing = fields.table.overflowing[fields.rows]
        if 2 * overflowing.sum() > len(fields):
            raise QuoteError(
                f"{fields.place(int(overflowing.argmax()))} has more cells than the header. Give each column "
                "a header, and put quotation marks around numbers that hold the separator."
            )
        details[overflowing] = "more cells than the header"
    return details


def _frame(fields: Fields) -> pd.DataFrame:
    add_titles(fields)
    values = read_values(fields)
    strikes, basis = _strikes(fields)
    maturities, exact = contracts.read_maturities(fields)
    roots = contracts.read_roots(fields)
    record = {
        "line": fields.table.lines[fields.rows],
        "strike": strikes,
        "basis": basis,
        "call": contracts.read_sides(fields),
        "date": _stamps(fields),
        "expiry": contracts.read_expiries(fields),
        "maturity": maturities,
        "exact": exact,
        "exchange": EXCHANGES.index(fields.exchange),
        "morning": contracts.read_mornings(fields, roots),
        "underlying": contracts.read_underlyings(fields, roots),
        "american": contracts.read_american(fields),
        "last_trade": _last_trades(fields),
        "source": fields.table.source,
        "grid": fields.grid,
    }
    frame = pd.DataFrame(record | dict.fromkeys((*_NUMBERS, *_MARKET), np.nan) | values)
    for name in set(_MARKET) & set(fields.faults):
        frame[name] = frame[name].mask(fields.faults[name][0])
    return frame.assign(detail=_faults(fields))


def _last_trades(fields: Fields) -> np.ndarray:
    try:
        if "last_trade" in fields:
            return fields.dates("last_trade", strict=False)
    except QuoteError:
        fields.options.note(
            f"The dates of last trades are ambiguous, and were ignored. See {option('day_first')}."
        )
    return np.full(len(fields), "NaT", "datetime64[us]")


def _role(table: Table, frame: pd.DataFrame) -> str | None:
    """Whether a table of vols is named as the bids, the asks or the mids."""
    roles = {_ROLES[word] for word in name_words(table) & set(_ROLES)}
    return roles.pop() if len(roles) == 1 and (frame.kind == "vol").all() else None


def _shared(frame: pd.DataFrame) -> pd.DataFrame:
    """A date or an underlying that only some tables give holds for the others, if there is just one."""
    days = frame.date.dt.normalize()
    if days.nunique() == 1:
        frame["date"] = frame.date.fillna(frame.date.max())
    if frame.underlying.nunique() == 1:
        frame["underlying"] = frame.underlying.dropna().iloc[0]
    return frame


def _joined(frame: pd.DataFrame) -> pd.DataFrame:
    """Makes one quote of the cells for the same option in tables of bids, asks and mids."""
    parts = frame[frame.role.notna()].sort_values("role", ascending=False, kind="stable")  # Mids first.
    vols = parts.implied_vol
    parts = parts.assign(
        implied_vol=vols.where(parts.role == "mid"),
        bid_vol=vols.where(parts.role == "bid"),
        ask_vol=vols.where(parts.role == "ask"),
        day=parts.date.dt.normalize(),
    )
    keys = ["day", "underlying", "expiry", "maturity", "strike", "call"]
    parts["repeat"] = parts.groupby([*keys, "role"], dropna=False).cumcount()
    joined = parts.groupby(parts.groupby([*keys, "repeat"], dropna=False, sort=False).ngroup()).first()
    joined["implied_vol"] = joined.implied_vol.fillna((joined.bid_vol + joined.ask_vol) / 2)
    rest = frame[frame.role.isna()]
    return pd.concat(
        [rest, joined[frame.columns]] if len(rest) else [joined[frame.columns]], ignore_index=True
    )


def read_records(tables: list[Table], options: Options) -> pd.DataFrame:
    """Every quote in the tables, as written: nothing is yet chosen, checked against the rest or dropped."""
    frames = []
    for table in tables:
        fields = _fields(table, options)
        if not len(fields):
            raise QuoteError(f"{table.source} has no values in its grid.")
        frame = _frame(fields)
        frames.append(
            frame.assign(role=_role(table, frame)).astype(
                dict.fromkeys(("role", "underlying", "detail"), object)
            )
        )
    frame = _shared(pd.concat(frames, ignore_index=True))
    return (_joined(frame) if frame.role.nunique() > 1 else frame).drop(columns="role")
