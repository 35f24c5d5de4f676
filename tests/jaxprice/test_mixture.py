import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxprice as jp
from tests.support.closed_forms import black_scholes

MEANS, WEIGHTS, STDS = np.array([[0.9, 1.025], [0.8, 1.05]]), np.array([0.2, 0.8]), [0.1, 0.15]
MODEL = jp.Mixture(times=[0.5, 1], means=MEANS, weights=[WEIGHTS] * 2, stds=STDS)
MARKET = jp.Market(spot=100, rate=0.03, dividend=0.01)
STRIKES, CALLS = np.array([70.0, 100, 130]), np.array([False, True, False])


def by_hand(name, strike=STRIKES, call=CALLS, variance=0.0):
    vol = np.sqrt(STDS[1] ** 2 + variance)
    each = [black_scholes(100 * mean, strike, 1, 0.03, 0.01, vol, call)[name] for mean in MEANS[1]]
    return (WEIGHTS * MEANS[1] ** {"delta": 1, "gamma": 2}.get(name, 0)) @ np.array(each)


def vol_by_hand(strike):
    def miss(vol):
        return black_scholes(100, strike, 1, 0.03, 0.01, vol)["price"] - by_hand("price", strike, True)

    return brentq(miss, 0.05, 1, xtol=1e-14)


def test_prices_and_greeks_are_sums_of_blacks_and_vega_is_blacks_at_the_strike():
    found = jp.greeks(MODEL, jp.European(strike=STRIKES, maturity=[[1], [0]], call=CALLS), MARKET)
    assert found.converged.all() and found.price[1].tolist() == [0, 0, 30]
    for name in ("price", "delta", "gamma", "rho"):
        np.testing.assert_allclose(getattr(found, name)[0], by_hand(name), rtol=1e-10)
    black = black_scholes(100, STRIKES, 1, 0.03, 0.01, np.array(list(map(vol_by_hand, STRIKES))), CALLS)
    np.testing.assert_allclose([found.vega[0], found.volga[0]], [black["vega"], black["volga"]], rtol=1e-8)
    sooner = jp.price(MODEL, jp.European(strike=STRIKES, maturity=1 - 1e-7, call=CALLS), MARKET)
    np.testing.assert_allclose(found.theta[0], (sooner - found.price[0]) / 1e-7, rtol=1e-4)


@pytest.mark.parametrize("pays", ["cash", "asset"])
def test_digitals(pays):
    found = jp.price(MODEL, jp.Digital(strike=STRIKES, maturity=1, call=CALLS, pays=pays), MARKET)
    np.testing.assert_allclose(found, by_hand(pays), rtol=1e-10)


def test_the_transform_agrees_with_the_formula_before_between_and_after_the_times():
    model = MODEL + jp.Events([0.6], [0.05])
    option = jp.European(strike=STRIKES, maturity=[[0.1], [0.7], [1], [3]], call=CALLS)
    found = jp.price(model, option, MARKET)
    np.testing.assert_allclose(found, jp.price(model, option, MARKET, jp.COS()), atol=1e-6)
    np.testing.assert_allclose(found[2], by_hand("price", variance=0.05**2), rtol=1e-10)


def test_a_flat_surface_stays_flat_at_the_money_at_every_time():
    flat = jp.Mixture(times=[0.25, 1], means=[[1], [1]], weights=[[1], [1]], stds=[0.1, 0.2])
    vols = jp.model_vol(flat, jp.European(strike=1, maturity=[0.01, 0.5, 0.8, 4]), jp.Market(spot=1, rate=0))
    np.testing.assert_allclose(vols, 0.2, atol=1e-4)


def test_an_american_is_black_scholes_at_its_strikes_vol():
    put = jp.American(strike=110, maturity=1, call=False)
    expected = jp.price(jp.BlackScholes(sigma=vol_by_hand(110)), put, MARKET)
    assert jp.price(MODEL, put, MARKET) == pytest.approx(float(expected), abs=1e-8)


