"""Early exercise and barriers on a grid: under a Heston variance, on any dates, and watched continuously."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import jaxprice as jp
from jaxprice._numerics import tridiagonal
from tests.support.cases import HESTON, MARKET, MODELS, cases, contract_of
from tests.support.differences import bumped

slow = pytest.mark.slow
BLACK_SCHOLES, GRID = MODELS["black_scholes"], jp.FiniteDifferences()
STILL_HESTON = jp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=1e-3, rho=0)


@slow
@pytest.mark.parametrize("case", cases("paths"))
def test_known_values_by_the_default_method(case):
    inputs = jp.from_dict(case["model"]), contract_of(case), jp.Market(**case["market"])
    method = jp.MonteCarlo(paths=10_000) if case["name"] == "zeng-kwok" else None  # The default, but quicker.
    np.testing.assert_allclose(jp.price(*inputs, method), case["price"], rtol=0, atol=case["tol"])


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("DownOut", {"lower": 90}),
        ("UpOut", {"upper": 125}),
        ("DownIn", {"lower": 90, "knock": "in"}),
        ("UpIn", {"upper": 125, "knock": "in"}),
    ],
)
@pytest.mark.parametrize("call", [True, False])
def test_continuous_barriers_with_rebates_agree_with_quantlib(kind, terms, call):
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.03, 0.01))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, 102)
    level = terms.get("lower") or terms["upper"]
    peer = ql.BarrierOption(getattr(ql.Barrier, kind), level, 3.0, payoff, ql.EuropeanExercise(today + 365))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100), dividend, rate, vol)
    peer.setPricingEngine(ql.AnalyticBarrierEngine(process))
    option = jp.Barrier(strike=102, maturity=1, call=call, rebate=3, **terms)
    assert jp.price(BLACK_SCHOLES, option, MARKET) == pytest.approx(peer.NPV(), abs=1e-3)


def test_touches_follow_the_reflection_principle():
    def hit(drift):
        level = np.log(1.2) / 0.2
        return norm.cdf(drift - level) + np.exp(2 * drift * level) * norm.cdf(-drift - level)

    drift = (0.03 - 0.01 - 0.02) / 0.2
    killed = np.sqrt(drift**2 + 2 * 0.03)
    one, none = (
        jp.price(BLACK_SCHOLES, kind(maturity=1, upper=120), MARKET) for kind in (jp.OneTouch, jp.NoTouch)
    )
    assert one == pytest.approx(np.exp((drift - killed) * np.log(1.2) / 0.2) * hit(killed), abs=1e-5)
    assert none == pytest.approx(np.exp(-0.03) * (1 - hit(drift)), abs=1e-5)


def test_a_barrier_that_is_already_met_has_ended():
    terms = {"strike": 100, "maturity": 1, "lower": 105, "rebate": 2}
    assert jp.price(BLACK_SCHOLES, jp.Barrier(**terms), MARKET) == pytest.approx(2)
    european = jp.price(BLACK_SCHOLES, jp.European(strike=100, maturity=1), MARKET)
    assert jp.price(BLACK_SCHOLES, jp.Barrier(**terms, knock="in"), MARKET) == pytest.approx(float(european))


@slow
@pytest.mark.parametrize(
    "option",
    [
        jp.American(strike=[90, 110], maturity=1, call=False),
        jp.Bermudan(strike=[90, 110], times=[0.1, 0.45, 1], call=False),
        jp.Barrier(strike=100, times=[0.1, 0.45, 0.8], maturity=1, lower=90, upper=130, rebate=1),
    ],
    ids=lambda option: type(option).__name__,
)
def test_a_variance_that_stands_still_is_black_scholes(option):
    expected = jp.price(BLACK_SCHOLES, option, MARKET)
    np.testing.assert_allclose(jp.price(STILL_HESTON, option, MARKET), expected, rtol=0, atol=1e-3)


@slow
@pytest.mark.parametrize(
    "model",
    [
        MODELS["bates"],
        MODELS["piecewise_heston"],
        MODELS["heston"] + jp.Events(times=[0.3], stds=[0.08]),
    ],
    ids=["bates", "piecewise", "events"],
)
def test_a_call_on_no_dividend_is_never_exercised_early(model):
    market, terms = jp.Market(spot=100, rate=0.03), {"strike": [90, 110], "maturity": 1}
    found = jp.price(model, jp.American(**terms), market)
    np.testing.assert_allclose(found, jp.price(model, jp.European(**terms), market), rtol=0, atol=1e-3)


@slow
def test_cash_dividends_on_the_grid_agree_with_the_lattice():
    market = jp.Market(spot=100, rate=0.03, cash_dividends=jp.CashDividends(times=[0.4], amounts=[3.0]))
    option = jp.American(strike=95, maturity=1, call=[True, False])
    expected = jp.price(BLACK_SCHOLES, option, market)
    np.testing.assert_allclose(jp.price(BLACK_SCHOLES, option, market, GRID), expected, rtol=0, atol=1e-3)


@slow
@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("heston", jp.Barrier(strike=100, maturity=1, lower=85, rebate=2)),
        ("bates", jp.Barrier(strike=100, times=[0.2, 0.5, 1], upper=120, knock="in", call=False)),
    ],
)
def test_barriers_agree_with_simulation(name, option):
    simulated = jp.evaluate(MODELS[name], option, MARKET, jp.MonteCarlo(paths=20_000))
    assert abs(jp.price(MODELS[name], option, MARKET) - simulated.price) < 4 * simulated.error < 0.5


@slow
@pytest.mark.parametrize(
    ("model", "option"),
    [
        (
            jp.Heston(v0=0.2, kappa=6.4, theta=0.022, sigma=0.16, rho=-0.57),
            jp.Barrier(strike=62, maturity=1.66, call=False, lower=81, upper=107, knock="in", rebate=2),
        ),
        (
            jp.Bates(
                v0=0.13,
                kappa=6.5,
                theta=0.057,
                sigma=0.7,
                rho=0.12,
                intensity=1.2,
                jump_mean=-0.2,
                jump_std=0.09,
            ),
            jp.Barrier(strike=79, maturity=2.6, upper=140),
        ),
    ],
    ids=["of the variance", "of the jumps"],
)
def test_a_strong_drift_leaves_the_steps_stable(model, option):
    simulated = jp.evaluate(model, option, MARKET, jp.MonteCarlo(paths=10_000))
    assert abs(jp.price(model, option, MARKET) - simulated.price) < 4 * simulated.error + 1e-3 < 1


@slow
def test_a_wall_above_mirrors_a_wall_below_when_the_price_only_jumps():
    """With the asset as numeraire, a call on S is a put on 1 / S, and NIG stays NIG."""
    call, put = (
        jp.price(jp.NIG(alpha=22, beta=beta, delta=0.53), jp.Barrier(maturity=1.4, **terms), market)
        for beta, terms, market in (
            (-1, {"strike": 64, "upper": 150}, jp.Market(spot=100, rate=0.03)),
            (
                0,
                {"strike": 100, "lower": 6400 / 150, "call": False},
                jp.Market(spot=64, rate=0, dividend=0.03),
            ),
        )
    )
    assert call == pytest.approx(float(put), abs=1e-3)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_both_tridiagonal_solvers_agree_with_a_dense_one(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    random, row = np.random.default_rng(0), np.arange(7)[:, None]
    below, above, given = random.uniform(-1, 1, (3, 7, 2))
    below, above, middle = below * (row > 0) * (row <= 4), above * (row < 4), 1 + 2.0 * (row <= 4) + 0 * given
    found = tridiagonal.solver(*map(jnp.asarray, (below, middle, above, 4)))(jnp.asarray(given))
    for i in range(2):
        matrix = np.diag(middle[:, i]) + np.diag(below[1:, i], -1) + np.diag(above[:-1, i], 1)
        np.testing.assert_allclose(found[:, i], np.linalg.solve(matrix, given[:, i]), atol=1e-14)


@slow
def test_greeks_agree_with_differences_and_with_transformations():
    option, fine = jp.Barrier(strike=100, maturity=0.5, lower=85), jp.FiniteDifferences(tol=2e-6)
    model = jp.Heston(**HESTON)
    several = jp.greeks(
        model, jp.Barrier(strike=100, maturity=0.5, lower=[80, 85, 90]), MARKET
    )  # In threads.
    found = jax.tree.map(lambda each: float(each[1]), several)
    for name, expected in bumped(model, option, MARKET, fine).items():
        assert getattr(found, name) == pytest.approx(expected, rel=5e-3, abs=2e-4), name

    def price(spot):
        return jp.price(model, option, jp.Market(spot=spot, rate=0.03, dividend=0.01))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(price)))(jnp.array([100.0, 95.0]))
    np.testing.assert_allclose([values[0], slopes[0]], [found.price, found.delta], atol=1e-3)


def test_two_variances_are_refused_early_exercise_with_the_reason():
    with pytest.raises(ValueError, match="more than one variance"):
        jp.price(MODELS["heston"] + MODELS["heston"], jp.American(strike=100, maturity=1), MARKET)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"times": [0.5, 0.25]}, "strictly increasing"),
        ({"times": [0.5, 2], "maturity": 1}, "end by the maturity"),
        ({"times": [0.5], "dates": 2}, "not both"),
        ({"times": [0, 1]}, "leave out today"),
    ],
)
def test_a_bad_schedule_is_named(terms, message):
    with pytest.raises(ValueError, match=message):
        jp.Barrier(strike=100, lower=80, **terms)
