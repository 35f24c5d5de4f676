"""`price` under JAX's transformations, and users' own models."""

import subprocess
import sys
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from tests.support.cases import MARKET, MODELS, cases, inputs, load
from tests.support.closed_forms import black_scholes

STRIKES = np.array([70.0, 100.0, 125.0])
diffusion = jp.BlackScholes(sigma=0.25)


def by_spot(spot, strike=100.0):
    return jp.price(
        diffusion, jp.European(strike=strike, maturity=0.7), jp.Market(spot=spot, rate=0.03, dividend=0.02)
    )


def exact(spot=100.0, strike=100.0, vol=0.25):
    return black_scholes(spot, strike, 0.7, 0.03, 0.02, vol)


def test_gamma_by_nested_grad():
    assert jax.jit(jax.grad(jax.grad(by_spot)))(100.0) == pytest.approx(exact()["gamma"], rel=1e-8)


def test_vmap_of_grad_and_grad_of_vmap():
    spots = np.array([80.0, 100.0, 130.0])
    np.testing.assert_allclose(jax.vmap(jax.grad(by_spot))(spots), exact(spots)["delta"], atol=1e-8)
    summed = jax.grad(lambda s: jax.vmap(by_spot)(s).sum())(spots)
    np.testing.assert_allclose(summed, exact(spots)["delta"], atol=1e-8)


def test_hessian_in_spot_and_volatility():
    def value(x):
        market = jp.Market(spot=x[0], rate=0.03, dividend=0.02)
        return jp.price(jp.BlackScholes(sigma=x[1]), jp.European(strike=110, maturity=0.7), market)

    e = exact(strike=110)
    expected = [[e["gamma"], e["vanna"]], [e["vanna"], e["volga"]]]
    np.testing.assert_allclose(jax.hessian(value)(jnp.array([100.0, 0.25])), expected, rtol=1e-7)


def test_grad_through_scan():
    def total(spot):
        return jax.lax.scan(lambda running, strike: (running + by_spot(spot, strike), None), 0.0, STRIKES)[0]

    assert jax.grad(total)(100.0) == pytest.approx(exact(strike=STRIKES)["delta"].sum(), rel=1e-8)


def test_the_gradient_has_the_shape_of_each_input():
    case = load("greeks")[0]
    model, _, market = inputs(case)
    slopes = jax.grad(jp.price, (0, 1, 2))(model, jp.European(strike=100, maturity=0.75), market)
    assert isinstance(slopes[0], jp.Heston)
    found = [slopes[0].kappa, slopes[0].rho, -slopes[1].maturity, slopes[2].spot, slopes[2].rate]
    expected = [case["params"]["kappa"], case["params"]["rho"], case["theta"], case["delta"], case["rho"]]
    np.testing.assert_allclose(found, np.array(expected)[:, 1], rtol=1e-7)


def test_models_broadcast_and_vmap_alike():
    vols, option = np.linspace(0.05, 0.8, 150), jp.European(strike=STRIKES, maturity=0.7)
    market = jp.Market(spot=100, rate=0.03, dividend=0.02)
    expected = exact(strike=STRIKES, vol=vols[:, None])["price"]
    mapped = jax.vmap(jp.price, (0, None, None))(jp.BlackScholes(sigma=vols), option, market)
    np.testing.assert_allclose(mapped, expected, atol=1e-6)
    np.testing.assert_allclose(
        jp.price(jp.BlackScholes(sigma=vols[:, None]), option, market), expected, atol=1e-6
    )


@pytest.mark.parametrize("run", [jp.price, jax.jit(jp.price)], ids=["grouped", "traced"])
def test_any_arrangement_of_axes(run):
    rng = np.random.default_rng(0)
    strike, t = rng.uniform(60, 150, (4, 1, 5)), rng.choice([0.1, 0.5, 2.0], (3, 1))
    call, spot = rng.random((4, 3, 1)) < 0.5, rng.uniform(90, 110, 5)
    found = run(diffusion, jp.European(strike=strike, maturity=t, call=call), jp.Market(spot=spot, rate=0.03))
    np.testing.assert_allclose(found, black_scholes(spot, strike, t, 0.03, 0, 0.25, call)["price"], atol=1e-6)


@pytest.mark.parametrize("models", [(1,), (2, 1), (2, 1, 1), (3,), (2, 3)])
def test_models_beside_or_along_the_options(models):
    vols, times = np.linspace(0.1, 0.4, np.prod(models)).reshape(models), np.array([0.5, 2, 0.5])
    found = jp.price(jp.BlackScholes(sigma=vols), jp.European(strike=STRIKES, maturity=times), MARKET)
    expected = black_scholes(100, STRIKES, times, 0.03, 0.01, vols)["price"]
    np.testing.assert_allclose(found, expected, atol=1e-6, strict=True)


def test_no_options():
    assert jp.price(diffusion, jp.European(strike=[], maturity=1), MARKET).shape == (0,)


