"""OptionMetrics' IvyDB: closing quotes on US options.

Strikes are in thousandths, unless the user has divided them, so the prices are left to tell their scale.
The symbols' strikes are thousandths too, but not padded to eight digits, which makes them look plain.
"""

from dataclasses import replace

from ..exchanges import US
from .vendor import Vendor

# Its options have no `close`: that is the underlying's, joined from another table.
IVY_DB = Vendor(
    marks="exdate+cpflag+bestoffer secid+cpflag",
    columns={
        "strike": "implstrike",
        "last_trade": "lastdate",
        "underlying": "ticker",
        "nonstandard": "ssflag",
        "spot": "close",
    },
    exchange=US,
    symbols_give_strikes=False,
    models_forwards=True,
)

# WRDS can head each column with its description.
LABELLED = replace(
    IVY_DB,
    marks="strikepriceoftheoptiontimes1000",
    columns={
        "strike": "strikepriceoftheoptiontimes1000",
        "date": "thedateofthisprice",
        "bid": "highestclosingbidacrossallexchanges",
        "ask": "lowestclosingaskacrossallexchanges",
        "underlying": "tickersymbol",
    },
)
