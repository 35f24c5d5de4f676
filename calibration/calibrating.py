"""`calibrate` and `calibrate_many`, which share one path."""

import inspect
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import optax

import jaxprice as jp
from jaxprice.internal import HasTransform, adopt, require_model, warn_of_slips

from .building.surface import Surface
from .fitting.coordinates import Bounds, Fixed, Parameter, Space, search_space
from .fitting.diagnostics import Solution
from .fitting.events import event_times, is_mixture, times_in, with_events
from .fitting.loss import Objective
from .fitting.multistart import Search
from .fitting.options import Options, loss_settings
from .fitting.progress import reporting
from .fitting.recipe import Recipe, weights_label
from .fitting.starts import draw_starts, ordinary_instance, require_valid
from .fitting.targets import is_unequal_rule, make_targets, quote_weights, short_dated_vol
from .results.fit import Fit

Fittable: TypeAlias = HasTransform | type[HasTransform] | Fit

PARAMETRIC = ("fixed", "bounds", "loss", "robust", "feller", "prior")  # What a mixture has no use for.


def calibrate(
    model: Fittable,
    surface: Surface,
    *,
    starts: int | None = None,
    fixed: Fixed = None,
    bounds: Bounds = None,
    loss: Literal["vol", "price"] = "vol",
    weights: Any = None,
    robust: float | bool = False,
    feller: float | bool = False,
    prior: HasTransform | Fit | None = None,
    prior_weight: float = 1e-4,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    tol: float | None = None,
    method: jp.Method | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    progress: bool = False,
    compiled: bool = True,
    events: Any = None,
) -> Fit:
    """Fits a model to a surface, by default in the unweighted sum of squared implied-vol errors.

    Args:
        model: a model class, whose starts are chosen from the data; an instance or any composition, which is
            the first start; or an earlier `Fit`, for a warm start.
        surface: the quotes, from `read_quotes`.
        starts: how many starts to try. By default more for more parameters, and 1 for a warm start.
        fixed: parameters to hold, as `{"kappa": 2.0}`, or a list of names to hold where they are. Inside a
            composition a name is a path, such as `"parts.1.size.mean"`, or any unambiguous end of one.
        bounds: narrower ranges than the model's own, as `{"rho": (-0.95, 0.0)}`. Either end may be None.
        loss: errors in `"vol"`, or in `"price"` as a fraction of the spot.
        weights: what multiplies each squared error: `"equal"`, `"vega"`, `"spread"` (1 over its square), an
            array along `surface.to_frame()`, or a function of that table. By default its `weight` column if
            it has one, and else equal.
        robust: the size of error beyond which the loss grows linearly, so that outliers count for less.
            True means one vol point, or 0.1% of the spot.
        feller: the weight of a penalty on `max(σ² - 2κθ, 0)²` for each square-root factor. True means 1.
        prior: an earlier fit or model, towards which the parameters are pulled.
        prior_weight: the strength of that pull. At the default, changing a parameter by a factor of e costs
            as much as an RMSE of one vol point.
        optimizer: any optax optimiser. `levenberg_marquardt()` by default.
        max_steps: the most steps from one start: 300 for Levenberg-Marquardt, and 3,000 for others.
        tol: stop once less than this share of the loss is left to gain. 1e-10 by default, or 1e-5 in float32.
        method: the pricing method. `COS(tol=1e-10)` by default, or `COS()` for `RoughHeston`.
        batch_size: how many starts run together under `vmap`: all on an accelerator, and 1 on a CPU.
        seed: for the choice of starts.
        progress: whether to show progress on standard error.
        compiled: whether the whole descent is one program, which is compiled for each size of surface. False
            suits a single fit: it starts sooner and compiles nothing for a size, but each step is slower. It
            applies to Levenberg-Marquardt with a Fourier method, one start at a time.
        events: the dates of earnings or elections, or their times in years. `Events` of fitted sizes are
            added to the model, in place of any that it has.

    `jaxprice.Mixture` is fitted to the spreads by a convex solver, which takes only `weights` and `events`.

    >>> import jaxprice as jp, pandas as pd, calibration as cal
    >>> quotes = pd.DataFrame({"maturity": 1.0, "strike": [90, 110], "implied_vol": [0.25, 0.21]})
    >>> fit = calibrate(jp.BlackScholes, cal.read_quotes(quotes, spot=100, rate=0.0))
    >>> print(f"{fit.model.sigma:.4f} {fit.rmse:.4f}")
    0.2300 0.0200
    """
    options = Options(**{name: value for name, value in locals().items() if name in Options._fields})
    return _fit_each(model, {None: surface}, options)[None]


def calibrate_many(
    model: Fittable, surfaces: Iterable[Surface] | Mapping[Any, Surface], **options: Any
) -> Any:
    """Fits a model to each of many surfaces, of any sizes, compiling once.

    Args:
        model: as for `calibrate`.
        surfaces: a list of surfaces, or a dictionary of them by date or underlying.
        options: those of `calibrate`.

    Returns:
        A list of fits, or a dictionary with the same keys.
    """
    call = inspect.signature(calibrate).bind(model, None, **options)
    call.apply_defaults()
    if isinstance(surfaces, Surface):
        raise TypeError("surfaces must be a list or a dictionary of them: for one surface, use calibrate")
    named = surfaces if isinstance(surfaces, Mapping) else dict(enumerate(surfaces))
    fits = _fit_each(model, named, Options(**call.kwargs)) if named else {}
    return fits if isinstance(surfaces, Mapping) else list(fits.values())


