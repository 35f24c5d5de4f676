"""A portfolio's totals are the sums of its positions."""

import jax
import numpy as np
import pytest

import jaxprice as jp
from tests.support.cases import MARKET, MODELS
from tests.support.closed_forms import black_scholes

MODEL = MODELS["black_scholes"]
SPREAD = jp.Portfolio([([1, -1], jp.European(strike=[95, 105], maturity=1))])
BOOK = jp.Portfolio([(2, SPREAD), (-3, jp.European(strike=90, maturity=0.5, call=False))])


def by_formula(name, spot=100.0):
    strikes, years = np.array([95, 105, 90]), np.array([1, 1, 0.5])
    return black_scholes(spot, strikes, years, 0.03, 0.01, 0.2, strikes > 90)[name] @ [2, -2, -3]


def test_totals_are_those_of_the_formulas():
    found = jp.greeks(MODEL, BOOK, MARKET)
    for name in ("price", "delta", "gamma", "theta", "rho", "vega", "vanna", "volga"):
        assert getattr(found, name) == pytest.approx(by_formula(name), abs=1e-5), name
    assert found.converged and found.params.sigma == pytest.approx(by_formula("vega"))


def test_one_backward_pass_gives_every_sensitivity():
    model, book, market = jax.grad(jp.price, argnums=(0, 1, 2))(MODEL, BOOK, MARKET)
    expected = [by_formula(name) for name in ("vega", "delta", "rho")]
    np.testing.assert_allclose([model.sigma, market.spot, market.rate], expected, atol=1e-5)
    put = black_scholes(100, 90, 0.5, 0.03, 0.01, 0.2, False)["price"]
    assert book.positions[1][0] == pytest.approx(put)


def test_a_batch_of_markets_gives_a_batch_of_totals():
    found = jp.price(MODEL, BOOK, jp.Market(spot=[90, 100, 110], rate=0.03, dividend=0.01))
    np.testing.assert_allclose(found, [by_formula("price", spot) for spot in (90, 100, 110)], atol=1e-5)


@pytest.mark.slow
def test_any_contracts_add_up():
    positions = [
        (2, jp.American(strike=100, maturity=1, call=False)),
        (-1, jp.American(strike=90, maturity=2)),
        (5, jp.Barrier(strike=100, maturity=1, lower=85, dates=4)),
        (1, jp.Barrier(strike=100, maturity=1, lower=80, dates=12)),
        (100, jp.VarianceSwap(strike=0.03, maturity=1)),
        (-7, jp.Digital(strike=100, maturity=1)),
    ]
    expected = sum(quantity * jp.price(MODEL, contract, MARKET) for quantity, contract in positions)
    assert jp.price(MODEL, jp.Portfolio(positions), MARKET) == pytest.approx(float(expected), abs=1e-5)
    assert jax.jit(jp.price)(MODEL, jp.Portfolio(positions[4:]), MARKET) == pytest.approx(
        np.exp(-0.03) - 7 * black_scholes(100, 100, 1, 0.03, 0.01, 0.2)["cash"]
    )


@pytest.mark.parametrize(
    ("positions", "error", "message"),
    [
        ([], ValueError, "at least one position"),
        ([jp.European(strike=100, maturity=1)], TypeError, "position 0: expected"),
        ([(np.nan, jp.European(strike=100, maturity=1))], ValueError, "quantity"),
        ([([1, 2, 3], jp.European(strike=[90, 100], maturity=1))], ValueError, "quantity"),
    ],
)
def test_a_bad_position_is_named(positions, error, message):
    with pytest.raises(error, match=message):
        jp.Portfolio(positions)
