"""The made-up chain of `chains`, written as each vendor writes its files."""

import io
import json

import numpy as np
import pandas as pd

from tests.support.chains import DATE, RATE, SPOT, occ, pairs

CLOSE = pd.Timestamp(f"{DATE} 16:00", tz="America/New_York")


def days(expiry):
    return (expiry - pd.Timestamp(DATE)).days


def letters(rows):
    return np.where(rows.call, "C", "P")


def optionmetrics(rows):
    """The forward is a forecast's, and the symbols have thousandths that are not padded."""
    thousandths = (1000 * rows.strike).astype(int)
    table = {
        "secid": 108105,
        "date": DATE.replace("-", ""),
        "symbol": "SPXW " + rows.expiry.dt.strftime("%y%m%d") + letters(rows) + thousandths.astype(str),
        "exdate": rows.expiry.dt.strftime("%Y%m%d"),
        "cp_flag": letters(rows),
        "strike_price": thousandths,
        "best_bid": rows.bid,
        "best_offer": rows.ask,
        "am_settlement": 0,
        "forward_price": 1.004 * rows.forward,
    }
    return pd.DataFrame(table).to_csv(index=False)


def ivolatility(rows):
    table = {
        "symbol": "SPX",
        "date": "1/17/24",
        "stock_price_close": SPOT,
        "option_symbol": occ(rows, "SPXW  "),
        "option_expiration": rows.expiry.dt.strftime("%m/%d/%y"),
        "strike": rows.strike,
        "call/put": letters(rows),
        "ask": rows.ask,
        "bid": rows.bid,
        "settlement": 0,
        "forward_price": 1.004 * rows.forward,
    }
    return pd.DataFrame(table).to_csv(index=False)


def refinitiv(rows):
    table = {
        "Instrument": [f"/IDX{i}.EX" for i in rows.index],
        "CF_DATE": np.where(rows.index % 5, DATE, "2024-01-09"),
        "EXPIR_DATE": rows.expiry,
        "PUTCALLIND": np.where(rows.call, "CALL", "PUT "),
        "STRIKE_PRC": rows.strike,
        "CF_BID": rows.bid,
        "CF_ASK": rows.ask,
        "CF_CLOSE": 1.1 * rows.price,
    }
    header, body = pd.DataFrame(table).to_csv(index=False).split("\n", 1)
    return f"{header}\n.IDX,{DATE},,,,,,{SPOT}\n{body}"


def bloomberg_fields(rows):
    tickers = (
        "SPXW US "
        + rows.expiry.dt.strftime("%m/%d/%y ")
        + letters(rows)
        + rows.strike.map("{:g} Index".format)
    )
    table = {"security": tickers, "PX_BID": rows.bid, "PX_ASK": rows.ask, "OPT_UNDL_PX": SPOT, "date": DATE}
    return pd.DataFrame(table).to_csv(index=False)


def bloomberg_monitor(rows):
    lines = ["Calls,,,,,Puts,,,,", ",".join(["Strike", "Ticker", "Bid", "Ask", "IVM"] * 2)]
    for expiry, group in rows.groupby("expiry"):
        forward = group.forward.iloc[0]
        lines.append(
            f"{expiry:%d-%b-%y} ({days(expiry)}d); CSize 100; R {100 * RATE:.2f}; IFwd {forward:.4f}"
        )
        for pair in pairs(group):
            cells = (
                f"{q.strike:g},IDX {expiry.month}/24 {'PC'[q.call]}{q.strike:g},{q.bid},{q.ask},0"
                for q in pair
            )
            lines.append(",".join(cells))
    return "\n".join(lines) + "\n"


def thinkorswim(rows):
    lines = [
        "Stock quote and option quote for XYZ on 1/17/24 16:00:00",
        "",
        "UNDERLYING",
        "LAST,LX,BID,BX,ASK",
    ]
    lines += [f'"{SPOT:,.2f}",N,3999,P,4001', "", "UNDERLYING EXTRA INFO", "Yield,PE,Div", "9.1%,10,.32"]
    for expiry, group in rows.groupby("expiry"):
        lines += ["", f"{expiry:%d %b %y}  ({days(expiry)})  100".upper()]
        lines.append(",,LAST,Last,BID,BX,ASK,AX,Exp,Strike,BID,BX,ASK,AX,LAST,Last,,")
        for c, p in pairs(group):
            middle = f"{expiry:%d %b %y},{c.strike:g}".upper()
            lines.append(f",,<empty>,1,{c.bid},X,{c.ask},X,{middle},{p.bid},X,{p.ask},X,2,3,,")
    return "\n".join(lines) + "\n"