def _where(key: Any) -> str:
    return "" if key is None else f"surface {key!r}: "


def _checked(key: Any, surface: Any) -> Surface:
    if not isinstance(surface, Surface):
        remedy = "calibrate_many" if isinstance(surface, list | tuple | Mapping) else "read_quotes first"
        raise TypeError(f"{_where(key)}expected a Surface, got a {type(surface).__name__}: use {remedy}")
    return surface


def _weights(key: Any, surface: Surface, options: Options, unknowns: int) -> np.ndarray:
    """Checks that a surface can be fitted, before any time is spent on the others."""
    where = _where(key)
    try:
        weights = quote_weights(surface.to_frame(), options.weights, options.loss == "price")
    except ValueError as error:
        raise ValueError(f"{where}{error}") from None
    count = np.count_nonzero(weights)
    if count < (unknowns if options.prior is None else 1):
        raise ValueError(
            f"{where}{count} quote(s) cannot determine {unknowns} free parameters. Give more quotes, fix "
            "some parameters, pull towards an earlier fit with a prior, or use a simpler model."
        )
    return weights


def _starts(
    model: Fittable, space: Space, free: list[Parameter], vol: float, count: int, seed: int
) -> Iterator[Any]:
    """An instance comes first. It is the only start if only one is wanted."""
    drawn = draw_starts(space, free, vol, count, seed)
    if isinstance(model, type):
        return drawn
    own = space.coordinates(np.array([parameter.value for parameter in free]))
    if count > 1:
        return itertools.chain([own], drawn)
    require_valid(space.model(own))
    return iter([own])


def _fit_mixture(key: Any, surface: Surface, options: Options) -> Fit:
    from .mixing.solution import MixtureSolution  # Its solver is slow to import.

    defaults = inspect.signature(calibrate).parameters
    for name in PARAMETRIC:
        if getattr(options, name) and getattr(options, name) != defaults[name].default:
            raise ValueError(
                f"{name} does not apply to Mixture, which is fitted to the spreads. Leave it out."
            )
    if is_unequal_rule(options.weights):
        raise ValueError("Mixture measures each error against its spread already. Leave weights out.")
    weights, times = _weights(key, _checked(key, surface), options, 1), event_times(options.events, surface)
    label = weights_label(options.weights, surface)
    recipe = Recipe(jp.__version__, "spread", label, optimizer="a quadratic programme")
    found = MixtureSolution(surface, weights, times, recipe)
    return Fit(found.model, surface, found.converged, found.loss, found.steps, found)


def _fit_each(model: Fittable, surfaces: Mapping[Any, Surface], options: Options) -> dict[Any, Fit]:
    if isinstance(model, Fit):
        model, options = model.model, options._replace(starts=1 if options.starts is None else options.starts)
    if isinstance(options.prior, Fit):
        options = options._replace(prior=options.prior.model)
    if is_mixture(model):
        if options.events is None and not isinstance(model, type):
            options = options._replace(events=times_in(model))
        return {key: _fit_mixture(key, surface, options) for key, surface in surfaces.items()}
    if options.events is not None and len(surfaces) > 1:  # Each has its own times to the events.
        return {key: _fit_each(model, {key: surface}, options)[key] for key, surface in surfaces.items()}
    template = require_model(
        ordinary_instance(model) if isinstance(model, type) and hasattr(model, "log_transform") else model
    )
    warn_of_slips(adopt(template), np.ones(()))
    for key, surface in surfaces.items():
        template = with_events(template, event_times(options.events, _checked(key, surface)), surface)
    space, free = search_space(template, options.fixed, options.bounds)
    options = options.completed(template, len(free))
    settings = loss_settings(options, space, free)
    weights = {key: _weights(key, surface, options, len(free)) for key, surface in surfaces.items()}
    all_targets, fits = make_targets(list(surfaces.values()), list(weights.values())), {}

    with reporting(options.progress, "Fitting from start", options.starts * len(surfaces)) as advance:
        for (key, surface), targets in zip(surfaces.items(), all_targets, strict=True):
            objective = Objective(space, targets, settings, options.method)
            starts = _starts(model, space, free, short_dated_vol(targets), options.starts, options.seed)
            result = Search(objective, options, advance).minimum(starts, free)
            if result is None:
                raise ValueError(
                    f"{type(template).__name__} could not be priced on {surface} at any start. Check that "
                    "jaxprice.evaluate converges for it, and pass an instance with sensible values."
                )
            solution = Solution(objective, result, free, surface, options, weights[key])
            facts = bool(result.converged), float(result.best.loss), int(result.steps)
            fits[key] = Fit(solution.model, surface, *facts, solution)
    return fits


def recalibrate(fit: Fit, surface: Surface) -> Fit:
    """The fit again, with its own settings, on the same quotes at other vols."""
    made, table = fit.settings, fit.parameters
    if is_mixture(fit.model):
        return calibrate(fit, surface, weights=fit.weights)
    options: dict[str, Any] = {"fixed": list(table.index[table.status == "fixed"]), "compiled": False}
    if made is not None:
        options |= {
            name: made[name] for name in ("loss", "robust", "feller", "prior", "prior_weight", "bounds")
        }
        options["weights"] = "vega" if made["weights"] == "vega" else fit.weights
    return calibrate(fit, surface, **options)
