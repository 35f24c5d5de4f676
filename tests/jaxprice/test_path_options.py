"""The user's own payoff on the path, and its Greeks where it jumps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxprice as jp
from tests.support.cases import HESTON, MARKET, MODELS
from tests.support.closed_forms import black_scholes

slow = pytest.mark.slow
BLACK_SCHOLES, TIMES, FEW = MODELS["black_scholes"], np.array([0.5, 1.0]), jp.MonteCarlo(paths=40_000)


def autocallable(spots):
    """105 at the first date if the spot is above 100; else 110 at the second if it is, or 80."""
    called = spots[0] > 100
    return jnp.array([105 * called, ~called * jnp.where(spots[1] > 100, 110, 80)])


def autocallable_by_formula(spot=100.0, vol=0.2, rate=0.03, elapsed=0.0):
    times = TIMES - elapsed
    law = multivariate_normal(
        np.log(spot / 100) + (rate - 0.01 - vol**2 / 2) * times, vol**2 * np.minimum.outer(times, times)
    )
    alive, lost = law.cdf([0, 50]), law.cdf([0, 0])
    return np.exp(-rate * times) @ [105 * (1 - alive), 110 * (alive - lost) + 80 * lost]


@slow
def test_the_greeks_of_a_payoff_that_jumps():
    found, price = (
        jp.greeks(BLACK_SCHOLES, jp.PathOption(autocallable, TIMES), MARKET, FEW),
        autocallable_by_formula,
    )
    expected = {
        "price": price(),
        "delta": (price(spot=100.5) - price(spot=99.5)),
        "gamma": price(spot=101) - 2 * price() + price(spot=99),
        "vega": (price(vol=0.205) - price(vol=0.195)) / 0.01,
        "rho": (price(rate=0.035) - price(rate=0.025)) / 0.01,
        "theta": (price(elapsed=0.005) - price(elapsed=-0.005)) / 0.01,
    }
    for name, value in expected.items():
        assert abs(getattr(found, name) - value) < 5 * getattr(found.error, name) + 1e-3 * abs(value), name
    assert found.error.delta < 0.01 * found.delta


@slow
def test_without_gaussian_noise_a_jump_has_no_delta_until_it_is_smoothed():
    model, sharp = MODELS["variance_gamma"], jp.PathOption(lambda spots: spots[-1] > 100, [0.25])
    with pytest.warns(jp.AccuracyWarning, match="smooth_step"):
        assert np.isnan(jp.greeks(model, sharp, MARKET, FEW).delta)
    smooth = jp.PathOption(lambda spots: jp.smooth_step(spots[-1] - 100, 1.0), [0.25])
    with pytest.warns(jp.AccuracyWarning):  # It still has no gamma.
        found = jp.greeks(model, smooth, MARKET, FEW)
    expected = jp.greeks(model, jp.Digital(strike=100, maturity=0.25), MARKET, jp.COS(tol=1e-5)).delta
    assert abs(found.delta - expected) < 4 * found.error.delta + 0.01 * expected < 0.2 * expected


@slow
def test_a_barriers_slope_in_the_variance_agrees_with_the_grid():
    def knocked(spots):
        return jnp.all(spots < 115) * jnp.maximum(spots[-1] - 100, 0)

    def price(v0, option, method=None):
        return jp.price(jp.Heston(**HESTON | {"v0": v0}), option, MARKET, method)

    barrier = jp.Barrier(strike=100, times=TIMES, upper=115)
    expected = (price(0.042, barrier) - price(0.038, barrier)) / 0.004
    found = jax.jvp(lambda v0: price(v0, jp.PathOption(knocked, TIMES), FEW), (0.04,), (1.0,))[1]
    assert found == pytest.approx(float(expected), rel=0.15)


@slow
def test_a_number_that_the_payoff_closes_over_is_followed():
    def price(strike):
        option = jp.PathOption(lambda spots: jnp.maximum(spots[-1] - strike, 0), TIMES)
        return jp.price(BLACK_SCHOLES, option, MARKET, FEW)

    strikes = np.array([90.0, 105])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(price)))(strikes)
    expected = black_scholes(100, strikes, 1, 0.03, 0.01, 0.2)
    np.testing.assert_allclose(values, expected["price"], atol=0.02)
    np.testing.assert_allclose(slopes, -expected["cash"], atol=0.003)


def last_call(spots):
    return jnp.maximum(spots[-1] - 100, 0)


@slow
@pytest.mark.parametrize("name", ["li_wang", "chang_wang", "makate_sattayatham"])
def test_the_papers_models_price_a_path(name):
    found = jp.evaluate(MODELS[name], jp.PathOption(last_call, TIMES), MARKET, jp.MonteCarlo(paths=5000))
    expected = jp.price(MODELS[name], jp.European(strike=100, maturity=1), MARKET)
    assert abs(found.price - expected) < 4 * found.error < 0.2 * expected


@slow
def test_simulation_is_the_default_where_nothing_else_applies_and_says_so():
    limited = jp.Cliquet(maturity=1, dates=1, global_floor=0.0)
    with pytest.warns(UserWarning, match="MonteCarlo"):
        found = jp.price(BLACK_SCHOLES, limited, MARKET)
    assert found == pytest.approx(black_scholes(1, 1, 1, 0.03, 0.01, 0.2)["price"], abs=1e-4)


@pytest.mark.parametrize(
    ("payoff", "error", "message"),
    [
        (lambda spots: max(spots[-1] - 100, 0), TypeError, "jnp.maximum"),
        (lambda spots: jnp.ones(3), ValueError, "one for each time"),
        (100, TypeError, "must be a function"),
    ],
)
def test_a_bad_payoff_is_named(payoff, error, message):
    with pytest.raises(error, match=message):
        jp.PathOption(payoff, TIMES)
