"""OptionMetrics' IvyDB: closing quotes on US options.

Strikes are in thousandths, unless the user has divided them, so the prices are left to tell their scale.
The symbols' strikes are thousandths too, but not padded to eight digits, which makes them look plain.
"""

from ..exchanges import US
from .vendor import Vendor

IVY_DB = Vendor(
    marks="exdate+cpflag+bestoffer secid+cpflag",
    columns={"strike": "implstrike", "last_trade": "lastdate"},
    exchange=US,
    symbols_give_strikes=False,
    models_forwards=True,
)
