"""Americans under Black-Scholes, and their implied vols."""

import jax
import numpy as np
import pytest

import jaxprice as jp
from tests.support.americans import extrapolated_tree, quantlib_american
from tests.support.cases import cases
from tests.support.closed_forms import black_scholes
from tests.support.compiling import no_compiling

MODEL, MARKET = jp.BlackScholes(sigma=0.2), jp.Market(spot=100, rate=0.05)
STRIKES = np.array([85.0, 100, 115])
PUTS = jp.American(strike=STRIKES, maturity=1, call=False)


def flat(rate):
    """A curve, which sends an option to the lattice."""
    return jp.ZeroCurve(times=[1], rates=[rate])


def drawn(count):
    rng = np.random.default_rng(0)
    sigma, days = np.exp(rng.uniform(-2.5, 0, count)), np.exp(rng.uniform(0.5, 7.5, count)).astype(int)
    strike = 100 * np.exp(rng.normal(size=count) * sigma * np.sqrt(days / 365))
    return strike, days, *rng.uniform(0, 0.09, (2, count)), sigma, rng.random(count) < 0.4


def inputs(strike, days, r, q, sigma, call):
    option = jp.American(strike=strike, maturity=days / 365, call=call)
    return jp.BlackScholes(sigma=sigma), option, jp.Market(spot=100, rate=r, dividend=q)


def exact(strike, spot=100.0, sigma=0.2, r=0.05, days=365):
    return np.vectorize(quantlib_american)(strike * 100 / spot, days, r, 0, sigma, False) * spot / 100


@pytest.mark.parametrize("case", cases("american"))
def test_references(case):
    market = {k: jp.from_dict(v) if isinstance(v, dict) else v for k, v in case["market"].items()}
    option = jp.American(strike=case["strike"], maturity=case["maturity"], call=case["call"])
    prices = jp.price(jp.from_dict(case["model"]), option, jp.Market(**market))
    np.testing.assert_allclose(prices, case["price"], rtol=0, atol=case["tol"])


@pytest.mark.parametrize("tol", [None, 1e-5, 5e-8])
def test_prices_are_within_their_errors_and_compile_nothing(tol):
    terms = drawn(150)
    with no_compiling():
        result = jp.evaluate(*inputs(*terms), jp.FreeBoundary(tol=tol))
    assert result.converged.all() and result.error.max() <= 100 * (tol or 1e-6)
    # QuantLib's own error reaches a few times 1e-6.
    assert (abs(result.price - np.vectorize(quantlib_american)(*terms)) <= result.error + 5e-6).all()


def test_the_lattice_is_within_its_errors():
    for strike, days, r, q, sigma, call in zip(*drawn(12), strict=True):
        result = jp.evaluate(*inputs(strike, days, flat(r), q, sigma, call))
        expected = quantlib_american(strike, int(days), r, q, sigma, call)
        assert result.converged and abs(result.price - expected) <= result.error + 5e-6


@pytest.mark.parametrize(
    ("r", "q", "call"), [(-0.01, -0.04, False), (-0.04, -0.01, True), (0, -0.02, False), (-0.03, 0, True)]
)
def test_negative_rates_and_yields(r, q, call):
    """In the first two there is a boundary on each side of the exercise region."""
    prices = jp.price(*inputs(np.array([95.0, 105]), 1095, r, q, 0.1, call))
    expected = [extrapolated_tree(strike, 3, lambda t: r * t, q, 0.1, call) for strike in (95, 105)]
    np.testing.assert_allclose(prices, expected, rtol=0, atol=1e-4)
    assert (prices > black_scholes(100, np.array([95, 105]), 3, r, q, 0.1, call)["price"] + 0.01).all()


def test_a_curve():
    market = jp.Market(spot=100, rate=jp.ZeroCurve(times=[0.5, 1], rates=[0.01, 0.05]))
    expected = extrapolated_tree(100, 1, lambda t: np.interp(t, [0, 0.5, 1], [0, 0.005, 0.05]), 0, 0.2, False)
    assert jp.price(MODEL, PUTS, market)[1] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("r", "q", "call"), [(0.05, 0, True), (-0.01, 0.02, False), (0, 0, False)])
def test_where_exercise_never_pays_it_is_the_european(r, q, call):
    result = jp.greeks(*inputs(STRIKES, 365, r, q, 0.2, call))
    expected = black_scholes(100, STRIKES, 1, r, q, 0.2, call)
    for name in ("price", "delta", "gamma", "theta", "vega", "vanna", "volga"):
        np.testing.assert_allclose(getattr(result, name), expected[name], rtol=1e-10, atol=1e-12)


def test_with_no_volatility_exercise_is_at_the_best_time():
    best = np.log(0.08 / 0.03) / 0.05
    price = jp.price(*inputs(100, 30 * 365, 0.03, 0.08, 0.0, False))
    assert price == pytest.approx(100 * (np.exp(-0.03 * best) - np.exp(-0.08 * best)), abs=1e-4)


