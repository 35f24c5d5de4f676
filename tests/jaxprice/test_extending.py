"""Users' own models, contracts and methods get what they declare, and nothing that they do not."""

import json
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxprice as jp
from tests.support.cases import HESTON, MARKET, MODELS
from tests.support.closed_forms import black_scholes
from tests.support.poisson_sums import merton

pytestmark = pytest.mark.filterwarnings("error::jaxprice.AccuracyWarning")

STRIKES = np.array([80.0, 100, 125])
OPTION, ATM = jp.European(strike=STRIKES, maturity=0.7), jp.European(strike=100, maturity=0.7)
DIFFUSION = jp.BlackScholes(sigma=0.25)
EXACT = black_scholes(100, STRIKES, 0.7, 0.03, 0.01, 0.25)


class Holder(jp.Model):
    inner: jp.Model

    def log_transform(self, z, t):
        return self.inner.log_transform(z, t)


class PlainHolder(NamedTuple):
    inner: dict

    def log_transform(self, z, t):
        return self.inner["model"].log_transform(z, t)


@pytest.mark.slow
@pytest.mark.parametrize(
    "hold", [Holder, lambda inner: PlainHolder({"model": inner})], ids=["model", "tuple"]
)
def test_a_model_that_holds_another_has_its_vega(hold):
    frozen = jp.Heston(v0=0.25**2, kappa=0, theta=0, sigma=0, rho=0)
    found = jp.greeks(hold(frozen), OPTION, MARKET)
    assert type(found.params) is type(hold(frozen))
    for name in ("vega", "vanna", "volga"):
        np.testing.assert_allclose(getattr(found, name), EXACT[name], atol=1e-6)


class Accelerating(jp.BlackScholes):
    def log_transform(self, z, t):
        return self.sigma**2 * t * t * (z * z - z) / 2


class Squared:
    log_transform = Accelerating.log_transform


class ByMixin(Squared, jp.BlackScholes):
    pass


class Descendant(Accelerating):
    pass


@pytest.mark.parametrize("cls", [Accelerating, ByMixin, Descendant])
def test_overriding_the_transform_drops_what_was_inherited(cls):
    model = cls(sigma=0.25)
    expected = black_scholes(100, STRIKES, 0.7, 0.03, 0.01, 0.25 * np.sqrt(0.7))["price"]
    np.testing.assert_allclose(jp.price(model, OPTION, MARKET), expected, atol=1e-6)
    for refused, message in {
        (lambda: jp.price(model + DIFFUSION, jp.Bermudan(strike=100, maturity=1, dates=4), MARKET)): "Lévy",
        (lambda: jp.price(model, jp.ForwardStart(moneyness=1, start=1, maturity=2), MARKET)): "later return",
        (lambda: jp.price(model, OPTION, MARKET, jp.MonteCarlo())): "cannot be simulated",
        (lambda: jp.price(model, OPTION, MARKET, jp.Series())): "no Poisson series",
        (lambda: jp.MultiAsset(assets=[model, model], correlation=0)): "must be a Lévy model",
    }.items():
        with pytest.raises(ValueError, match=message):
            refused()


def test_a_subclass_that_keeps_the_transform_keeps_the_rest():
    class Labelled(jp.BlackScholes):
        label: str = eqx.field(static=True, default="mine")

    found = jp.price(Labelled(sigma=0.25), OPTION, MARKET, jp.MonteCarlo(paths=100))
    np.testing.assert_allclose(found, EXACT["price"], atol=1e-6)


class Shifted(jp.Normal):
    def mgf(self, z):
        return super().mgf(z) * jnp.exp(0.1 * z)


def test_a_size_that_overrides_its_law_is_not_drawn_from_its_parents():
    with pytest.raises(ValueError, match="Shifted cannot be simulated"):
        jp.simulate(jp.Jumps(intensity=1, size=Shifted(mean=0, std=0.1)), MARKET, 1)


