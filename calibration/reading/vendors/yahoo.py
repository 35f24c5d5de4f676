"""Yahoo Finance: its JSON, and the tables that yfinance makes of it. Only the JSON has a spot and a time."""

from .vendor import Vendor

# The OCC symbols give the hours. The quote of the underlying has a trailing dividend, which is no forecast.
CHAIN = Vendor(
    marks="contractsymbol+inthemoney hasminioptions regularmarketprice",
    columns={"spot": "regularmarketprice", "date": "regularmarkettime"},
    ignored="dividendrate dividendyield",
)
