"""Each smile's level and slope at the forward."""

import numpy as np
import pandas as pd


def at_the_money(frame: pd.DataFrame, vols: str = "implied_vol") -> pd.DataFrame:
    """For each `maturity` of a table of quotes: the `vol` at the forward, its total `variance` and `skew`.

    The skew is the slope of the vol in the log strike, over half a deviation to each side. It is NaN unless
    `spanned`, which says that there are quotes on both sides of the forward.
    """
    maturity, values = frame.maturity.to_numpy(), frame[vols].to_numpy()
    logs, rows = np.log(frame.strike.to_numpy() / frame.forward.to_numpy()), []
    for time in np.unique(maturity[np.isfinite(values)]):
        x, y = (each[(maturity == time) & np.isfinite(values)] for each in (logs, values))
        vol, spanned = np.interp(0, x, y), x[0] <= 0 <= x[-1] and x[0] < x[-1]
        ends = np.clip(np.array([-0.5, 0.5]) * vol * np.sqrt(time), x[0], x[-1])
        skew = np.diff(np.interp(ends, x, y))[0] / (ends[1] - ends[0]) if spanned else np.nan
        rows.append((time, vol, vol * vol * time, skew, spanned))
    return pd.DataFrame(rows, columns=["maturity", "vol", "variance", "skew", "spanned"])
