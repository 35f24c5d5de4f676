"""Published prices, and prices computed by a separate program. Each case names its source."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxprice as jp
from tests.support.cases import cases, inputs

compiled = jax.jit(jp.evaluate)
SLOW_DECAY = ("Heston", "VarianceGamma")


def misses(prices, case):
    return np.abs(np.asarray(prices)[: len(case["price"])] - case["price"])


@pytest.mark.parametrize("case", cases("core", "published", "hybrids", "corners"))
def test_default_method(case):
    assert misses(jp.price(*inputs(case)), case).max() <= case["tol"]


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("published", "corners"))
def test_default_method_under_jit(case):
    result = compiled(*inputs(case))
    assert result.converged.all()
    assert misses(result.price, case).max() <= case["tol"]


@pytest.mark.parametrize("case", cases("core"))
@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (None, 1e-6),
        (jp.COS(tol=1e-4), 1e-2),
        (jp.FFT(), 1e-4),
        (jp.GilPelaez(), 1e-5),
        (jp.COS(terms=1024), 1e-6),
    ],
    ids=["default", "loose", "fft", "gil_pelaez", "fixed_cos"],
)
def test_each_method_is_within_its_tolerance_and_its_estimate(case, method, tolerance):
    result = jp.evaluate(*inputs(case), method)
    assert result.converged.all()
    assert result.error.max() <= tolerance
    # The references are good to about 1e-12.
    assert (misses(result.price, case) <= result.error[:5] + 2e-12).all()


@pytest.mark.parametrize("case", cases("greeks"))
def test_greeks(case):
    result = jp.greeks(*inputs(case))
    found = [
        (getattr(result, name), case[name])
        for name in ("price", "delta", "gamma", "theta", "rho")
        if name in case
    ]
    found += [(getattr(result.params, name), values) for name, values in case.get("params", {}).items()]
    for value, expected in found:
        np.testing.assert_allclose(value[:3], expected, rtol=case["rtol"], atol=case["atol"])


@pytest.mark.parametrize("case", [c for c in cases("corners") if c.values[0]["model"]["type"] in SLOW_DECAY])
def test_greeks_exist_in_the_corners_and_match_differences(case):
    """Theta, against differences of prices from the other method."""
    model, option, market = inputs(case)
    result = jp.greeks(model, option, market)
    assert result.converged.all()
    step = 1e-4 * option.maturity
    later, sooner = (
        jp.price(model, dataclasses.replace(option, maturity=option.maturity + h), market, jp.Quadrature())
        for h in (step, -step)
    )
    noise = 1e-12 * option.strike / step
    miss = np.abs(result.theta - (sooner - later) / (2 * step))
    assert (miss <= 1e-6 * (1 + np.abs(result.theta)) + noise).all()
