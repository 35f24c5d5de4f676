"""The host's tiles and the traced loops: they agree, and the host compiles nothing for a shape."""

import re

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice._core import loops
from jaxprice.api import recurring
from tests.support.cases import HESTON, MARKET, MODELS
from tests.support.closed_forms import black_scholes
from tests.support.compiling import compilations, no_compiling

STRIKES, TIMES = np.array([60.0, 90, 100, 104, 150]), np.array([[0.02], [0.7], [12]])
SURFACE = jp.European(strike=STRIKES, maturity=TIMES, call=STRIKES > 95)
CURVE = jp.ZeroCurve(times=[0.5, 2], rates=[0.02, 0.04])
DIFFUSION = MODELS["black_scholes"]
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("model", "option", "method"),
    [
        (MODELS["variance_gamma"], SURFACE, None),  # The shortest maturity needs the fallback.
        pytest.param(MODELS["bates"], jp.Digital(strike=STRIKES, maturity=TIMES), None, marks=slow),
        (DIFFUSION, SURFACE, jp.FFT()),
        (DIFFUSION, SURFACE, jp.GilPelaez()),
        (DIFFUSION, SURFACE, jp.COS(terms=256)),
        (MODELS["kou"], jp.Barrier(strike=100, maturity=1, dates=12, lower=[80, 90]), None),
        pytest.param(DIFFUSION, jp.American(strike=STRIKES, maturity=1, call=False), None, marks=slow),
        pytest.param(DIFFUSION, jp.American(strike=STRIKES, maturity=1, call=False), jp.COS(), marks=slow),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_host_and_the_traced_loops_agree(model, option, method):
    inputs = model, option, jp.Market(spot=100, rate=CURVE, dividend=0.01), method
    host, traced = jp.evaluate(*inputs), jax.jit(jp.evaluate)(*inputs)
    np.testing.assert_allclose(host.price, traced.price, atol=1e-10, rtol=0)
    np.testing.assert_array_equal(host.converged, traced.converged)


@pytest.mark.slow
def test_they_agree_on_the_greeks():
    inputs = MODELS["heston"], SURFACE, MARKET, jp.COS(fallback=False)
    host, traced = jp.greeks(*inputs), jax.jit(jp.greeks)(*inputs)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9, rtol=1e-10), host, traced)


def shapes():
    rng = np.random.default_rng(0)
    curves = jp.Market(spot=90, rate=CURVE, dividend=jp.ZeroCurve(times=[1, 2, 3], rates=[0, 0.01, 0.02]))
    yield jp.Heston(**HESTON), SURFACE, MARKET
    yield jp.Heston(**HESTON | {"v0": rng.uniform(0.02, 0.1, (7, 1, 1))}), SURFACE, curves
    for count in (2, 333):
        flat = {"strike": rng.uniform(70, 140, count), "maturity": rng.choice([0.1, 1, 3], count)}
        yield jp.Heston(**HESTON), jp.European(**flat, call=rng.random(count) < 0.5), curves
        yield jp.Heston(**HESTON), jp.Digital(**flat | {"maturity": rng.uniform(0.1, 3, count)}), MARKET
    yield jp.Heston(**HESTON), jp.European(strike=[80, 0, 100], maturity=[0, 1, 1]), MARKET
    yield (
        jp.Heston(**HESTON | {"rho": -1, "sigma": 3, "v0": 1e-4}),
        jp.European(strike=99, maturity=0.01),
        MARKET,
    )


@pytest.mark.parametrize("function", [jp.price, jp.greeks])
def test_no_shape_or_curve_compiles(function):
    function(jp.Heston(**HESTON), jp.European(strike=100, maturity=1), MARKET)
    function(jp.Heston(**HESTON), jp.European(strike=100, maturity=0), MARKET)
    with no_compiling():
        for inputs in shapes():
            function(*inputs)


def test_nor_does_one_for_another_method_or_for_a_vol():
    def run(option):
        for method in (jp.Quadrature(), jp.FFT(), jp.GilPelaez(), jp.COS(terms=4096)):
            jp.evaluate(MODELS["heston"], option, MARKET, method)
        jp.black_price(jp.model_vol(MODELS["heston"], option, MARKET), option, MARKET)

    run(jp.European(strike=100, maturity=1))
    with no_compiling():
        run(jp.European(strike=STRIKES, maturity=[[1], [2]]))


def test_a_model_compiles_one_program():
    class Fresh(jp.Model):
        vol: float = jp.parameter()

        def log_transform(self, z, t):
            return t * self.vol**2 * (z * z - z) / 2

    with compilations() as seen:
        jp.price(Fresh(vol=0.2), SURFACE, MARKET)
    assert sum(name.startswith("jit") for name in seen) == 2  # Lowered, and then compiled.


@pytest.mark.parametrize("function", [jp.price, jp.greeks])
def test_an_invalid_input_is_found_before_anything_compiles(function):
    broken = jax.tree.map(np.negative, jp.GammaJumps(c=1, decay=5) + jp.NIG(alpha=9, beta=1, delta=1))
    with no_compiling(), pytest.raises(ValueError, match="must be > 1"):
        function(broken, SURFACE, MARKET)
    broken = jax.tree.map(np.negative, MODELS["merton"] + MODELS["merton"])
    with no_compiling(), pytest.warns(jp.AccuracyWarning, match="sigma must be finite and >= 0"):
        assert np.isnan(jax.tree.leaves(function(broken, SURFACE, MARKET))[0]).all()


