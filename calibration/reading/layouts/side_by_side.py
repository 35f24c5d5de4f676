"""The layout with a row for each strike, and the call beside the put: Cboe's and NSE's, among others."""

from collections import Counter

import numpy as np

from ..cells.synonyms import QUOTES, SIDES, squashed
from ..columns import Labelled, best_columns, filled
from ..fields import Fields
from ..options import Options
from ..table import Column, Table
from ..vendors import Vendor


def _order(table: Table) -> tuple[str, str]:
    """Calls are on the left, unless the header or the line above it says otherwise."""
    for row in (table.headers, *table.titles[-1:]):
        sides = [SIDES[w] for cell in row if (w := squashed(cell).removesuffix("options")) in SIDES]
        if sides[:1] == ["put"] and "call" in sides:
            return "put", "call"
    return "call", "put"


def with_sides(table: Table, labelled: Labelled) -> Labelled | None:
    """The labels with a side for each header that appears twice, or None if the table is a long one."""
    counts = Counter(label for label, _ in labelled)
    single = {label.name for label, count in counts.items() if label.side is None and count == 1}
    if single & {"call", "symbol"} or single >= {"bid", "ask"}:
        return None
    order, seen = _order(table), set()
    sided = []
    for label, column in labelled:
        twice = counts[label] == 2 and label.side is None
        sided.append((label._replace(side=order[label in seen]) if twice else label, column))
        seen.add(label)
    sides = {label.side for label, _ in sided if label.name in QUOTES}
    return sided if sides >= {"call", "put"} or (sides and None not in sides) else None


def side_by_side_fields(table: Table, vendor: Vendor, labelled: Labelled, options: Options) -> Fields:
    """Two options for each row, or one if only one side has columns."""
    count = len(table.lines)
    sides = [
        s for s in ("call", "put") if any(label.side == s and label.name in QUOTES for label, _ in labelled)
    ]
    shared = filled(best_columns(pair for pair in labelled if pair[0].side is None), table, options)
    halves = [
        shared
        | {"call": Column("side", np.full(count, side, object))}
        | best_columns(pair for pair in labelled if pair[0].side == side)
        for side in sides
    ]
    columns = {}
    for name in {name: None for half in halves for name in half}:
        present = [half[name] for half in halves if name in half]
        # An expiry or a strike that is written on one side holds for both.
        of_one_side = name in (*QUOTES, "symbol", "last_trade", "volume")
        absent = Column("", np.full(count, None)) if of_one_side else present[0]
        cells = np.stack([half.get(name, absent).cells for half in halves], axis=1).ravel()
        rival = next((column.rival for column in present if column.rival is not None), None)
        columns[name] = Column(present[0].header, cells, (present[-1].header,), rival, present[0].above)
    return Fields(table, vendor, options, columns, np.repeat(np.arange(count), len(sides)))