def barchart_stacked(rows):
    table = {
        "Symbol": "$SPX|"
        + rows.expiry.dt.strftime("%Y%m%d|")
        + rows.strike.map("{:,.2f}W".format)
        + letters(rows),
        "Strike": rows.strike.map("{:,.2f}".format) + letters(rows),
        "Bid": rows.bid,
        "Ask": rows.ask,
        "Time": np.resize(["01/09/24", "13:05 ET", "N/A", "01/12/24"], len(rows)),
    }
    return (
        pd.DataFrame(table).to_csv(index=False)
        + '"Downloaded from Barchart.com as of 01-17-2024 03:00pm CST"\n'
    )


def barchart_side_by_side(rows):
    """Of one expiry, which only the file's name gives."""
    lines = ["Type,Bid,Ask,Last Trade,Strike,Type,Bid,Ask,Last Trade"]
    lines += [f"Call,{c.bid},{c.ask},01/09/24,{c.strike},Put,{p.bid},{p.ask},N/A" for c, p in pairs(rows)]
    return "\n".join([*lines, '"Downloaded from Barchart.com as of 01-17-2024 03:00pm CST"\n'])


def wind(rows):
    lines = ["认购,,,行权价,认沽,,", "代码,买价,卖价,,代码,买价,卖价"]
    for expiry, group in rows.groupby("expiry"):
        lines.append(
            f"{expiry.year}年{expiry.month}月(到期日{expiry:%Y-%m-%d};剩余{days(expiry)}个自然日、9个交易日)"
        )
        lines += [
            f"{c.Index}.SH,{c.bid},{c.ask},{c.strike},{p.Index}.SH,{p.bid},{p.ask}" for c, p in pairs(group)
        ]
    return "\n".join(lines) + "\n"


def yahoo_json(rows):
    def side(quotes):
        return [
            {"contractSymbol": symbol, "strike": q.strike, "bid": {"raw": q.bid, "fmt": "?"}, "ask": q.ask}
            for symbol, q in zip(occ(quotes), quotes.itertuples(), strict=True)
        ]

    options = [
        {"expirationDate": int(expiry.timestamp()), "calls": side(g[g.call]), "puts": side(g[~g.call])}
        for expiry, g in rows.groupby("expiry")
    ]
    quote = {"symbol": "^SPX", "bid": 3999, "ask": 4001, "dividendRate": 60.0, "dividendYield": 9.0}
    quote |= {"regularMarketPrice": SPOT, "regularMarketTime": int(CLOSE.timestamp())}
    result = {"underlyingSymbol": "^SPX", "hasMiniOptions": False, "quote": quote, "options": options}
    return json.dumps({"optionChain": {"result": [result], "error": None}})


def schwab_json(rows):
    chain = {"symbol": "$SPX.X", "interestRate": 0.1, "underlyingPrice": SPOT, "volatility": 29.0}
    chain |= {"daysToExpiration": -1.0, "callExpDateMap": {}, "putExpDateMap": {}}
    for q in rows.itertuples():
        contract = {
            "putCall": "CALL" if q.call else "PUT",
            "symbol": f"SPXW_{q.expiry:%m%d%y}{'PC'[q.call]}{q.strike:g}",
            "bid": q.bid,
            "ask": q.ask,
            "strikePrice": q.strike,
            "quoteTimeInLong": 1000 * (int(CLOSE.timestamp()) - 90_000 * (q.Index % 3)),
            "daysToExpiration": days(q.expiry),
            "settlementType": " ",
            "nonStandard": False,
            "optionDeliverablesList": [{"symbol": "$SPX.X"}],
        }
        expiries = chain["callExpDateMap" if q.call else "putExpDateMap"]
        expiries.setdefault(f"{q.expiry:%Y-%m-%d}:{days(q.expiry)}", {})[str(q.strike)] = [contract]
    return json.dumps(chain, indent=1)


