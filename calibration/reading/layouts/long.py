"""The layout with a row for each option."""

import numpy as np

from ..columns import Labelled, best_columns, filled
from ..fields import Fields
from ..options import Options
from ..table import Table


def long_fields(table: Table, labelled: Labelled, options: Options, fill: bool = True) -> Fields:
    """The columns as they stand. Those of one side, such as a lone `call_mid`, are left out."""
    columns = best_columns([pair for pair in labelled if pair[0].side is None], table.source, options)
    return Fields(table, options, filled(columns, options) if fill else columns, np.arange(len(table.lines)))