@pytest.mark.parametrize("function", [jp.price, pytest.param(jp.greeks, marks=slow)])
def test_a_call_that_recurs_is_compiled_whole_and_stays_right(function, monkeypatch):
    monkeypatch.setattr(recurring, "_OFTEN", 2)
    times = np.array([0.5, 2, 0.5, 1, 2])

    def check(vol):
        found = function(jp.BlackScholes(sigma=vol), jp.European(strike=STRIKES, maturity=times), MARKET)
        exact = black_scholes(100, STRIKES, times, 0.03, 0.01, vol)
        np.testing.assert_allclose(getattr(found, "price", found), exact["price"], atol=1e-6)
        assert jax.tree.leaves(found)[0].devices() == {jax.devices()[0]}

    check(0.2), check(0.3)
    with compilations() as seen:
        check(0.4)
    assert seen
    with no_compiling():
        check(0.5)
    # What the whole program cannot do is left to the host.
    with pytest.warns(jp.AccuracyWarning, match="sigma must be"):
        function(jax.tree.map(np.negative, DIFFUSION), jp.European(strike=STRIKES, maturity=times), MARKET)


def test_a_call_that_recurs_keeps_its_method(monkeypatch):
    monkeypatch.setattr(recurring, "_OFTEN", 1)
    surface = jp.Mixture(times=[1], means=[[1.0]], weights=[[1.0]], stds=[0.2])
    for _ in range(3):
        found = jp.greeks(surface, jp.European(strike=100, maturity=1), MARKET)
        assert found.vega == pytest.approx(black_scholes(100, 100, 1, 0.03, 0.01, 0.2)["vega"])


def test_a_bermudan_that_recurs_is_compiled_whole_where_few_terms_will_do(monkeypatch):
    """Fang and Oosterlee's put. At a low vol it is exercised on the first date, and needs many terms."""
    monkeypatch.setattr(recurring, "_OFTEN", 1)
    put, market = jp.Bermudan(strike=110, maturity=1, dates=10, call=False), jp.Market(spot=100, rate=0.1)
    jp.price(DIFFUSION, put, market)
    with compilations() as seen:
        assert jp.price(jp.BlackScholes(sigma=0.2), put, market) == pytest.approx(10.479520123, abs=1e-6)
    assert seen
    assert jp.price(jp.BlackScholes(sigma=0.005), put, market) == pytest.approx(110 * np.exp(-0.01) - 100)


def test_an_expired_option_that_recurs_keeps_its_errors(monkeypatch):
    monkeypatch.setattr(recurring, "_OFTEN", 1)
    for _ in range(3):
        found = jp.greeks(DIFFUSION, jp.European(strike=90, maturity=0), MARKET)
        assert (found.price, found.delta, found.error.delta) == (10, 1, 0)


def test_a_slow_loop_says_so(monkeypatch):
    monkeypatch.setattr(loops, "_PATIENCE", 0)
    with pytest.warns(RuntimeWarning, match="slow to price: after .* are left"):
        jp.price(DIFFUSION, jp.Bermudan(strike=100, maturity=[1, 2, 3], dates=2), MARKET)


def test_concrete_inputs_are_priced_while_jit_traces_something_else():
    doubled = jax.jit(lambda factor: factor * jp.price(DIFFUSION, SURFACE, MARKET))(2.0)
    np.testing.assert_array_equal(doubled, 2 * jp.price(DIFFUSION, SURFACE, MARKET))


PAIR = jp.MultiAsset(assets=[DIFFUSION] * 3, correlation=np.eye(3))
MANY = jp.PiecewiseHeston(**HESTON | {"times": np.arange(1, 20) / 10, "kappa": np.ones(20)})
PRODUCTS = {
    "textbook": lambda m: jp.price(m, SURFACE, MARKET, jp.COS(terms=64)),
    "gil_pelaez": lambda m: jp.price(m, SURFACE, MARKET, jp.GilPelaez()),
    "bermudan": lambda m: jp.price(m, jp.Bermudan(strike=100, maturity=1, dates=2), MARKET, jp.COS(terms=64)),
    "adjoint": lambda m: jax.grad(
        lambda each: jp.price(each + m, SURFACE, MARKET, jp.COS(fallback=False)).sum()
    )(MANY),
    "rough": lambda m: jp.price(
        jp.RoughHeston(**HESTON, hurst=0.1) + m, SURFACE, MARKET, jp.COS(fallback=False)
    ),
    "basket": lambda m: jp.price(
        PAIR,
        jp.Basket(strike=m.sigma, maturity=1, weights=[1, 1, 1]),
        jp.Market(spot=[1, 1, 1], rate=0),
        jp.MonteCarlo(),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PRODUCTS)
def test_every_matrix_product_is_at_full_precision(name):
    """By default a GPU would round their float32 inputs to ten bits."""
    products = re.findall(r"stablehlo\.dot_general.*", jax.jit(PRODUCTS[name]).lower(DIFFUSION).as_text())
    assert products and all("HIGHEST, HIGHEST" in line for line in products)