def test_a_size_that_overrides_its_law_is_priced_by_it():
    model = jp.BlackScholes(sigma=0.2) + jp.Jumps(intensity=1, size=Shifted(mean=0, std=0.1))
    found = jp.price(model, jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0.03))
    np.testing.assert_allclose(found, merton(0.2, 1, 0.1, 0.1), atol=1e-6)


def namesake(name, module):
    def log_transform(self, z, t):
        return self.sigma * t * (z * z - z)

    body = {"__module__": module, "__annotations__": {"sigma": float}, "log_transform": log_transform}
    return type(jp.Model)(name, (jp.Model,), body)


def test_a_class_is_not_loaded_as_its_namesake():
    classes = (
        namesake("BlackScholes", "desk"),
        namesake("Twin", "desk"),
        namesake("Twin", "bank"),
        jp.BlackScholes,
    )
    for cls in classes:
        assert type(jp.from_dict(json.loads(json.dumps(jp.to_dict(cls(sigma=0.2)))))) is cls
    with pytest.raises(ValueError, match=r"could be desk\.Twin or bank\.Twin"):
        jp.from_dict({"type": "Twin", "sigma": 0.2})
    with pytest.raises(ValueError, match=r"unknown model type 'elsewhere\.BlackScholes'"):
        jp.from_dict({"type": "elsewhere.BlackScholes", "sigma": 0.2})


class Unmarked(jp.Levy):
    vol: float = jp.parameter(at_least=0)

    def exponent(self, z):
        return self.vol**2 * z * z / 2


@pytest.mark.slow
def test_a_brownian_part_is_correlated_though_it_is_not_marked():
    """Margrabe's formula, and Heston's model as a time change."""
    pair = jp.MultiAsset(assets=[Unmarked(vol=0.2), jp.BlackScholes(sigma=0.3)], correlation=0.6)
    exchange = jp.price(
        pair, jp.Basket(strike=0, maturity=1, weights=[1, -1]), jp.Market(spot=[100, 95], rate=0)
    )
    assert exchange == pytest.approx(
        black_scholes(100, 95, 1, 0, 0, np.sqrt(0.13 - 0.072))["price"], abs=1e-6
    )

    timed = jp.TimeChanged(
        driver=Unmarked(vol=0.2), clock=jp.CIR(x0=1, kappa=1.5, theta=1.25, sigma=3), rho=-0.7
    )
    np.testing.assert_allclose(
        jp.price(timed, OPTION, MARKET), jp.price(jp.Heston(**HESTON), OPTION, MARKET), atol=2e-6
    )


def test_a_brownian_part_that_cannot_be_told_from_jumps_must_be_declared():
    class NearlyGaussian(jp.Levy):
        def exponent(self, z):
            return (10 - z) ** 1.99 - 10**1.99

    clock = jp.CIR(x0=1, kappa=1, theta=1, sigma=1)
    jp.TimeChanged(driver=NearlyGaussian(), clock=clock)
    with pytest.raises(ValueError, match="Mark its volatility"):
        jp.TimeChanged(driver=NearlyGaussian(), clock=clock, rho=-0.5)


class Slip(jp.Model):
    formula: object = eqx.field(static=True)

    def log_transform(self, z, t):
        return 0.02 * t * self.formula(z)


class InU(jp.Levy):
    def exponent(self, u):
        return -0.02 * u * u


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Slip(lambda z: z * z), "Slip is not a martingale.*subtracting z"),
        (DIFFUSION + Slip(lambda z: z * z), "is not a martingale"),
        (Slip(lambda u: -u * u - 1j * u), "written in u"),
        (InU(), "written in u"),
    ],
)
def test_the_usual_slips_in_a_transform_are_named(model, message):
    with pytest.warns(jp.AccuracyWarning, match=message) as caught:
        jp.evaluate(model, ATM, MARKET, jp.COS(fallback=False))
    assert caught[0].filename == __file__


def test_a_forward_that_is_declared_is_no_slip():
    class Drifting(Slip):
        def transform_at_one(self, t):
            return 0.02 * t

    expected = black_scholes(100, 100, 0.7, 0.03, 0.01 - 0.02, 0.2)["price"]
    assert jp.price(Drifting(lambda z: z * z), ATM, MARKET) == pytest.approx(expected, abs=1e-6)


