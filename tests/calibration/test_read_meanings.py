"""Columns are judged by what they hold, and a refusal names all that is wrong and a remedy that works."""

import numpy as np
import pandas as pd
import pytest

from calibration import QuoteError, read_book, read_quotes
from tests.support import chains, vendors
from tests.support.chains import DATE, RATE, SPOT, assert_recovers, chain, noted, save

ROWS = chain()
PRICES, VOLS = chains.long_prices(ROWS), chains.long_vols(ROWS)


@pytest.mark.parametrize(
    "title", ["{:%Y-%m-%d}", "Expires {:%b %d, %Y}", "Calls and puts, {:%d %B %Y} (weekly)"]
)
def test_expiries_in_section_rows(title, tmp_path):
    text = "strike,type,bid,ask\n"
    for expiry, rows in PRICES.groupby(pd.to_datetime(PRICES.expiry)):
        text += f'"{title.format(expiry)}"\n' + rows.iloc[:, 2:].to_csv(index=False, header=False)
    surface = read_quotes(save(tmp_path, text), date=DATE)
    assert_recovers(surface, ROWS)
    assert len(surface) + len(surface.dropped) == len(ROWS) and surface.to_frame().line[0] == 4


def test_section_rows_survive_a_trip_through_pandas(tmp_path):
    table = pd.read_csv(save(tmp_path, vendors.bloomberg_monitor(ROWS)), header=1).assign(name="IDX")
    assert_recovers(read_quotes(table), ROWS)
    assert_recovers(read_quotes(save(tmp_path, table.to_csv())), ROWS)


def test_sides_in_section_rows(tmp_path):
    parts = (f"{side}s\n" + g.drop(columns="type").to_csv(index=False) for side, g in PRICES.groupby("type"))
    assert_recovers(read_quotes(save(tmp_path, "".join(parts))), ROWS)


@pytest.mark.parametrize(
    "header",
    [
        "Calls,,Days,Strike,Puts,\nBid,Ask,,,Bid,Ask\n",
        "Best,Best,Days to,Exercise,Best,Best\nBid,Offer,Expiry,Price,Bid,Offer\n",
    ],
)
def test_headers_on_two_rows(header, tmp_path):
    rows = (
        f"{c.bid},{c.ask},{365 * c.maturity:.0f},{c.strike},{p.bid},{p.ask}\n" for c, p in chains.pairs(ROWS)
    )
    surface = read_quotes(save(tmp_path, header + "".join(rows)))
    assert_recovers(surface, ROWS)
    assert len(surface) + len(surface.dropped) == len(ROWS)


def test_bids_mids_and_asks_as_rows():
    table = PRICES.melt(list(PRICES)[:4], var_name="what", value_name="price")
    surface = read_quotes(table)
    assert_recovers(surface, ROWS)
    np.testing.assert_allclose(surface.to_frame().bid, chains.out_of_the_money(ROWS).bid)

    shifts = {"Bid": -0.01, "Mid": 0, "Ask": 0.02}
    vols = pd.concat(VOLS.assign(side=role, implied_vol=VOLS.implied_vol + by) for role, by in shifts.items())
    surface = read_quotes(vols)
    assert_recovers(surface, ROWS)
    np.testing.assert_allclose(surface.to_frame().eval("ask_vol - bid_vol"), 0.03)

    apart = read_quotes(vols.assign(strike=vols.strike + vols.side.map(shifts)))
    assert_recovers(apart, ROWS)
    assert apart.dropped.reason.value_counts().to_dict() == {"no ask": len(VOLS), "zero bid": len(VOLS)}


def test_strikes_in_other_units():
    for table in (PRICES, VOLS):
        surface = read_quotes(table.assign(strike=1000 * table.strike))
        assert_recovers(surface, ROWS)
        assert noted(surface, "thousandths")
    cents = VOLS.assign(strike=100 * VOLS.strike)
    with pytest.raises(QuoteError, match=r"--strike-scale 0\.01"):
        read_quotes(cents)
    assert_recovers(read_quotes(cents, strike_scale=0.01), ROWS)
    with pytest.raises(QuoteError, match=r"--strike-scale 0\.01"):
        read_quotes(PRICES.assign(strike=100 * PRICES.strike))
    book = read_book(pd.DataFrame({"strike": ["62500C", "60000P"], "T": 1.0}), strike_scale=0.001)
    assert (book.option.strike.tolist(), book.option.call.tolist()) == ([62.5, 60], [True, False])


