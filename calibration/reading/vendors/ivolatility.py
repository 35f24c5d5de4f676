"""IVolatility's raw option files: closing quotes with OCC symbols, which give the hours."""

from .vendor import Vendor

# The price that its vols were found with is used before the close, which may be adjusted for splits.
# `settlement` is 0 for all but options on futures.
RAW_IV = Vendor(
    marks="stockpriceforiv stockpriceclose isinterpolated optionexpiration+meanprice period+outofthemoney",
    columns={
        "spot": "stockpriceforiv unadjustedstockprice stockpriceclose",
        "price": "meanprice",
        "maturity": "period",
    },
    ignored="settlement",
    day_first=False,
    models_forwards=True,
)
