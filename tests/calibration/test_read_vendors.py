"""Each vendor's file gives back the chain that it was made from, with no options."""

import json

import numpy as np
import pandas as pd
import pytest

from calibration import QuoteError, read_quotes
from tests.support import chains, vendors
from tests.support.chains import DATE, SPOT, assert_recovers, chain, noted, save

ROWS = chain()


@pytest.mark.parametrize("write", vendors.WRITERS, ids=lambda write: write.__name__)
def test_a_vendors_file_needs_no_options(write, tmp_path):
    surface = read_quotes(save(tmp_path, write(ROWS)))
    assert_recovers(surface, ROWS)
    assert surface.date.normalize() == pd.Timestamp(DATE)
    assert surface.spot == pytest.approx(SPOT, rel=1e-5)
    others = {"refinitiv": {"incomplete": 1}, "nse_bhavcopy": {"untraded": len(ROWS)}}.get(write.__name__, {})
    assert surface.dropped.reason.value_counts().to_dict() == {"in the money": len(ROWS) // 2} | others


def test_deribits_json_and_its_two_kinds_of_creation_time(tmp_path):
    rows = chain(strikes=np.arange(56_000.0, 66_000, 1000), spot=60_000, rate=0, dividend=-0.08, hours=8 - 13)
    table = chains.deribit(rows, f"{DATE} 13:00").rename(columns={"timestamp": "creation_timestamp"})
    summary = {"jsonrpc": "2.0", "result": table.to_dict("records")}
    assert_recovers(read_quotes(save(tmp_path, json.dumps(summary))), rows)

    instruments = table.assign(creation_timestamp=1_690_000_000_000, contract_size=1.0)
    with pytest.raises(QuoteError, match=r"no valuation date.*YYYY-MM-DD"):
        read_quotes(instruments)
    answer = {"result": instruments.to_dict("records"), "usOut": pd.Timestamp(f"{DATE} 13:00").value // 1000}
    assert_recovers(read_quotes(save(tmp_path, json.dumps(answer))), rows)


@pytest.mark.parametrize(("cycle", "hours"), [("weekly", 0), ("monthly", 9.5 - 16)])
def test_barcharts_file_name_gives_the_expiry_and_its_hour(cycle, hours, tmp_path):
    rows = chain(expiries=["2024-04-19"], hours=hours)
    name = f"$spx-options-exp-2024-04-19-{cycle}-show-all-side-by-side-01-17-2024.csv"
    surface = read_quotes(save(tmp_path, vendors.barchart_side_by_side(rows), name))
    assert_recovers(surface, rows)
    assert surface.underlying == "SPX"


def test_thinkorswims_sections_of_other_deliverables_are_dropped(tmp_path):
    first = ROWS[ROWS.expiry == chains.EXPIRIES[0]]
    adjusted = vendors.thinkorswim(first.assign(bid=first.bid / 5, ask=first.ask / 5)).split(".32\n")[1]
    surface = read_quotes(save(tmp_path, vendors.thinkorswim(ROWS) + adjusted.replace(")  100", ")  20/100")))
    assert_recovers(surface, ROWS)
    assert (surface.dropped.reason == "adjusted contract").sum() == len(first)


@pytest.mark.parametrize("encoding", ["gbk", "utf-8-sig"])
def test_chinese_headers_need_no_encoding(encoding, tmp_path):
    assert_recovers(read_quotes(save(tmp_path, vendors.wind(ROWS), encoding=encoding)), ROWS)


def test_expiries_that_a_spreadsheet_swapped_follow_their_symbols():
    rows = chain(expiries=["2024-06-07", "2024-06-21"])
    table = chains.long_prices(rows).replace("2024-06-07", "2024-07-06").assign(symbol=chains.occ(rows))
    surface = read_quotes(table)
    assert_recovers(surface, rows)
    assert noted(surface, "swapped")


@pytest.mark.parametrize(
    ("stamp", "expiry", "hours"),
    [
        ("2024-11-27 16:00", "2024-11-29", 45),  # The day after Thanksgiving closes at 13:00.
        ("2024-11-29", "2024-12-02", 75),
        ("2024-11-28 11:00", "2024-12-02", 120),  # On Thanksgiving, the quotes are Wednesday's.
        ("2024-11-28 21:00", "2024-12-02", 91),  # But that evening Cboe is open again.
        ("2014-04-16", "2014-04-19", 24),  # Dated the Saturday after Good Friday, it settled on Thursday.
    ],
)
def test_holidays_and_half_days(stamp, expiry, hours):
    symbols = chains.occ(pd.DataFrame({"expiry": [pd.Timestamp(expiry)], "call": True, "strike": SPOT}))
    surface = read_quotes(pd.DataFrame({"symbol": symbols, "iv": 0.2}), spot=SPOT, date=stamp)
    assert 365 * 24 * surface.expiries().maturity[0] == pytest.approx(hours)


@pytest.mark.parametrize(
    ("stamp", "expiry", "underlying"),
    [
        ("2024-02-16T15:00:00Z", "2024-02-16T16:00:00-05:00", "ABC"),
        ("2024-02-16T10:00:00-05:00", "2024-02-17T06:00:00+09:00", "ABC"),
        ("2024-02-16T15:00:00Z", "2024-02-16", "SPX"),
    ],
)
def test_time_zones_are_converted(stamp, expiry, underlying):
    table = pd.DataFrame(
        {"expiry": [expiry], "underlying": underlying, "strike": 100, "iv": 0.2, "spot": 100}
    )
    for surface in (read_quotes(table.assign(timestamp=stamp)), read_quotes(table, date=stamp)):
        assert 365 * 24 * surface.expiries().maturity[0] == pytest.approx(6, abs=1 / 3000)
