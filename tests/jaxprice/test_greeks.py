import jax
import numpy as np
import pytest

import jaxprice as jp
from tests.support.cases import HESTON, MARKET, MODELS
from tests.support.closed_forms import black_scholes

NAMES = ("price", "delta", "gamma", "theta", "rho", "vega", "vanna", "volga")
STRIKES, TIMES = np.array([40.0, 80, 100, 130, 300]), np.array([[0.01], [0.7], [20]])
CALLS = np.array([True, False, True, False, True])


@pytest.mark.parametrize(
    "method", [None, jp.COS(tol=1e-5), jp.Quadrature()], ids=["default", "loose", "quadrature"]
)
def test_black_scholes_within_the_error_estimates(method):
    option = jp.European(strike=STRIKES, maturity=TIMES, call=CALLS)
    result = jp.greeks(jp.BlackScholes(sigma=0.25), option, MARKET, method)
    exact = black_scholes(100, STRIKES, TIMES, 0.03, 0.01, 0.25, CALLS)
    assert result.converged.all()
    for name in NAMES:
        miss = np.abs(getattr(result, name) - exact[name])
        assert (miss <= getattr(result.error, name) + 1e-12).all(), name
        assert method is not None or (miss <= 1e-7 + 1e-7 * np.abs(exact[name])).all(), name
    np.testing.assert_allclose(result.params.sigma, result.vega, atol=1e-10)


@pytest.mark.parametrize("pays", ["cash", "asset"])
def test_digitals(pays):
    def exact(spot=100.0, t=TIMES, rate=0.03, vol=0.25):
        return black_scholes(spot, STRIKES, t, rate, 0.01, vol, CALLS)[pays]

    option = jp.Digital(strike=STRIKES, maturity=TIMES, call=CALLS, pays=pays)
    result, h = jp.greeks(jp.BlackScholes(sigma=0.25), option, MARKET), 1e-7
    np.testing.assert_allclose(result.price, exact(), atol=1e-8 * (100 if pays == "asset" else 1))
    differences = {
        "delta": (exact(spot=100 + 100 * h) - exact(spot=100 - 100 * h)) / 100,
        "theta": exact(t=TIMES - h) - exact(t=TIMES + h),
        "rho": exact(rate=0.03 + h) - exact(rate=0.03 - h),
        "vega": exact(vol=0.25 + h) - exact(vol=0.25 - h),
    }
    for name, difference in differences.items():
        np.testing.assert_allclose(
            getattr(result, name), difference / (2 * h), rtol=1e-6, atol=1e-6, err_msg=name
        )


def test_vega_scales_the_factors_together():
    """Frozen variance and a diffusion make Black-Scholes with the total volatility."""
    model = jp.Heston(v0=0.09, kappa=0, theta=0, sigma=0, rho=0) + jp.BlackScholes(sigma=0.4)
    result = jp.greeks(model, jp.European(strike=STRIKES, maturity=0.7), MARKET)
    exact = black_scholes(100, STRIKES, 0.7, 0.03, 0.01, 0.5)
    for name in NAMES:
        np.testing.assert_allclose(getattr(result, name), exact[name], atol=1e-6, err_msg=name)


def test_theta_and_rho_on_curves():
    """The forward rate between one and two years is 4%, and the zero rate to 1.5 years 8/3%."""
    market = jp.Market(spot=100, rate=jp.ZeroCurve(times=[1, 2], rates=[0.02, 0.03]), dividend=0.01)
    result = jp.greeks(jp.BlackScholes(sigma=0.25), jp.European(strike=STRIKES, maturity=1.5), market)
    exact = black_scholes(100, STRIKES, 1.5, 0.08 / 3, 0.01, 0.25)
    np.testing.assert_allclose(result.rho, exact["rho"], atol=1e-6)
    np.testing.assert_allclose(
        result.theta, exact["theta"] - (0.04 - 0.08 / 3) / 1.5 * exact["rho"], atol=1e-6
    )


