import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxprice as jp
from tests.support.closed_forms import black_scholes
from tests.support.poisson_sums import black, lognormal_basket

CASES = json.loads((Path(__file__).parents[1] / "reference" / "baskets.json").read_text())
MARKET = jp.Market(spot=[100, 90], rate=0.03, dividend=[0.01, 0.04])
THREE = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])


def lognormal(correlation, sigmas=(0.2, 0.35), rate=None):
    return jp.MultiAsset(
        assets=[jp.BlackScholes(sigma=s) for s in sigmas], correlation=correlation, rate=rate
    )


def exact(strike, weights, correlation=0.4, maturity=1.0, spot=(100, 90), sigmas=(0.2, 0.35), rate=0.03):
    legs = np.multiply(weights, spot) * np.exp(-maturity * np.array([0.01, 0.04]))
    deviations = np.multiply(sigmas, maturity**0.5)
    if legs[0] == 0:
        legs, deviations = legs[::-1], deviations[::-1]
    return lognormal_basket(legs, strike * np.exp(-rate * maturity), deviations, correlation)


def inputs(case):
    option = jp.Basket(**{name: case[name] for name in ("strike", "maturity", "weights", "call")})
    return jp.from_dict(case["model"]), option, jp.Market(**case["market"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_prices(case):
    np.testing.assert_allclose(jp.price(*inputs(case)), case["price"], rtol=0, atol=1e-6)
    assert jp.to_dict(jp.from_dict(case["model"])) == case["model"]


@pytest.mark.slow
@pytest.mark.parametrize(("correlation", "maturity"), [(-0.5, 0.02), (0.9, 1), (0.5, 20), (1, 1), (-1, 1)])
def test_every_sign_of_the_legs_is_within_its_error(correlation, maturity):
    terms = [(110, 0.5, 0.5), (10, 1, -1), (0, 1, -1), (-8, -1, 1), (-5, 1, -1), (0.5, 1, -1), (100, 1, 0)]
    terms += [(-80, 0, -1), (-230, -1, -1), (0, 1, 1), (5, -1, -1), (400, 1, 1)]
    strikes, weights = np.array(terms)[:, 0], np.array(terms)[:, 1:]
    option = jp.Basket(strike=strikes, maturity=maturity, weights=weights, call=[[True], [False]])
    result = jp.evaluate(lognormal(correlation), option, MARKET)
    pairs = list(zip(strikes, weights, strict=True))
    expected = [[exact(sign * k, sign * w, correlation, maturity) for k, w in pairs] for sign in (1, -1)]
    assert np.all(np.abs(result.price - np.array(expected)) <= result.error + 1e-10)
    assert result.converged.all()


@pytest.mark.slow
def test_jumps_of_one_size_with_no_diffusion():
    sizes, intensities = np.array([-0.15, 0.1]), np.array([1.0, 2.0])
    assets = [jp.Jumps(intensity=i, size=jp.Fixed(value=v)) for i, v in zip(intensities, sizes, strict=True)]
    counts = np.array(list(itertools.product(range(25), repeat=2)))
    ends = [100, 90] * np.exp(counts * sizes - intensities * np.expm1(sizes))
    expected = stats.poisson.pmf(counts, intensities).prod(1) @ np.maximum(ends @ [1, -1] - 8, 0)
    option, market = jp.Basket(strike=8, maturity=1, weights=[1, -1]), jp.Market(spot=[100, 90], rate=0)
    result = jp.evaluate(jp.MultiAsset(assets=assets, correlation=0), option, market, jp.COS(tol=1e-4))
    assert result.converged and abs(result.price - expected) <= result.error


@pytest.mark.slow
def test_greeks_of_a_spread():
    def slope(name, at, direction=1.0, step=1e-4):
        up, down = (exact(5, (1, -1), **{name: at + sign * step * direction}) for sign in (1, -1))
        return (up - down) / (2 * step)

    found = jp.greeks(lognormal(0.4), jp.Basket(strike=5, maturity=1, weights=[1, -1]), MARKET)
    spot = np.array([100, 90])
    np.testing.assert_allclose(found.delta, [slope("spot", spot, e) for e in np.eye(2)], rtol=1e-6)
    cross = [slope("spot", spot + e, np.array([1, 0]), 0.02) for e in ([0, 0.02], [0, -0.02])]
    assert found.gamma[0, 1] == pytest.approx((cross[0] - cross[1]) / 0.04, rel=1e-4)
    assert found.params.correlation == pytest.approx(slope("correlation", 0.4), rel=1e-6)
    assert found.params.assets[1].sigma == pytest.approx(
        slope("sigmas", [0.2, 0.35], np.array([0, 1])), rel=1e-6
    )
    assert found.theta == pytest.approx(-slope("maturity", 1), rel=1e-6)
    assert found.rho == pytest.approx(slope("rate", 0.03), rel=1e-6)
    assert found.converged and found.vanna.shape == (2,)


def test_a_traced_mistake_spoils_only_its_own_option():
    def prices(spot):
        return jp.price(
            lognormal(0.4),
            jp.Basket(strike=0, maturity=[1, 1, 0], weights=[1, -1]),
            jp.Market(spot=spot, rate=0.03, dividend=[0.01, 0.04]),
        )

    found, pull_back = jax.vjp(jax.jit(prices), np.array([[100.0, 90], [100, -1], [100, 90]]))
    np.testing.assert_allclose(found, [exact(0, (1, -1)), np.nan, 10])
    (deltas,) = pull_back(np.array([1.0, 0, 1]))
    np.testing.assert_allclose((deltas * np.array([100, 90])).sum(1), [found[0], 0, 10], atol=1e-6)


def test_geometric_baskets_are_lognormal():
    sigmas, spot, dividend = np.array([0.2, 0.3, 0.4]), np.array([100, 80, 2]), np.array([0, 0.02, 0.05])
    weights, t, kappa, vol = np.array([0.7, 0.4, -0.4]), 2, 0.3, 0.05
    model = lognormal(THREE, sigmas, jp.Vasicek(r0=0.1, kappa=kappa, theta=0.02, sigma=vol))
    option = jp.Basket(strike=[80, 110], maturity=t, weights=weights, average="geometric")
    market = jp.Market(spot=spot, rate=0.03, dividend=dividend)

    of_rate = vol**2 / kappa**3 * (kappa * t + 2 * np.expm1(-kappa * t) - np.expm1(-2 * kappa * t) / 2)
    of_assets, total = t * (weights * sigmas) @ THREE @ (weights * sigmas), weights.sum()
    mean = weights @ (np.log(spot) - (dividend + sigmas**2 / 2) * t) + (total - 1) * (0.03 * t + of_rate / 2)
    asset = np.exp(mean + (of_assets + (total - 1) ** 2 * of_rate) / 2)
    expected = black(asset, option.strike * np.exp(-0.03 * t), of_assets + total**2 * of_rate)

    np.testing.assert_allclose(jp.price(model, option, market), expected, rtol=0, atol=1e-6)
    simulated = jp.evaluate(model, option, market, jp.MonteCarlo())
    assert np.all(np.abs(simulated.price - expected) < 3.5 * simulated.error)


@pytest.mark.slow
def test_more_assets_are_simulated_with_a_control():
    """The third asset is a copy of the first, so the exact price is that of two."""
    model = lognormal([[1, 0.4, 1], [0.4, 1, 0.4], [1, 0.4, 1]], (0.2, 0.35, 0.2))
    option = jp.Basket(strike=[95, 5], maturity=1, weights=[[0.2, 0.5, 0.3], [0.5, -1, 0.5]])
    result = jp.evaluate(
        model, option, jp.Market(spot=[100, 90, 100], rate=0.03, dividend=[0.01, 0.04, 0.01])
    )
    expected = np.array([exact(95, (0.5, 0.5)), exact(5, (1, -1))])
    assert np.all(np.abs(result.price - expected) < 3.5 * result.error) and result.converged.all()
    assert result.error[0] < 0.003  # Without the control it is ten times this.
    with pytest.raises(ValueError, match=r"more than two assets\. Use MonteCarlo"):
        jp.price(model, option, jp.Market(spot=[1, 1, 1], rate=0), jp.COS())


SPREAD = jp.Basket(strike=0, maturity=1, weights=[1, -1])
ONE, HESTON = jp.BlackScholes(sigma=0.2), jp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.3, rho=0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: lognormal(np.where(np.eye(3), 1, -0.9), [0.2] * 3), "positive semi-definite.* -0.8"),
        (lambda: lognormal([[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: lognormal([[0.9, 0.2], [0.2, 1]]), "diagonal"),
        (lambda: lognormal(1.1), r"correlation must be in \[-1, 1\]"),
        (lambda: lognormal(0.5, [0.2] * 3), "3 × 3 matrix"),
        (lambda: lognormal(0.5, [0.2]), "two or more"),
        (lambda: lognormal(0.5, rate=ONE), "rate must be a short rate"),
        (lambda: lognormal(0.5) + ONE, "cannot be added"),
        (lambda: jp.MultiAsset(assets=[ONE, HESTON], correlation=0), r"assets\[1\] must be a Lévy model"),
        (lambda: jp.Basket(strike=1, maturity=1, weights=[1, 1], average="mean"), "average must be"),
        (lambda: jp.price(ONE, SPREAD, MARKET), "Basket needs several assets"),
        (lambda: jp.price(lognormal(0), jp.European(strike=1, maturity=1), MARKET), "goes with a Basket"),
        (
            lambda: jp.price(lognormal(THREE, [0.2] * 3), SPREAD, MARKET),
            "weights must hold one value for each",
        ),
        (lambda: jp.price(lognormal(0), SPREAD, jp.Market(spot=100, rate=0)), "spot must hold one value"),
        (lambda: jp.price(lognormal(0), SPREAD, jp.Market(spot=[1, 1])), "no short rate"),
        (lambda: jp.price(lognormal(0), SPREAD, MARKET, jp.Quadrature()), "cannot price Basket"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


@pytest.mark.parametrize(
    ("correlation", "days", "expected"), [(0.95, 14, 0.6832984910), (0.98, 1, 0.1198029517)]
)
def test_a_short_spread_on_assets_that_move_together(correlation, days, expected):
    model = jp.MultiAsset(
        assets=[jp.BlackScholes(sigma=0.35), jp.BlackScholes(sigma=0.33)], correlation=correlation
    )
    option = jp.Basket(strike=1, maturity=days / 365, weights=[1, -1])
    assert jp.price(model, option, jp.Market(spot=[80, 79], rate=0.04, dividend=0.04)) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.slow
def test_spreads_of_any_ordinary_kind_against_an_integral_over_one_asset():
    def exact(spots, vols, correlation, strike, t):
        def given(shock):
            second = spots[1] * np.exp(vols[1] * np.sqrt(t) * shock - vols[1] ** 2 * t / 2)
            load = correlation * vols[0] * np.sqrt(t)
            first, rest = spots[0] * np.exp(load * shock - load**2 / 2), vols[0] * np.sqrt(1 - correlation**2)
            call = (
                black_scholes(first, second + strike, t, 0, 0, rest)["price"]
                if second + strike > 0
                else first - second - strike
            )
            return call * stats.norm.pdf(shock)

        return integrate.quad(given, -10, 10, epsabs=1e-11, limit=200)[0]

    rng = np.random.default_rng(0)
    for _ in range(30):
        strike, t = rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 1.3), 10 ** rng.uniform(-2.56, 0.7)
        vols, correlation = rng.uniform(0.1, 0.6, 2), 1 - 10 ** rng.uniform(-2.3, 0.2)
        spots = [80 + strike + rng.normal() * 10 * np.sqrt(t), 80]
        model = jp.MultiAsset(assets=[jp.BlackScholes(sigma=vol) for vol in vols], correlation=correlation)
        found = jp.evaluate(
            model, jp.Basket(strike=strike, maturity=t, weights=[1, -1]), jp.Market(spot=spots, rate=0)
        )
        assert (
            found.converged
            and abs(found.price - exact(spots, vols, correlation, strike, t)) <= found.error + 1e-10
        )
