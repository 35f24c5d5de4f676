import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxprice as jp
from tests.support.closed_forms import black_scholes

MARKET = jp.Market(spot=100.0, rate=0.03, dividend=0.01)


def exact(vol, strike, maturity, sign, spot=100.0, rate=0.03):
    vol, strike, maturity, spot, rate = map(mpmath.mpf, (vol, strike, maturity, spot, rate))
    forward, s = spot * mpmath.exp((rate - 0.01) * maturity), vol * mpmath.sqrt(maturity)
    d1 = mpmath.log(forward / strike) / s + s / 2
    value = forward * mpmath.ncdf(sign * d1) - strike * mpmath.ncdf(sign * (d1 - s))
    return sign * mpmath.exp(-rate * maturity) * value


def out_of_the_money(deviations, maturities):
    vols = [0.01, 0.05, 0.2, 0.6, 1.5, 4.5]
    vol, maturity, z = np.array(list(itertools.product(vols, maturities, deviations))).T
    strike = 100 * np.exp(0.02 * maturity + z * vol * np.sqrt(maturity))
    with mpmath.workdps(50):
        prices = [
            float(exact(*row)) for row in zip(vol, strike, maturity, np.where(z >= 0, 1, -1), strict=True)
        ]
    return vol, np.array(prices), jp.European(strike=strike, maturity=maturity, call=z >= 0)


def test_prices_and_vols_are_relatively_accurate_far_into_the_wings():
    deviations = [-30, -15, -7, -3, -1, -0.3, -1e-3, 0, 1e-6, 0.1, 0.7, 2, 5, 7, 12, 26.5, 30]
    vol, prices, option = out_of_the_money(deviations, [1 / 8760, 1 / 365, 0.02, 0.25, 1, 5])
    np.testing.assert_allclose(jp.black_price(vol, option, MARKET), prices, rtol=1e-9)
    np.testing.assert_allclose(jp.implied_vol(prices, option, MARKET), vol, rtol=1e-10)


def test_float32():
    vol, prices, option = out_of_the_money([-7, -3, -1, 0, 0.5, 2, 7, 11], [0.02, 0.25, 1])
    with jax.enable_x64(False):
        found = jp.implied_vol(prices, option, MARKET)
    assert found.dtype == jnp.float32
    np.testing.assert_allclose(found, vol, rtol=2e-4)


def test_in_the_money():
    strike, sign = np.array([60.0, 95, 110, 150]), np.array([1, 1, -1, -1])
    prices = [float(exact(0.3, k, 0.5, w)) for k, w in zip(strike, sign, strict=True)]
    option = jp.European(strike=strike, maturity=0.5, call=sign > 0)
    np.testing.assert_allclose(jp.black_price(0.3, option, MARKET), prices, rtol=1e-13)
    np.testing.assert_allclose(jp.implied_vol(prices, option, MARKET), 0.3, rtol=1e-11)


def test_no_solution_gives_nan_and_a_reason():
    option = jp.European(strike=[90, 90, 90, 90, 90, 120, 120], maturity=[1, 1, 1, 1, 0, 1, 1])
    prices = [15, 5, 101, np.nan, 11, 0, -1]
    assert np.isnan(jp.implied_vol(prices, option, MARKET)).tolist() == [False] + 6 * [True]
    assert jp.implied_vol_status(prices, option, MARKET).tolist() == [
        *("ok", "below intrinsic", "above the bound", "invalid input"),
        *("expired", "no time value", "below intrinsic"),
    ]


def test_limits_of_the_price():
    option = jp.European(strike=[0, 90, 110, 90], maturity=[1, 0, 0, 1])
    vol = np.array([0.2, 0.2, 0.2, 0])
    expected = [100 * np.exp(-0.01), 10, 0, 100 * np.exp(-0.01) - 90 * np.exp(-0.03)]
    np.testing.assert_allclose(jp.black_price(vol, option, MARKET), expected, rtol=1e-14)
    gradient = jax.grad(lambda *inputs: jp.black_price(*inputs).sum(), (0, 1, 2))(vol, option, MARKET)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


