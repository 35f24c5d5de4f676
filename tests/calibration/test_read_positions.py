"""Whatever may change what a row is worth is understood, or refused with its line and a remedy."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import jaxprice as jp
from calibration import QuoteError, read_book, read_quotes
from calibration.risk.positions.reader import stream_book


@pytest.fixture(scope="module")
def surface():
    quotes = pd.DataFrame({"T": 1.0, "K": [90, 110], "iv": 0.2, "underlying": "XYZ"})
    return read_quotes(quotes, spot=100, rate=0.0, date="2024-01-17")


@pytest.fixture
def read(surface):
    return lambda *lines, **options: read_book(io.StringIO("\n".join(lines)), surface, **options)


def beside_puts(header, *cells):
    """Two puts on each row, with more columns."""
    return f"strike,T,cp,qty,{header}", *(f"95,0.5,P,2,{each}" for each in cells)


def kinds(book):
    return [kind for _, kind in sorted((row, part.kind) for part in book.parts for row in part.rows)]


@pytest.mark.parametrize(
    ("header", "buy", "sell"),
    [
        ("Action", "BUY_TO_CLOSE", "Sell to Open"),
        ("Side", "BOT", "SLD"),
        ("Trade Type", "Bought", "Sold"),
        ("L/S", "L", "S"),
        ("Trans Code", "BTO", "STC"),
        ("Position", "Long", "Short"),
        ("Type", "Buy", "Sell Short"),
    ],
)
def test_a_row_that_is_sold_is_short(read, header, buy, sell):
    book = read(*beside_puts(header, buy, sell), f"95,0.5,P,-3,{sell}")
    assert book.quantity.tolist() == [2, -2, -3]


def test_a_mixed_book_has_a_part_for_each_kind(read):
    book = read(
        "Product,Style,Strike,T,Type,Qty,Contract Size,Barrier,Dates,Payout",
        "Vanilla,E,90,0.5,Call,1,100,,,",
        ",American,95,0.5,Put,-2,100,0,,",
        "Binary,,100,1,Call,3,1,,,250",
        "DownAndOut,European,100,1,Call,4,10,80,12,",
        "Stock,,,,,-50,,,,",
        "Up & In put,,100,1,,5,10,120,6,",
        "asset-or-nothing,,100,1,Put,6,1,,,",
        ",Bermudan,100,1,Put,7,1,,4,",
        "Vanilla,European,91,0.25,Put,8,100,,,",
    )
    assert kinds(book) == [
        *("European", "American", "cash digital", "discrete down-and-out", "underlying"),
        *("discrete up-and-in", "asset digital", "Bermudan", "European"),
    ]
    assert book.size.tolist() == [100, -200, 750, 40, -50, 50, 6, 7, 800]
    european, _, _, down, _, up, *_ = (part.contract for part in book.parts)
    assert (european.strike.tolist(), european.call.tolist()) == ([90, 91], [1, 0])
    assert (down.lower, down.upper, down.knock, down.dates) == (80, None, "out", 12)
    assert (up.lower, up.upper, up.knock, up.call) == (None, 120, "in", 0)
    assert book.option is None


def test_a_barriers_header_may_say_its_kind(read):
    book = read(*beside_puts("KO Level,Lower Barrier,Upper Barrier,Knock,Obs", "130,,,,3", ",80,120,in,3"))
    assert kinds(book) == ["discrete up-and-out", "discrete double knock-in"]
    assert any(note.startswith("Warning") and "up or down on line 2" in note for note in book.notes)


# Each holds 100 shares and is short three puts struck at 95 that expire on 2024-06-21.
EXPORTS = {
    "Schwab": """\
"Positions for account Individual ...123 as of 04:15 PM ET, 2024/01/17"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost Basis","Security Type",
"XYZ","XYZ AMERICAN CORP","100","$100.00","$10,000.00","$9,000.00","Equity",
"XYZ 06/21/2024 95.00 P","PUT XYZ CORP $95 EXP 06/21/24","-3","$2.10","-$630.00","-$700.00","Option",
"Cash & Cash Investments","--","--","--","$490.20","--","Cash and Money Market",
"Account Total","--","--","--","$9,860.20","--","--",""",
    "Fidelity": """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Average Cost Basis,Type
Z1,Long Term,XYZ,XYZ CORP,100,$100.00,$10000.00,$90.00,Cash,
Z1,Long Term, -XYZ240621P95,XYZ JUN 21 2024 $95 PUT,-3,$2.10,-$630.00,$2.33,Margin,
Z1,Long Term,SPAXX**,HELD IN MONEY MARKET,490.2,$1.00,$490.20,,Cash,

