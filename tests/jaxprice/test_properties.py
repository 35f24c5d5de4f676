"""What must hold for every model, at parameters drawn around its ordinary ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxprice as jp
from tests.support.cases import MODELS

STRIKES = np.linspace(0.5, 1.9, 8)
every_model = pytest.mark.parametrize("name", [*MODELS, "rough_heston"])
# Scaling by up to 1.3 keeps every correlation and probability within its range.
factors = st.lists(st.floats(0.6, 1.3), min_size=24, max_size=24)
maturities = st.floats(0.4, 8)


def perturbed(name, factors):
    rough = jp.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.15)
    leaves, structure = jax.tree.flatten(MODELS.get(name, rough))
    return jax.tree.unflatten(structure, [np.asarray(a * f) for a, f in zip(leaves, factors, strict=False)])


@every_model
@settings(max_examples=10)
@given(factors=factors, t=maturities, rate=st.floats(-0.02, 0.1), scale=st.floats(1e-3, 1e4))
def test_no_arbitrage_and_scaling(name, factors, t, rate, scale):
    def prices(spot, call):
        option = jp.European(strike=spot * STRIKES, maturity=t, call=call)
        return np.asarray(
            jp.price(perturbed(name, factors), option, jp.Market(spot=spot, rate=rate, dividend=0.01))
        )

    calls, puts, asset, cash = (
        prices(1, True),
        prices(1, False),
        np.exp(-0.01 * t),
        STRIKES * np.exp(-rate * t),
    )
    assert (np.maximum(asset - cash, 0) <= calls + 1e-15).all() and (calls <= asset).all()
    assert (puts >= 0).all() and (puts <= cash).all()
    np.testing.assert_allclose(calls - puts, asset - cash, atol=1e-8)
    assert (
        (np.diff(calls) <= 2e-8).all()
        and (np.diff(puts) >= -2e-8).all()
        and (np.diff(calls, 2) >= -4e-8).all()
    )
    np.testing.assert_allclose(prices(scale, True) / scale, calls, atol=2e-8)


at_one = jax.jit(lambda model, t: model.log_transform(jnp.ones(1, complex), t))


@pytest.mark.slow
@every_model
@settings(max_examples=10)
@given(factors=factors, t=st.floats(0, 50))
def test_the_discounted_price_is_a_martingale(name, factors, t):
    assert abs(at_one(perturbed(name, factors), t)[0]) < 1e-11


@jax.jit
def both_modes(model, direction, weights, t):
    """`weights · J · direction`, by forward mode and by reverse mode."""

    def prices(model):
        return jp.price(
            model,
            jp.European(strike=STRIKES, maturity=t),
            jp.Market(spot=1, rate=0.02),
            jp.COS(fallback=False),
        )

    pushed = jax.linearize(prices, model)[1]
    pulled = jax.linear_transpose(pushed, model)(weights)[0]
    return weights @ pushed(direction), sum(jax.tree.leaves(jax.tree.map(jnp.vdot, pulled, direction)))


@pytest.mark.slow
@every_model
@settings(max_examples=4)
@given(factors=factors, others=factors, t=st.floats(1, 4))
def test_forward_and_reverse_derivatives_agree_with_differences(name, factors, others, t):
    model, direction, weights = perturbed(name, factors), perturbed(name, others), np.array(others[:8])
    forward, reverse = map(float, both_modes(model, direction, weights, t))

    def moved(step):
        shifted = jax.tree.map(lambda a, b: np.asarray(a + step * b), model, direction)
        return weights @ jp.price(
            shifted, jp.European(strike=STRIKES, maturity=t), jp.Market(spot=1, rate=0.02)
        )

    assert forward == pytest.approx(reverse, rel=1e-11, abs=1e-13)
    assert forward == pytest.approx((moved(1e-3) - moved(-1e-3)).item() / 2e-3, rel=1e-4, abs=2e-5)
