"""Corners where a formula degenerates, or where a series converges too slowly."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammainc

import jaxprice as jp
from jaxprice._core.guards import clamp
from tests.support.cases import HESTON, MARKET, NORMAL_JUMPS
from tests.support.closed_forms import black_scholes, merton_call

STRIKES = np.array([70.0, 95.0, 100.0, 104.0, 130.0])
OPTION = jp.European(strike=STRIKES, maturity=0.8)
jacobian = jax.jit(jax.jacrev(jp.price))
BATES = HESTON | NORMAL_JUMPS
CGMY = {"C": 0.8, "G": 5.0, "M": 8.0}


def one_sided(cls, values, name):
    """A third-order difference of tight prices, into the parameter's range."""
    step = -1e-4 if values[name] == 1 else 1e-5 if name == "v0" else 1e-4
    prices = [
        jp.price(cls(**values | {name: values[name] + i * step}), OPTION, MARKET, jp.Quadrature())
        for i in range(4)
    ]
    return np.array([-11, 18, -9, 2]) @ np.array(prices) / (6 * step)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cls", "values"),
    [
        (jp.Bates, BATES | {"sigma": 0}),
        (jp.Bates, BATES | {"kappa": 0}),
        (jp.Bates, BATES | {"sigma": 0, "kappa": 0}),
        (jp.Bates, BATES | {"v0": 0}),
        (jp.Bates, BATES | {"intensity": 0}),
        (jp.Bates, BATES | {"jump_std": 0}),
        (jp.Bates, BATES | {"rho": -1}),
        (jp.Bates, BATES | {"rho": 1}),
        (jp.CGMY, CGMY | {"Y": 0}),
        (jp.CGMY, CGMY | {"Y": 1}),
    ],
    ids=lambda each: (
        getattr(each, "__name__", None) or str({k: v for k, v in each.items() if v in (0, 1, -1)})
    ),
)
def test_gradients_at_the_ends_of_ranges(cls, values):
    slopes = jacobian(cls(**values), OPTION, MARKET)
    for name in values:
        expected = one_sided(cls, values, name)
        np.testing.assert_allclose(getattr(slopes, name), expected, rtol=1e-5, atol=2e-6, err_msg=name)


def test_cgmy_at_its_poles():
    z = np.array([0.5 + 3j, 0.5 + 40j])
    logs = [np.log(1 - z / 8), np.log(1 + z / 5)]
    np.testing.assert_allclose(jp.CGMY(**CGMY, Y=0).exponent(z), -0.8 * sum(logs), rtol=1e-13)
    at_one = 0.8 * ((8 - z) * logs[0] + (5 + z) * logs[1] + z * np.log(5 / 8))
    np.testing.assert_allclose(jp.CGMY(**CGMY, Y=1).exponent(z), at_one, rtol=1e-13)


def test_zero_vol_of_vol_is_black_scholes_with_the_mean_variance():
    variance = 0.05 - 0.01 * -np.expm1(-1.5 * 0.8) / (1.5 * 0.8)
    expected = black_scholes(100, STRIKES, 0.8, 0.03, 0.01, np.sqrt(variance))["price"]
    np.testing.assert_allclose(
        jp.price(jp.Heston(**HESTON | {"sigma": 0}), OPTION, MARKET), expected, atol=1e-6
    )


@pytest.mark.parametrize(
    ("sigma", "intensity", "mean", "std"),
    [(0, 0.7, -0.1, 0.2), (0, 0, -0.1, 0.2), (0, 0.7, -0.1, 0), (0, 30, 0.02, 0), (0.002, 40, -0.05, 0.001)],
    ids=["atom", "no randomness", "lattice", "dense lattice", "near a lattice"],
)
def test_laws_with_atoms(sigma, intensity, mean, std):
    result = jp.evaluate(
        jp.Merton(sigma=sigma, intensity=intensity, jump_mean=mean, jump_std=std), OPTION, MARKET
    )
    expected = merton_call(100, STRIKES, 0.8, 0.03, 0.01, sigma, intensity, mean, std)
    assert result.converged.all()
    assert (np.abs(result.price - expected) <= np.minimum(result.error + 1e-12, 1e-6)).all()


@pytest.mark.parametrize("offset", [-1e-12, 1e-12])
def test_a_strike_beside_an_atom_is_not_blurred(offset):
    """No contour reaches this tolerance on one side, and fading the integrand out rounds the kink off."""
    strike = np.exp(-0.125 * np.expm1(-0.08) + offset)
    model = jp.Merton(sigma=0, intensity=0.5, jump_mean=-0.1, jump_std=0.2)
    option, market = jp.European(strike=strike, maturity=0.25), jp.Market(spot=1, rate=0)
    result = jp.evaluate(model, option, market, jp.Quadrature(tol=1e-12))
    assert abs(result.price - merton_call(1, strike, 0.25, 0, 0, 0, 0.5, -0.1, 0.2)) <= result.error < 1e-10


