"""Minima are held against SciPy's, on QuantLib's prices."""

from typing import NamedTuple

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import optimize, stats

import calibration as cal
import jaxprice as jp
from calibration.fitting import descent
from tests.support import surfaces
from tests.support.compiling import no_compiling
from tests.support.surfaces import DISCOUNT, FORWARD, HESTON, MATURITY, NOISE, STRIKE, surface

CLEAN = surfaces.heston_vols()
NOISY = CLEAN + NOISE
TRUTH = np.array(list(HESTON.values()))
START = jp.Heston(v0=0.1, kappa=1, theta=0.1, sigma=0.5, rho=-0.5)
SPREAD = 0.002 + 0.02 * np.abs(np.log(STRIKE / FORWARD))
D1 = np.log(FORWARD / STRIKE) / (NOISY * np.sqrt(MATURITY)) + NOISY * np.sqrt(MATURITY) / 2
VEGA = DISCOUNT * FORWARD * stats.norm.pdf(D1) * np.sqrt(MATURITY)


def values(fit):
    return np.array(jax.tree.leaves(fit.model))


def errors(p):
    return surfaces.heston_vols(*p) - NOISY


def scipy_minimum(residuals, **options):
    return optimize.least_squares(
        residuals, TRUTH, x_scale=np.abs(TRUTH), ftol=1e-11, diff_step=1e-6, **options
    ).x


def test_a_class_recovers_the_model_behind_the_quotes():
    fit = cal.calibrate(jp.Heston, surface(CLEAN))
    assert fit.converged and fit.rmse < 1e-8 and not fit.warnings
    np.testing.assert_allclose(values(fit), TRUTH, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "residuals", "scipy_options"),
    [
        ({}, errors, {}),
        ({"weights": "vega"}, lambda p: errors(p) * np.sqrt(VEGA), {}),
        ({"weights": "spread"}, lambda p: errors(p) / SPREAD, {}),
        ({"weights": lambda frame: frame.maturity}, lambda p: errors(p) * np.sqrt(MATURITY), {}),
        (
            {"loss": "price"},
            lambda p: DISCOUNT * (surfaces.heston_calls(*p) - surfaces.black_calls(NOISY)),
            {},
        ),
        ({"robust": 0.002}, errors, {"loss": "soft_l1", "f_scale": 0.002}),
        ({"feller": 1e-3}, lambda p: [*errors(p), 0.2 * min(2 * p[1] * p[2] - p[3] ** 2, 0)], {}),
    ],
    ids=["vol", "vega", "spread", "own weights", "price", "robust", "feller"],
)
def test_each_loss_has_the_minimum_that_scipy_finds(options, residuals, scipy_options):
    quotes = surface(NOISY, bid_vol=NOISY - SPREAD / 2, ask_vol=NOISY + SPREAD / 2)
    fit = cal.calibrate(START, quotes, starts=1, **options)
    assert fit.converged
    np.testing.assert_allclose(values(fit), scipy_minimum(residuals, **scipy_options), rtol=1e-4)


def test_a_weight_column_is_used_unless_overruled():
    spoiled = surface(CLEAN + 0.1 * (np.arange(40) == 3), weight=1.0 * (np.arange(40) != 3))
    np.testing.assert_allclose(values(cal.calibrate(START, spoiled, starts=1)), TRUTH, rtol=1e-6)
    assert cal.calibrate(START, spoiled, starts=1, weights="equal").model.kappa != pytest.approx(
        2.5, rel=0.01
    )


def test_bounds_are_met_exactly_and_reported():
    fit = cal.calibrate(jp.Heston, surface(NOISY), bounds={"rho": (-0.5, 0), "kappa": (None, 2)})
    assert fit.converged and (fit.model.kappa, fit.model.rho) == (2, -0.5)
    free = optimize.least_squares(
        lambda p: errors([p[0], 2, p[1], p[2], -0.5]), [0.05, 0.07, 0.8], ftol=1e-12
    ).x
    np.testing.assert_allclose(values(fit)[[0, 2, 3]], free, rtol=1e-4)
    assert fit.warnings == ("kappa is at its upper bound, 2.", "rho is at its lower bound, -0.5.")


def test_feller_and_prior_prevail_when_strong():
    model = cal.calibrate(jp.Heston, surface(NOISY), feller=True).model
    assert 2 * model.kappa * model.theta - model.sigma**2 == pytest.approx(0, abs=1e-3)
    pulled = cal.calibrate(jp.Heston, surface(NOISY), prior=START, prior_weight=1e4)
    np.testing.assert_allclose(values(pulled), jax.tree.leaves(START), rtol=1e-4)


