"""How models compose, collapse, check their inputs and are saved."""

import json
import re

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxprice as jp
from tests.support.cases import HESTON, MARKET, MODELS, NORMAL_JUMPS, load, spikes

U = np.array([0.3, 2.0, 11.0, 1.0 - 0.5j])
heston, diffusion = jp.Heston(**HESTON), jp.BlackScholes(sigma=0.2)
jumps = jp.Jumps(intensity=0.4, size=jp.Normal(mean=-0.12, std=0.18))
rate = jp.CIRRate(r0=0.03, kappa=0.5, theta=0.02, sigma=0.2)
steady = jp.CIR(x0=1, kappa=2, theta=1, sigma=0)
first_variance = jp.Heston(v0=0.06, kappa=1.5, theta=0.08, sigma=0.15, rho=-0.5)
crash = jp.Jumps(intensity=0.5, size=jp.Normal(mean=-0.1, std=0.15))

COLLAPSES = {
    "bates": (jp.Bates(**HESTON, **NORMAL_JUMPS), heston + jumps),
    "bates without jumps": (jp.Bates(**HESTON, **NORMAL_JUMPS | {"intensity": 0}), heston),
    "steady heston": (jp.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=-0.5), diffusion),
    "svcj": (jp.SVCJ(**HESTON, **NORMAL_JUMPS, variance_jump_mean=0, jump_rho=-1), heston + jumps),
    "svcj without price jumps": (
        jp.SVCJ(**HESTON, intensity=1, jump_mean=0, jump_std=0, variance_jump_mean=0.05, jump_rho=0),
        jp.Heston(**HESTON, jumps=spikes(0.05)),
    ),
    "time-changed diffusion": (
        jp.TimeChanged(driver=diffusion, clock=jp.CIR(x0=1, kappa=1.5, theta=1.25, sigma=3), rho=-0.7),
        heston,
    ),
    "steady clock": (jp.TimeChanged(driver=jumps, clock=steady), jumps),
    "variance gamma": (jp.VarianceGamma(sigma=0.2, nu=0, theta=-0.3), diffusion),
    "narrow uniform": (
        jp.Jumps(intensity=1, size=jp.Uniform(low=0.1, high=0.1)),
        jp.Jumps(intensity=1, size=jp.Fixed(value=0.1)),
    ),
    "vasicek": (jp.Vasicek(r0=0.01, kappa=0.3, theta=0.08, sigma=0.02), jp.HullWhite(kappa=0.3, sigma=0.02)),
    "li and wang": (jp.papers.li_wang(sigma=0.2, lambda_1=0, lambda_=0, sigma_r=0), diffusion),
    "chang and wang": (
        jp.papers.chang_wang(v2=0, theta_2=0, lambda_=0, theta_lambda=0, eta=0),
        first_variance,
    ),
    "pinkham and sattayatham": (jp.papers.pinkham_sattayatham(sigma_v=0, sigma_r=0), diffusion + crash),
    "makate and sattayatham": (jp.papers.makate_sattayatham(**HESTON, lambda_v=0), heston + crash),
    "anyanwu and kalu": (jp.papers.anyanwu_kalu(sigma=0, rate_c=0), jp.CGMY(C=5, G=18, M=35, Y=0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COLLAPSES)
def test_a_model_collapses_when_a_factor_is_switched_off(name):
    rich, simple = (jp.characteristic_function(model, U, 1.7) for model in COLLAPSES[name])
    np.testing.assert_allclose(rich, simple, atol=1e-12)


def test_characteristic_function_of_black_scholes():
    expected = np.exp(-(0.2**2) * 1.7 * (U * U + 1j * U) / 2)
    np.testing.assert_allclose(jp.characteristic_function(diffusion, list(U), 1.7), expected, rtol=1e-14)


def test_bonds_agree_with_quantlib():
    times = [0.0, 0.1, 2.0, 30.0]
    vasicek = jp.Vasicek(r0=0.03, kappa=0.4, theta=0.05, sigma=0.05)
    for ours, peer in (
        (vasicek, ql.Vasicek(0.03, 0.4, 0.05, 0.05)),
        (rate, ql.CoxIngersollRoss(0.03, 0.02, 0.5, 0.1)),
    ):
        ours = jp.from_dict(jp.to_dict(ours) | ({"sigma": 0.1} if ours is rate else {}))
        np.testing.assert_allclose(
            jp.discount(ours, times), [peer.discountBond(0, t, 0.03) for t in times], rtol=1e-12
        )


def test_the_gaussian_bond_without_mean_reversion():
    model = jp.Vasicek(r0=0.03, kappa=0, theta=0.05, sigma=0.02)
    assert jp.discount(model, 10.0) == pytest.approx(np.exp(-0.3 + 0.02**2 * 1000 / 6), rel=1e-14)
    # To first order, the mean gains kappa (theta - r0) t²/2 and the variance loses kappa sigma² t⁴/4.
    slope = jax.grad(lambda m: jax.numpy.log(jp.discount(m, 10.0)))(model).kappa
    assert slope == pytest.approx(-0.02 * 50 - 0.02**2 * 1e4 / 8, rel=1e-12)


@pytest.mark.parametrize("short_rate", [jp.HullWhite(kappa=0.1, sigma=0.03), rate], ids=["hull_white", "cir"])
def test_a_short_rate_reprices_the_market_curve(short_rate):
    times, rates = np.array([0.5, 2.0, 10.0]), np.array([-0.005, 0.02, 0.035])
    market = jp.Market(spot=100, rate=jp.ZeroCurve(times=times, rates=rates))
    both = jp.price(
        diffusion + short_rate, jp.Digital(strike=110, maturity=times, call=[[True], [False]]), market
    )
    np.testing.assert_allclose(both.sum(axis=0), np.exp(-rates * times), rtol=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_models_survive_json(name):
    saved = json.loads(json.dumps(jp.to_dict(MODELS[name])))
    rebuilt = jp.from_dict(saved)
    assert jax.tree.structure(rebuilt) == jax.tree.structure(MODELS[name])
    assert all(map(np.array_equal, jax.tree.leaves(rebuilt), jax.tree.leaves(MODELS[name])))


@pytest.mark.parametrize(("paper", "case"), [(jp.papers.li_wang, 0), (jp.papers.chang_wang, 1)])
def test_the_papers_defaults_are_their_printed_examples(paper, case):
    expected = jp.from_dict(load("hybrids")[case]["model"])
    assert jax.tree.structure(paper()) == jax.tree.structure(expected)
    np.testing.assert_allclose(jax.tree.leaves(paper()), jax.tree.leaves(expected), rtol=1e-14)


def test_constructors_take_keywords_and_ordinary_containers():
    assert jp.European(
        strike=pd.Series([90, 100]), maturity=[[1], [2]], call=np.array([True, False])
    ).shape == (2, 2)
    with pytest.raises(TypeError):
        jp.BlackScholes(0.2)
    with pytest.raises(AttributeError):
        heston.kappa = 2.0
    assert (heston + jumps + diffusion).parts == (heston, jumps, diffusion)


atm = jp.European(strike=100, maturity=1)
MISTAKES = {
    "v0 must be finite and >= 0, got -0.04": lambda: jp.Heston(**HESTON | {"v0": -0.04}),
    "rho must be in [-1, 1], got 1.2": lambda: jp.Heston(**HESTON | {"rho": 1.2}),
    "sigma must be finite and >= 0, got nan": lambda: jp.BlackScholes(sigma=np.nan),
    "sigma must be a real number": lambda: jp.BlackScholes(sigma="0.2"),
    "strike must be finite and >= 0, got -5 (at index 1)": lambda: jp.European(strike=[1, -5], maturity=1),
    "call must be True or False": lambda: jp.European(strike=1, maturity=1, call="put"),
    "spot must be finite and > 0, got 0": lambda: jp.Market(spot=0),
    "maturity has shape (2,), strike has shape (3,)": lambda: jp.European(strike=[1, 2, 3], maturity=[1, 2]),
    "spot has shape (2,)": lambda: jp.price(
        heston, jp.European(strike=[1, 2, 3], maturity=1), jp.Market(spot=[1, 2], rate=0)
    ),
    "strictly increasing": lambda: jp.ZeroCurve(times=[2, 1], rates=[0, 0]),
    "eta_up must be finite and > 1, got 1": lambda: jp.Kou(
        sigma=0.1, intensity=1, p=0.4, eta_up=1, eta_down=5
    ),
    "must be < 1, got 1.04: otherwise the forward": lambda: jp.VarianceGamma(sigma=0.2, nu=2, theta=0.5),
    "beta + 1 must be < alpha": lambda: jp.NIG(alpha=2, beta=1.5, delta=1),
    "GammaJumps in the price must be > 1": lambda: jp.price(
        diffusion + jp.GammaJumps(c=1, decay=0.5), atm, MARKET
    ),
    "Exponential jumps in the price must be < 1": lambda: jp.TimeChanged(driver=spikes(2), clock=steady),
    "jump_rho × variance_jump_mean": lambda: jp.SVCJ(
        **HESTON, **NORMAL_JUMPS, variance_jump_mean=0.5, jump_rho=3
    ),
    "got -1: otherwise the forward": lambda: jp.papers.anyanwu_kalu(lambda_minus=-1),
    "downward jumps": lambda: jp.papers.anyanwu_kalu(rate_lambda_plus=1),
    "Normal sizes can be negative": lambda: jp.Heston(**HESTON, jumps=jumps),
    "VarianceGamma moves both ways": lambda: jp.CIR(
        x0=1, kappa=1, theta=1, sigma=1, jumps=MODELS["variance_gamma"]
    ),
    "would drift below zero": lambda: jp.papers.li_wang(x=jp.Exponential(mean=0.5)),
    "only one short rate": lambda: diffusion + rate + jp.HullWhite(kappa=0.1, sigma=0.01),
    "must be a Lévy model": lambda: jp.TimeChanged(driver=heston, clock=steady),
    "Heston has no short rate": lambda: jp.price(heston, atm, jp.Market(spot=100)),
    "from the market's curve": lambda: jp.price(MODELS["chang_wang"], atm, jp.Market(spot=100)),
    "maturity must be finite and >= 0": lambda: jp.discount(rate, -1),
    "Did you mean 'Heston'": lambda: jp.from_dict({"type": "heston"}),
    "It takes sigma": lambda: jp.from_dict({"type": "BlackScholes", "vol": 0.2}),
    "tol must be a number > 0": lambda: jp.COS(tol=0),
    "interval must be (a, b)": lambda: jp.COS(interval=(1, -1)),
    "damping must be > -1": lambda: jp.FFT(damping=0),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ValueError, match=re.escape(message)):
        MISTAKES[message]()
