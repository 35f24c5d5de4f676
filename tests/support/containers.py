"""Tables as the bytes of files."""

import io
import zipfile

import pandas as pd
import xlwt


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def as_xlsx(table):
    table.to_excel(stream := io.BytesIO(), index=False)
    return stream.getvalue()


def as_xls(table):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet = book.add_sheet("quotes")
    for row, cells in enumerate([list(table), *table.to_numpy(object)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[date] * isinstance(cell, pd.Timestamp))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def as_parquet(table):
    return table.to_parquet()
