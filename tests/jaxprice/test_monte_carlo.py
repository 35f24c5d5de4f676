import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from tests.support.closed_forms import black_scholes
from tests.support.poisson_sums import merton

HYBRIDS = json.loads((Path(__file__).parents[1] / "reference" / "hybrids.json").read_text())
STRONG = {
    "li-wang, shifted to a flat curve": 10,
    "chang-wang, strong factors": 1,
    "pinkham-sattayatham": 10,
    "svjj, independent jumps": 1,
    "anyanwu-kalu, fair drift": 2,
}
MARKET = jp.Market(spot=100, rate=0.03)
MERTON = {"sigma": 0.2, "intensity": 1.0, "jump_mean": -0.1, "jump_std": 0.15}
HESTON = jp.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
CALL = jp.European(strike=100, maturity=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", STRONG)
def test_each_papers_model_agrees_with_its_transform(name):
    (case,) = (case for case in HYBRIDS if case["name"] == name and case["maturity"] == STRONG[name])
    option = jp.European(strike=case["strike"], maturity=case["maturity"], call=case["call"])
    method = jp.MonteCarlo(paths=16_000, steps=25)
    result = jp.evaluate(jp.from_dict(case["model"]), option, jp.Market(**case["market"]), method)
    assert np.all(np.abs(result.price - np.array(case["price"])) < 3.5 * result.error)
    assert np.all(result.error < 0.4) and result.converged.all()


@pytest.mark.slow
def test_the_error_is_the_standard_error():
    def z_score(key):
        result = jp.evaluate(jp.Merton(**MERTON), CALL, MARKET, jp.MonteCarlo(key=key, paths=8195))
        return (result.price - merton(**MERTON)) / result.error

    assert stats.kstest([z_score(key) for key in range(200)], "norm").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "paths", "most"), [(20, 200_000, 1), (100, 100_000, 1), (None, 40_000, 0.3)]
)
def test_the_error_counts_the_bias_of_the_steps(steps, paths, most):
    """With 20 steps, and with 100, the bias is many standard errors."""
    model = jp.Heston(v0=0.196, kappa=15.7, theta=0.0746, sigma=3.36, rho=-0.511)
    inputs = model, jp.European(strike=[70, 100, 150], maturity=10), MARKET
    found = jp.evaluate(*inputs, jp.MonteCarlo(paths=paths, steps=steps))
    assert (np.abs(found.price - jp.price(*inputs)) < 3 * found.error).all() and found.error.max() < most


@pytest.mark.slow
def test_a_surface_with_the_defaults_and_with_a_tolerance():
    strike, maturity = np.array([0, 80, 100, 130]), np.array([[0], [0.25], [2]])
    inputs = jp.Merton(**MERTON), jp.European(strike=strike, maturity=maturity), MARKET
    prices = jp.price(*inputs, jp.MonteCarlo())
    np.testing.assert_allclose(prices[0], [100, 20, 0, 0])
    np.testing.assert_allclose(prices[1:], merton(**MERTON, strike=strike, maturity=maturity[1:]), atol=0.2)
    result = jp.evaluate(*inputs, jp.MonteCarlo(tol=2e-4))
    np.testing.assert_array_equal(result.converged, result.error <= 0.02)
    assert 4 < result.converged.sum() < 12


@pytest.mark.parametrize("pays", ["cash", "asset"])
def test_digitals_and_their_deltas(pays):
    def value(spot):
        option = jp.Digital(strike=105, maturity=1, call=[True, False], pays=pays)
        return jp.price(jp.Merton(**MERTON), option, jp.Market(spot=spot, rate=0.03), jp.MonteCarlo())

    def exact(spot):
        up, down = (merton(**MERTON, spot=spot, strike=105 + step) for step in (0.01, -0.01))
        cash = (down - up) / 0.02
        asset = merton(**MERTON, spot=spot, strike=105) + 105 * cash
        return np.array([cash, np.exp(-0.03) - cash] if pays == "cash" else [asset, spot - asset])

    price, delta = jax.jvp(value, (100.0,), (1.0,))
    np.testing.assert_allclose(price, exact(100), rtol=0.005)
    np.testing.assert_allclose(delta, (exact(100.1) - exact(99.9)) / 0.2, rtol=0.005)


@pytest.mark.slow
def test_greeks_include_the_jumps_intensity():
    def slope(name, at, order=1):
        down, middle, up = (merton(**MERTON | {name: at + step}) for step in (-1e-3, 0, 1e-3))
        return (up - down) / 2e-3 if order == 1 else (up - 2 * middle + down) / 1e-6

    found = jp.greeks(jp.Merton(**MERTON), CALL, MARKET, jp.MonteCarlo(paths=400_000))
    for name, value in MERTON.items():
        assert getattr(found.params, name) == pytest.approx(slope(name, value), rel=0.03)
    assert found.gamma == pytest.approx(slope("spot", 100, order=2), rel=0.005)
    assert found.theta == pytest.approx(-slope("maturity", 1), rel=0.01)
    assert found.volga == pytest.approx(slope("sigma", 0.2, order=2), rel=0.03)