def test_a_warm_start_stays_at_the_minimum():
    first = cal.calibrate(jp.Heston, surface(NOISY))
    again = cal.calibrate(first, surface(NOISY))
    assert again.steps == 1 and again.loss == pytest.approx(first.loss, rel=1e-10)


def test_running_out_of_steps_is_reported():
    fit = cal.calibrate(START, surface(NOISY), starts=1, max_steps=2)
    assert not fit.converged and "without converging" in fit.warnings[0]
    with pytest.raises(ValueError, match="not converged"):
        fit.sensitivities(lambda model: model.v0)


def test_a_flat_surface_fits_and_says_what_it_leaves_open():
    fit = cal.calibrate(jp.Heston, surface(0.2))
    assert fit.converged and fit.rmse < 1e-6 and fit.model.v0 == pytest.approx(0.04, rel=1e-3)
    assert any("Not identified" in warning for warning in fit.warnings)


def test_many_surfaces_share_one_program():
    cal.calibrate(jp.Heston, surface(CLEAN))
    quotes = {
        "all": surface(NOISY),
        "one expiry": surface(NOISY, slice(8, 16)),
        "thin": surface(CLEAN, slice(0, 40, 3)),
    }
    with no_compiling():
        fits = cal.calibrate_many(jp.Heston, quotes, seed=3, robust=True, bounds={"rho": (-0.9, 0)})
    assert [len(fit.to_frame()) for fit in fits.values()] == [40, 8, 14]
    np.testing.assert_allclose(values(fits["thin"]), TRUTH, rtol=1e-5)
    assert fits["one expiry"].rmse < 0.005
    assert any("Not identified" in warning for warning in fits["one expiry"].warnings)


@pytest.mark.slow
def test_jumps_never_make_the_fit_worse():
    for vols in (CLEAN, NOISY):
        heston, bates = (cal.calibrate(model, surface(vols), starts=2) for model in (jp.Heston, jp.Bates))
        assert bates.converged and bates.rmse <= heston.rmse + 1e-9


class Lognormal(NamedTuple):
    """A user's model with no declared range, which cannot be priced above a variance of 0.1."""

    variance: float

    def log_transform(self, z, t):
        return jax.numpy.where(self.variance < 0.1, t * self.variance * (z * z - z) / 2, np.nan)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [None, optax.adam(0.5), optax.lbfgs()], ids=["lm", "adam", "lbfgs"])
def test_any_optimiser_fits_a_users_pytree_and_survives_nan(optimizer):
    quotes = surface(0.31 + NOISE)
    fit = cal.calibrate(Lognormal(0.03), quotes, starts=1, optimizer=optimizer)
    assert fit.converged and fit.model.variance == pytest.approx((0.31 + NOISE.mean()) ** 2, rel=1e-5)
    bounded = cal.calibrate(Lognormal, quotes, optimizer=optimizer, bounds={"variance": (0.01, 0.08)})
    assert bounded.converged and bounded.model.variance == 0.08


class Declared(jp.Model):
    vol: float = jp.parameter(above=0)

    def log_transform(self, z, t):
        return t * self.vol**2 * (z * z - z) / 2


@pytest.mark.slow
def test_names_reach_inside_a_composition_and_starts_run_under_vmap():
    def model(vol, intensity, mean):
        return Declared(vol=vol) + jp.Jumps(intensity=intensity, size=jp.Normal(mean=mean, std=0.1))

    # Merton's series, for an intensity of 0.7 and jumps of mean -0.15.
    n, growth = np.arange(30)[:, None], np.exp(-0.15 + 0.1**2 / 2)
    forward = FORWARD * growth**n * np.exp(-0.7 * (growth - 1) * MATURITY)
    terms = surfaces.black_calls(np.sqrt(0.18**2 + n * 0.1**2 / MATURITY), forward=forward)
    quotes = surface(surfaces.black_vols((stats.poisson.pmf(n, 0.7 * MATURITY) * terms).sum(axis=0)))
    options = {
        "fixed": ["parts.1.size.std"],
        "bounds": {"size.mean": (-0.5, 0)},
        "starts": 4,
        "batch_size": 3,
    }
    fit = cal.calibrate(model(0.3, 0.1, -0.4), quotes, **options)
    np.testing.assert_allclose(values(fit), [0.18, 0.7, -0.15, 0.1], rtol=1e-6)
    assert fit.model.parts[1].size.std == 0.1 and fit.parameters.status["parts.1.size.std"] == "fixed"