class Neural(jp.Model):
    network: eqx.nn.MLP

    def vol(self, t):
        return 0.2 + 0.1 * jnp.tanh(self.network(jnp.atleast_1d(t))[0])

    def log_transform(self, z, t):
        return self.vol(t) ** 2 * t * (z * z - z) / 2


def test_a_model_may_hold_a_network():
    model = Neural(eqx.nn.MLP(1, 1, 8, 1, activation=jnp.tanh, key=jax.random.key(0)))
    exact = black_scholes(100, 100, 0.7, 0.03, 0.01, float(model.vol(0.7)))
    price, gradient = jax.value_and_grad(jp.price)(model, ATM, MARKET)
    assert price == pytest.approx(exact["price"], abs=1e-6)
    expected = jax.tree.map(lambda a: exact["vega"] * a, jax.grad(Neural.vol)(model, 0.7))
    for found in (gradient, jp.greeks(model, ATM, MARKET).params):
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-7), found, expected)


class Capped(jp.European):
    def payoff(self, spot):
        return jnp.minimum(super().payoff(spot), 20)


class Cash(jp.Contract):
    """It jumps, so its slope along a path is zero."""

    level: float = jp.parameter(above=0)

    def payoff(self, spot):
        return jnp.where(spot > self.level, 1.0, 0.0)


def test_a_subclass_with_its_own_payoff_is_not_a_european():
    option = Capped(strike=100, maturity=0.7)
    with pytest.warns(UserWarning, match="priced by MonteCarlo"):
        found = jp.evaluate(DIFFUSION, option, MARKET)
    expected = black_scholes(100, np.array([100, 120]), 0.7, 0.03, 0.01, 0.25)["price"] @ [1, -1]
    assert abs(found.price - expected) < 3 * found.error < 0.1
    with pytest.raises(ValueError, match=r"COS cannot price Capped.*Use MonteCarlo\(\)"):
        jp.price(DIFFUSION, option, MARKET, jp.COS())
    for function in (
        lambda: jp.implied_vol(5, option, MARKET),
        lambda: jp.model_vol(DIFFUSION, option, MARKET),
    ):
        with pytest.raises(TypeError):
            function()


def test_nor_is_a_barrier_with_its_own_payoff_priced_as_anything_else():
    class Doubled(jp.Barrier):
        def payoff(self, spot):
            return 2 * super().payoff(spot)

    terms = {"strike": 100, "maturity": 1, "dates": 4, "lower": 90}
    with pytest.warns(UserWarning, match="priced by MonteCarlo"):
        found = jp.evaluate(DIFFUSION, Doubled(**terms), MARKET)
    assert abs(found.price - 2 * jp.price(DIFFUSION, jp.Barrier(**terms), MARKET)) < 4 * found.error < 0.1


def test_a_payoff_on_the_path():
    class GeometricAverage(jp.Contract):
        def fixings(self):
            return self.maturity[..., None] * np.array([0.5, 1])

        def payoff(self, spot):
            return jnp.maximum(jnp.sqrt(spot[0] * spot[1]) - 100, 0)

    law = stats.lognorm(0.25 * np.sqrt(0.625), scale=100 * np.exp(0.75 * (0.02 - 0.25**2 / 2)))
    expected = np.exp(-0.03) * integrate.quad(law.sf, 100, 1000)[0]
    found = jp.evaluate(DIFFUSION, GeometricAverage(maturity=[0, 1]), MARKET, jp.MonteCarlo())
    assert found.price[0] == 0 and abs(found.price[1] - expected) < 3 * found.error[1] < 0.2


@pytest.mark.slow
def test_a_replication_is_exact():
    class Spread(Capped):
        def replication(self):
            return [
                (q, jp.European(strike=self.strike + gap, maturity=self.maturity))
                for q, gap in ((1, 0), (-1, 20))
            ]

    found = jp.greeks(DIFFUSION, Spread(strike=STRIKES, maturity=0.7), MARKET)
    short = black_scholes(100, STRIKES + 20, 0.7, 0.03, 0.01, 0.25)
    for name in ("price", "delta", "gamma", "theta", "rho", "vega", "volga"):
        np.testing.assert_allclose(getattr(found, name), EXACT[name] - short[name], atol=1e-6, err_msg=name)


