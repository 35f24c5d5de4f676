"""Reference cases, and one model of each kind."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxprice as jp

MARKET = jp.Market(spot=100.0, rate=0.03, dividend=0.01)
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
NORMAL_JUMPS = {"intensity": 0.4, "jump_mean": -0.12, "jump_std": 0.18}


def load(name):
    return json.loads((Path(__file__).parents[1] / "reference" / f"{name}.json").read_text())


def cases(*names):
    return [
        pytest.param(case, id=f"{name}-{i}-{case['name']}")
        for name in names
        for i, case in enumerate(load(name))
    ]


def inputs(case):
    """Every case gets eight strikes, by repeating its own, so that a model compiles once."""
    strikes = np.resize(case["strike"], max(8, len(case["strike"])))
    option = jp.European(strike=strikes, maturity=case["maturity"], call=case["call"])
    return jp.from_dict(case["model"]), option, jp.Market(**case["market"])


def spikes(mean, intensity=1.0):
    return jp.Jumps(intensity=intensity, size=jp.Exponential(mean=mean))


MODELS = {
    "black_scholes": jp.BlackScholes(sigma=0.2),
    "merton": jp.Merton(sigma=0.15, **NORMAL_JUMPS),
    "kou": jp.Kou(sigma=0.16, intensity=1, p=0.4, eta_up=10, eta_down=5),
    "variance_gamma": jp.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14),
    "nig": jp.NIG(alpha=15, beta=-5, delta=0.5),
    "cgmy": jp.CGMY(C=1, G=5, M=5, Y=0.6),
    "uniform_and_gamma": jp.BlackScholes(sigma=0.2)
    + jp.Jumps(intensity=2, size=jp.Uniform(low=-0.15, high=0.1))
    + jp.GammaJumps(c=0.5, decay=12),
    "heston": jp.Heston(**HESTON),
    "bates": jp.Bates(**HESTON, **NORMAL_JUMPS),
    "svcj": jp.SVCJ(**HESTON, **NORMAL_JUMPS, variance_jump_mean=0.05, jump_rho=-0.4),
    "piecewise_heston": jp.PiecewiseHeston(**HESTON | {"times": [0.7], "sigma": [0.6, 0.3]}),
    "li_wang": jp.papers.li_wang(sigma=0.15, k=1.0, a=0.08, sigma_r=0.2, x=jp.Exponential(mean=0.03)),
    "chang_wang": jp.papers.chang_wang(),
    "pinkham_sattayatham": jp.papers.pinkham_sattayatham(),
    "makate_sattayatham": jp.papers.makate_sattayatham(),
    "anyanwu_kalu": jp.papers.anyanwu_kalu(),
}


def contract_of(case):
    terms = {name: case[name] for name in ("strike", "call", "maturity") if name in case}
    return getattr(jp, case["contract"])(**terms, **case["terms"])
