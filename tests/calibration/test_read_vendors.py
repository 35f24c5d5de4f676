"""Each vendor's file gives back the chain that it was made from, with no options."""

import io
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
    untraded = {"untraded": len(ROWS)}
    extras = {"refinitiv": {"incomplete": 1}, "nse_bhavcopy": untraded, "nse_history": untraded}
    others = extras.get(write.__name__, {})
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


def test_thinkorswims_futures_are_no_other_deliverable(tmp_path):
    assert_recovers(read_quotes(save(tmp_path, vendors.thinkorswim(ROWS).replace(")  100", ")  1/50"))), ROWS)


def test_optionmetrics_old_symbols_are_no_underlyings_and_special_settlements_are_dropped():
    table = pd.read_csv(io.StringIO(vendors.optionmetrics(ROWS)))
    table = table.assign(symbol=np.resize(["SPT.AX", "SXB.MD"], len(ROWS)), ticker="SPX", ss_flag=0)
    surface = read_quotes(pd.concat([table, table.assign(ss_flag=1, best_bid=0.5, best_offer=0.6)]))
    assert_recovers(surface, ROWS)
    assert surface.underlying == "SPX" and (surface.dropped.reason == "adjusted contract").sum() == len(ROWS)


def test_optionmetrics_close_is_the_underlyings():
    table = pd.read_csv(io.StringIO(vendors.optionmetrics(ROWS))).iloc[:, :6]
    table = table.assign(impl_volatility=ROWS.vol, close=SPOT).rename(columns={"symbol": "code"})
    assert_recovers(read_quotes(table, rate=chains.RATE, dividend=chains.DIVIDEND), ROWS)


def test_deribits_underlying_price_is_the_forward_without_names_too():
    rows = chain(strikes=np.arange(56_000.0, 66_000, 1000), spot=60_000, rate=0, dividend=-0.08)
    table = chains.deribit(rows, DATE)[["best_bid_price", "best_ask_price", "mark_iv", "underlying_price"]]
    table = table.assign(T=rows.maturity, strike=rows.strike, type=vendors.letters(rows))
    assert_recovers(read_quotes(table, bids_are="coin"), rows)


def test_ivolatilitys_surface_counts_days_under_period():
    table = pd.DataFrame({"period": [73, 365], "strike": 100, "out-of-the-money %": 0, "IV": 0.2})
    assert read_quotes(table, spot=100).expiries().maturity.tolist() == [0.2, 1]


def test_bloombergs_row_of_strikes_under_percentages_gives_the_spot(tmp_path):
    text = "Expiry,ImpFwd,90.0%,100.0%,110.0%\n,,3600,4000,4400\n3M,4025,24,21,19\n1Y,4100,23,21,20\n"
    surface = read_quotes(save(tmp_path, text))
    np.testing.assert_allclose(surface.to_frame().strike, [3600, 4000, 4400] * 2)
    assert surface.dropped.empty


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
