"""Asians, cliquets and contracts on variance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from tests.support.cases import HESTON, MARKET, MODELS
from tests.support.closed_forms import black_scholes
from tests.support.differences import bumped

slow = pytest.mark.slow
BLACK_SCHOLES = MODELS["black_scholes"]


def test_a_geometric_asian_under_black_scholes_is_lognormal():
    times, strikes = np.array([0.1, 0.3, 0.35, 1]), np.array([90, 100, 110])
    variance = 0.04 * np.minimum.outer(times, times).mean()
    forward = 100 * np.exp((0.03 - 0.01 - 0.02) * times.mean() + variance / 2)
    expected = black_scholes(forward, strikes, 1, 0.03, 0.03, np.sqrt(variance))["price"]
    option = jp.Asian(strike=strikes, times=times, average="geometric")
    np.testing.assert_allclose(jp.price(BLACK_SCHOLES, option, MARKET), expected, rtol=0, atol=1e-7)


@slow
def test_an_asian_with_one_fixing_to_come_is_a_share_of_a_european():
    option = jp.Asian(strike=100, maturity=1, dates=1, past=[95, 110], call=[True, False])
    european = jp.European(strike=95, maturity=1, call=[True, False])
    expected = jp.price(MODELS["kou"], european, MARKET) / 3
    np.testing.assert_allclose(jp.price(MODELS["kou"], option, MARKET), expected, rtol=0, atol=1e-4)


def test_a_variance_swap_pays_the_mean_variance_and_the_squared_jumps():
    v0, kappa, theta = (HESTON[name] for name in ("v0", "kappa", "theta"))
    fair = theta + (v0 - theta) * -np.expm1(-2 * kappa) / (2 * kappa) + 0.4 * (0.12**2 + 0.18**2)
    found = jp.price(MODELS["bates"], jp.VarianceSwap(strike=0.04, maturity=2), MARKET)
    assert found == pytest.approx(np.exp(-0.06) * (fair - 0.04), abs=1e-8)


@slow
def test_two_like_variances_add_up_to_one():
    """Square-root factors with the same speed and vol of vol sum to another."""
    half = jp.Heston(**HESTON | {"v0": 0.02, "theta": 0.025})
    for option in jp.VIXOption(strike=20, maturity=0.5), jp.VolatilitySwap(strike=0.2, maturity=1):
        expected = jp.price(MODELS["heston"], option, MARKET)
        assert jp.price(half + half, option, MARKET) == pytest.approx(float(expected), abs=1e-6)


@slow
@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("kou", jp.Asian(strike=100, times=[0.1, 0.6, 1], call=False)),
        ("bates", jp.Asian(strike=100, maturity=1, dates=4, average="geometric")),
        ("heston", jp.VolatilitySwap(strike=0.0, maturity=1)),
        ("pinkham_sattayatham", jp.VarianceSwap(strike=0.0, maturity=1, dates=4)),
        ("heston", jp.Cliquet(maturity=1, dates=4, local_floor=-0.02, local_cap=0.05)),
    ],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_the_transform_agrees_with_simulation(name, option):
    simulated = jp.evaluate(MODELS[name], option, MARKET, jp.MonteCarlo(paths=10_000))
    found = jp.price(MODELS[name], option, MARKET)
    assert abs(found - simulated.price) < 4 * simulated.error + 1e-9 < 0.15 * abs(found)


@slow
@pytest.mark.parametrize("terms", [{"dates": 4, "past": [90, 120]}, {"dates": 40}], ids=["begun", "in runs"])
def test_an_asians_control_leaves_little_noise_and_no_bias(terms):
    option = jp.Asian(strike=[[20], [95], [110]], maturity=1, call=[True, False], **terms)
    simulated = jp.evaluate(MODELS["merton"], option, MARKET, jp.MonteCarlo(paths=20_000))
    miss = abs(simulated.price - jp.price(MODELS["merton"], option, MARKET))
    assert (miss < 4 * simulated.error + 1e-4).all() and (simulated.error < 5e-4).all()


@slow
def test_an_asians_control_holds_under_a_random_rate():
    model, market, method = MODELS["li_wang"], jp.Market(spot=100), jp.MonteCarlo(paths=30_000)
    plain = jp.PathOption(lambda spot: jnp.maximum(spot.mean(axis=0) - 100, 0), times=[0.25, 0.5, 0.75, 1])
    found, expected = (
        jp.evaluate(model, each, market, method)
        for each in (jp.Asian(strike=100, maturity=1, dates=4), plain)
    )
    assert abs(found.price - expected.price) < 4 * expected.error < 0.3 and found.error < expected.error / 10


@slow
@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("merton", jp.Asian(strike=100, maturity=1, dates=6)),
        ("heston", jp.VIXFuture(maturity=0.5)),
    ],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_greeks_agree_with_differences_and_with_transformations(name, option):
    model = MODELS[name]
    found = jp.greeks(model, option, MARKET)
    for greek, expected in bumped(model, option, MARKET).items():
        assert getattr(found, greek) == pytest.approx(expected, rel=2e-3, abs=1e-6), greek

    def price(rate):
        return jp.price(model, option, jp.Market(spot=100, rate=rate, dividend=0.01))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(price)))(jnp.array([0.03, 0.05]))
    np.testing.assert_allclose([values[0], slopes[0]], [found.price, found.rho], rtol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jp.Asian(strike=100, maturity=1), "needs dates"),
        (lambda: jp.Asian(strike=100, maturity=1, dates=[0.5, 1]), "give times="),
        (lambda: jp.Asian(strike=100, maturity=1, dates=2, average="mean"), "'arithmetic' or 'geometric'"),
        (lambda: jp.Cliquet(maturity=1, dates=2, local_floor=0.1, local_cap=0), "local_floor must be <="),
        (lambda: jp.VarianceSwap(strike=0.04, maturity=0), "needs time to run"),
    ],
)
def test_bad_terms_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