def test_a_subclass_of_a_method_is_the_one_that_prices():
    class MarkedUp(jp.COS):
        def estimate(self, model, contract, market):
            found = super().estimate(model, contract, market)
            return jp.Result(2 * found.price, 2 * found.error, found.converged)

    np.testing.assert_allclose(jp.price(DIFFUSION, OPTION, MARKET, MarkedUp()), 2 * EXACT["price"], atol=1e-6)
    np.testing.assert_allclose(
        jp.greeks(DIFFUSION, OPTION, MARKET, MarkedUp()).delta, 2 * EXACT["delta"], atol=1e-7
    )
    bermudan = jp.Bermudan(strike=STRIKES, maturity=0.7, dates=1)
    np.testing.assert_allclose(
        jp.price(DIFFUSION, bermudan, MARKET, MarkedUp()), 2 * EXACT["price"], atol=2e-6
    )


@pytest.mark.parametrize("method", [jp.COS(), jp.FFT(), jp.Series(), jp.MonteCarlo()], ids=repr)
def test_an_error_names_only_methods_that_would_do(method):
    option = jp.Bermudan(strike=100, maturity=1, dates=4)
    with pytest.raises(ValueError, match=r"Use FiniteDifferences\(\)\.$"):
        jp.price(MODELS["heston"], option, MARKET, method)
    with pytest.raises(ValueError, match="SVCJ") as caught:
        jp.price(MODELS["svcj"], option, MARKET, method)
    assert "default" not in str(caught.value) and "()" not in str(caught.value)


@pytest.mark.parametrize("dates", [[0.25, 0.6], [1.5, 2]])
def test_times_given_as_dates_are_told_that_it_is_a_count(dates):
    with pytest.raises(ValueError, match="count of equally spaced dates"):
        jp.Bermudan(strike=100, maturity=2, dates=dates)


def test_a_model_may_use_ordinary_names_for_its_own_ends():
    class Named(jp.Model):
        diffusive_variance: float = jp.parameter(diffusive="variance")
        short_rates: float = jp.parameter(default=0.0)

        def log_forward(self, t):
            return self.diffusive_variance * t / 2

        def log_transform(self, z, t):
            return self.log_forward(t) * (z * z - z)

    found = jp.greeks(Named(diffusive_variance=0.25**2), OPTION, MARKET)
    np.testing.assert_allclose([found.price, found.vega], [EXACT["price"], EXACT["vega"]], atol=1e-6)


def test_a_new_exponent_does_not_bring_back_what_a_new_transform_dropped():
    class Deeper(Accelerating):
        def exponent(self, z):
            return self.sigma**2 * z * z / 2

    assert not Deeper(sigma=0.2).is_levy()


def test_a_jump_diffusion_with_its_own_exponent_is_priced_by_it():
    class Wider(jp.Merton):
        def exponent(self, z):
            return super().exponent(z) + 0.2**2 * z * z / 2

    found = jp.price(Wider(sigma=0.15, intensity=0, jump_mean=0, jump_std=0.1), OPTION, MARKET)
    np.testing.assert_allclose(found, EXACT["price"], atol=1e-6)


def test_a_built_in_beside_its_namesake_loads_as_itself():
    own = namesake("BlackScholes", "desk")
    loaded = jp.from_dict(jp.to_dict(own(sigma=0.2) + DIFFUSION), types=[own])
    assert [type(part) for part in loaded.parts] == [own, jp.BlackScholes]


def test_declaring_one_thing_says_nothing_of_the_drift_or_the_rate():
    class Marked(Slip):
        marks_explosions = True

    with pytest.warns(jp.AccuracyWarning, match="not a martingale"):
        jp.price(Marked(lambda z: z * z), ATM, MARKET)
    discounting = Marked(lambda z: 0.25**2 / 0.04 * (z * z - z) + 1.5 * (z - 1))
    np.testing.assert_allclose(
        jp.price(discounting, OPTION, jp.Market(spot=100, dividend=0.01)), EXACT["price"], atol=1e-6
    )


