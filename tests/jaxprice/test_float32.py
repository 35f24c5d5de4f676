"""Transforms whose textbook formulas cancel, which single precision cannot afford."""

import jax
import numpy as np
import pytest
from scipy.special import gamma

import jaxprice as jp
from benchmarks.filon import lewis_puts

MANY, T, STRIKES = 1e4, 5.0, np.array([0.7, 1.0, 1.4])


def jumps(size, mgf):
    return jp.Jumps(intensity=MANY, size=size), lambda z: MANY * (mgf(z) - 1)


def cgmy(C, G, M, Y):
    def exponent(z):
        return C * gamma(-Y) * ((M - z) ** Y - M**Y + (G + z) ** Y - G**Y)

    return jp.CGMY(C=C, G=G, M=M, Y=Y), exponent


CASES = {
    "normal": jumps(jp.Normal(mean=-1e-4, std=2e-3), lambda z: np.exp(-1e-4 * z + 2e-6 * z * z)),
    "fixed": jumps(jp.Fixed(value=-5e-4), lambda z: np.exp(-5e-4 * z)),
    "exponential": jumps(jp.Exponential(mean=5e-4), lambda z: 1 / (1 - 5e-4 * z)),
    "double exponential": jumps(
        jp.DoubleExponential(p=0.5, eta_up=700, eta_down=600), lambda z: 350 / (700 - z) + 300 / (600 + z)
    ),
    "uniform": jumps(
        jp.Uniform(low=-3e-3, high=2.8e-3), lambda z: np.exp(-3e-3 * z) * np.expm1(5.8e-3 * z) / (5.8e-3 * z)
    ),
    "gamma": (jp.GammaJumps(c=MANY, decay=2000), lambda z: -MANY * np.log1p(-z / 2000)),
    "cgmy": cgmy(30, 150, 200, 0.3),
    "cgmy near one": cgmy(1, 150, 200, 1.2),
}


def lewis_calls(exponent):
    """With a diffusion of 10% beside the jumps."""

    def cumulant(_, z):
        return T * (exponent(z) - z * exponent(1.0) + 0.005 * (z * z - z))

    return lewis_puts(cumulant, np.log(STRIKES)[None])[0][0] + 1 - STRIKES


@pytest.mark.parametrize("case", CASES)
def test_many_small_jumps(case):
    model, exponent = CASES[case]
    with jax.enable_x64(False):
        option, market = jp.European(strike=STRIKES, maturity=T), jp.Market(spot=1, rate=0)
        found = jp.price(jp.BlackScholes(sigma=0.1) + model, option, market)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, lewis_calls(exponent), rtol=0, atol=1e-5)
