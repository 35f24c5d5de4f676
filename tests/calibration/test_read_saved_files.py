"""Files as people save them give the same surface, or an error that names the remedy."""

import datetime as dt
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from calibration import QuoteError, read_quotes
from calibration.reading.cells import dates, numbers
from calibration.reading.vendors import contract_of
from tests.support import chains
from tests.support.chains import assert_recovers, chain, noted, save

ROWS = chain()
VOLS = chains.long_vols(ROWS)
TEXT = VOLS.to_csv(index=False)


def with_dates(spelling):
    return VOLS.assign(
        **{name: pd.to_datetime(VOLS[name]).dt.strftime(spelling) for name in ("date", "expiry")}
    )


SPELLINGS = {
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", " | "),
    "spaces": TEXT.replace(",", "   "),
    "decimal commas": VOLS.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": VOLS.to_csv(index=False, decimal=","),
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "capitals": TEXT.upper(),
    "titles": "Vols, as agreed; do not edit\nExported: 2025-06-30\n\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n,,,,,,\n\n  \n", 3) + "\n\n",
    "trailing separators": TEXT.replace("\n", ",,\n"),
    "header again": TEXT + TEXT.splitlines()[0],
    "fence": f"```csv\n{TEXT}```\n",
    "grouped": VOLS.assign(strike=VOLS.strike.map("{:,.0f}".format)),
    "grouped by points": VOLS.assign(strike=VOLS.strike.map("{:,.0f}".format).str.replace(",", ".")).to_csv(
        index=False, sep=";", decimal=","
    ),
    "percent": VOLS.assign(implied_vol=100 * VOLS.implied_vol),
    "percent signs": VOLS.assign(implied_vol=VOLS.implied_vol.map("{:.6%}".format), rate="4%"),
    "percent header": VOLS.assign(rate=4, dividend=0.015).rename(columns={"rate": "Rate (%)"}),
    "date once": VOLS.assign(date=VOLS.date.where(VOLS.index == 0), spot=VOLS.spot.where(VOLS.index == 0)),
    "merged cells": VOLS.assign(expiry=VOLS.expiry.mask(VOLS.expiry.duplicated())),
    "date in the title": "As of: 17 Jan 2024\n" + VOLS.drop(columns="date").to_csv(index=False),
    **{s: with_dates(s) for s in ("%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y")},
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(name, tmp_path):
    surface = read_quotes(save(tmp_path, SPELLINGS[name]))
    assert_recovers(surface, ROWS)
    assert surface.dropped.empty


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, tmp_path):
    surface = read_quotes(save(tmp_path, VOLS.assign(underlying="Société"), encoding=encoding))
    assert_recovers(surface, ROWS)
    assert surface.underlying == "SOCIÉTÉ"


def test_workbook(tmp_path):
    VOLS.assign(expiry=pd.to_datetime(VOLS.expiry)).to_excel(
        tmp_path / "q.xlsx", index=False, startrow=2, startcol=1
    )
    surface = read_quotes(tmp_path / "q.xlsx")
    assert_recovers(surface, ROWS)
    assert surface.to_frame().line.iloc[0] == 4


@pytest.mark.parametrize(
    ("cell", "values"),
    [
        ("1,07,458", {107458}),
        ("1 234,5", {1234.5}),
        ("1'234.5", {1234.5}),
        ("$1,234.50", {1234.5}),
        ("0,125", {0.125}),
        ("12,345%", {0.12345}),
        ("(3)", {-3}),
        ("20-", {-20}),
        ("−1e-2", {-0.01}),
        ("1.234", {1.234, 1234}),
        *((junk, set()) for junk in ("1 2", "1,2,3", "about 5", "inf", "1e999", "1_0", "2024-01-17")),
    ],
)
def test_numbers(cell, values):
    assert sorted(set(numbers.readings(cell).values())) == pytest.approx(sorted(values))


@pytest.mark.parametrize(
    "cell",
    [45308, 20240117, "240117", 1705449600, 1705449600e3, "17JAN24", "Jan 17th, '24", "17 de enero de 2024"],
)
def test_dates(cell):
    assert dates.given_date("date", cell, None, "America/New_York") == pd.Timestamp("2024-01-17")


@pytest.mark.parametrize("cell", ["Jan 2024", "17 Jan", "31/02/2024", "2024", "2024-01-17 25:00", "soon", 30])
def test_nothing_in_a_date_is_guessed(cell):
    assert not dates.is_date(cell)


@pytest.mark.parametrize(
    ("symbol", "fields"),
    [
        ("AAPL  240119C00187500", ("AAPL", dt.datetime(2024, 1, 19), True, 187.5)),
        ("O:AAPL1240119P00187500", ("AAPL1", dt.datetime(2024, 1, 19), False, 187.5)),
        (".SPY240119C470.5", ("SPY", dt.datetime(2024, 1, 19), True, 470.5)),
        ("11 Dec 127.50 (SPY1117X127.5-E)", ("SPY", dt.datetime(2011, 12, 17), False, 127.5)),
        ("XRP_USDC-3AUG26-0d625-P", ("XRP_USDC", dt.datetime(2026, 8, 3), False, 0.625)),
    ],
)
def test_symbols(symbol, fields):
    assert contract_of(symbol)[:4] == fields