def test_a_term_that_is_not_declared_is_left_as_it_is():
    class Limited(jp.Contract):
        cap: float = np.inf

        def payoff(self, spot):
            return jnp.minimum(spot, self.cap)

    found = jp.evaluate(DIFFUSION, Limited(maturity=[0, 1]), MARKET, jp.MonteCarlo(paths=5000))
    assert (np.abs(found.price - 100 * np.exp([0, -0.01])) <= 4 * found.error).all()


def test_fixings_are_checked_and_count_as_part_of_the_payoff():
    class Early(jp.ForwardStart):
        def fixings(self):
            return np.stack([2 * self.start, self.maturity], axis=-1)

    with pytest.raises(ValueError, match="not a call, a put or a digital"):
        jp.price(DIFFUSION, Early(moneyness=1, start=0.4, maturity=1), MARKET, jp.COS())
    with pytest.raises(ValueError, match="fixings must increase"):
        Early(moneyness=1, start=0.8, maturity=1)


def test_a_leg_that_is_invalid_under_a_trace_gives_nan():
    class Lowered(Capped):
        width: float = jp.parameter()

        def replication(self):
            return [(1, jp.European(strike=self.strike - self.width, maturity=self.maturity))]

    found = jax.vmap(
        lambda width: jp.price(DIFFUSION, Lowered(strike=100, maturity=0.7, width=width), MARKET)
    )
    np.testing.assert_allclose(found(np.array([20.0, 150])), [EXACT["price"][0], np.nan], atol=1e-6)


def test_a_subclass_of_cos_keeps_its_own_tolerance():
    class Strict(jp.COS):
        def tolerance(self, contract):
            return 1e-30

    assert not jp.evaluate(DIFFUSION, ATM, MARKET, Strict(fallback=False)).converged


def test_a_term_is_not_taken_for_a_date_by_its_name():
    """A path's slope says nothing of the level at which a payoff jumps, so it must not come out as 0."""

    class Trigger(jp.Contract):
        level_at_maturity: float = jp.parameter(at_least=0)

        def payoff(self, spot):
            return 1.0 * (spot > self.level_at_maturity)

    def price(level):
        inputs = jp.BlackScholes(sigma=0.2), Trigger(maturity=1, level_at_maturity=level)
        return jp.price(*inputs, jp.Market(spot=100, rate=0), jp.MonteCarlo(paths=1024))

    assert np.isnan(jax.grad(price)(100.0))


class SureRate(jp.Model):
    """A short rate that does not say that it is one."""

    level: float = jp.parameter()

    def log_transform(self, z, t):
        return (z - 1) * self.level * t

    def step_back(self, z, start, stop, later):
        return self.log_transform(z, stop - start), ()


ON_PATHS = {
    "forward_start": jp.ForwardStart(moneyness=1, start=1, maturity=2),
    "geometric": jp.Asian(strike=100, maturity=1, dates=4, average="geometric"),
    "arithmetic": jp.Asian(strike=100, maturity=1, dates=4),
    "cliquet": jp.Cliquet(maturity=1, dates=4, local_floor=0),
    "variance": jp.VarianceSwap(strike=0, maturity=1, dates=4),
}


@pytest.mark.parametrize("name", ON_PATHS)
def test_a_users_short_rate_counts_once_on_a_path(name):
    """It is shifted to the market's curve, or else it is the curve."""
    model, option = DIFFUSION + SureRate(level=0.2), ON_PATHS[name]
    for given, same in [(0.03, 0.03), (None, 0.2)]:
        expected = jp.price(DIFFUSION, option, jp.Market(spot=100, rate=same)).item()
        assert jp.price(model, option, jp.Market(spot=100, rate=given)) == pytest.approx(expected, rel=1e-5)


