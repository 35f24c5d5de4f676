"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import QuoteError, listed, option, shown
from ..options import Options
from ..table import Table
from .blocks import Row, blocks_of
from .header import HEAD, NoTable, table_from


def _check_unpacked_size(path: Path, source: str, options: Options) -> None:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise QuoteError(f"{source} is an archive, not an xlsx workbook. Unpack it, or save it as xlsx.")
        # zipfile never unpacks more of a member than its entry declares.
        megabytes = sum(member.file_size for member in archive.infolist()) / 1e6
    if megabytes > options.max_megabytes:
        raise QuoteError(
            f"{source} unpacks to {megabytes:,.1f} MB, and the limit is {options.max_megabytes:,g} MB. "
            f"Save the quotes as CSV, or raise {option('max_megabytes')}."
        )


def _value(cell: Any) -> Any:
    """A number shown as a percentage keeps its sign, since that settles its unit."""
    value = cell.value
    if type(value) in (int, float) and "%" in (style := cell.number_format or ""):
        literal = '"%' in style or "\\%" in style or '%"' in style
        return f"{value if literal else value * 100:.15g}%"
    return "" if value is None else value


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers declare the wrong size.
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if cells:
            yield line, [_value(cell) for cell in cells]


def _sheets(workbook: Any, source: str, options: Options) -> list[Any]:
    if options.sheet is None:
        return [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    wanted = str(options.sheet).strip().lower()
    if chosen := [sheet for sheet in workbook.worksheets if sheet.title.strip().lower() == wanted]:
        return chosen
    names = listed(shown(sheet.title) for sheet in workbook.worksheets)
    raise QuoteError(f"{option('sheet')} is {options.sheet!r}, but the sheets of {source} are {names}.")


def _tables(workbook: Any, source: str, options: Options) -> list[Table]:
    tables, refusals, sheets = [], {}, _sheets(workbook, source, options)
    for sheet in sheets:
        name = source if len(sheets) == 1 else f"{source}[{sheet.title}]"
        rows = _rows(sheet)
        try:
            tables.append(
                table_from(name, sheet.title, list(islice(rows, HEAD)), blocks_of(rows, name), options)
            )
        except NoTable as refusal:
            refusals[name] = refusal
    if not tables:
        raise NoTable(" ".join(map(str, list(refusals.values())[:3])) or f"{source} has no visible sheet.")
    if refusals:
        options.note(f"Sheets with no table of options were passed over: {listed(refusals)}.")
    return tables


def read_workbook(path: Path, source: str, options: Options) -> list[Table]:
    """The table on each visible sheet that has one. Formulas give the values saved with them."""
    import openpyxl  # Slow to import, and most files are text.

    try:
        _check_unpacked_size(path, source, options)
        with open(path, "rb") as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and features that it skips.
            return _tables(openpyxl.load_workbook(stream, read_only=True, data_only=True), source, options)
    except (QuoteError, PermissionError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise QuoteError(
            f"{source} is a damaged workbook ({error}). Save it again as xlsx or CSV."
        ) from error