"This file is for your own use, and is not an offer to sell or to buy any security.\"""",
    "E*Trade": """\
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,
Symbol,Last Price $,Change $,Change %,Quantity,Price Paid $,Day's Gain $,Total Gain $,Value $
XYZ,100,1,1,100,90,100,1000,10000
XYZ Jun 21 '24 $95 Put,2.1,0,0,-3,2.33,0,70,-630
CASH,,,,,,,,490.2,
TOTAL,,,,,8300,100,1070,9860.2,""",
    "Interactive Brokers": """\
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Value,Code
Open Positions,Data,Summary,Stocks,USD,XYZ,100,1,90,10000,
Open Positions,Total,,Stocks,USD,,,,,10000,
Open Positions,Data,Summary,Equity and Index Options,USD,XYZ 21JUN24 95 P,-3,100,2.33,-630,
Open Positions,Total,,Equity and Index Options,USD,,,,,-630,""",
    "tastytrade": """\
Date,Type,Action,Symbol,Instrument Type,Description,Quantity,Multiplier,Expiration Date,Strike,Call or Put
2024-01-03,Money Movement,,,,Wire Funds Received,0,,,,
2024-01-04,Trade,BUY_TO_OPEN,XYZ,Equity,Bought 100 XYZ @ 90,100,,,,
2024-01-05,Trade,SELL_TO_OPEN,XYZ   240621P00095000,Equity Option,Sold 3 XYZ Put,3,100,6/21/24,95,PUT
2024-01-08,Money Movement,,,,INTEREST,0,,,,""",
    "Robinhood": """\
"Activity Date","Instrument","Description","Trans Code","Quantity","Price","Amount"
"1/4/2024","XYZ","Xyz Corp","Buy","100","$90.00","($9,000.00)"
"1/5/2024","XYZ","XYZ 6/21/2024 Put $95.00","STO","3","$2.33","$700.00"
"1/3/2024","","ACH Deposit","ACH","","","$9,000.00"
"","","","","","","","The data is for information only.\"""",
}


@pytest.mark.parametrize("broker", EXPORTS)
def test_a_brokers_export_is_read_as_it_is(read, broker):
    book = read(EXPORTS[broker], multiplier=100)
    assert (kinds(book), book.size.tolist()) == (["underlying", "American"], [100, -300])
    put = book.parts[1].contract
    assert (put.strike, put.call, put.maturity) == (95, 0, pytest.approx(156 / 365))
    assert len(book.skipped) == 2 and any("left out" in note for note in book.notes)


def test_a_row_of_sums_is_not_an_option(read):
    book = read("id,strike,T,cp,qty", "Total,95,1,P,2", "B,90,1,P,3", "Total,185,2,,5")
    assert (book.size.tolist(), book.skipped) == ([2, 3], {4: "a total"})


def test_the_style_and_the_multiplier_are_inferred_aloud():
    def book(root, **options):
        rows = pd.DataFrame({"symbol": [f"{root}240621P00095000"], "qty": 1})
        return read_book(rows, date="2024-01-17", **options)

    assert [kinds(book(root)) for root in ("SPXW", "AAPL")] == [["European"], ["American"]]
    assert type(book("AAPL", style="european").option) is jp.European
    assert book("AAPL").size == 1
    assert re.search("read as American.*--multiplier 100", " ".join(book("AAPL").notes))


def test_a_symbols_strike_may_have_lost_its_zeros(read):
    assert read("symbol", "XYZ240621P95000", "XYZ240621P95", style="european").option.strike.tolist() == [
        95,
        95,
    ]
    rows = pd.DataFrame({"symbol": ["SPX 240621P4700000", "SPX240621P4700", "NDX240621P18000"]})
    assert read_book(rows, date="2024-01-17").option.strike.tolist() == [4700, 4700, 18000]
    with pytest.raises(QuoteError, match=r"line 2.*thousandths"):
        read_book(pd.DataFrame({"symbol": ["F240621P12000"]}), date="2024-01-17")