def test_an_asian_follows_a_forward_that_is_not_the_markets():
    class Drifting(jp.Model):
        def log_transform(self, z, t):
            return DIFFUSION.log_transform(z, t) + 0.1 * z * t

        def transform_at_one(self, t):
            return 0.1 * t

        def step_back(self, z, start, stop, later):
            return self.log_transform(z, stop - start), ()

    option = ON_PATHS["arithmetic"]
    expected = jp.price(DIFFUSION, option, jp.Market(spot=100, rate=0.03, dividend=-0.1)).item()
    assert jp.price(Drifting(), option, jp.Market(spot=100, rate=0.03)) == pytest.approx(expected, abs=1e-4)


def test_a_step_without_its_factors_is_named():
    class Mine(jp.Heston):
        def log_transform(self, z, t):
            return super().log_transform(z, t)

        def step_back(self, z, start, stop, later):
            return super().step_back(z, start, stop, later)

    with pytest.raises(ValueError, match="needs a value in `factors_today`"):
        jp.price(Mine(**HESTON), ON_PATHS["forward_start"], MARKET)


def test_a_scheme_of_a_subclass_is_not_taken_to_be_exact():
    class Euler(jp.BlackScholes):
        def evolve(self, key, grid):
            noise = jax.random.normal(key, (grid.steps, *grid.spans.shape)) * (grid.spans / grid.steps) ** 0.5
            return jp.Moves(mean=jnp.log(jnp.maximum(1 + self.sigma * noise, 1e-12)).sum(axis=0))

    found = jp.evaluate(Euler(sigma=0.6), ATM, MARKET, jp.MonteCarlo(steps=2, paths=500_000))
    assert abs(found.price - black_scholes(100, 100, 0.7, 0.03, 0.01, 0.6)["price"]) < 3 * found.error


def test_an_exponent_that_loses_mass_is_named():
    class Leaking(jp.Levy):
        def exponent(self, z):
            return 0.02 * z * z - 0.05

    with pytest.warns(jp.AccuracyWarning, match="chances add up to 0.9656"):
        jp.price(Leaking(), ATM, MARKET)


def test_a_jump_that_moves_with_the_maturity_has_no_simulated_theta():
    class Hurdle(jp.Contract):
        def payoff(self, spot):
            return 1.0 * (spot > 100 * jnp.exp(0.08 * self.maturity))

    def price(maturity):
        return jp.price(DIFFUSION, Hurdle(maturity=maturity), MARKET, jp.MonteCarlo(paths=1024))

    assert np.isnan(jax.grad(price)(1.0))


def test_theta_needs_a_contracts_times_to_be_marked():
    class Unmarked(jp.Contract):
        times: float = jp.parameter(ndim=1)

        def fixings(self):
            return self.times

        def payoff(self, spot):
            return jnp.maximum(spot[-1] - 100, 0)

        def replication(self):
            return [(1, jp.European(strike=100, maturity=self.times[..., -1]))]

    class Marked(Unmarked):
        times: float = jp.parameter(ndim=1, role="time")

    with pytest.warns(jp.AccuracyWarning, match='role="time"'):
        found = jp.greeks(DIFFUSION, Unmarked(times=[0.3, 0.7], maturity=0.7), MARKET)
    assert np.isnan(found.theta) and found.delta == pytest.approx(EXACT["delta"][1])
    found = jp.greeks(DIFFUSION, Marked(times=[0.3, 0.7], maturity=0.7), MARKET)
    assert found.theta == pytest.approx(EXACT["theta"][1])


def test_a_portfolio_does_not_stack_a_users_contracts():
    class Fly(jp.Contract):
        strike: float = jp.parameter()

        def payoff(self, spot):
            return jnp.maximum(10 - abs(spot - self.strike), 0)

        def replication(self):
            calls = jp.European(strike=self.strike + np.array([-10, 0, 10]), maturity=self.maturity)
            return [(np.array([1, -2, 1]), calls)]

    book = jp.Portfolio([(1, Fly(strike=strike, maturity=0.7)) for strike in (90, 100, 110)])
    calls = black_scholes(100, np.array([80, 90, 110, 120]), 0.7, 0.03, 0.01, 0.25)["price"]
    assert jp.price(DIFFUSION, book, MARKET) == pytest.approx(calls @ [1, -1, -1, 1])


