"""DataFrames, and the Parquet files that hold them."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..cells.synonyms import STRIKES
from ..errors import QuoteError
from ..options import Options
from ..table import Column, Table, text_of
from ..vendors import contract_of
from .blocks import check_shape
from .header import best_header, labels_of, no_table
from .unpacking import File, too_large


def _column(header: str, values: pd.Series | pd.Index) -> Column:
    cells = values.to_numpy()
    if cells.dtype == object and pd.api.types.infer_dtype(cells).startswith(("mixed", "unknown")):
        # Lists and mappings cannot be hashed, and no field is one.
        nested = [isinstance(cell, list | dict | set | np.ndarray) for cell in cells]
        cells = np.where(nested, None, cells)
    return Column(header, cells)


def frame_table(frame: pd.DataFrame, source: str, name: str, options: Options) -> Table:
    """Rows get the lines that they would have in a CSV file: the first is line 2."""
    check_shape(source, len(frame), len(frame.columns), options.max_rows)
    headers = [" ".join(map(text_of, h)) if isinstance(h, tuple) else text_of(h) for h in frame.columns]
    columns = [_column(header, frame.iloc[:, i]) for i, header in enumerate(headers)]
    # An index holds data if it has a name, or if it labels the rows of a grid.
    names = {label.name for label in labels_of(headers, options) if label}
    labels_rows = not names & {*STRIKES, "symbol", "expiry", "maturity"}
    for level, title in reversed(list(enumerate(frame.index.names))):
        wanted = text_of(title) not in headers if title else labels_rows
        if wanted and (title or not frame.index.equals(pd.RangeIndex(len(frame)))):
            columns.insert(0, _column(text_of(title), frame.index.get_level_values(level)))
    table = Table(source, name, columns, np.arange(len(frame)) + 2)
    first = [cell for column in columns for cell in column.cells[:1] if contract_of(cell)]
    if not best_header([table.headers, first], options).score:
        raise no_table(source, [table.headers], options)
    filled = np.flatnonzero(frame.notna().any(axis=1))
    return table.take(filled) if len(filled) < len(frame) else table


def read_parquet(file: File, options: Options) -> list[Table]:
    """The file's own description of its size is checked before anything is unpacked."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise QuoteError(
            f"{file.source} is a Parquet file, which needs pyarrow: pip install pyarrow. Or save it as CSV."
        ) from None
    try:
        about = parquet.read_metadata(file.path)
        check_shape(file.source, about.num_rows, about.num_columns, options.max_rows)
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        # A value that repeats is stored once, but takes eight bytes in every row when it is read.
        size = max(stored, 8 * about.num_rows * about.num_columns)
        if size > options.max_megabytes * 1e6:
            raise too_large(f"{file.source} unpacks to {size / 1e6:,.1f} MB", options)
        texts = [column.path for column in about.schema if column.physical_type == "BYTE_ARRAY"]
        with parquet.ParquetFile(file.path, read_dictionary=texts) as opened:
            frame = opened.read().to_pandas()
    except QuoteError:
        raise
    except (ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise QuoteError(f"{file.source} is a damaged Parquet file ({error}). Save it again.") from error
    return [frame_table(frame, file.source, Path(file.name).stem, options)]
