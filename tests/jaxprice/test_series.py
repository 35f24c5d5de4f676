import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxprice as jp
from tests.support.poisson_sums import merton

REFERENCE = Path(__file__).parents[1] / "reference"
HYBRIDS, BASKETS = (json.loads((REFERENCE / f"{name}.json").read_text()) for name in ("hybrids", "baskets"))
MARKET = jp.Market(spot=100, rate=0.03)
MERTON = {"sigma": 0.2, "intensity": 2.0, "jump_mean": -0.1, "jump_std": 0.15}


@pytest.mark.parametrize("name", ["li-wang, shifted to a flat curve", "li-wang, fixed rate jumps"])
@pytest.mark.slow
def test_the_double_series_is_exact(name):
    for case in (case for case in HYBRIDS if case["name"] == name):
        option = jp.European(strike=case["strike"], maturity=case["maturity"], call=case["call"])
        prices = jp.price(jp.from_dict(case["model"]), option, jp.Market(**case["market"]), jp.Series())
        np.testing.assert_allclose(prices, case["price"], rtol=0, atol=1e-8)


def test_a_partial_sum_is_mertons_and_its_error_covers_the_rest():
    strike = np.array([70, 100, 130])
    option = jp.European(strike=strike, maturity=1, call=[[True], [False]])
    result = jp.evaluate(jp.Merton(**MERTON), option, MARKET, jp.Series(terms=4))
    np.testing.assert_allclose(result.price[0], merton(**MERTON, strike=strike, terms=4), rtol=0, atol=1e-8)
    whole = merton(**MERTON, strike=strike) + np.outer([0, 1], strike * np.exp(-0.03) - 100)
    assert np.all((whole - result.price > 0) & (whole - result.price < result.error))
    assert not result.converged.any()


def test_a_digital_and_its_derivative_in_the_intensity():
    def value(intensity):
        model = jp.Merton(**MERTON | {"intensity": intensity})
        return jp.price(model, jp.Digital(strike=100, maturity=1), MARKET, jp.Series(fallback=False))

    def exact(intensity):
        up, down = (merton(**MERTON | {"intensity": intensity}, strike=100 + step) for step in (1e-3, -1e-3))
        return (down - up) / 2e-3

    expected = exact(2), (exact(2.01) - exact(1.99)) / 0.02
    np.testing.assert_allclose(jax.value_and_grad(value)(2.0), expected, rtol=1e-5)


@pytest.mark.slow
def test_the_triple_series():
    (case,) = (case for case in BASKETS if "rate" in case["model"])
    option = jp.Basket(**{name: case[name] for name in ("strike", "maturity", "weights")})
    result = jp.evaluate(
        jp.from_dict(case["model"]), option, jp.Market(**case["market"]), jp.Series(terms=14, fallback=False)
    )
    rest = np.array(case["price"]) - result.price
    assert np.all((rest > 0) & (rest < result.error) & (result.error < 1e-3))


@pytest.mark.parametrize(
    "model",
    [
        jp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.3, rho=0),
        jp.BlackScholes(sigma=0.2) + jp.VarianceGamma(sigma=0.1, nu=0.2, theta=0),
        jp.CIRRate(r0=0.03, kappa=1, theta=0.03, sigma=0.1, jumps=jp.GammaJumps(c=1, decay=50)),
    ],
)
def test_other_models_are_sent_to_the_default(model):
    with pytest.raises(ValueError, match=r"Series cannot price .*(Heston|Gamma).*Use COS\(\)"):
        jp.price(model, jp.European(strike=100, maturity=1), MARKET, jp.Series())
