"""How a fit was made, as plain data: enough to state it, and to rebuild its loss."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxprice as jp
from jaxprice.internal import HasTransform

from ..building.surface import Surface
from .coordinates import Parameter, Space, parameters, search_space
from .least_squares import levenberg_marquardt
from .loss import Objective
from .options import Options, loss_settings, pricing_method
from .targets import make_targets

_METHODS = {cls.__name__: cls for cls in (jp.COS, jp.Quadrature, jp.FFT, jp.GilPelaez, jp.Series)}


class Recipe(NamedTuple):
    """The first six after `version` are as `calibrate` takes them.

    Attributes:
        bounds: the lowest and the highest value tried, for each free parameter.
        coordinates: the anchor and the scale of each, in which a prior pulls.
        method: the pricing method's `type` and settings.
    """

    version: str
    loss: str
    weights: str
    robust: float | bool = False
    feller: float | bool = False
    prior: dict[str, float] | None = None
    prior_weight: float = 0.0
    bounds: Mapping[str, list[float]] = {}
    coordinates: Mapping[str, list[float]] = {}
    method: Mapping[str, Any] = {}
    optimizer: str = ""
    starts: int = 1

    @staticmethod
    def read(saved: Mapping[str, Any]) -> "Recipe":
        recipe = Recipe(**saved)
        pairs = np.array([[recipe.bounds[name], pair] for name, pair in recipe.coordinates.items()], float)
        numbers = np.array(
            [recipe.robust, recipe.feller, recipe.prior_weight, *(recipe.prior or {}).values()], float
        )
        if pairs.size != 4 * len(recipe.bounds) or not np.isfinite([*pairs.flat, *numbers]).all():
            raise ValueError('"settings" must give finite numbers, and two for each free parameter')
        return recipe._replace(method=dict(recipe.method))


def weights_label(weights: Any, surface: Surface) -> str:
    if weights is None:
        return "weight" if "weight" in surface.to_frame() else "equal"
    return weights if isinstance(weights, str) else "given"


def recipe_of(options: Options, space: Space, free: list[Parameter], surface: Surface) -> Recipe:
    method, axes = options.method, dict(zip((each.name for each in free), space.axes.T.tolist(), strict=True))
    own = _METHODS.get(type(method).__name__) is type(method)
    settings = (
        {field.name: getattr(method, field.name) for field in dataclasses.fields(method)} if own else {}
    )
    robust, feller = (
        each if isinstance(each, bool) else float(each or 0) for each in (options.robust, options.feller)
    )
    return Recipe(
        jp.__version__,
        options.loss,
        weights_label(options.weights, surface),
        robust,
        feller,
        None
        if options.prior is None
        else {p.name: p.value for p in parameters(options.prior) if p.name in axes},
        0.0 if options.prior is None else float(options.prior_weight),
        bounds={name: axis[2:4] for name, axis in axes.items()},
        coordinates={name: axis[:2] for name, axis in axes.items()},
        method={"type": type(method).__name__ if own else f"your own {type(method).__name__}"} | settings,
        optimizer="Levenberg-Marquardt"
        if options.optimizer is levenberg_marquardt()
        else "an optax optimiser",
        starts=int(options.starts),
    )


def objective_of(
    recipe: Recipe, model: HasTransform, surface: Surface, weights: np.ndarray
) -> tuple[Objective, np.ndarray]:
    """The loss that a saved model minimises, and its coordinates. A user's method gives way to ours."""
    space, free = search_space(
        model, [p.name for p in parameters(model) if p.name not in recipe.bounds], None
    )
    saved = np.array([[*recipe.coordinates[p.name], *recipe.bounds[p.name]] for p in free]).T
    space = dataclasses.replace(space, axes=np.vstack([saved, space.axes[4:]]))
    settings = dict(recipe.method)
    cls = _METHODS.get(settings.pop("type", None))
    given = recipe._asdict() | {"method": pricing_method(cls and cls(**settings), model)}
    options = Options(*map(given.get, Options._fields))  # type: ignore[arg-type]
    objective = Objective(
        space, make_targets([surface], [weights])[0], loss_settings(options, space, free), options.method
    )
    return objective, space.coordinates(np.array([p.value for p in free]))