def test_a_slowly_decaying_transform_with_oscillating_jumps():
    """Conditional on the uniform jumps, which are rare, the gamma process has a closed form."""
    t, c, decay, intensity, low, high = 0.05, 2.7, 2.9, 2e-3, -0.5, 0.25
    model = jp.Jumps(intensity=intensity, size=jp.Uniform(low=low, high=high)) + jp.GammaJumps(
        c=c, decay=decay
    )
    drift = t * (c * np.log(1 - 1 / decay) - intensity * ((np.exp(high) - np.exp(low)) / (high - low) - 1))

    def put(jump, strike):
        room = max(np.log(strike) - drift - jump, 0)
        mean = np.exp(drift + jump) * (1 - 1 / decay) ** (-c * t)
        return strike * gammainc(c * t, decay * room) - mean * gammainc(c * t, (decay - 1) * room)

    def mixed(strike, rate=intensity * t, width=high - low):
        once = quad(put, low, high, (strike,), points=[np.log(strike) - drift], epsabs=1e-13)[0] / width
        twice = (
            quad(lambda j: put(j, strike) * (width - abs(j - low - high)), 2 * low, 2 * high)[0] / width**2
        )
        return np.exp(-rate) * (put(0, strike) + rate * once + rate**2 / 2 * twice)

    strikes = [0.8, 1.0, 1.1]
    result = jp.evaluate(
        model, jp.European(strike=strikes, maturity=t, call=False), jp.Market(spot=1, rate=0)
    )
    assert result.converged.all()
    assert (np.abs(result.price - np.array([mixed(k) for k in strikes])) <= result.error + 1e-12).all()


@pytest.mark.parametrize("spot", [1e-4, 1.0, 1e6])
@pytest.mark.parametrize(
    ("t", "rate", "vol"), [(1e-6, 0.03, 0.2), (50, -0.02, 0.2), (50, 0.1, 1.5), (1, 0, 1e-5)]
)
def test_extreme_scales(spot, t, rate, vol):
    strikes, calls = spot * np.array([1e-9, 1e-3, 0.9, 1, 1.0001, 30, 1e4]), np.array([[True], [False]])
    option, market = jp.European(strike=strikes, maturity=t, call=calls), jp.Market(spot=spot, rate=rate)
    expected = black_scholes(spot, strikes, t, rate, 0, vol, calls)["price"]
    np.testing.assert_allclose(
        jp.price(jp.BlackScholes(sigma=vol), option, market), expected, atol=1e-8 * spot, rtol=0
    )


def test_strike_zero_and_maturity_zero():
    option = jp.European(strike=[0, 0, 80, 80, 1e9], maturity=[1, 1, 0, 0, 1], call=[1, 0, 1, 0, 1])
    values, back = jax.vjp(jp.price, jp.Heston(**HESTON), option, MARKET)
    np.testing.assert_allclose(values, [100 * np.exp(-0.01), 0, 20, 0, 0], atol=1e-12)
    model, contract, market = back(np.ones(5))
    np.testing.assert_allclose(contract.strike, [-np.exp(-0.03), 0, -1, 0, 0], atol=1e-12)
    np.testing.assert_allclose(jax.tree.leaves(model), 0, atol=1e-12)
    assert market.spot == pytest.approx(1 + np.exp(-0.01))


@pytest.mark.parametrize(("pays", "worth"), [("cash", np.exp(-0.03)), ("asset", 100 * np.exp(-0.01))])
def test_digitals_at_strike_zero(pays, worth):
    option = jp.Digital(strike=[0, 0, 1e-12], maturity=1, call=[1, 0, 1], pays=pays)
    np.testing.assert_allclose(jp.price(jp.Heston(**HESTON), option, MARKET), [worth, 0, worth], atol=1e-8)


def test_the_clamp_keeps_the_gradient():
    clamped = lambda x: clamp(3 * x, 0.0, 1.0)  # noqa: E731
    assert jax.value_and_grad(clamped)(-1e-12) == (0, 3)


def test_relative_accuracy_in_the_wings():
    """Alan Lewis's high-precision values."""
    model = jp.Heston(v0=0.01, kappa=4, theta=0.25, sigma=1, rho=-0.5)
    option = jp.European(strike=[90, 105, 110], maturity=0.01, call=[False, True, True])
    found = jp.price(model, option, jp.Market(spot=100, rate=0.01, dividend=0.02), jp.Quadrature())
    np.testing.assert_allclose(found, [4.518360358686e-8, 2.527447823195e-6, 1.299327600526e-13], rtol=1e-9)


def test_relative_accuracy_at_twenty_standard_deviations():
    strikes, calls = 100 * np.exp(0.2 * np.array([-20, -8, 8, 20])), np.array([False, False, True, True])
    found = jp.price(
        jp.BlackScholes(sigma=0.2),
        jp.European(strike=strikes, maturity=1, call=calls),
        MARKET,
        jp.Quadrature(),
    )
    np.testing.assert_allclose(
        found, black_scholes(100, strikes, 1, 0.03, 0.01, 0.2, calls)["price"], rtol=1e-9
    )