def test_second_derivatives_in_every_input_even_at_the_forward():
    def inputs(x):
        return jp.European(strike=x[1], maturity=x[2]), jp.Market(spot=x[3], rate=x[4], dividend=0.01)

    price = jax.jit(jax.hessian(lambda x: jp.black_price(x[0], *inputs(x))))
    round_trip = jax.jit(
        jax.hessian(lambda x: jp.implied_vol(jp.black_price(x[0], *inputs(x)), *inputs(x)) ** 2)
    )
    for strike in (80.0, 100.0, 130.0):
        x, unit = np.array([0.25, strike, 0.7, 100.0, 0.01]), np.eye(5, dtype=int)
        with mpmath.workdps(30):
            expected = [
                [float(mpmath.diff(lambda v, k, t, s, r: exact(v, k, t, 1, s, r), x, i + j)) for i in unit]
                for j in unit
            ]
        np.testing.assert_allclose(price(x), expected, rtol=1e-9, atol=1e-11)
        np.testing.assert_allclose(round_trip(x), np.diag([2.0, 0, 0, 0, 0]), atol=1e-9)


def test_a_bad_element_leaves_the_gradient_of_a_shared_input_alone():
    @jax.jit
    @jax.grad
    def gradient(market, prices, strike):
        return jnp.nansum(jp.implied_vol(prices, jp.European(strike=strike, maturity=1.0), market))

    mixed = gradient(MARKET, np.array([9, -1, np.nan, np.inf, 9, 9]), np.array([100, 90, 90, 90, -5, np.nan]))
    clean = gradient(MARKET, np.full(6, 9.0), np.full(6, 100.0))
    np.testing.assert_allclose(6 * np.array(jax.tree.leaves(mixed)), jax.tree.leaves(clean), rtol=1e-12)


def test_bad_input_is_named():
    option = jp.European(strike=[90, 100], maturity=1)
    with pytest.raises(ValueError, match=r"vol must be .* got -0\.2"):
        jp.black_price(-0.2, option, MARKET)
    with pytest.raises(ValueError, match=r"prices has shape \(3,\)"):
        jp.implied_vol([1, 2, 3], option, MARKET)
    with pytest.raises(ValueError, match="needs a rate"):
        jp.implied_vol(5, option, jp.Market(spot=100))
    with pytest.raises(TypeError, match="an American or a Digital, got Bermudan"):
        jp.implied_vol(0.5, jp.Bermudan(strike=100, maturity=1, dates=4), MARKET)
    with pytest.raises(TypeError, match=r"got Digital.*use price"):
        jp.black_price(0.5, jp.Digital(strike=100, maturity=1), MARKET)


@pytest.mark.parametrize("pays", ["cash", "asset"])
@pytest.mark.parametrize("call", [True, False])
def test_a_digital_has_the_lower_of_its_vols(pays, call):
    strikes, market = np.array([60, 90, 115, 180]), jp.Market(spot=100, rate=0.03, dividend=0.01)
    option = jp.Digital(strike=strikes, maturity=2, call=call, pays=pays)

    def prices(vol):
        return black_scholes(100, strikes, 2, 0.03, 0.01, vol, call)[pays]

    np.testing.assert_allclose(jp.implied_vol(prices(0.2), option, market), 0.2, rtol=1e-12)
    slopes = jax.grad(lambda given: jp.implied_vol(given, option, market).sum())(prices(0.2))
    np.testing.assert_allclose(slopes, 2e-6 / (prices(0.2 + 1e-6) - prices(0.2 - 1e-6)), rtol=1e-6)
    vols = np.asarray(jp.implied_vol(prices(1.5), option, market))
    assert (vols < 1).sum() == 2
    np.testing.assert_allclose(prices(vols), prices(1.5), rtol=1e-12)


def test_why_a_digital_has_no_vol():
    """Out of the money, a cash call is never worth as much as a half."""
    option, market = jp.Digital(strike=120, maturity=1), jp.Market(spot=100, rate=0)
    reasons = ["below intrinsic", "no time value", "ok", "out of reach", "out of reach", "above the bound"]
    assert jp.implied_vol_status([-0.1, 0, 0.2, 0.4, 0.7, 1.1], option, market).tolist() == reasons
