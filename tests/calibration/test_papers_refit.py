"""Each paper's model finds its way back to a surface that it made."""

import itertools

import jax
import numpy as np
import pytest

import calibration as cal
import jaxprice as jp
from jaxprice import papers
from tests.support import surfaces

MARKET = jp.Market(spot=100, rate=0.03, dividend=0.01)  # The curves of `surfaces`.
CALLS = jp.European(strike=surfaces.STRIKE, maturity=surfaces.MATURITY)
VOL_POINT = 0.01

# What is held only repeats another parameter, or is undone by the shift to the market's curve.
MODELS = {
    "li_wang": (
        papers.li_wang(
            sigma=0.15,
            log_y=jp.Normal(mean=-0.1, std=0.15),
            k=0.8,
            a=0.08,
            sigma_r=0.25,
            x=jp.Exponential(mean=0.03),
        ),
        [],
    ),
    "chang_wang": (papers.chang_wang(), ["driver.intensity"]),
    "pinkham_sattayatham": (papers.pinkham_sattayatham(), ["clock.theta", "parts.1.r0", "parts.1.theta"]),
    "makate_sattayatham": (papers.makate_sattayatham(), []),
    # Active enough that the shortest maturity needs no fallback, which is slow to compile.
    "anyanwu_kalu": (papers.anyanwu_kalu(c=30, lambda_minus=-60, lambda_plus=35), ["driver.Y"]),
}


def vols(model):
    return surfaces.black_vols(np.asarray(jp.price(model, CALLS, MARKET)) / surfaces.DISCOUNT)


def displaced(model):
    factors = itertools.cycle([1.4, 0.7])
    return jax.tree.map(lambda value: np.asarray(value * next(factors)), model)


@pytest.mark.slow
@pytest.mark.parametrize("paper", MODELS)
def test_refits_its_own_surface_from_a_displaced_start(paper):
    model, held = MODELS[paper]
    quoted, start = vols(model), displaced(model)
    assert np.abs(vols(start) - quoted).max() > 2 * VOL_POINT

    # Further steps would only polish what is already far inside the target.
    fit = cal.calibrate(start, surfaces.surface(quoted), starts=1, fixed=held, max_steps=30)

    assert fit.rmse < 0.01 * VOL_POINT
    assert np.abs(vols(fit.model) - quoted).max() < 0.01 * VOL_POINT
