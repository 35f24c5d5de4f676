"""Smiles by delta. The strikes are checked against QuantLib's delta calculator."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from calibration import QuoteError, read_quotes
from tests.support.chains import noted, save

SPOT, DOMESTIC, FOREIGN = 1.1, 0.05, 0.03
MARKET = {"spot": SPOT, "rate": DOMESTIC, "dividend": FOREIGN}
TENORS, YEARS = ["3M", "2Y"], [0.25, 2.0]
DELTAS = [-0.1, -0.25, None, 0.25, 0.1]  # None is at the money.
VOLS = np.array([[9.4, 8.5, 8.0, 8.1, 8.6], [13.0, 11.2, 10.0, 10.0, 11.0]])
CONVENTIONS = {
    "forward": ql.DeltaVolQuote.Fwd,
    "spot": ql.DeltaVolQuote.Spot,
    "forward-premium": ql.DeltaVolQuote.PaFwd,
    "spot-premium": ql.DeltaVolQuote.PaSpot,
}
CENTRES = {
    "delta-neutral": ql.DeltaVolQuote.AtmDeltaNeutral,
    "forward": ql.DeltaVolQuote.AtmFwd,
    "spot": ql.DeltaVolQuote.AtmSpot,
}


def strike(delta, vol, years, convention, centre):
    side = ql.Option.Put if delta and delta < 0 else ql.Option.Call
    discounts = np.exp(-DOMESTIC * years), np.exp(-FOREIGN * years)
    black = ql.BlackDeltaCalculator(side, CONVENTIONS[convention], SPOT, *discounts, vol / 100 * years**0.5)
    return black.strikeFromDelta(delta) if delta else black.atmStrike(CENTRES[centre])


def assert_is_smile(surface, deltas=DELTAS, convention="forward", centre="delta-neutral"):
    frame = surface.to_frame()
    strikes = [
        strike(delta, vol, years, convention, centre)
        for years, vols in zip(YEARS, VOLS, strict=True)
        for delta, vol in zip(deltas, vols, strict=True)
    ]
    np.testing.assert_allclose(frame.strike, strikes, rtol=1e-8)
    np.testing.assert_allclose(frame.implied_vol, VOLS.ravel() / 100)
    assert surface.dropped.empty


def grid(labels):
    return pd.DataFrame(VOLS, pd.Index(TENORS, name="Tenor"), labels)


def combinations():
    put10, put25, atm, call25, call10 = VOLS.T
    quotes = {"ATM": atm, "25D RR": call25 - put25, "25D BF": (call25 + put25) / 2 - atm}
    quotes |= {"rr_10": call10 - put10, "10 delta fly": (call10 + put10) / 2 - atm}
    return pd.DataFrame(quotes, pd.Index(TENORS, name="Tenor")).round(10)


@pytest.mark.parametrize(
    ("convention", "centre"),
    [*((c, "delta-neutral") for c in CONVENTIONS), ("spot", "forward"), ("spot", "spot")],
)
def test_conventions(convention, centre):
    table = grid(["10P", "25P", "ATM", "25C", "10C"])
    surface = read_quotes(table, delta_convention=convention, atm_convention=centre, **MARKET)
    assert_is_smile(surface, DELTAS, convention, centre)
    assert noted(surface, f"{convention.removesuffix('-premium')} deltas") and noted(surface, centre)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    "table",
    [
        grid(["10D Put EUR", "25Δ put", "ATM", "25DC", "C10"]),
        combinations(),
        combinations().astype(str) + "%",
    ],
    ids=["legs", "combinations", "percent signs"],
)
def test_layouts(table, transposed, tmp_path):
    assert_is_smile(read_quotes(save(tmp_path, (table.T if transposed else table).to_csv()), **MARKET))


def test_bids_and_asks_on_a_second_header_row_with_the_market_beside_them(tmp_path):
    mids = combinations()
    lines = ["Tenor,Spot,rd,rf," + ",,".join(mids) + ",", ",,,," + ",".join(["Bid,Ask"] * 5)]
    lines += [f"{t},1.1,5,3," + ",".join(f"{v - 0.1},{v + 0.1}" for v in row) for t, row in mids.iterrows()]
    assert_is_smile(read_quotes(save(tmp_path, "\n".join(lines))))


def test_bare_deltas_under_rows_of_curves(tmp_path):
    discounts = np.exp(-DOMESTIC * np.array(YEARS))
    forwards = SPOT * np.exp(-FOREIGN * np.array(YEARS)) / discounts
    curves = pd.DataFrame([discounts, forwards], ["discount factors", "forwards"], TENORS)
    smiles = grid([90, 75, 50, 25, 10]).T
    text = (
        f"spot,{SPOT}\n"
        + curves.to_csv(index_label="expiries")
        + smiles.to_csv(index_label="expiries/deltas")
    )
    assert_is_smile(read_quotes(save(tmp_path, text)), [0.9, 0.75, 0.5, 0.25, 0.1])
    below = pd.concat([curves, smiles]).to_csv(index_label="delta")
    assert_is_smile(read_quotes(save(tmp_path, below), spot=SPOT), [0.9, 0.75, 0.5, 0.25, 0.1])


def test_a_long_table_of_signed_deltas():
    deltas = [-0.1, -0.25, 0.5, 0.25, 0.1]
    table = pd.DataFrame({"T": np.repeat(YEARS, 5), "delta": deltas * 2, "vol": VOLS.ravel()})
    assert_is_smile(read_quotes(table, **MARKET), deltas)


def test_unmarked_deltas_are_refused_with_the_option_that_reads_them():
    table = grid([10, 25, 50, 75, 90])
    with pytest.raises(QuoteError, match=r"--strikes-are delta\)\.$"):
        read_quotes(table, **MARKET)
    surface = read_quotes(table, strikes_are="delta", side="put", **MARKET)
    assert_is_smile(surface, [-0.1, -0.25, -0.5, -0.75, -0.9])


def test_a_company_called_delta_has_strikes(tmp_path):
    text = "Delta Air Lines\n" + grid([30, 40, 50, 60, 70]).to_csv()
    assert set(read_quotes(save(tmp_path, text), spot=48).to_frame().strike) == {30, 40, 50, 60, 70}


def test_what_cannot_be_a_smile():
    with pytest.raises(QuoteError, match="butterflies"):
        read_quotes(combinations()[["ATM", "25D RR"]], **MARKET)
    surface = read_quotes(grid(["99C", "75C", "ATM", "25C", "10C"]), delta_convention="spot", **MARKET)
    assert surface.dropped[["maturity", "reason"]].to_numpy().tolist() == [[2.0, "no strike"]]


@pytest.mark.parametrize(
    ("header", "spot", "points", "forwards"),
    [
        ("Fwd Points", 1.1, [55.1, 449.0], [1.10551, 1.1449]),
        ("Fwd (pips)", 1.1, [-55.1, -449.0], [1.09449, 1.0551]),
        ("Swap points", 1.1, [0.0055, 0.0449], [1.1055, 1.1449]),
        ("Forward", 150.0, [-190.0, -1300.0], [148.1, 137.0]),
    ],
)
def test_forward_points(header, spot, points, forwards):
    table = combinations().assign(**{header: points})
    for surface in (read_quotes(table, spot=spot), read_quotes(table.assign(Spot=spot))):
        np.testing.assert_allclose(surface.expiries().forward, forwards)
        assert noted(surface, "forward points")


def test_points_in_a_doubtful_unit_are_refused_with_a_remedy_that_works():
    table = combinations().assign(**{"Fwd Points": [-1.9, -13.0]})
    with pytest.raises(QuoteError, match=r"could be pips.*--column forward_points="):
        read_quotes(table, spot=150)
    assert_is_smile(read_quotes(table, columns={"forward_points": None}, **MARKET))


def test_brokers_strangles_are_refused_if_named_and_warned_of_where_they_would_differ():
    with pytest.raises(QuoteError, match="has brokers' strangles"):
        read_quotes(combinations().rename(columns={"25D BF": "25D MS"}), **MARKET)
    gentle = combinations()[["ATM", "25D RR", "25D BF"]]
    assert not noted(read_quotes(gentle, **MARKET), "Warning")
    assert noted(read_quotes(gentle.assign(**{"25D RR": -3.0}), **MARKET), "Warning: with a skew")


def test_the_discounts_of_both_currencies_give_the_forwards():
    discounts = np.exp(-np.outer([DOMESTIC, FOREIGN], YEARS))
    table = combinations().assign(**{"Domestic DF": discounts[0], "Foreign DF": discounts[1]})
    assert_is_smile(read_quotes(table, spot=SPOT, delta_convention="spot"), convention="spot")
    assert noted(read_quotes(table.assign(Fwd=1.1), spot=SPOT), "not used: 'Foreign DF'")


def test_overnight_and_spot_week():
    surface = read_quotes(combinations().set_axis(pd.Index(["O/N", "SW"], name="Tenor")), **MARKET)
    np.testing.assert_allclose(365 * surface.expiries().maturity, [1, 7])
