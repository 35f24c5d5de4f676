"""Every part's paths against its transform. The two share no formula but the martingale drift."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from jaxprice._numerics import sampling

MARKET = jp.Market(spot=100, rate=0.0)
CURVE = jp.ZeroCurve(times=[0.5, 1, 3], rates=[0.01, 0.03, 0.05])
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.9, "rho": -0.7}
RATE = {"r0": 0.03, "kappa": 0.5, "theta": 0.05, "sigma": 0.3}
RISES = jp.Jumps(intensity=1.5, size=jp.Exponential(mean=0.08))

PARTS = {
    "kou": jp.Kou(sigma=0.1, intensity=3, p=0.3, eta_up=8, eta_down=5),
    "sizes": jp.Jumps(intensity=2, size=jp.Uniform(low=-0.3, high=0.1))
    + jp.Jumps(intensity=1, size=jp.Fixed(value=-0.2))
    + RISES,
    "gamma": jp.VarianceGamma(sigma=0.2, nu=0.6, theta=-0.3) + jp.GammaJumps(c=2, decay=8),
    "nig": jp.NIG(alpha=6, beta=-3, delta=0.3),
    **{
        f"cgmy {Y}": jp.CGMY(C=C, G=3, M=8, Y=Y)
        for C, Y in [(5, -0.5), (1, 0), (0.5, 0.5), (0.2, 1), (0.03, 1.7)]
    },
    "bates": jp.Bates(**HESTON, intensity=1, jump_mean=-0.1, jump_std=0.2),
    "svcj": jp.SVCJ(**HESTON, intensity=1, jump_mean=0, jump_std=0.1, variance_jump_mean=0.15, jump_rho=-1),
    "piecewise": jp.PiecewiseHeston(
        v0=0.04, times=[0.3, 1.2, 5], kappa=3, theta=[0.02, 0.2, 0.05, 1], sigma=0.7, rho=[0.5, -0.8, 0, 0]
    ),
    "clock": jp.TimeChanged(
        driver=jp.BlackScholes(sigma=0.2) + jp.NIG(alpha=9, beta=-3, delta=0.2),
        clock=jp.CIR(
            x0=0.5, kappa=1, theta=1, sigma=1.5, jumps=jp.Jumps(intensity=1, size=jp.Fixed(value=1))
        ),
        rho=-0.8,
    ),
}


def assert_mean(samples, expected):
    """Within four standard errors, of which the tests' hundreds of means should reach about three."""
    for part in (np.real, np.imag):
        values = part(np.asarray(samples))
        assert np.all(
            np.abs(values.mean(0) - part(expected)) <= 4 * values.std(0) / len(values) ** 0.5 + 1e-12
        )