def test_unknown_headers_are_known_by_their_contents():
    assert_recovers(read_quotes(PRICES.rename(columns={"type": "x1", "expiry": "opt_expiry_dt"})), ROWS)


def test_dates_of_last_trades_are_not_the_quotes():
    table = PRICES.assign(date=np.resize([DATE, "2024-01-09", "2023-12-20"], len(ROWS)))
    with pytest.raises(QuoteError, match=f"no valuation date.*--date {DATE}"):
        read_quotes(table)
    assert_recovers(read_quotes(table, date=DATE), ROWS)
    counted = read_quotes(table.assign(dte=(365 * ROWS.maturity).round()))
    assert_recovers(counted, ROWS)
    assert counted.date == pd.Timestamp(DATE)

    mixed = table.replace(DATE, "13:05 CT").rename(columns={"date": "Time"})
    assert_recovers(read_quotes(mixed, date=DATE), ROWS)

    history = pd.concat([PRICES, PRICES.assign(date="2024-01-09")]).sort_values(["expiry", "strike"])
    with pytest.raises(QuoteError, match="2 dates"):
        read_quotes(history)


@pytest.mark.parametrize(
    ("amount", "more"),
    [(0.12, {}), (0.32, {}), (15.0, {"rate": RATE}), (0.02, {"Ex-Div Date": "2024-02-01"})],
)
def test_a_cash_dividend_is_not_a_yield(amount, more):
    surface = read_quotes(PRICES.assign(spot=SPOT, Dividend=amount, **more))
    assert_recovers(surface, ROWS)
    assert any(note.startswith("Warning") and "not used" in note for note in surface.notes)


def test_only_a_column_that_is_needed_can_clash():
    def with_two(header):
        return pd.concat(
            [PRICES, pd.DataFrame({0: ROWS.vol, 1: 2 * ROWS.vol}).set_axis([header] * 2, axis=1)], axis=1
        )

    for header in ("size", "iv", "days"):
        assert_recovers(read_quotes(with_two(header)), ROWS)
    assert len(read_book(with_two("last"), date=DATE)) == len(ROWS)
    assert_recovers(read_quotes(with_two("spot"), spot=SPOT), ROWS)
    with pytest.raises(QuoteError, match="two columns for spot"):
        read_quotes(with_two("spot"))


def test_unused_columns_are_named():
    assert not noted(read_quotes(VOLS), "not used")
    surface = read_quotes(PRICES.assign(Synthetic=ROWS.forward, last=1.0, empty=None))
    assert "Columns that were not used: 'Synthetic', 'last'." in surface.notes
    with pytest.raises(QuoteError, match=r"no spot.*not used: 'Level'"):
        read_quotes(VOLS.rename(columns={"spot": "Level"}))


@pytest.mark.parametrize(
    ("columns", "missing"),
    [
        (["strike", "type"], "no quotes, no expiry and no valuation date"),
        (["implied_vol", "date"], "no strikes, no expiry and no spot"),
        (["strike", "implied_vol", "expiry"], "no valuation date and no spot"),
        (["strike", "bid", "ask"], "no expiry, no calls and puts and no valuation date"),
    ],
)
def test_a_refusal_lists_all_that_is_missing(columns, missing):
    with pytest.raises(QuoteError, match=f"has {missing}\\."):
        read_quotes(PRICES.assign(implied_vol=0.2)[columns])


def test_a_side_that_is_unreadable_is_named_as_the_cause():
    with pytest.raises(QuoteError, match="'Kall' under 'type' is neither"):
        read_quotes(PRICES.replace("call", "Kall"))


def test_absurd_results_are_refused():
    with pytest.raises(QuoteError, match=r"vols of about 2,2..%.*--vol-unit\)\.$"):
        read_quotes(VOLS.assign(implied_vol=100 * VOLS.implied_vol), vol_unit="decimal")
    with pytest.raises(QuoteError, match="spot, 40, is nowhere near"):
        read_quotes(PRICES, spot=40)

    # A year's prices at 35% are a day's at 669%, which a market can have.
    rows = ROWS[ROWS.expiry == chains.EXPIRIES[0]].assign(maturity=1 / 365)
    rows = rows.assign(price=chains.black(SPOT, rows.strike, 1, 0.35, rows.call))[
        ["maturity", "strike", "call", "price"]
    ]
    with pytest.raises(QuoteError, match=r"about 669%.*--bids-are prices"):
        read_quotes(rows)
    np.testing.assert_allclose(read_quotes(rows, bids_are="prices").to_frame().implied_vol, 0.35 * 365**0.5)


