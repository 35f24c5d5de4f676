"""Excel workbooks: xlsx, and the older xls. Formulas give the values saved with them."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from ..errors import QuoteError, listed, option, shown
from ..options import Options
from ..table import Table
from .blocks import Row, blocks_of, trimmed
from .header import HEAD, NoTable, tables_from
from .unpacking import File

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet
    from xlrd import Book
    from xlrd.sheet import Cell

_LAST_ROW = 1_048_576  # Of any sheet that Excel writes.


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[Row]]


def _number(value: float, style: str) -> float | str:
    """A number shown as a percentage keeps its sign, since that settles its unit."""
    if "%" not in style:
        return value
    literal = '"%' in style or "\\%" in style or '%"' in style
    return f"{value if literal else value * 100:.15g}%"


def _chosen(sheets: list[_Sheet], source: str, options: Options) -> list[_Sheet]:
    if options.sheet is None:
        return [sheet for sheet in sheets if sheet.visible]
    wanted = str(options.sheet).strip().lower()
    if chosen := [sheet for sheet in sheets if sheet.title.strip().lower() == wanted]:
        return chosen
    names = listed(shown(sheet.title) for sheet in sheets)
    raise QuoteError(f"{option('sheet')} is {options.sheet!r}, but the sheets of {source} are {names}.")


def _tables(sheets: list[_Sheet], file: File, options: Options) -> list[Table]:
    """The table on each visible sheet that has one."""
    tables, refusals, sheets = list[Table](), {}, _chosen(sheets, file.source, options)
    for sheet in sheets:
        source = file.source if len(sheets) == 1 else f"{file.source}[{sheet.title}]"
        rows = (trimmed(row, source) for row in sheet.rows())
        try:
            head = list(islice(rows, HEAD))
            tables.extend(tables_from(source, sheet.title, head, blocks_of(rows), options))
            tables[-1].is_sheet = True
        except NoTable as refusal:
            refusals[source] = refusal
    if not tables:
        said = " ".join(map(str, list(refusals.values())[:3]))
        raise NoTable(said or f"{file.source} has no visible sheet.")
    if refusals:
        options.note(f"Sheets with no table of options were passed over: {listed(refusals)}.")
    return tables


@contextmanager
def _unless_damaged(source: str, state: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and features that it skips.
            yield
    except (QuoteError, PermissionError, MemoryError):
        raise
    except Exception as error:  # Both libraries pass on whatever their parsers raise.
        raise QuoteError(f"{source} is {state} workbook ({error}). Save it as xlsx or CSV.") from error


def _xlsx_rows(sheet: "Worksheet") -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers declare the wrong size.
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if line > _LAST_ROW:  # The library would count through every empty row on the way.
            raise ValueError(f"it has a cell below row {_LAST_ROW:,}, which is Excel's last")
        if cells:
            values = [cell.value for cell in cells]
            while values and values[-1] is None:
                values.pop()
            for i, value in enumerate(values):
                if type(value) in (int, float):
                    values[i] = _number(value, cells[i].number_format or "")
            yield line, ["" if value is None else value for value in values]


def read_xlsx(file: File, options: Options) -> list[Table]:
    import openpyxl  # Slow to import, and most files are text.

    with _unless_damaged(file.source, "a damaged"), open(file.path, "rb") as stream:
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        found = [_Sheet(s.title, s.sheet_state == "visible", partial(_xlsx_rows, s)) for s in sheets]
        return _tables(found, file, options)


def _xls_rows(book: "Book", index: int) -> Iterator[Row]:
    import xlrd

    def value(cell: "Cell") -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp.time() if cell.value < 1 else stamp
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            number = int(cell.value) if cell.value.is_integer() else cell.value
            return _number(number, (style and style.format_str) or "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for line, cells in enumerate(book.sheet_by_index(index).get_rows(), 1):
        if cells:
            yield line, [value(cell) for cell in cells]


def read_xls(file: File, options: Options) -> list[Table]:
    import xlrd

    # An xlsx workbook with a password is stored in the older container.
    with _unless_damaged(file.source, "a damaged or encrypted"):
        contents = file.path.read_bytes()
        book = xlrd.open_workbook(
            file_contents=contents, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        sheets = enumerate(book.sheets())
        found = [_Sheet(s.name, s.visibility == 0, partial(_xls_rows, book, i)) for i, s in sheets]
        return _tables(found, file, options)