def nse_json(rows):
    def side(q):
        return {"underlying": "NIFTY", "pchangeinOpenInterest": 0, "bidprice": q.bid, "askPrice": q.ask}

    data = [
        {"strikePrice": c.strike, "expiryDate": f"{c.expiry:%d-%b-%Y}", "CE": side(c), "PE": side(p)}
        for c, p in pairs(rows)
    ]
    records = {"data": data, "timestamp": "17-Jan-2024 15:30:00", "underlyingValue": SPOT}
    return json.dumps({"records": records, "filtered": {"data": data[:3]}})


def nse_bhavcopy(rows):
    """Between the traded strikes are others, whose settlement prices are a formula's."""
    untraded = rows.assign(strike=rows.strike + 25, price=1.5 * rows.price, volume=0)
    rows = pd.concat([rows.assign(volume=7), untraded])
    table = {
        "INSTRUMENT": "OPTIDX",
        "SYMBOL": "NIFTY",
        "EXPIRY_DT": rows.expiry.dt.strftime("%d-%b-%Y"),
        "STRIKE_PR": rows.strike,
        "OPTION_TYP": np.where(rows.call, "CE", "PE"),
        "SETTLE_PR": rows.price,
        "CONTRACTS": rows.volume,
        "TIMESTAMP": "17-JAN-2024",
    }
    return pd.DataFrame(table).to_csv(index=False)


def cboe_json(rows):
    """The time is UTC, and does not say so."""
    options = {
        "option": occ(rows),
        "bid": rows.bid,
        "ask": rows.ask,
        "last_trade_time": "2024-01-09T15:00:00",
    }
    data = {"options": pd.DataFrame(options).to_dict("records"), "current_price": SPOT, "bid": 3999}
    return json.dumps({"timestamp": f"{DATE} 21:00:00", "data": data})


def optionmetrics_labelled(rows):
    labels = {
        "date": "The Date of this Price",
        "exdate": "Expiration Date of the Option",
        "cp_flag": "C=Call, P=Put",
        "strike_price": "Strike Price of the Option Times 1000",
        "best_bid": "Highest Closing Bid Across All Exchanges",
        "best_offer": "Lowest Closing Ask Across All Exchanges",
    }
    return (
        pd.read_csv(io.StringIO(optionmetrics(rows)))[list(labels)].rename(columns=labels).to_csv(index=False)
    )


def bloomberg_indexed(rows):
    """The tickers have no header, and a field that failed says why."""
    table = pd.read_csv(io.StringIO(bloomberg_fields(rows)))
    return (
        table.rename(columns={"security": ""})
        .assign(OPT_UNDL_PX="#N/A Requesting Data...")
        .to_csv(index=False)
    )


def barchart_screener(rows):
    """`Price~` is the underlying's, and an s marks a settlement price."""
    table = {"Price~": SPOT, "Type": letters(rows), "Exp Date": rows.expiry, "Strike": rows.strike}
    table |= {"Latest": rows.price.map("{:.6f}s".format)}
    return pd.DataFrame(table).to_csv(index=False) + "Downloaded from Barchart.com as of 01-17-2024\n"


def nse_history(rows):
    headers = {"SETTLE_PR": "SETTLE_PRICE", "STRIKE_PR": "STRIKE_PRICE", "OPTION_TYP": "OPTION_TYPE"}
    table = pd.read_csv(io.StringIO(nse_bhavcopy(rows)))
    return (
        table.rename(columns=headers | {"CONTRACTS": "TOT_TRADED_QTY"}).add_prefix("FH_").to_csv(index=False)
    )


WRITERS = (optionmetrics, ivolatility, refinitiv, bloomberg_fields, bloomberg_monitor, thinkorswim)
WRITERS += (barchart_stacked, wind, yahoo_json, schwab_json, nse_json, nse_bhavcopy)
WRITERS += (cboe_json, optionmetrics_labelled, bloomberg_indexed, barchart_screener, nse_history)