@pytest.mark.slow
def test_reverse_derivatives_through_a_factor():
    model = HESTON + jp.Jumps(intensity=2, size=jp.DoubleExponential(p=0.4, eta_up=9, eta_down=5))
    found = jax.grad(jp.price)(model, CALL, MARKET, jp.MonteCarlo(paths=200_000, steps=12))
    exact = jax.grad(jp.price)(model, CALL, MARKET, jp.COS(fallback=False))
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(exact), rtol=0.06, atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jp.VarianceGamma(sigma=0.2, nu=0.4, theta=-0.2) + jp.NIG(alpha=8, beta=-3, delta=0.2),
        jp.CGMY(C=0.5, G=4, M=9, Y=0.6),
    ],
    ids=["clocks", "cgmy"],
)
def test_derivatives_of_infinitely_many_jumps(model):
    # CGMY's derivative in Y is the noisiest: its standard error is 14% at 60,000 paths, and 3% at these.
    paths = 1_200_000 if isinstance(model, jp.CGMY) else 60_000
    found = jax.grad(jp.price)(model, CALL, MARKET, jp.MonteCarlo(paths=paths))
    exact = jax.grad(jp.price)(model, CALL, MARKET, jp.COS(fallback=False))
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(exact), rtol=0.1)


@pytest.mark.slow
def test_derivatives_with_no_unbiased_estimate_are_nan():
    model, method = jp.Jumps(intensity=[2, 0], size=jp.Uniform(low=-0.3, high=0.2)), jp.MonteCarlo(paths=1000)
    with pytest.warns(jp.AccuracyWarning, match="no gamma without a Brownian part"):
        found = jp.greeks(model, CALL, MARKET, method)
    assert np.isfinite(found.delta).all() and np.isnan(found.gamma).all()
    np.testing.assert_array_equal(np.isnan(found.params.intensity), [False, True])

    digital = jp.Digital(strike=100, maturity=1)
    assert np.isnan(jax.grad(lambda market: jp.price(model, digital, market, method)[0])(MARKET).spot)


@pytest.mark.slow
def test_a_factor_that_reaches_zero_has_no_volga():
    def value(v0):
        model = jp.Heston(v0=v0, kappa=1.5, theta=0.05, sigma=0.9, rho=-0.7)
        return jp.price(model, CALL, MARKET, jp.MonteCarlo(paths=500, steps=10))

    first, second = jax.jvp(jax.jacfwd(value), (0.04,), (1.0,))
    assert np.isfinite(first) and np.isnan(second)


@pytest.mark.slow
def test_forward_starts_agree_with_the_transform():
    option = jp.ForwardStart(moneyness=[0.9, 1.1], start=[[0], [1]], maturity=2, call=[False, True])
    inputs = (
        HESTON + jp.HullWhite(kappa=0.2, sigma=0.05),
        option,
        jp.Market(spot=100, rate=0.04, dividend=0.02),
    )
    result = jp.evaluate(*inputs, jp.MonteCarlo(paths=40_000, steps=40))
    assert np.all(np.abs(result.price - jp.price(*inputs)) < 3.5 * result.error)


def test_memory_does_not_grow_with_the_paths():
    def memory(paths):
        program = jax.jit(jp.price).lower(HESTON, CALL, MARKET, jp.MonteCarlo(paths=paths)).compile()
        return program.memory_analysis().temp_size_in_bytes

    assert memory(10**8) < 5e6


def test_what_it_cannot_price_is_named():
    with pytest.raises(
        ValueError, match=r"MonteCarlo cannot price Bermudan under Merton: .* Use BackwardCOS\(\)"
    ):
        jp.price(jp.Merton(**MERTON), jp.Bermudan(strike=100, maturity=1, dates=4), MARKET, jp.MonteCarlo())
    for name, value in {"paths": 1, "steps": 0.5, "key": 1.5, "tol": 0}.items():
        with pytest.raises(ValueError, match=f"MonteCarlo: {name} must be"):
            jp.MonteCarlo(**{name: value})


def test_traced_maturities():
    option = jp.European(strike=[90, 110], maturity=[[0.5], [2.0]])
    result = jax.jit(jp.evaluate)(jp.BlackScholes(sigma=0.2), option, MARKET, jp.MonteCarlo())
    expected = black_scholes(100, option.strike, option.maturity, 0.03, 0, 0.2)["price"]
    assert (np.abs(result.price - expected) <= 4 * result.error + 1e-9).all()
