import json
from pathlib import Path

import jax
import mpmath
import numpy as np
import pytest

import jaxprice as jp

CASES = json.loads((Path(__file__).parents[1] / "reference" / "exotics.json").read_text())
ROUGH = {"v0": 0.04, "kappa": 0.3, "theta": 0.04, "sigma": 0.4, "rho": -0.7, "hurst": 0.1}
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
MARKET = jp.Market(spot=100, rate=0.03)


def power_series(z, t, v0, kappa, theta, sigma, rho, hurst, terms=120):
    """The log transform from the solution's series in `t^α`, which converges for short times."""
    alpha, gamma, z = mpmath.mpf(hurst) + 0.5, mpmath.gamma, mpmath.mpc(z)
    v0, kappa, theta, sigma, rho, t = map(mpmath.mpf, (v0, kappa, theta, sigma, rho, t))
    h, total = [0], 0
    for k in range(terms):
        square = mpmath.fdot(h, h[::-1])
        rate = (z * z - z) / 2 * (k == 0) - (kappa - rho * sigma * z) * h[k] + sigma**2 / 2 * square
        total += (v0 * rate + kappa * theta * h[k]) * t ** (k * alpha + 1) / (k * alpha + 1)
        h.append(rate * gamma(k * alpha + 1) / gamma((k + 1) * alpha + 1))
    return total


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["model"]["type"] == "RoughHeston"], ids=lambda c: str(c["maturity"])
)
def test_quantlib_prices(case):
    option = jp.European(strike=case["strike"], maturity=case["maturity"])
    prices = jp.price(jp.from_dict(case["model"]), option, jp.Market(**case["market"]))
    np.testing.assert_allclose(prices, case["price"], rtol=0, atol=1e-5)


@pytest.mark.parametrize("maturity", [1 / 365, 0.1, 1.0, 10.0])
def test_hurst_one_half_is_heston(maturity):
    option = jp.European(strike=[75, 100, 130], maturity=maturity)
    result = jp.evaluate(jp.RoughHeston(**HESTON, hurst=0.5), option, MARKET)
    exact = jp.price(jp.Heston(**HESTON), option, MARKET, jp.COS(tol=1e-12))
    assert result.converged.all() and (np.abs(result.price - exact) <= result.error + 1e-10).all()


@pytest.mark.parametrize(
    ("z", "t", "hurst"), [(0.5 + 2j, 0.5, 0.1), (0.5 + 100j, 1e-4, 0.02), (-1.5, 0.3, 0.37)]
)
def test_transform_and_its_derivatives_against_the_power_series(z, t, hurst):
    given = ROUGH | {"hurst": hurst}
    value, slopes = transform_and_slopes(jp.RoughHeston(**given), complex(z), t)
    with mpmath.workdps(30):
        exact = power_series(z, t, **given)
        assert complex(value) == pytest.approx(complex(exact), rel=1e-10)
        for name in given:
            moved = power_series(z, t, **given | {name: given[name] + mpmath.mpf("1e-12")})
            assert complex(getattr(slopes, name)) == pytest.approx(
                complex((moved - exact) * 1e12), rel=1e-6
            ), name


@jax.jit
def transform_and_slopes(model, z, t):
    return model.log_transform(z, t), jax.jacfwd(lambda model: model.log_transform(z, t))(model)


def test_stable_at_any_frequency():
    z, t = 0.5 + 1j * np.geomspace(1, 1e9, 60), np.array([[1e-5], [0.02], [30.0]])
    for hurst in (0.01, 0.25, 0.5):
        heights = jp.RoughHeston(**ROUGH | {"hurst": hurst, "rho": -0.95}).log_transform(z, t).real
        assert (heights < 0).all() and (np.diff(heights) < 0).all()


def test_infinite_moments_are_not_finite():
    z, t = (
        np.concatenate([-np.geomspace(0.1, 1e4, 30), 1 + np.geomspace(0.1, 1e4, 30)]),
        np.array([[0.1], [1], [10]]),
    )
    rough = np.isfinite(jp.RoughHeston(**HESTON, hurst=0.5).log_transform(z, t))
    exact = np.isfinite(jp.Heston(**HESTON).log_transform(z, t))
    assert not (rough & ~exact).any() and (exact & ~rough).sum() <= 3


def test_the_solver_error_is_in_the_estimate():
    wild = HESTON | {"sigma": 2.0, "rho": -0.9}
    option = jp.European(strike=[75, 100, 130], maturity=10.0)
    result = jp.evaluate(jp.RoughHeston(**wild, hurst=0.5, nodes=16), option, MARKET, jp.COS(fallback=False))
    miss = np.abs(result.price - jp.price(jp.Heston(**wild), option, MARKET, jp.COS(tol=1e-12)))
    assert miss.max() > 1e-6 and (miss <= result.error).all() and not result.converged.any()


@pytest.mark.slow
def test_gradient_in_hurst():
    option = jp.European(strike=[75, 100, 130], maturity=1.0)

    def total(hurst, method=None):
        return jp.price(jp.RoughHeston(**ROUGH | {"hurst": hurst}), option, MARKET, method).sum()

    difference = (total(0.101) - total(0.099)) / 0.002
    assert jax.grad(total)(0.1, jp.COS(fallback=False)) == pytest.approx(float(difference), rel=1e-4)


def test_ranges_and_saving():
    with pytest.raises(ValueError, match=r"hurst must be in \(0, 0.5\], got 0.7"):
        jp.RoughHeston(**ROUGH | {"hurst": 0.7})
    with pytest.raises(ValueError, match="nodes must be a whole number"):
        jp.RoughHeston(**ROUGH, nodes=2)
    assert jp.to_dict(jp.RoughHeston(**ROUGH)) == {"type": "RoughHeston", **ROUGH}
    assert jp.from_dict(jp.to_dict(jp.RoughHeston(**ROUGH, nodes=48))).nodes == 48