@pytest.mark.parametrize(
    ("pays", "expected"),
    [(lambda spot: jnp.maximum(spot - 100, 0), [0, 20, 40]), (lambda spot: spot.max(), [90, 110, 120])],
    ids=["at each fixing", "on one path"],
)
def test_a_users_payoff_at_maturity_zero(pays, expected):
    class Twice(jp.Contract):
        def fixings(self):
            return self.maturity[..., None] * np.array([0.5, 1])

        def payoff(self, spot):
            return pays(spot)

    inputs = DIFFUSION, Twice(maturity=0), jp.Market(spot=[90, 110, 120], rate=0.03), jp.MonteCarlo(paths=64)
    for price in (jp.price, jax.jit(jp.price)):
        np.testing.assert_allclose(price(*inputs), expected)


def test_a_variance_swap_with_a_payoff_of_its_own_is_simulated():
    class Capped(jp.VarianceSwap):
        def payoff(self, spot):
            return jnp.minimum(spot, 0.07) - self.strike

    class Doubled(jp.VIXOption):
        def payoff(self, spot):
            return 2 * super().payoff(spot)

    # With no drift, four squared returns add up to a chi-squared variable.
    market, swap = jp.Market(spot=100, rate=0.25**2 / 2), Capped(strike=0.03, maturity=1, dates=4)
    mean = stats.chi2(4, scale=0.25**2 / 4).expect(lambda variance: min(variance, 0.07) - 0.03)
    found = jp.evaluate(DIFFUSION, swap, market, jp.MonteCarlo())
    assert abs(found.price - mean * np.exp(-market.rate)) < 4 * found.error < 1e-3
    with pytest.raises(ValueError, match="VarianceTransform: it has a payoff of its own"):
        jp.price(DIFFUSION, Doubled(strike=20, maturity=1), market)


def test_a_method_that_recurs_is_asked_only_about_the_users_own_numbers():
    class Short(jp.COS):
        def refusal(self, model, contract):
            return "it is too long" if contract.maturity > 0.8 else None

    for _ in range(55):
        assert jp.price(DIFFUSION, ATM, MARKET, Short()) == pytest.approx(EXACT["price"][1])


class Pair(NamedTuple):
    first: float
    second: float


class Assorted(jp.Model):
    days: np.ndarray
    pairs: tuple
    table: dict
    places: tuple = eqx.field(static=True)
    cap: float | None = 0.1

    def log_transform(self, z, t):
        joined = sum(each**2 for each in self.pairs[1] + self.pairs[1])
        variance = (self.days / 100)[self.places[0]] + self.pairs[0].second + joined
        variance = (variance + (2 * self.table[1]).sum()) if self.cap is None else self.cap**2
        return t * variance * (z * z - z) / 2 + self.table[2].log_transform(z, t)


def test_a_users_fields_come_back_as_they_were_saved():
    table = {1: np.full(2, 0.0025), 2: jp.BlackScholes(sigma=0.1)}
    model = Assorted(np.array([7, 1]), (Pair(1.0, 0.0125), (0.1,)), table, (1,), cap=None)
    loaded = jp.from_dict(json.loads(json.dumps(jp.to_dict(model), sort_keys=True)))
    np.testing.assert_allclose(jp.price(loaded, OPTION, MARKET), EXACT["price"], atol=1e-6)


def test_a_list_that_was_saved_with_no_form_stays_a_list():
    saved = {"type": "Assorted", "days": [7, 1], "pairs": [0.1], "table": {}, "places": [1]}
    loaded = jp.from_dict(saved)
    assert (loaded.days, loaded.pairs, loaded.cap) == ([7, 1], [0.1], 0.1)


def test_a_linked_rate_with_a_formula_of_its_own_is_refused():
    class Shifted(jp.CIRRate):
        def log_transform(self, z, t):
            return super().log_transform(z, t) + (z - 1) * 0.05 * t

    with pytest.raises(ValueError, match="would ignore the formula of Shifted"):
        jp.RateLinked(driver=DIFFUSION, rate=Shifted(r0=0.03, kappa=0.5, theta=0.04, sigma=0.1))