@pytest.mark.slow
def test_wings_beyond_the_pricers_accuracy_do_not_disturb_the_fit():
    frame = pd.DataFrame({"maturity": 0.02, "strike": np.linspace(60, 160, 21), "implied_vol": 0.2})
    fit = cal.calibrate(jp.BlackScholes, cal.read_quotes(frame, spot=100, rate=0.0))
    assert fit.converged and fit.model.sigma == pytest.approx(0.2, rel=1e-6)
    np.testing.assert_allclose(fit.to_frame().model_vol, 0.2, rtol=1e-6)
    assert any("wings" in warning for warning in fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"fixed": {"theta": 0.06}, "weights": "vega", "robust": True, "feller": True, "prior": START}],
)
def test_the_host_takes_the_compiled_loops_steps(options):
    ours, compiled = (
        cal.calibrate(START, surface(NOISY), starts=1, compiled=c, **options) for c in (False, True)
    )
    assert ours.converged and ours.steps == compiled.steps
    np.testing.assert_allclose(values(ours), values(compiled), rtol=1e-6)
    pd.testing.assert_frame_equal(ours.parameters, compiled.parameters, rtol=1e-5)


def test_the_host_compiles_nothing_for_another_surface():
    cal.calibrate(START, surface(NOISY), starts=1, compiled=False).to_frame()
    with no_compiling():
        fit = cal.calibrate(START, surface(CLEAN, slice(0, 40, 3)), starts=1, compiled=False)
        assert len(fit.to_frame()) == 14
    np.testing.assert_allclose(values(fit), TRUTH, rtol=1e-5)


@pytest.mark.slow
def test_float32():
    with jax.enable_x64(False):
        fit = cal.calibrate(START, surface(NOISY), starts=1)
    assert fit.converged
    np.testing.assert_allclose(values(fit), scipy_minimum(errors), rtol=0.02)


@pytest.mark.slow
def test_the_loop_lowers_for_cuda_without_calling_the_host():
    solution = cal.calibrate(START, surface(CLEAN), starts=1)._details
    x, box = solution.result.best.x, solution.objective.space.box()
    runs = jax.tree.map(lambda a: np.stack([a, a]), descent.Run(x, box, 1e-10, 50, 1.0))
    leaves, structure = jax.tree.flatten((solution.objective, runs))

    def loop(*leaves):
        return descent.minimise_each(cal.levenberg_marquardt(), *jax.tree.unflatten(structure, leaves)).best.x

    text = jax.export.export(jax.jit(loop), platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text and "stablehlo.send" not in text


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jp.Heston, {"fixed": {"kapa": 1}}, "no parameter 'kapa'.*kappa"),
        (jp.Heston, {"fixed": {"rho": -2}}, r"rho must be in \[-1, 1\], got -2"),
        (jp.Heston, {"fixed": list(HESTON)}, "no free parameter"),
        (jp.Heston, {"fixed": {"rho": 0.5}, "bounds": {"rho": (-1, 0)}}, "outside its bounds"),
        (jp.Heston, {"bounds": {"rho": (0, -1)}}, "low < high"),
        (jp.Heston, {"bounds": {"v0": (-2, -1)}}, "no room for v0"),
        (jp.Heston, {"bounds": {"v0": 1}}, r"takes \(low, high\)"),
        (START + START, {"fixed": {"kappa": 1}}, "parts.0.kappa or parts.1.kappa"),
        (jp.Heston, {"loss": "delta"}, "'vol' or 'price'"),
        (jp.Heston, {"weights": "spread"}, "need bid and ask"),
        (jp.Heston, {"weights": [1, 2]}, "each of the 40 rows"),
        (jp.Heston, {"weights": -np.ones(40)}, ">= 0"),
        (jp.Heston, {"weights": np.arange(40) < 3}, "3 quote.* 5 free parameters"),
        (jp.Heston, {"starts": 0}, "starts must be"),
        (jp.Heston, {"method": jp.MonteCarlo()}, "MonteCarlo cannot calibrate.*Leave method= out"),
        (jp.Heston, {"method": jp.Series()}, "Series cannot price European under Heston.*COS"),
        (jp.Merton, {"feller": True}, "square-root factor"),
        (jp.Jumps, {}, "pass an instance"),
        (jp.NIG, {"fixed": {"alpha": 2, "beta": 5}}, "no valid model"),
        (jp.BlackScholes(sigma=[0.1, 0.2]), {}, "one model"),
    ],
)
def test_mistakes_are_explained(model, options, message):
    with pytest.raises(ValueError, match=message):
        cal.calibrate(model, surface(CLEAN), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "squared_errors"), [(jp.Heston, 177.233), (jp.Bates, 38.832)])
def test_dax(real_quotes, model, squared_errors):
    fit = cal.calibrate(model, cal.read_quotes(real_quotes / "dax_2002-07-05.csv"))
    assert fit.converged and 104 * (100 * fit.rmse) ** 2 == pytest.approx(squared_errors, abs=5e-4)
