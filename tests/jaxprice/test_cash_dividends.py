"""Escrowed cash dividends, under each kind of contract."""

import dataclasses
import functools
import pickle

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxprice as jp
from tests.support.americans import extrapolated_tree
from tests.support.closed_forms import black_scholes

PAID = [(0.2, 1.5), (0.45, 2.0), (0.7, 1.5), (1.2, 3.0)]
MODEL, RATE = jp.BlackScholes(sigma=0.25), 0.05
MARKET = jp.Market(spot=100, rate=RATE, cash_dividends=jp.CashDividends(*np.transpose(PAID)))
STRIKES, TIMES = np.array([80.0, 100, 125]), np.array([[0.1], [0.6], [2.0]])


def due(start, stop, rate=RATE):
    """The value at `start` of what is paid from then until `stop`."""
    return sum(d * np.exp(-rate * (t - start)) * (start < t) * (t <= stop) for t, d in PAID)


def european(strike=STRIKES, t=TIMES, rate=RATE, passed=0.0):
    return black_scholes(100 - due(passed, t, rate), strike, t - passed, rate, 0, 0.25)


def test_europeans_and_digitals_depend_on_the_forward_alone():
    option, expected = jp.European(strike=STRIKES, maturity=TIMES), european()
    np.testing.assert_allclose(jp.price(MODEL, option, MARKET), expected["price"], rtol=0, atol=1e-6)
    digital = jp.Digital(strike=STRIKES, maturity=TIMES)
    np.testing.assert_allclose(jp.price(MODEL, digital, MARKET), expected["cash"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(jp.black_price(0.25, option, MARKET), expected["price"], rtol=1e-12)
    np.testing.assert_allclose(jp.implied_vol(expected["price"], option, MARKET), 0.25, rtol=1e-9)
    np.testing.assert_allclose(jp.implied_vol(expected["cash"], digital, MARKET)[:, ::2], 0.25, rtol=1e-9)
    np.testing.assert_allclose(jp.model_vol(MODEL, option, MARKET), 0.25, atol=1e-6)
    flat = jp.European(strike=np.tile(STRIKES, 3), maturity=TIMES.repeat(3))
    np.testing.assert_allclose(jp.price_batch(MODEL, flat, MARKET), expected["price"].ravel(), atol=1e-6)


def test_time_and_the_rate_move_the_dividends_too():
    result, h = jp.greeks(MODEL, jp.European(strike=STRIKES, maturity=TIMES), MARKET), 1e-6
    theta = (european(passed=h)["price"] - european(passed=-h)["price"]) / (2 * h)
    rho = (european(rate=RATE + h)["price"] - european(rate=RATE - h)["price"]) / (2 * h)
    for found, expected in ((result.theta, theta), (result.rho, rho), (result.gamma, european()["gamma"])):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_the_gradient_in_the_amounts():
    option = jp.European(strike=100, maturity=1)
    slopes = jax.grad(lambda market: jp.price(MODEL, option, market))(MARKET).cash_dividends.amounts
    expected = [-european(100, 1)["delta"] * np.exp(-RATE * t) * (t < 1) for t, _ in PAID]
    np.testing.assert_allclose(slopes, expected, atol=1e-7)


@functools.cache
def on_a_tree(strike, call):
    return extrapolated_tree(strike, 1, lambda t: RATE * t, 0, 0.25, call, dividends=PAID, steps=16000)


@pytest.mark.parametrize(("strike", "call"), [(90, True), (100, False), (140, False)])
@pytest.mark.parametrize(
    ("method", "tolerance"), [(None, 1e-4), pytest.param(jp.BackwardCOS(), 1e-3, marks=pytest.mark.slow)]
)
def test_americans_against_a_tree(strike, call, method, tolerance):
    price = jp.price(MODEL, jp.American(strike=strike, maturity=1, call=call), MARKET, method)
    assert price == pytest.approx(on_a_tree(strike, call), abs=tolerance)


@pytest.mark.slow
def test_an_americans_vol():
    assert jp.implied_vol(on_a_tree(90, True), jp.American(strike=90, maturity=1), MARKET) == pytest.approx(
        0.25, abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("call", [True, False])
def test_an_americans_greeks_are_the_slopes_of_its_price(call):
    def price(spot=100, rate=RATE, passed=0):
        cash = jp.CashDividends(*(np.array(PAID) - [passed, 0]).T)
        option = jp.American(strike=100, maturity=1 - passed, call=call)
        market = jp.Market(spot=spot, rate=rate, cash_dividends=cash)
        return jp.price(MODEL, option, market)

    result = jp.greeks(MODEL, jp.American(strike=100, maturity=1, call=call), MARKET)
    assert result.converged.all()
    np.testing.assert_allclose(result.delta, (price(100.2) - price(99.8)) / 0.4, atol=1e-4)
    np.testing.assert_allclose(result.gamma, price(101) + price(99) - 2 * price(), atol=2e-5)
    np.testing.assert_allclose(result.rho, (price(rate=0.0502) - price(rate=0.0498)) / 4e-4, atol=1e-2)
    np.testing.assert_allclose(result.theta, (price(passed=1e-3) - price(passed=-1e-3)) / 2e-3, atol=1e-2)


def after_half_a_year(value, points=()):
    """The value today of `value(whole spot, model's price)` at half a year, for a maturity of one."""

    def integrand(z):
        price = (100 - due(0, 1)) * np.exp((RATE - 0.25**2 / 2) / 2 + 0.25 * 0.5**0.5 * z)
        return value(price + due(0.5, 1), price) * stats.norm.pdf(z)

    return (
        np.exp(-RATE / 2)
        * integrate.quad(integrand, -9, 9, points=points or None, limit=400, epsabs=1e-10)[0]
    )


def rest(price, strike, call):
    return black_scholes(price, strike, 0.5, RATE, 0, 0.25, call)["price"]


@pytest.mark.parametrize(("strike", "call"), [(70, True), (110, False)])
def test_a_bermudan_is_exercised_on_the_whole_spot(strike, call):
    expected = after_half_a_year(lambda s, x: max((s - strike) * (1 if call else -1), rest(x, strike, call)))
    option = jp.Bermudan(strike=strike, maturity=1, dates=2, call=call)
    assert jp.price(MODEL, option, MARKET) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("knock", ["out", "in"])
def test_a_barrier_sees_the_whole_spot(knock):
    expected = after_half_a_year(lambda s, x: ((s > 90) == (knock == "out")) * rest(x, 100, True))
    option = jp.Barrier(strike=100, maturity=1, dates=2, lower=90, knock=knock)
    assert jp.price(MODEL, option, MARKET) == pytest.approx(expected, abs=1e-6)


def test_a_forward_start_is_struck_on_the_whole_spot():
    option = jp.ForwardStart(moneyness=1, start=0.5, maturity=1)
    result = jp.evaluate(MODEL, option, MARKET, jp.MonteCarlo(paths=200_000))
    assert abs(result.price - after_half_a_year(lambda s, x: rest(x, s, True))) < 4 * result.error < 0.2
    with pytest.raises(ValueError, match=r"before a cash dividend is paid\. Use MonteCarlo"):
        jp.price(MODEL, option, MARKET, jp.COS())
    later = dataclasses.replace(option, start=0.8)
    expected = (100 - due(0, 1)) * black_scholes(1, 1, 0.2, RATE, 0, 0.25)["price"]
    assert jp.price(MODEL, later, MARKET) == pytest.approx(expected, abs=1e-6)


def test_each_asset_of_a_basket_has_its_own():
    """Margrabe's formula."""
    model = jp.MultiAsset(assets=[MODEL, jp.BlackScholes(sigma=0.2)], correlation=0.5)
    cash = jp.CashDividends(times=[0.5, 1.5], amounts=[[2, 3], [0, 1]])
    market = jp.Market(spot=[100, 90], rate=RATE, cash_dividends=cash)
    t = np.array([0.25, 1, 2])
    first, second = (
        spot - (row * np.exp(-RATE * cash.times) * (cash.times < t[:, None])).sum(1)
        for spot, row in zip((100, 90), cash.amounts, strict=True)
    )
    expected = black_scholes(first, second, t, 0, 0, np.sqrt(0.25**2 + 0.2**2 - 0.05))["price"]
    option = jp.Basket(strike=0, maturity=t, weights=[1, -1])
    np.testing.assert_allclose(jp.price(model, option, market), expected, rtol=0, atol=1e-6)
    with pytest.raises(ValueError, match="a row for each of 2 assets"):
        jp.price(model, option, dataclasses.replace(market, cash_dividends=MARKET.cash_dividends))


def test_simulated_prices_fall_by_each_dividend():
    times = np.array([0.1, 0.3, 1.0])
    paths = jp.simulate(jp.BlackScholes(sigma=0.0), MARKET, times, key=0, paths=4)
    np.testing.assert_allclose(paths.spot[0, -3:], (100 - due(0, times)) * np.exp(RATE * times), rtol=1e-12)


def test_mistakes_point_to_the_remedy():
    for dividend in ([(0.5, 2.5)], MARKET.cash_dividends, {0.5: 2.5}):
        with pytest.raises(ValueError, match=r"cash_dividends=CashDividends\("):
            jp.Market(spot=100, rate=0, dividend=dividend)
    with pytest.warns(UserWarning, match="CashDividends"):
        jp.Market(spot=100, rate=0, dividend=[(0.25, 0.26)])
    with pytest.raises(ValueError, match="valued at the market's rate"):
        jp.Market(spot=100, cash_dividends=MARKET.cash_dividends)
    with pytest.raises(ValueError, match="same length"):
        jp.CashDividends([0.5, 1], [2])
    with pytest.raises(ValueError, match="gone ex"):
        jp.CashDividends([-0.1], [2])
    with pytest.raises(ValueError, match="more than the spot"):
        jp.price(MODEL, jp.European(strike=1, maturity=1), dataclasses.replace(MARKET, spot=3))


def test_markets_are_saved_with_them():
    for copy in (jp.from_dict(jp.to_dict(MARKET)), pickle.loads(pickle.dumps(MARKET))):
        np.testing.assert_array_equal(copy.cash_dividends.amounts, [d for _, d in PAID])