def test_harmless_columns_pass_through(read):
    header = "Account,Trader,Comment,Avg Cost,Mark,Delta,Strategy,Rating,Trade Date,Averaging,Settlement"
    book = read(
        *beside_puts(header, "Long Term,S,sell before the digital,2,3,-0.4,Straddle,Sell,2023-01-05,no,Cash")
    )
    assert (kinds(book), book.size) == (["European"], 2)
    assert any(note.startswith("Warning") and "says digital" in note for note in book.notes)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Action", "Buy", "Exchange"),
        ("Client Side", "", "Sell"),
        ("Whatever", "", "Sold"),
        ("Whatever", "B", "S"),
        ("Product", "vanilla", "Asian"),
        ("Product", "vanilla", "Himalaya"),
        ("Asset Type", "Option", "Future"),
        ("Asset Type", "Option", "Stock"),
        ("Description", "A put", "XYZ down-and-out 80"),
        ("Description", "Against long stock", "XYZ put ADJ"),
        ("Status", "Open", "Cancelled"),
        ("Style", "European", "Canary"),
        ("Notional", "", "1000000"),
        ("Averaging", "none", "monthly"),
        ("Strike 2", "", "105"),
        ("Ratio", "1", "0.1"),
        ("Deliverable", "100 shares", "50 shares"),
        ("Start Date", "2024-01-02", "2024-03-01"),
        ("Currency", "USD", "EUR"),
        ("LevelOfDetail", "SUMMARY", "LOT"),
        ("Size", "2", "100"),
        ("Rebate", "0", "2"),
        ("Payout", "", "10"),
    ],
)
def test_what_is_not_understood_is_refused_unless_it_is_ignored(read, header, good, bad):
    lines = beside_puts(header, good, bad)
    with pytest.raises(QuoteError, match=r"line 3: .*--ignore"):
        read(*lines)
    assert read(*lines, ignore=header).size.tolist() == [2, 2]


def test_a_column_of_free_text_can_be_vouched_for(read):
    lines = beside_puts("Description", "XYZ put", "XYZ June cash-or-nothing")
    with pytest.raises(QuoteError, match="--column product=Description"):
        read(*lines)
    assert kinds(read(*lines, columns={"product": "Description"})) == ["European", "cash digital"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (beside_puts("Side", "Sell", ""), "line 3: the row is neither buy nor sell"),
        (("strike,T,cp,qty,side", "95,1,P,-2,Buy"), "line 2: .*bought, but its quantity is negative"),
        (beside_puts("Multiplier", "100", ""), "line 3: the option has no multiplier"),
        (beside_puts("Multiplier", "-100"), "line 2: the multiplier must be above 0"),
        (beside_puts("Product,Style", "digital,American"), "line 2: a digital with American exercise"),
        (beside_puts("Product", "down-and-out"), "line 2: .*no level"),
        (beside_puts("Barrier", "80"), "line 2: .*in or out"),
        (beside_puts("Product,Barrier", "vanilla,80"), "line 2: .*also says vanilla"),
        (beside_puts("Product,Barrier", "down-and-out,80%"), "line 2: .*percentage"),
        (beside_puts("Product,Barrier,Monitoring", "down-and-out,80,daily"), "line 2: .*count"),
        (beside_puts("Product,Barrier,Dates", "down-and-out,100,4"), "line 2 .*already crossed"),
        ((*beside_puts("x", ""), "Short positions,,,,", "95,1,P,1,"), "line 3: .*rows below"),
        (("symbol,qty", "XYZ1  240621P00095000,1"), "line 2: .*adjusted"),
        (("symbol,qty", "XYZ240621P00095000,1", "ABC,100"), "line 3: .*on 'ABC'"),
        (("symbol,qty", "XYZ240621P00095000,1", "/ESZ4,1"), "line 3: .*future"),
        (("strike,T,cp,qty", "95,1,P,1", ",,,100"), "line 3: .*stock"),
        (("symbol,description", "XYZ240621P95,XYZ 06/21/2024 90 P"), "line 2: .*disagrees"),
        (beside_puts("Payoff", "cash"), "line 2: .*not that it is a digital"),
        (("strike,T,cp", "95000,1,P"), "line 2: .*--strike-scale 0.001"),
    ],
)
def test_a_row_that_cannot_be_valued_names_its_line(read, lines, message):
    with pytest.raises(QuoteError, match=message):
        read(*lines)


def test_a_description_may_be_all_that_names_a_contract(read):
    assert read("Description,Qty", "XYZ 06/21/2024 95 P,2", style="european").option.strike == 95


def test_json_needs_no_quotes_and_keeps_its_stock(read):
    book = read('[{"strike": 95, "T": 1, "type": "put", "qty": 2}, {"type": "stock", "qty": 5}]')
    assert (kinds(book), book.size.tolist()) == (["European", "underlying"], [2, 5])


def test_a_later_piece_can_show_an_earlier_row_to_be_wanting(surface):
    def sizes(*lines):
        pieces = stream_book(io.StringIO("\n".join(lines)), surface, 2)
        return np.concatenate([piece.book.size for piece in pieces]).tolist()

    assert sizes(*beside_puts("Side,Mult", *["Buy,10"] * 2, *["Sell,5"] * 2)) == [20, 20, -10, -10]
    with pytest.raises(QuoteError, match="line 2: the option has no multiplier"):
        sizes(*beside_puts("Mult", "", "", "100", "100"))
    with pytest.raises(QuoteError, match="line 4: there is no quantity"):
        sizes("strike,T,cp,qty", *["95,1,P,1"] * 2, *["95,1,P,"] * 2)