def test_day_and_month_order():
    table = pd.DataFrame(
        {"date": "01/02/2024", "expiry": "03/04/2024", "strike": [90, 110], "iv": 0.2, "spot": 100}
    )
    with pytest.raises(QuoteError, match=r"line 2: '01/02/2024'.*day_first=True \(--day-first\)"):
        read_quotes(table)
    assert read_quotes(table, day_first=True).expiries().maturity[0] == 62 / 365
    assert read_quotes(table, day_first=False).expiries().maturity[0] == 62 / 365
    assert read_quotes(table, day_first=False).date == pd.Timestamp("2024-01-02")
    symbols = ["XSP240403P00090000", "XSP240403C00110000"]
    assert read_quotes(table.assign(symbol=symbols)).date == pd.Timestamp("2024-02-01")
    with pytest.raises(QuoteError, match="is not a date with the day first"):
        read_quotes(table.assign(expiry="03/14/2024"), day_first=True)
    with pytest.raises(QuoteError, match="begin or end with the year"):
        read_quotes(with_dates("%y-%m-%d"))
    with pytest.raises(QuoteError, match="YYYY-MM-DD"):
        read_quotes(VOLS, date="01/02/2024")


@pytest.mark.parametrize(
    ("text", "flag", "settled", "column", "value"),
    [
        ("T;strike;iv\n1;4.000;20\n", "--decimal", {"decimal": ","}, "strike", 4000),
        ("T,strike,iv\n1,4000,3.1\n", "--vol-unit", {"vol_unit": "percent"}, "implied_vol", 0.031),
        (
            "T,strike,iv,r\n1,4000,0.2,0.5\n",
            "--rate-unit",
            {"rate_unit": "percent"},
            "discount",
            np.exp(-0.005),
        ),
        ("expiry,strike,iv\n6,4000,0.2\n", "--maturity-unit", {"maturity_unit": "months"}, "maturity", 0.5),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(text, flag, settled, column, value, tmp_path):
    with pytest.raises(QuoteError, match=rf"{next(iter(settled))}=.*{flag}"):
        read_quotes(save(tmp_path, text), spot=4000)
    assert read_quotes(save(tmp_path, text), spot=4000, **settled).to_frame()[column][0] == pytest.approx(
        value
    )


def test_bad_rows_are_dropped_with_their_lines(tmp_path):
    text = (
        'T,strike,iv,comment\n0.5,90,0.25,"two\nlines"\n\n0.5,9S,0.2\n0.5,100,\n0.5,1,050,0.2,shifted\n'
        "0.5,-5,0.2\n0.5,105,21\n0.5,110,0.19\n0.5,115,0.18\n0.5,120,0.17\nTotal,,1.5\n"
    )
    surface = read_quotes(save(tmp_path, text), spot=100)
    assert surface.to_frame().line.tolist() == [2, 10, 11, 12]
    assert dict(zip(surface.dropped.line, surface.dropped.reason, strict=True)) == {
        5: "unreadable",
        6: "no quote",
        7: "unreadable",
        8: "incomplete",
        9: "implausible vol",
        13: "unreadable",
    }
    assert noted(surface, "line 5: '9S' under 'strike' is not a number")


def test_a_row_that_contradicts_its_symbol_is_dropped():
    table = chains.long_prices(ROWS).assign(symbol=chains.occ(ROWS))
    table.loc[3, "strike"] = 1234
    assert read_quotes(table).dropped.query("reason == 'unreadable'").line.tolist() == [5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"strike,T,iv\n", "no rows"),
        (b"strike,T,volume\n100,1,5\n", "--column implied_vol=HEADER"),
        (b"strike,iv\n100,0.2\n", "--expiry"),
        (b"strike,strike,T,iv\n100,90,1,0.2\n", "two columns for strike"),
        (b'strike,T,iv,c\n90,1,0.2,"open\n100,1,0.2,x\n', "line 2.*quotation mark"),
        (b"strike,T,iv\n4,000.5,1,0.2\n", "more cells than the header"),
        (b"strike,T,iv\n0.9,0.5,0.2\n1.1,0.5,0.2\n", "--strikes-are"),
        (b"<!DOCTYPE html><p>Denied", "web page"),
        (gzip.compress(b"strike")[:-5], "damaged workbook or archive"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message, tmp_path):
    (tmp_path / "q.csv").write_bytes(content)
    with pytest.raises(QuoteError, match=message):
        read_quotes(tmp_path / "q.csv", spot=100)


def test_bad_sources_and_arguments(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read_quotes(tmp_path / "absent.csv")
    with pytest.raises(QuoteError, match="has no file"):
        read_quotes(tmp_path)
    with pytest.raises(TypeError, match="DataFrame"):
        read_quotes(42)
    for name, value in {
        "spot": -1,
        "rate": 5,
        "max_sigmas": np.nan,
        "side": "both",
        "encoding": "zip",
    }.items():
        with pytest.raises(QuoteError, match=f"{name}=.*must be"):
            read_quotes(VOLS, **{name: value})


def test_limits(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as sparse:
        sparse.truncate(501 * 10**6)
    with pytest.raises(QuoteError, match=r"500 MB.*--max-megabytes"):
        read_quotes(tmp_path / "huge.csv")
    with pytest.raises(QuoteError, match=r"5,000,000 rows.*--max-rows"):
        read_quotes(save(tmp_path, "T,K,iv\n" + "1\n" * 5_100_000))
    for source in (VOLS, save(tmp_path, TEXT)):
        with pytest.raises(QuoteError, match="more than 10 rows"):
            read_quotes(source, max_rows=10)
    with zipfile.ZipFile(tmp_path / "q.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 3_000_000)
    with pytest.raises(QuoteError, match=r"unpacks to 3\.0 MB"):
        read_quotes(tmp_path / "q.xlsx", max_megabytes=1)
