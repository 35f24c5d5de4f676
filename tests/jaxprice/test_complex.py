import jax
import mpmath
import numpy as np
import pytest

from jaxprice._numerics import complex as cx

rng = np.random.default_rng(0)
POINTS = np.exp(rng.uniform(-12, 4, 2000) + 1j * rng.uniform(-np.pi, np.pi, 2000))
POINTS = np.append(POINTS, [1, -1, 1j, -1j, -2.5, 1 + 1e-9j])


@pytest.mark.parametrize(
    ("ours", "exact", "slope"),
    [
        (cx.exp, np.exp, np.exp),
        (cx.sqrt, np.sqrt, lambda z: 0.5 / np.sqrt(z)),
        (cx.reciprocal, np.reciprocal, lambda z: -1 / z**2),
    ],
)
def test_functions_and_derivatives_agree_with_numpy(ours, exact, slope):
    value, derivative = jax.jvp(ours, (POINTS,), (np.ones_like(POINTS),))
    allowed = 2e-15 * (1 + np.abs(POINTS))
    assert (np.abs(value / exact(POINTS) - 1) < allowed).all()
    assert (np.abs(derivative / slope(POINTS) - 1) < allowed).all()


def test_log_takes_the_principal_branch():
    np.testing.assert_allclose(cx.log(POINTS), np.log(POINTS), rtol=5e-16, atol=1e-15)
    assert cx.log(np.array(0j)).real == -np.inf


@pytest.mark.parametrize(("ours", "exact"), [(cx.log1prel, mpmath.log1p), (cx.exprel, mpmath.expm1)])
def test_quotients_are_smooth_through_zero(ours, exact):
    points = POINTS[:300]
    np.testing.assert_allclose(ours(points), [complex(exact(z) / z) for z in points], rtol=3e-13)
    value, slope = jax.jvp(ours, (np.array(0j),), (np.array(1 + 0j),))
    assert (value, abs(slope)) == (1, 0.5)


@pytest.mark.parametrize(
    ("ours", "exact", "slope"),
    [(lambda w: cx.log1p(w, 1 + w), mpmath.log1p, lambda w: 1 / (1 + w)), (cx.expm1, mpmath.expm1, np.exp)],
)
def test_small_values_keep_their_digits(ours, exact, slope):
    points = POINTS[:300]
    value, derivative = jax.jvp(ours, (points,), (np.ones_like(points),))
    np.testing.assert_allclose(value, [complex(exact(z)) for z in points], rtol=3e-13)
    np.testing.assert_allclose(derivative, slope(points), rtol=3e-13)
