"""Real downloads. The forwards were found independently, by regression near the money."""

import numpy as np
import pytest

from calibration import QuoteError, read_quotes

CRASH = {"2020-04-17": 2296.9, "2020-06-19": 2287.9, "2020-12-18": 2273.9}


@pytest.mark.parametrize(
    ("name", "options", "read", "forwards"),
    [
        ("cboe_spx_2011-01-24.csv", {}, 1920, {}),
        ("cboe_spx_2020-03-22_quotedata.dat", {}, 19_000, CRASH),
        ("cboe_spx_2025-10-01_by_expiry", {}, 1976, {}),
        ("yfinance_spx_2026-01-30.csv", {"date": "2026-01-30"}, 17_107, {"2026-12-18": 7114}),
        ("ivolatility_spx_2011_five_days.zip", {"date": "2011-01-04"}, 8184, {}),
        ("long_spx_2019-06-03.csv", {}, 14_078, {}),
        ("long_spx_ivol_2023-02-15_gatheral.csv", {"bids_are": "vols"}, 7423, {"2027-12-17": 4753.73}),
    ],
)
def test_chains(real_quotes, name, options, read, forwards):
    if options:
        with pytest.raises(QuoteError, match=f"{next(iter(options))}="):
            read_quotes(real_quotes / name)
    surface = read_quotes(real_quotes / name, **options)
    assert len(surface) + len(surface.dropped) == read
    expiries = surface.expiries()
    for expiry, forward in forwards.items():
        assert expiries.forward[expiries.expiry == expiry].iloc[0] == pytest.approx(forward, rel=1e-3)
    assert (np.diff(expiries.discount) < 1e-3).all()
    judged = surface.dropped.reason.isin(["stale", "strike arbitrage", "calendar arbitrage", "wide spread"])
    assert judged.sum() < 0.01 * len(surface)


@pytest.mark.parametrize(
    ("name", "count"), [("dax_2002-07-05.csv", 104), ("spx_2023-02-15_mid_vols.csv", 5641)]
)
def test_vols_are_all_kept(real_quotes, name, count):
    surface = read_quotes(real_quotes / name)
    assert (len(surface), len(surface.dropped)) == (count, 0)