def test_a_curve_of_ones_own_has_its_own_theta():
    class Spread(jp.ZeroCurve):
        def accrued(self, maturity):
            return super().accrued(maturity) + 0.02 * maturity

    market = jp.Market(spot=100, rate=Spread(times=[1], rates=[0.01]), dividend=0.01)
    np.testing.assert_allclose(jp.greeks(DIFFUSION, OPTION, market).theta, EXACT["theta"], rtol=1e-6)
    with pytest.warns(UserWarning, match="prices use only `accrued`"):

        class Unheard(jp.ZeroCurve):
            def rate(self, maturity):
                return 0.05


def test_a_common_rate_moves_every_simulated_asset():
    class Growing(jp.Model):
        def log_transform(self, z, t):
            return 0.1 * z * t

        def evolve(self, key, grid):
            return jp.Moves(mean=0.1 * grid.spans)

    model = jp.MultiAsset(assets=[jp.BlackScholes(sigma=0)] * 2, correlation=0, rate=Growing())
    paths = jp.simulate(model, jp.Market(spot=[100, 50], rate=0), 1.0, paths=2, steps=1)
    np.testing.assert_allclose(paths.spot[0, -1], np.exp(0.1) * np.array([100, 50]))


def test_an_asian_averages_the_fixings_that_a_subclass_gives():
    class Late(jp.Asian):
        def fixings(self):
            return self.maturity[..., None] * np.array([0.8, 0.9, 1])

    found = jp.evaluate(DIFFUSION, Late(strike=100, maturity=1, dates=12), MARKET, jp.MonteCarlo())
    expected = jp.price(DIFFUSION, jp.Asian(strike=100, times=[0.8, 0.9, 1]), MARKET)
    assert abs(found.price - expected) < 4 * found.error < 0.1


def test_a_future_asks_a_users_rate_for_its_factors_law():
    class Held(jp.Model):
        rate: jp.Vasicek

        def log_transform(self, z, t):
            return self.rate.log_transform(z, t)

        def factors_today(self):
            return self.rate.factors_today()

        def step_back(self, z, start, stop, later):
            return self.rate.step_back(z, start, stop, later)

    class Told(Held):
        def factor_transform(self, weights, t):
            return self.rate.factor_transform(weights, t)

    rate, future = jp.Vasicek(r0=0.03, kappa=0.5, theta=0.03, sigma=0), jp.VIXFuture(maturity=1)
    with pytest.warns(jp.AccuracyWarning, match="write its `factor_transform`"):
        assert np.isnan(jp.price(DIFFUSION + Held(rate), future, MARKET))
    assert jp.price(DIFFUSION + Told(rate), future, MARKET) == pytest.approx(25)


def test_a_replicated_payoff_in_numpy_may_have_expired():
    class Straddle(jp.Contract):
        def payoff(self, spot):
            return np.abs(spot - 80)

        def replication(self):
            return [(1, jp.European(strike=80, maturity=self.maturity, call=side)) for side in (True, False)]

    expected = 2 * EXACT["price"][0] - 100 * np.exp(-0.007) + 80 * np.exp(-0.021)
    np.testing.assert_allclose(jp.price(DIFFUSION, Straddle(maturity=[0, 0.7]), MARKET), [20, expected])


@pytest.mark.parametrize(
    ("parent", "fields"),
    [
        (jp.Events, {"times": [0.5], "stds": [0.25 * 0.7**0.5]}),
        (jp.Mixture, {"times": [0.7], "means": [[1]], "weights": [[1]], "stds": [0.25 * 0.7**0.5]}),
    ],
)
def test_a_subclass_can_call_its_parents_transform(parent, fields):
    class Same(parent):
        def log_transform(self, z, t):
            return super().log_transform(z, t)

    np.testing.assert_allclose(jp.price(Same(**fields), OPTION, MARKET), EXACT["price"], atol=1e-6)
