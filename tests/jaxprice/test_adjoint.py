"""Gradients in many parameters, against Black's formula for a term structure of variance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.methods import solving
from tests.support.closed_forms import black_scholes, merton_call

COUNT = 300
ENDS = np.linspace(0, 3, COUNT + 1)
STRIKES, TIMES = np.array([60.0, 90, 100, 104, 150]), np.array([[0.05], [0.7], [2.5]])
MARKET = jp.Market(spot=100, rate=0.03, dividend=0.01)
VOLS, WEIGHTS = (
    np.random.default_rng(0).uniform(0.1, 0.4, COUNT),
    np.random.default_rng(1).normal(size=(3, 5)),
)
OVERLAPS = np.clip(TIMES - ENDS[:-1], 0, np.diff(ENDS))
VOL = np.sqrt(OVERLAPS @ VOLS**2)[:, None] / np.sqrt(TIMES)


class Steps(jp.Model):
    vols: jax.Array = jp.parameter(at_least=0, ndim=1)

    def log_transform(self, z, t):
        return (self.vols**2 * jnp.clip(t - ENDS[:-1], 0, np.diff(ENDS))).sum() * (z * z - z) / 2


def total(model, strikes=STRIKES, contract=jp.European, weights=WEIGHTS):
    return (weights * jp.price(model, contract(strike=strikes, maturity=TIMES), MARKET)).sum()


def by_the_chain_rule(vegas):
    return (WEIGHTS * vegas / (VOL * TIMES)).sum(axis=1) @ OVERLAPS * VOLS


EXACT = black_scholes(100, STRIKES, TIMES, 0.03, 0.01, VOL)
GRADIENT = by_the_chain_rule(EXACT["vega"])


@pytest.fixture
def no_channels(monkeypatch):
    monkeypatch.setattr(solving, "_slopes", lambda *_: pytest.fail("took a channel for each parameter"))


def test_a_gradient_needs_no_channel_for_a_parameter(no_channels):
    model, strikes = jax.grad(total, (0, 1))(Steps(vols=VOLS), STRIKES)
    np.testing.assert_allclose(model.vols, GRADIENT, atol=1e-8)
    np.testing.assert_allclose(strikes, -(WEIGHTS * EXACT["cash"]).sum(axis=0), atol=1e-8)


def test_a_digitals_gradient(no_channels):
    up, down = (black_scholes(100, STRIKES, TIMES, 0.03, 0.01, VOL + h)["cash"] for h in (1e-6, -1e-6))
    found = jax.grad(total)(Steps(vols=VOLS), contract=jp.Digital)
    np.testing.assert_allclose(found.vols, by_the_chain_rule((up - down) / 2e-6), atol=1e-8)


def test_tails_that_the_price_does_not_have_are_found(no_channels):
    """With no jumps yet, the derivative in their intensity lies far outside the price's interval."""
    model = Steps(vols=VOLS) + jp.Jumps(intensity=0, size=jp.Normal(mean=-0.3, std=0.1))
    prices = np.array(
        [
            [
                merton_call(100, STRIKES, t, 0.03, 0.01, vol, h, -0.3, 0.1)
                for t, vol in zip(TIMES, VOL, strict=True)
            ]
            for h in (0, 1e-5, 2e-5)
        ]
    )
    expected = (WEIGHTS * np.tensordot([-3, 4, -1], prices, 1)).sum() / 2e-5
    assert jax.grad(total)(model).parts[1].intensity == pytest.approx(expected, rel=1e-7)


def test_a_short_rate_moves_the_bond(no_channels):
    def value(model):
        return (
            WEIGHTS
            * jp.price(model, jp.European(strike=STRIKES, maturity=TIMES), jp.Market(spot=100, dividend=0.01))
        ).sum()

    found = jax.grad(value)(Steps(vols=VOLS) + jp.Vasicek(r0=0.03, kappa=0, theta=0, sigma=0))
    assert found.parts[1].r0 == pytest.approx((WEIGHTS * EXACT["rho"]).sum(), rel=1e-9)


@pytest.mark.slow
def test_where_the_series_cannot_converge_channels_take_over():
    rough = jp.VarianceGamma(sigma=0.2, nu=0.5, theta=-0.1)
    found = jax.grad(total)(rough + Steps(vols=np.zeros(COUNT))).parts[0]
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(jax.grad(total)(rough)), rtol=1e-7)


def test_a_gradient_that_misses_its_tolerance_is_nan():
    def value(model):
        return jp.evaluate(
            model, jp.European(strike=100, maturity=1), MARKET, jp.COS(max_terms=1, fallback=False)
        ).price

    assert np.isnan(
        jax.grad(value)(Steps(vols=VOLS / 10) + jp.Jumps(intensity=1, size=jp.Normal(mean=0, std=0.5)))
        .parts[0]
        .vols[0]
    )


def test_a_bad_option_that_is_left_out_spoils_nothing():
    def value(model, strikes):
        return jnp.nansum(WEIGHTS * jp.price(model, jp.European(strike=strikes, maturity=TIMES), MARKET))

    found = jax.grad(value, (0, 1))(Steps(vols=VOLS), np.append(-1, STRIKES[1:]))[0]
    np.testing.assert_allclose(found.vols, by_the_chain_rule(EXACT["vega"] * (STRIKES > 60)), atol=1e-8)


NESTINGS = {
    "jit": lambda model: jax.jit(jax.grad(total))(model).vols,
    "forward": lambda model: jax.jacfwd(total)(model).vols,
    "jacobian": lambda model: jax.jacrev(lambda m: jnp.stack([total(m), 2 * total(m)]))(model).vols[0],
    "grad of vmap": lambda model: (
        jax.grad(lambda m: jax.vmap(lambda k, w: total(m, k, weights=w[:, None]))(STRIKES, WEIGHTS.T).sum())(
            model
        ).vols
    ),
    "vmap of grad": lambda model: jax.vmap(jax.grad(total))(Steps(vols=np.stack([VOLS, 2 * VOLS]))).vols[0],
}


@pytest.mark.parametrize("name", NESTINGS)
def test_any_nesting(name):
    np.testing.assert_allclose(NESTINGS[name](Steps(vols=VOLS)), GRADIENT, atol=1e-8)


@pytest.mark.slow
def test_a_second_derivative_through_the_adjoint():
    """Scaling every vol scales the total one, so the curvature is volga's."""

    def scaled(factor):
        return total(Few(vols=factor * jnp.full(40, 0.2)))

    class Few(Steps):
        def log_transform(self, z, t):
            return (self.vols**2).mean() * t * (z * z - z) / 2

    expected = 0.2**2 * (WEIGHTS * black_scholes(100, STRIKES, TIMES, 0.03, 0.01, 0.2)["volga"]).sum()
    assert jax.jacfwd(jax.grad(scaled))(1.0) == pytest.approx(expected, rel=1e-8)
    assert jax.grad(jax.grad(scaled))(1.0) == pytest.approx(expected, rel=1e-8)
