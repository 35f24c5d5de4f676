"""The layout with a row for each option."""

import numpy as np

from ..columns import Labelled, best_columns, filled
from ..fields import Fields
from ..options import Options
from ..table import Table
from ..vendors import Vendor


def long_fields(table: Table, vendor: Vendor, labelled: Labelled, options: Options) -> Fields:
    """The columns as they stand. Those of one side, such as a lone `call_mid`, are left out."""
    columns = best_columns(pair for pair in labelled if pair[0].side is None)
    rows = np.arange(len(table.lines))
    return Fields(table, vendor, options, filled(columns, table, options), rows)
