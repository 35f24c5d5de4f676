"""Transforms whose textbook formulas cancel, which single precision cannot afford."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma

import jaxprice as jp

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


def lewis_call(exponent, strike):
    """With a diffusion of 10% beside the jumps."""

    def integrand(u):
        z = 0.5 + 1j * u
        cumulant = T * (exponent(z) - z * exponent(1.0) + 0.005 * (z * z - z))
        return np.exp(cumulant + (1 - z) * np.log(strike)).real / (u * u + 0.25)

    return 1 - quad(integrand, 0, 40, epsabs=1e-9, limit=200)[0] / np.pi


@pytest.mark.parametrize("case", CASES)
def test_many_small_jumps(case):
    model, exponent = CASES[case]
    with jax.enable_x64(False):
        option, market = jp.European(strike=STRIKES, maturity=T), jp.Market(spot=1, rate=0)
        found = jp.price(jp.BlackScholes(sigma=0.1) + model, option, market)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, [lewis_call(exponent, k) for k in STRIKES], rtol=0, atol=1e-5)