@pytest.mark.parametrize("header", ["timestamp_utc", "Quote Date (GMT)", "fetched_at_utc"])
def test_a_header_may_say_that_its_times_are_utc(header):
    table = PRICES.drop(columns="date").assign(symbol=chains.occ(ROWS))
    assert_recovers(read_quotes(table.assign(**{header: f"{DATE} 21:00"})), ROWS)


def test_loose_headers_give_the_date_and_the_spot_only_if_their_cells_agree():
    table = VOLS.rename(columns={"date": "Effective Date", "spot": "currentPrice"})
    surface = read_quotes(table.assign(**{"Earnings Date": "2024-01-25"}))
    assert_recovers(surface, ROWS)
    assert noted(surface, "column 'Effective Date'") and noted(surface, "column 'currentPrice'")
    table.loc[0, ["Effective Date", "currentPrice"]] = "2024-01-09", 12.0
    with pytest.raises(QuoteError, match="no valuation date and no spot"):
        read_quotes(table)


def test_contract_symbols_need_no_header(tmp_path):
    table = ROWS[["bid", "ask"]].set_axis(chains.occ(ROWS))
    for source in (table, save(tmp_path, table.to_csv(index_label="option"))):
        assert_recovers(read_quotes(source, date=DATE), ROWS)


@pytest.mark.parametrize("header", ["No. of contracts", "TOTAL TRADED QUANTITY", "Est. Vol"])
def test_volumes_under_other_names_show_untraded_contracts(header):
    table = PRICES.drop(columns=["bid", "ask"]).assign(settle=ROWS.price, **{header: "7"})
    untraded = table.assign(strike=table.strike + 25, settle=1.5 * table.settle, **{header: "-"})
    assert_recovers(read_quotes(pd.concat([table, untraded])), ROWS)


def test_old_last_prices_beside_vols_do_not_move_the_forwards():
    old = ROWS.index % 3 == 0
    table = PRICES.drop(columns=["bid", "ask"])
    table = table.assign(iv=ROWS.vol, last=ROWS.price * np.where(old, 1.2, 1))
    assert_recovers(read_quotes(table.assign(lastTradeDate=np.where(old, "2024-01-09", DATE))), ROWS)


def test_sections_give_the_year_that_a_column_of_expiries_lacks(tmp_path):
    lines = ["group,expiry,strike,type,bid,ask"]
    for expiry, rows in ROWS.groupby("expiry"):
        lines.append(f"{expiry:%B %d %Y},,,,,")
        lines += [f",{expiry:%b %d},{q.strike},{'PC'[q.call]},{q.bid},{q.ask}" for q in rows.itertuples()]
    assert_recovers(read_quotes(save(tmp_path, "\n".join(lines)), date=DATE), ROWS)


def test_a_row_of_totals_is_no_quote(tmp_path):
    text = "name,T,strike,iv\na,1,90,0.2\nb,1,110,0.2\nTotal,2,200,0.4\n"
    assert read_quotes(save(tmp_path, text), spot=100).dropped.detail.tolist() == ["a row of totals"]
    assert (
        len(read_quotes(save(tmp_path, "name,T,strike,iv\nTotal,1,90,0.2\nTotal,1,110,0.2"), spot=100)) == 2
    )


def test_a_sheets_name_is_its_expiry_if_it_is_after_the_quotes(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "chain.xlsx") as book:
        for expiry, rows in PRICES.groupby("expiry"):
            rows.drop(columns=["date", "expiry"]).to_excel(book, sheet_name=expiry, index=False)
    assert_recovers(read_quotes(path, date=DATE), ROWS)
    with pytest.raises(QuoteError, match="has no expiry"):
        read_quotes(path, date=chains.EXPIRIES[0])


def test_chinese_sides_before_each_header():
    rows = chain(expiries=["2024-04-19"])
    table = {"行权价": chains.STRIKES}
    for side, quotes in (("看涨合约", rows[rows.call]), ("看跌合约", rows[~rows.call])):
        table |= {f"{side}-买价": quotes.bid.to_numpy(), f"{side}-卖价": quotes.ask.to_numpy()}
    assert_recovers(read_quotes(pd.DataFrame(table), date=DATE, expiry="2024-04-19"), rows)