@pytest.mark.slow
def test_an_americans_greeks_follow_its_vol():
    def price(spot=100, maturity=0.8, rate=0.03):
        option = jp.American(strike=110, maturity=maturity, call=False)
        return jp.price(
            MODEL, option, jp.Market(spot=spot, rate=rate, dividend=0.01), jp.MixtureFormula(tol=1e-9)
        )

    found, h = jp.greeks(MODEL, jp.American(strike=110, maturity=0.8, call=False), MARKET), 1e-3
    expected = {
        "delta": (price(100.1) - price(99.9)) / 0.2,
        "gamma": (price(100.1) - 2 * price() + price(99.9)) / 0.01,
        "theta": (price(maturity=0.8 - h) - price(maturity=0.8 + h)) / (2 * h),
        "rho": (price(rate=0.03 + h) - price(rate=0.03 - h)) / (2 * h),
    }
    for name, value in expected.items():
        assert getattr(found, name) == pytest.approx(float(value), rel=1e-3), name


@pytest.mark.parametrize(
    "contract",
    [
        jp.Bermudan(strike=100, maturity=1, dates=4),
        jp.Barrier(strike=100, maturity=1, dates=4, lower=80),
        jp.ForwardStart(moneyness=1, start=0.5, maturity=1),
    ],
)
def test_what_needs_dynamics_is_refused(contract):
    with pytest.raises(ValueError, match="no dynamics"):
        jp.price(MODEL, contract, MARKET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"means": MEANS[::-1]}, "calendar arbitrage"),
        ({"stds": STDS[::-1]}, "not fall"),
        ({"times": [1]}, "a row for"),
    ],
)
def test_arbitrage_cannot_be_constructed(change, message):
    with pytest.raises(ValueError, match=message):
        jp.Mixture(**{"times": [0.5, 1], "means": MEANS, "weights": [WEIGHTS] * 2, "stds": STDS} | change)


def test_an_event_adds_its_variance_from_its_own_time_on():
    model, times = jp.BlackScholes(sigma=0.2) + jp.Events([0.5, 2], [0.1, 0.3]), np.array([0.49, 0.5, 1])
    vols = np.sqrt(0.04 + np.array([0, 0.01, 0.01]) / times)
    expected = black_scholes(100, 105, times, 0.03, 0.01, vols)["price"]
    np.testing.assert_allclose(
        jp.price(model, jp.European(strike=105, maturity=times), MARKET), expected, atol=1e-6
    )
    later = jp.price(model, jp.ForwardStart(moneyness=1, start=[0.25, 0.5], maturity=1), MARKET)
    spans = np.array([0.75, 0.5])
    forward = black_scholes(100, 100, spans, 0.03, 0.01, np.sqrt(0.04 + np.array([0.01, 0]) / spans))["price"]
    np.testing.assert_allclose(later, forward * np.exp(-0.01 * (1 - spans)), atol=1e-6)
    moves = np.diff(np.log(jp.simulate(model, MARKET, times, paths=20_000).spot))
    np.testing.assert_allclose(moves.var(axis=0), [0.04 * 0.49, 0.0104, 0.02], rtol=0.04)


CONSTRAINED = [
    jp.SVCJ(
        v0=0.04,
        kappa=2,
        theta=0.05,
        sigma=0.5,
        rho=-0.7,
        intensity=1,
        jump_mean=-0.1,
        jump_std=0.1,
        variance_jump_mean=0.05,
        jump_rho=-0.4,
    ),
    jp.NIG(alpha=10, beta=-3, delta=0.3) + jp.Events([0.5], [0.1]),
    jp.VarianceGamma(sigma=0.2, nu=0.3, theta=-0.1)
    + jp.Jumps(intensity=0, size=jp.Uniform(low=-0.1, high=0.1)),
    jp.CGMY(C=1, G=5, M=10, Y=0.5),
]


@pytest.mark.parametrize("model", CONSTRAINED)
def test_any_unconstrained_numbers_give_a_model_that_its_constructor_takes(model):
    free, random = jp.to_unconstrained(model), np.random.default_rng(0)
    np.testing.assert_allclose(
        np.hstack(jax.tree.leaves(jp.from_unconstrained(free))), np.hstack(jax.tree.leaves(model)), atol=1e-12
    )
    for _ in range(20):
        moved = jp.from_unconstrained(jax.tree.map(lambda x: x + 3 * random.normal(size=x.shape), free))
        rebuilt = jp.from_dict(jp.to_dict(moved))
        assert type(rebuilt) is type(model) and jp.to_dict(rebuilt) != jp.to_dict(model)


def test_an_events_time_is_out_of_an_optimisers_reach():
    free = jax.tree.map(lambda x: x + 1, jp.to_unconstrained(jp.Events([0.5], [0.1])))
    moved = jax.jit(jp.from_unconstrained)(free)
    assert moved.times == 0.5 and moved.stds == pytest.approx(0.1 * np.e)