@pytest.mark.parametrize(
    "rate", [0.05, pytest.param(flat(0.05), marks=pytest.mark.slow)], ids=["flat", "curve"]
)
def test_greeks_against_differences_of_quantlib(rate):
    result, h = jp.greeks(MODEL, PUTS, jp.Market(spot=100, rate=rate)), 2e-3
    v = {(i, j): exact(STRIKES, 100 + 100 * h * i, 0.2 + h * j / 2) for i in (-1, 0, 1) for j in (-1, 0, 1)}
    expected = {
        "delta": (v[1, 0] - v[-1, 0]) / (200 * h),
        "gamma": (v[1, 0] + v[-1, 0] - 2 * v[0, 0]) / (100 * h) ** 2,
        "vega": (v[0, 1] - v[0, -1]) / h,
        "vanna": (v[1, 1] + v[-1, -1] - v[1, -1] - v[-1, 1]) / (200 * h * h),
        "volga": (v[0, 1] + v[0, -1] - 2 * v[0, 0]) / (h / 2) ** 2,
        "theta": (exact(STRIKES, days=364) - exact(STRIKES, days=366)) * 365 / 2,
        "rho": (exact(STRIKES, r=0.0501) - exact(STRIKES, r=0.0499)) / 2e-4,
    }
    for name, values in expected.items():
        second = name in ("vanna", "volga")
        np.testing.assert_allclose(
            getattr(result, name), values, rtol=3e-3 if second else 1e-4, atol=2e-4 * second
        )
    np.testing.assert_allclose(result.params.sigma, expected["vega"], rtol=1e-4)


@pytest.mark.slow
def test_greeks_hold_up_to_the_boundary():
    """There delta is -1 and theta 0, so Black and Scholes's equation makes gamma 2 r K / (σ S)²."""
    option, low, high = jp.American(strike=100, maturity=1, call=False), 70.0, 90.0
    for _ in range(25):
        middle = (low + high) / 2
        held = jp.greeks(MODEL, option, jp.Market(spot=middle, rate=0.05)).gamma > 1e-9
        low, high = (low, middle) if held else (middle, high)
    spots = np.array([low - 0.01, high + 1e-3, high + 0.01])
    result = jp.greeks(MODEL, option, jp.Market(spot=spots, rate=0.05))
    assert high == pytest.approx(80.875, abs=2e-3) and result.converged.all()
    np.testing.assert_allclose(result.gamma, [0, *[10 / (0.2 * high) ** 2] * 2], rtol=1e-3, atol=1e-12)
    np.testing.assert_allclose(result.delta, -1, atol=1e-3)


def test_a_sum_of_brownian_parts_is_one():
    result = jp.evaluate(jp.BlackScholes(sigma=0.12) + jp.BlackScholes(sigma=0.16), PUTS, MARKET)
    np.testing.assert_allclose(result.price, exact(STRIKES), rtol=0, atol=1e-4)
    assert result.error.max() <= 1e-4


def test_a_subclass_with_another_transform_is_refused():
    class Growing(jp.BlackScholes):
        def log_transform(self, z, t):
            return super().log_transform(z, t * t)

    with pytest.raises(ValueError, match="not a Brownian motion"):
        jp.price(Growing(sigma=0.2), PUTS, MARKET, jp.FreeBoundary())


@pytest.mark.slow
def test_under_jit_vmap_and_grad():
    def put(sigma, strike):
        return jp.price(
            jp.BlackScholes(sigma=sigma), jp.American(strike=strike, maturity=1, call=False), MARKET
        )

    price, vega = jax.jit(jax.vmap(jax.value_and_grad(put), (None, 0)))(0.2, STRIKES)
    np.testing.assert_allclose(price, exact(STRIKES), rtol=0, atol=1e-4)
    np.testing.assert_allclose(
        vega, (exact(STRIKES, sigma=0.201) - exact(STRIKES, sigma=0.199)) / 2e-3, rtol=1e-4
    )


def test_implied_vols_of_quantlib_prices():
    terms = drawn(150)
    prices, (_, option, market) = np.vectorize(quantlib_american)(*terms), inputs(*terms)
    clear = prices - option.payoff(100.0) > 0.01
    assert clear.sum() > 120
    vols = np.asarray(jp.implied_vol(prices, option, market))[clear]
    again = np.vectorize(quantlib_american)(*(each[clear] for each in terms[:4]), vols, terms[5][clear])
    np.testing.assert_allclose(again, prices[clear], rtol=0, atol=1e-4)
    assert np.median(abs(vols - terms[4][clear])) < 1e-7


def test_why_an_american_has_no_vol():
    option = jp.American(strike=130, maturity=[1, 1, 1, 1, 1, 1, 0], call=False)
    prices = [29.9, 30, 30.001, 126, 130, np.nan, 31]
    reasons = ["below intrinsic", "no time value", "ok", "ok", "above the bound", "invalid input", "expired"]
    assert jp.implied_vol_status(prices, option, MARKET).tolist() == reasons
    vols = jp.implied_vol(prices, option, MARKET)
    np.testing.assert_array_equal(np.isfinite(vols), np.equal(reasons, "ok"))
    assert exact(130.0, sigma=float(vols[2])) == pytest.approx(30.001, abs=1e-5)


def test_the_derivatives_of_an_implied_vol():
    def vols(prices, rate):
        return jp.implied_vol(prices, PUTS, jp.Market(spot=100, rate=rate))

    in_price, in_rate = jax.grad(lambda *given: vols(*given).sum(), (0, 1))(exact(STRIKES), 0.05)
    vega = (exact(STRIKES, sigma=0.201) - exact(STRIKES, sigma=0.199)) / 2e-3
    rho = (exact(STRIKES, r=0.0501) - exact(STRIKES, r=0.0499)) / 2e-4
    np.testing.assert_allclose(in_price, 1 / vega, rtol=1e-4)
    assert in_rate == pytest.approx(-(rho / vega).sum(), rel=1e-4)


@pytest.mark.slow
def test_implied_vols_under_jit():
    np.testing.assert_allclose(jax.jit(jp.implied_vol)(exact(STRIKES), PUTS, MARKET), 0.2, atol=1e-6)