def test_a_bad_element_spoils_only_itself():
    def prices(vol, strikes):
        market = jp.Market(spot=100, rate=0.03, dividend=0.02)
        return jp.price(jp.BlackScholes(sigma=vol), jp.European(strike=strikes, maturity=0.7), market)

    @jax.jit
    def pull(vol, strikes, weights):
        values, back = jax.vjp(prices, vol, strikes)
        return values, back(weights)

    strikes, good = np.array([100.0, -5.0, np.nan, 125.0]), exact(strike=STRIKES[1:])
    values, (vega, by_strike) = pull(0.25, strikes, np.array([1.0, 0, 0, 1]))
    np.testing.assert_allclose(values, [good["price"][0], np.nan, np.nan, good["price"][1]], atol=1e-6)
    np.testing.assert_allclose(by_strike, [-good["cash"][0], 0, 0, -good["cash"][1]], atol=1e-8)
    assert vega == pytest.approx(good["vega"].sum(), rel=1e-8)
    assert np.isnan(pull(0.25, strikes, np.ones(4))[1][0])
    values, (vega, _) = pull(-0.25, strikes, np.array([1.0, 0, 0, 0]))
    assert np.isnan(values).all() and np.isnan(vega)


def test_a_bad_model_spoils_only_itself():
    def total(spot, vols):
        market = jp.Market(spot=spot, rate=0.03, dividend=0.02)
        one = lambda vol: jp.price(jp.BlackScholes(sigma=vol), jp.European(strike=100, maturity=0.7), market)  # noqa: E731
        return jnp.nansum(jax.vmap(one)(vols))

    delta, vegas = jax.grad(total, (0, 1))(100.0, np.array([0.25, -1.0, np.nan]))
    np.testing.assert_allclose([delta, *vegas], [exact()["delta"], exact()["vega"], 0, 0], rtol=1e-8)


def test_an_invalid_value_under_grad_alone_gives_nan():
    assert np.isnan(jax.value_and_grad(by_spot)(-100.0)).all()


def test_an_eager_failure_warns_with_its_cause():
    option = jp.European(strike=STRIKES, maturity=0.7)
    with pytest.warns(jp.AccuracyWarning, match="3 of 3 prices are NaN.*Raise terms") as caught:
        assert np.isnan(jp.price(diffusion, option, MARKET, jp.COS(terms=4))).all()
    assert caught[0].filename == __file__
    with pytest.warns(jp.AccuracyWarning, match="sigma must be finite and >= 0, got -0.25"):
        assert np.isnan(jp.price(jax.tree.map(np.negative, diffusion), option, MARKET)).all()


@pytest.mark.parametrize("function", [jp.price, jp.greeks])
def test_lowers_for_cuda_without_callbacks(function):
    def arrays(*leaves):
        return jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves)))

    leaves, structure = jax.tree.flatten(
        (MODELS["bates"], jp.European(strike=STRIKES, maturity=[[1], [2]]), MARKET)
    )
    module = jax.export.export(jax.jit(arrays), platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in module
    assert "custom_call" not in module  # Which is how a host callback, or a CPU library, would appear.


@pytest.mark.slow
def test_importing_needs_no_tables_or_plots():
    heavy = {"pandas", "matplotlib", "calibration", "optax"}
    code = f"import sys, jaxprice; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def kou_transform(p, z, t):
    """Written naively: past its poles it gives finite nonsense."""

    def exponent(z):
        sizes = p.p * p.eta_up / (p.eta_up - z) + (1 - p.p) * p.eta_down / (p.eta_down + z)
        return p.sigma**2 * z * z / 2 + p.intensity * (sizes - 1)

    return t * (exponent(z) - z * exponent(1.0))


class KouTuple(NamedTuple):
    sigma: float
    intensity: float
    p: float
    eta_up: float
    eta_down: float
    log_transform = kou_transform


class OwnVarianceGamma(jp.Levy):
    sigma: float = jp.parameter(above=0)
    nu: float = jp.parameter(above=0)
    theta: float = jp.parameter()

    def exponent(self, z):
        return -jnp.log(1 - self.theta * self.nu * z - self.nu * self.sigma**2 * z * z / 2) / self.nu


class FlatRate(eqx.Module):
    r0: float

    def log_transform(self, z, t):
        return (z - 1) * self.r0 * t


OWN = {"Kou": KouTuple, "VarianceGamma": OwnVarianceGamma}


@pytest.mark.parametrize("case", [c for c in cases("core", "corners") if c.values[0]["model"]["type"] in OWN])
def test_a_users_model_is_priced(case):
    _, option, market = inputs(case)
    model = OWN[case["model"]["type"]](**{k: v for k, v in case["model"].items() if k != "type"})
    np.testing.assert_allclose(
        jp.price(model, option, market)[: len(case["price"])], case["price"], atol=case["tol"], rtol=0
    )


def test_a_users_model_has_greeks_and_is_saved():
    case = load("greeks")[2]
    model = KouTuple(sigma=0.16, intensity=1, p=0.4, eta_up=10, eta_down=5)
    result = jp.greeks(model, *inputs(case)[1:])
    np.testing.assert_allclose(result.params.eta_down[:3], case["params"]["eta_down"], rtol=1e-7)
    np.testing.assert_allclose(result.gamma[:3], case["gamma"], rtol=1e-7)
    assert result.vega is None
    assert jp.from_dict(jp.to_dict(model)) == model


def test_a_users_short_rate_discounts():
    option, market = jp.European(strike=STRIKES, maturity=0.7), jp.Market(spot=100, dividend=0.02)
    result = jp.greeks(FlatRate(0.03) + diffusion, option, market)
    np.testing.assert_allclose(
        [result.price, result.rho], [exact(strike=STRIKES)[k] for k in ("price", "rho")], atol=1e-6
    )
    with pytest.raises(ValueError, match="no short rate"):
        jp.price(FlatRate(0.0) + diffusion, option, market)


def test_what_is_not_a_model_is_refused():
    with pytest.raises(TypeError, match="must be an instance"):
        jp.price(jp.Heston, jp.European(strike=1, maturity=1), MARKET)