def test_rho_is_in_r0_where_the_model_discounts():
    model = jp.BlackScholes(sigma=0.25) + jp.Vasicek(r0=0.03, kappa=0, theta=0, sigma=0)
    result = jp.greeks(model, jp.European(strike=STRIKES, maturity=0.7), jp.Market(spot=100, dividend=0.01))
    exact = black_scholes(100, STRIKES, 0.7, 0.03, 0.01, 0.25)
    np.testing.assert_allclose([result.rho, result.theta], [exact["rho"], exact["theta"]], atol=1e-6)


def test_gamma_at_a_singular_density_is_reported():
    """With theta = -sigma²/2 there is no drift, so the density's pole lies at the forward."""
    model = jp.VarianceGamma(sigma=0.5, nu=0.25, theta=-0.125)
    with pytest.warns(jp.AccuracyWarning, match="1 of 2 options have Greeks that are NaN"):
        result = jp.greeks(model, jp.European(strike=[100, 101], maturity=0.1), jp.Market(spot=100, rate=0))
    assert result.converged.tolist() == [False, True]
    assert np.isnan(result.gamma).tolist() == [True, False]
    assert np.isfinite([result.price, result.delta, result.theta]).all()
    assert result.vega is None


def test_greeks_at_maturity_zero_are_those_of_the_payoff():
    result = jp.greeks(MODELS["heston"], jp.European(strike=[80, 120, 100], maturity=[0, 0, 1]), MARKET)
    found = [getattr(result, name)[:2] for name in ("price", "delta", "gamma", "theta", "vega")]
    np.testing.assert_allclose(found, [[20, 0], [1, 0], [0, 0], [1 - 2.4, 0], [0, 0]], atol=1e-13)
    assert result.converged.all()
    assert result.vega[2] == pytest.approx(2 * HESTON["v0"] ** 0.5 * result.params.v0[2])


KNOTS = jp.ZeroCurve(times=[1, 2, 3], rates=[0.02, 0.03, 0.06])


@pytest.mark.parametrize("curve", ["rate", "dividend"])
def test_theta_at_a_knot_is_what_passing_time_brings(curve):
    """The forward rates that end at the knots are 2%, 4% and 12%. The last misses its knot by rounding."""
    times, forwards = np.array([1, 2, 3, np.nextafter(2, 3)]), np.array([0.02, 0.04, 0.12, 0.04])
    zeros, market = np.array([0.02, 0.03, 0.06, 0.03]), jp.Market(spot=100, **{"rate": 0, curve: KNOTS})

    def exact(t):
        rates = {"rate": 0, "dividend": 0, curve: (zeros * times + forwards * (t - times)) / t}
        return black_scholes(100, 100, t, rates["rate"], rates["dividend"], 0.2)["price"]

    def total(t):
        return jp.price(model, jp.European(strike=100, maturity=t), market).sum()

    model, expected = jp.BlackScholes(sigma=0.2), (exact(times - 1e-5) - exact(times + 1e-5)) / 2e-5
    np.testing.assert_allclose(
        jp.greeks(model, jp.European(strike=100, maturity=times), market).theta, expected, rtol=1e-7
    )
    np.testing.assert_allclose(-jax.grad(total)(times), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "contract", "terms"),
    [
        (
            jp.PiecewiseHeston(**HESTON | {"times": [2], "theta": [0.05, 0.5], "sigma": [0.6, 0.1]}),
            jp.European,
            {},
        ),
        (jp.BlackScholes(sigma=0.2), jp.Bermudan, {"dates": 6, "call": False}),
    ],
    ids=["piecewise", "bermudan"],
)
def test_so_it_is_at_a_models_knot_and_at_a_contracts_dates(model, contract, terms):
    def price(t):
        return jp.price(
            model,
            contract(strike=100, maturity=t, **terms),
            jp.Market(spot=100, rate=KNOTS),
            jp.COS(tol=1e-11),
        )

    expected = (-3 * price(2.0) + 4 * price(2 - 1e-3) - price(2 - 2e-3)) / 2e-3
    assert -jax.grad(price)(2.0) == pytest.approx(float(expected), rel=1e-5)