def assert_transform(model, paths):
    z = np.array([0, 0.5, 1, 1j, 0.5 + 3j, 6j])
    expected = np.exp(jax.jit(lambda model, t: model.log_transform(z, t))(model, paths.times[1:, None]))
    discount, growth = np.asarray(paths.discount)[:, 1:, None], np.asarray(paths.spot)[:, 1:, None] / 100
    assert_mean(discount * growth**z, expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_paths_have_the_transform(name):
    assert_transform(PARTS[name], jp.simulate(PARTS[name], MARKET, [0.5, 2.0], paths=40_000, steps=40))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jp.Vasicek(r0=0.01, kappa=0.7, theta=0.08, sigma=0.2),
        jp.RateLinked(
            driver=jp.BlackScholes(sigma=0.1), rate=jp.CIRRate(**RATE, jumps=RISES), mu0=0.01, mu1=0.3
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_models_own_rate_discounts(model):
    assert_transform(model, jp.simulate(model, jp.Market(spot=100), [0.5, 2.0], paths=40_000, steps=40))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [jp.HullWhite(kappa=0.3, sigma=0.08), jp.CIRRate(**RATE)], ids=["hw", "cir"])
def test_a_shifted_rate_reprices_the_curve(rate):
    market = jp.Market(spot=100, rate=CURVE, dividend=0.02)
    paths = jp.simulate(jp.BlackScholes(sigma=0.1) + rate, market, 3.0, paths=20_000, steps=60)
    assert_mean(paths.discount, CURVE.discount(paths.times))
    assert_mean(paths.discount * paths.spot, 100 * np.exp(-0.02 * paths.times))
    # The reported rate is the one that discounts. Between 1 and 3 years the curve has no kink.
    integral = np.trapezoid(paths.factors["rate"][:, 22:58], paths.times[22:58])
    assert_mean(integral - np.log(paths.discount[:, 22] / paths.discount[:, 57]), 0)


@pytest.mark.slow
def test_factors_are_named_and_follow_their_law():
    model = jp.Heston(**HESTON) + jp.Heston(**HESTON | {"sigma": 0.0})
    paths = jp.simulate(model, MARKET, 1.0, key=jax.random.key(3), paths=5001, steps=60)
    assert paths.spot.shape == paths.factors["variance"].shape == (5001, 61)
    np.testing.assert_allclose(paths.factors["variance_2"][7], 0.06 - 0.02 * np.exp(-1.5 * paths.times))
    scale = 0.9**2 * -np.expm1(-1.5) / 6
    law = stats.ncx2(6 * 0.06 / 0.9**2, 0.04 * np.exp(-1.5) / scale, scale=scale)
    levels = np.array([0.02, 0.1, 0.3])
    assert_mean(paths.factors["variance"][:, -1:] < levels, law.cdf(levels))
    assert paths.factors["variance"].min() >= 0

    for key, same in [(3, True), (jax.random.PRNGKey(3), True), (4, False)]:
        again = jp.simulate(model, MARKET, 1.0, key=key, paths=5001, steps=60)
        assert np.array_equal(again.spot, paths.spot) == same


def test_assets_are_correlated():
    model = jp.MultiAsset(assets=[jp.BlackScholes(sigma=0.2), jp.BlackScholes(sigma=0.4)], correlation=-0.6)
    paths = jp.simulate(model, jp.Market(spot=[100, 50], rate=0.03, dividend=[0, 0.05]), [2.0], paths=20_000)
    assert_mean(paths.spot[:, -1], [100, 50] * np.exp([0.06, -0.04]))
    logs = np.log(paths.spot[:, -1]) - np.log(paths.spot[:, -1]).mean(0)
    assert_mean(logs[:, 0] * logs[:, 1], -0.6 * 0.2 * 0.4 * 2)


def test_a_path_has_no_derivative_in_an_intensity():
    model = jp.Merton(sigma=0.2, intensity=1, jump_mean=-0.1, jump_std=0.1)
    slopes = jax.grad(lambda model: jp.simulate(model, MARKET, [1.0]).spot.mean())(model)
    assert np.isnan(slopes.intensity) and np.isfinite(slopes.sigma)


def test_inverse_gaussian_draws_move_as_their_quantiles():
    shape, draw = (
        np.array([0.05, 1.0, 300.0]),
        lambda shape: sampling.inverse_gaussian(jax.random.key(0), shape),
    )
    x, slope = jax.jit(lambda shape: jax.jvp(draw, (shape,), (shape,)))(shape)
    level = stats.invgauss.cdf(x, 1 / shape, scale=shape)
    up, down = (stats.invgauss.ppf(level, 1 / s, scale=s) for s in (shape * 1.0001, shape * 0.9999))
    np.testing.assert_allclose(slope, (up - down) / 0.0002, rtol=1e-5)


class Doubled(jp.BlackScholes):
    def exponent(self, z):
        return 2 * super().exponent(z)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": jp.RoughHeston(**HESTON, hurst=0.1)}, r"RoughHeston cannot be simulated.*COS\(\)"),
        ({"model": PARTS["nig"] + Doubled(sigma=0.1)}, r"Doubled cannot be simulated.*COS\(\)"),
        ({"model": jp.BlackScholes(sigma=[0.1, 0.2])}, "vmap"),
        ({"market": jp.Market(spot=100)}, "no short rate"),
        ({"maturity": [1, 0.5]}, "dates must increase"),
        ({"maturity": 0}, "maturity must be finite and > 0"),
        ({"paths": 0}, "paths must be a whole number"),
        ({"key": "seed"}, "key must be"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        jp.simulate(**{"model": PARTS["nig"], "market": MARKET, "maturity": 1} | changes)
