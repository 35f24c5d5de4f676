"""Any container gives the same surface, and one that is too large or damaged is refused quickly."""

import bz2
import gzip
import io
import json
import lzma
import sys
import tracemalloc
import zipfile

import pandas as pd
import pytest
import xlwt

from calibration import QuoteError, read_book, read_quotes
from tests.support import chains
from tests.support.chains import assert_recovers, chain, noted, save
from tests.support.containers import as_parquet, as_xls, as_xlsx, zipped

ROWS = chain()
TABLE = chains.long_prices(ROWS)
TEXT = TABLE.to_csv(index=False).encode()
CONTAINERS = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "zip": lambda: zipped({"day/q.csv": TEXT, "__MACOSX/day/._q.csv": b"\0", "README.txt": b"Quotes."}),
    "zip of expiries": lambda: zipped(
        {f"{e}.csv": g.to_csv(index=False) for e, g in TABLE.groupby("expiry")}
    ),
    "xlsx in zip in gzip": lambda: gzip.compress(zipped({"q.xlsx": as_xlsx(TABLE)})),
    "xls": lambda: as_xls(TABLE.assign(expiry=pd.to_datetime(TABLE.expiry))),
    "parquet": lambda: as_parquet(TABLE.assign(expiry=pd.to_datetime(TABLE.expiry), legs=[[1]] * len(TABLE))),
    "json": lambda: TABLE.to_json(orient="records").encode(),
    **{
        f"json by {orient}": lambda orient=orient: TABLE.to_json(orient=orient).encode()
        for orient in ("columns", "index", "split", "table")
    },
    "json of lists": lambda: json.dumps({"spot": chains.SPOT, "chain": TABLE.to_dict("list")}).encode(),
    "json in a fence": lambda: f"```json\n{TABLE.to_json(orient='records', indent=1)}\n```\n".encode(),
    "json in utf-16": lambda: TABLE.to_json(orient="records").encode("utf-16"),
    "json lines": lambda: TABLE.to_json(orient="records", lines=True).encode(),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container_is_known_by_its_contents(name):
    surface = read_quotes(io.BytesIO(CONTAINERS[name]()))
    assert_recovers(surface, ROWS)
    assert len(surface) + len(surface.dropped) == len(ROWS)


def test_open_files_of_text_keep_their_names_and_stay_open(tmp_path):
    assert_recovers(read_quotes(io.StringIO(TEXT.decode())), ROWS)
    with open(save(tmp_path, "T,K\n1,90\n", "puts.csv")) as stream:
        assert read_book(stream, side="put").option.strike[0] == 90 and not stream.closed
    with open(save(tmp_path, TABLE, encoding="utf-16"), encoding="utf-16") as stream:
        assert set(read_quotes(stream).to_frame().source) == {"quotes.csv"}


def test_keys_of_json_give_the_side_and_the_expiry(tmp_path):
    expiries = {
        expiry: {
            f"{side}s": g[["strike", "bid", "ask"]].to_dict("records") for side, g in rows.groupby("type")
        }
        for expiry, rows in TABLE.groupby("expiry")
    }
    assert_recovers(read_quotes(save(tmp_path, json.dumps({"date": chains.DATE, "chain": expiries}))), ROWS)


@pytest.mark.parametrize(
    ("text", "message"),
    [(TABLE.to_json(orient="values"), "an object for each option"), ('// A\n{"a": 1}', "not valid JSON")],
    ids=["no headers", "comment"],
)
def test_json_that_cannot_be_read_is_refused_as_json(text, message):
    with pytest.raises(QuoteError, match=message):
        read_quotes(io.StringIO(text))


def test_percentages_in_xls_keep_their_unit(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("vols")
    for column, (header, value, style) in enumerate([("T", 1, "0"), ("K", 100, "0"), ("iv", 3.0, "0%")]):
        sheet.write(0, column, header)
        sheet.write(1, column, value, xlwt.easyxf(num_format_str=style))
    book.save(tmp_path / "q.xls")
    assert read_quotes(tmp_path / "q.xls", spot=100).to_frame().implied_vol[0] == 3


def test_a_folders_archives_count_only_without_plain_tables(tmp_path):
    (tmp_path / "q.csv.gz").write_bytes(gzip.compress(TEXT))
    assert_recovers(read_quotes(tmp_path), ROWS)
    (tmp_path / "q.csv").write_bytes(TEXT)
    surface = read_quotes(tmp_path)
    assert len(surface) + len(surface.dropped) == len(ROWS) and noted(surface, "passed over: q.csv.gz")


def test_parquet_without_pyarrow_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(QuoteError, match="pip install pyarrow"):
        read_quotes(io.BytesIO(b"PAR1"))


def with_cell(reference, row):
    """A workbook of the table, and one more cell."""
    with zipfile.ZipFile(io.BytesIO(as_xlsx(TABLE))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    cell = f'<row r="{row}"><c r="{reference}{row}"><v>1</v></c></row></sheetData>'.encode()
    sheet = "xl/worksheets/sheet1.xml"
    return zipped(members | {sheet: members[sheet].replace(b"</sheetData>", cell)})


BULK = TEXT + TEXT.split(b"\n", 1)[1] * 150  # Three quarters of a megabyte.
OVERSIZED = {
    "gzip": (lambda: gzip.compress(BULK * 2, 1), "--max-megabytes"),
    "zip": (lambda: zipped({"a.csv": BULK, "b.csv": BULK}), "--max-megabytes"),
    "json": (lambda: b'{"a": [' + b"[]," * 100_000 + b"1]}", "--max-megabytes"),
    "stream": (lambda: BULK * 2, "--max-megabytes"),
    "parquet": (lambda: as_parquet(pd.DataFrame({"strike": [1.0] * 200_000})), "--max-megabytes"),
    "nested": (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(TEXT)))), "Unpack it"),
    "wide header": (lambda: b"strike,T,iv" + b",x" * 100_000 + b"\n100,1,0.2\n", "2,000 columns"),
    "last column": (lambda: with_cell("XFD", 200), "2,000 columns"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_limits_hold_after_unpacking_and_take_little_memory(name):
    make, message = OVERSIZED[name]
    stream = io.BytesIO(make())
    tracemalloc.start()
    try:
        with pytest.raises(QuoteError, match=message):
            read_quotes(stream, max_megabytes=1)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_cell_far_below_the_last_row_is_refused():
    with pytest.raises(QuoteError, match="below row 1,048,576"):
        read_quotes(io.BytesIO(with_cell("A", 2_000_000_000)))
