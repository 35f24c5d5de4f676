"""Bermudans, Americans and barriers. Compiling is the cost, so tests share shapes where they can."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxprice as jp
from tests.support.americans import quantlib_american

CASES = json.loads((Path(__file__).parents[1] / "reference" / "exotics.json").read_text())
STRIKES = np.array([90.0, 100.0, 110.0])
BLACK_SCHOLES = jp.BlackScholes(sigma=0.2)


def black(spot, strike, t, r, q, call, sigma=0.2):
    sign, s = (1 if call else -1), sigma * np.sqrt(t)
    d = (np.log(spot / strike) + (r - q) * t) / s + s / 2
    legs = spot * np.exp(-q * t), strike * np.exp(-r * t)
    return sign * (legs[0] * stats.norm.cdf(sign * d) - legs[1] * stats.norm.cdf(sign * (d - s)))


def two_dates(value, r, q, kinks, spot=100.0, sigma=0.2, step=0.5):
    """The expectation of `value(S)` at the first of two dates, by quadrature between its kinks."""
    mean, s = np.log(spot) + (r - q - sigma**2 / 2) * step, sigma * np.sqrt(step)
    points = [(np.log(kink) - mean) / s for kink in kinks]
    total = integrate.quad(
        lambda x: value(np.exp(mean + s * x)) * np.exp(-x * x / 2),
        -12,
        12,
        points=points,
        epsabs=1e-12,
        epsrel=1e-13,
    )[0]
    return np.exp(-r * step) * total / np.sqrt(2 * np.pi)


def two_date_bermudan(strike, call, r, q, spot=100.0, sigma=0.2, maturity=1.0):
    """`r` and `q` hold the forward rates of the two periods."""

    def held(s):
        return black(s, strike, maturity / 2, r[1], q[1], call, sigma)

    def gain(s):
        return (s - strike if call else strike - s) - held(s)

    grid = np.geomspace(20, 500, 200)
    kinks = [optimize.brentq(gain, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(gain(grid) > 1e-11))]
    return two_dates(lambda s: held(s) + max(gain(s), 0), r[0], q[0], kinks, spot, sigma, maturity / 2)


def curve(forwards):
    return jp.ZeroCurve(times=[0.5, 1.0], rates=[forwards[0], np.mean(forwards)])


@pytest.mark.parametrize("case", [c for c in CASES if c["contract"] != "European"], ids=lambda c: c["name"])
def test_published_prices(case):
    terms = dict(case["terms"])
    if case["contract"] == "Barrier":  # Barriers out of reach let every case share one program.
        terms = {"lower": 0, "upper": 1e9} | terms
    fields = {name: case[name] for name in ("strike", "maturity", "call")}
    option = getattr(jp, case["contract"])(**fields, **terms)
    price = jp.price(jp.from_dict(case["model"]), option, jp.Market(**case["market"]))
    np.testing.assert_allclose(price, case["price"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("call", [False, True])
@pytest.mark.parametrize(
    ("r", "q"),
    [
        ((0.08, 0.08), (0.03, 0.03)),
        ((0.01, 0.12), (0.02, 0.15)),
        ((0.0, 0.0), (0.0, 0.0)),
        ((0.05, -0.03), (0, -0.06)),
    ],
    ids=["flat", "curves", "no rates", "two boundaries"],
)
def test_two_date_bermudan_against_quadrature(r, q, call):
    r, q = (q, r) if call else (r, q)
    option = jp.Bermudan(strike=STRIKES, maturity=1, dates=2, call=call)
    result = jp.evaluate(BLACK_SCHOLES, option, jp.Market(spot=100, rate=curve(r), dividend=curve(q)))
    miss = np.abs(result.price - np.array([two_date_bermudan(strike, call, r, q) for strike in STRIKES]))
    assert result.converged.all() and (miss <= result.error + 1e-10).all() and (result.error <= 1e-6).all()


def test_one_date_is_the_european_and_extreme_strikes_stand_alone():
    market = jp.Market(spot=100, rate=curve((0.05, 0.05)), dividend=curve((0.02, 0.02)))
    for call in (False, True):
        for strikes in (STRIKES, np.array([1e-9, 100.0, 900.0])):
            option = jp.Bermudan(strike=strikes, maturity=1, dates=1, call=call)
            expected = black(100, strikes, 1, 0.05, 0.02, call)
            np.testing.assert_allclose(jp.price(BLACK_SCHOLES, option, market), expected, rtol=0, atol=1e-6)


@pytest.mark.slow
def test_greeks_pass_through_the_exercise_boundary():
    def exact(spot=100.0, sigma=0.2, maturity=1.0, rate=0.08):
        return two_date_bermudan(110, False, (rate, rate), (0.01, 0.01), spot, sigma, maturity)

    def slope(function, x, h):
        return (8 * (function(x + h) - function(x - h)) - function(x + 2 * h) + function(x - 2 * h)) / (
            12 * h
        )

    def delta(spot=100.0, sigma=0.2):
        return slope(lambda spot: exact(spot, sigma), spot, 0.1)

    def vega(sigma=0.2):
        return slope(lambda sigma: exact(sigma=sigma), sigma, 1e-3)

    option = jp.Bermudan(strike=110, maturity=1, dates=2, call=False)
    found = jp.greeks(BLACK_SCHOLES, option, jp.Market(spot=100, rate=0.08, dividend=0.01), jp.COS(terms=256))
    expected = {
        "delta": delta(),
        "gamma": slope(delta, 100.0, 0.1),
        "theta": -slope(lambda t: exact(maturity=t), 1.0, 1e-3),
        "rho": slope(lambda r: exact(rate=r), 0.08, 1e-3),
        "vega": vega(),
        "vanna": slope(lambda sigma: delta(sigma=sigma), 0.2, 1e-3),
        "volga": slope(vega, 0.2, 1e-3),
    }
    for name, value in expected.items():
        assert getattr(found, name) == pytest.approx(value, rel=1e-6), name


def test_a_bad_element_spoils_nothing_under_jit_vmap_and_grad():
    def price(sigma, lower):
        option = jp.Barrier(strike=100, maturity=1, dates=2, lower=lower)
        return jp.price(
            jp.BlackScholes(sigma=sigma), option, jp.Market(spot=100, rate=0.05), jp.COS(terms=256)
        )

    def exact(sigma=0.2, lower=90.0):
        def value(s):
            # The barrier is below the strike, so at maturity it knocks out nothing of value.
            return black(s, 100, 0.5, 0.05, 0, True, sigma) * (s > lower)

        return two_dates(value, 0.05, 0, [lower], sigma=sigma)

    both = jax.jit(jax.vmap(jax.value_and_grad(price, (0, 1)), (0, None)))
    values, (by_sigma, by_lower) = both(np.array([0.2, -1.0]), 90.0)
    assert np.isnan(values[1]) and np.isnan(by_sigma[1])
    assert values[0] == pytest.approx(exact(), abs=1e-6)
    assert by_sigma[0] == pytest.approx((exact(sigma=0.20001) - exact(sigma=0.19999)) / 2e-5, rel=1e-6)
    assert by_lower[0] == pytest.approx((exact(lower=90.001) - exact(lower=89.999)) / 2e-3, rel=1e-6)


def test_double_barriers_in_and_out():
    r, q, lower, upper = 0.05, 0.02, 85.0, 120.0

    def knocked_out(call):
        def last(s):
            far = upper if call else lower
            beyond = stats.norm.cdf((1 if call else -1) * (np.log(s / far) + (r - q - 0.02) / 2) / 0.02**0.5)
            spread = black(s, 100, 0.5, r, q, call) - black(s, far, 0.5, r, q, call)
            return (spread - abs(far - 100) * np.exp(-r / 2) * beyond) * (lower < s < upper)

        return two_dates(last, r, q, [lower, upper])

    terms = {
        "strike": 100,
        "dates": 2,
        "lower": lower,
        "upper": upper,
        "call": [True, False],
        "maturity": [[1], [0]],
    }
    market, out = jp.Market(spot=100, rate=r, dividend=q), np.array([knocked_out(True), knocked_out(False)])
    whole = np.array([black(100, 100, 1, r, q, call) for call in (True, False)])
    for knock, expected in (("out", out), ("in", whole - out)):
        prices = jp.price(BLACK_SCHOLES, jp.Barrier(**terms, knock=knock), market, jp.COS(terms=512))
        np.testing.assert_allclose(prices, [expected, [0, 0]], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("days", "r", "q", "sigma", "call"),
    [
        (365, 0.05, 0, 0.2, False),
        (30, 0.05, 0.02, 0.3, False),
        (730, 0.02, 0.07, 0.4, True),
        (365, 0.03, 0, 0.2, True),
    ],
)
def test_american_against_quantlib(days, r, q, sigma, call):
    strikes = np.linspace(70, 150, 17)
    option = jp.American(strike=strikes, maturity=days / 365, call=call)
    prices = jp.price(jp.BlackScholes(sigma=sigma), option, jp.Market(spot=100, rate=r, dividend=q), jp.COS())
    expected = [quantlib_american(strike, days, r, q, sigma, call) for strike in strikes]
    np.testing.assert_allclose(prices, expected, rtol=0, atol=1e-3)
    assert (prices >= (100 - strikes if call else strikes - 100)).all()


@pytest.mark.slow
def test_american_delta_and_vega_against_quantlib():
    def price(spot, sigma):
        option, market = jp.American(strike=110, maturity=1, call=False), jp.Market(spot=spot, rate=0.05)
        return jp.price(jp.BlackScholes(sigma=sigma), option, market, jp.COS(terms=512))

    def exact(spot=100.0, sigma=0.2):
        return quantlib_american(110 * 100 / spot, 365, 0.05, 0, sigma, False) * spot / 100

    delta, vega = jax.grad(price, (0, 1))(100.0, 0.2)
    assert delta == pytest.approx((exact(100.01) - exact(99.99)) / 0.02, rel=2e-4)
    assert vega == pytest.approx((exact(sigma=0.2001) - exact(sigma=0.1999)) / 2e-4, rel=2e-4)


def test_too_few_terms_are_reported():
    option, market = jp.Barrier(strike=100, maturity=1, dates=252, lower=90), jp.Market(spot=100, rate=0.05)
    with pytest.warns(jp.AccuracyWarning, match="Raise terms"):
        assert np.isnan(jp.price(BLACK_SCHOLES, option, market, jp.COS(terms=64)))


def test_clear_errors():
    option, market = jp.American(strike=100, maturity=1), jp.Market(spot=100, rate=0.05)
    with pytest.raises(ValueError, match="needs a Lévy model, and Heston is not one"):
        jp.price(jp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.5, rho=0), option, market, jp.COS())
    with pytest.raises(ValueError, match="Quadrature cannot price American"):
        jp.price(BLACK_SCHOLES, option, market, jp.Quadrature())
    for terms, message in [
        ({"dates": 2.5, "lower": 80}, "whole number"),
        ({"dates": 0, "lower": 80}, "dates must be in"),
        ({"dates": 12}, "give lower, upper or both"),
        ({"dates": 12, "lower": 120, "upper": 80}, "lower must be < upper, got 120 and 80"),
        ({"dates": 12, "lower": 80, "knock": "up"}, "'out' or 'in'"),
    ]:
        with pytest.raises(ValueError, match=message):
            jp.Barrier(strike=100, maturity=1, **terms)


@pytest.mark.parametrize(
    ("vol", "rate", "expected"),
    [pytest.param(0.02, 0.3, 0.024517, marks=pytest.mark.slow), (0.003, 0.05, 0.003311)],
)
def test_an_american_whose_carry_is_large_against_its_vol(vol, rate, expected):
    """From QuantLib's QdFpAmericanEngine. They are close to the perpetual put's `K σ² / (2 r e)`."""
    option, market = jp.American(strike=100, maturity=1, call=False), jp.Market(spot=100, rate=rate)
    for method in (None, jp.BackwardCOS()):
        result = jp.evaluate(jp.BlackScholes(sigma=vol), option, market, method)
        assert result.converged and abs(result.price - expected) <= result.error <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jp.Merton(sigma=0.003, intensity=1e-4, jump_mean=0.05, jump_std=0.01),
        jp.VarianceGamma(sigma=0.003, nu=1e-5, theta=0),
    ],
    ids=["rare jumps", "small jumps"],
)
def test_nor_is_it_missed_under_a_model_that_is_nearly_the_same(model):
    """By symmetry, the call with rate and yield exchanged is worth the put."""
    option, market = jp.American(strike=100, maturity=1), jp.Market(spot=100, rate=0, dividend=0.05)
    result = jp.evaluate(model, option, market)
    assert abs(result.price - 0.003311) <= result.error + 1e-4
