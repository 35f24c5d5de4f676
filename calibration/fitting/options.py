"""Checking `calibrate`'s options, and turning the choice of loss into numbers."""

import math
import numbers
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxprice as jp
from jaxprice.internal import HasTransform, adopt, choose, has_solver, is_double

from .coordinates import Bounds, Fixed, Parameter, Space, parameters
from .least_squares import levenberg_marquardt
from .loss import ANY_OPTION, Loss, feller_margins

LOSSES = ("vol", "price")


def _check_count(name: str, value: Any, least: int = 1) -> None:
    if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= least):
        raise ValueError(f"{name} must be a whole number >= {least}, got {value!r}")


def _amount(name: str, value: Any, default: float) -> float:
    """A number >= 0, for which True stands for `default`, and False or None for 0."""
    if value is None or isinstance(value, bool):
        return default if value else 0.0
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
        raise ValueError(f"{name} must be a finite number >= 0, got {value!r}")
    return float(value)


def pricing_method(method: jp.Method | None, model: HasTransform) -> jp.Method:
    """Vols in the wings need more accuracy than prices do, which a transform in closed form can give."""
    if method is None:
        return jp.COS(tol=1e-10 if is_double() and not has_solver(model) else None)
    if not isinstance(method, jp.Method):
        raise TypeError(f"method must be an instance such as jaxprice.Quadrature(), got {method!r}")
    if math.isinf(method.default_tol):
        raise ValueError(
            f"{type(method).__name__} cannot calibrate: its sampling error is larger than the prices in the "
            "wings, which then have no vol. Leave method= out, and price with it once the model is fitted."
        )
    return choose(adopt(model), ANY_OPTION, method)


class Options(NamedTuple):
    """The keywords of `calibrate`, which documents them. Some are None until `completed`."""

    starts: int
    fixed: Fixed
    bounds: Bounds
    loss: str
    weights: Any
    robust: float | bool
    feller: float | bool
    prior: HasTransform | None
    prior_weight: float
    optimizer: Any
    max_steps: int | None
    tol: float
    method: jp.Method
    batch_size: int
    seed: int
    progress: bool
    compiled: bool
    events: Any

    def completed(self, model: HasTransform, unknowns: int) -> "Options":
        """Checked, and with the defaults that depend on the model, the device and the precision."""
        for name in ("starts", "max_steps", "batch_size"):
            _check_count(name, getattr(self, name))
        _check_count("seed", self.seed, least=0)
        if self.loss not in LOSSES:
            raise ValueError(f"loss must be 'vol' or 'price', got {self.loss!r}")
        optimizer = levenberg_marquardt() if self.optimizer is None else self.optimizer
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise TypeError(
                f"optimizer must be an optax optimiser such as optax.adam(0.05), got {optimizer!r}"
            )
        starts = self.starts or min(max(4, 4 * unknowns - 16), 24)
        # Starts under vmap wait for the slowest, which only pays where they run side by side.
        batch_size = self.batch_size or (1 if jax.default_backend() == "cpu" else starts)
        return self._replace(
            starts=starts,
            optimizer=optimizer,
            tol=_amount("tol", self.tol, 0) or (1e-10 if is_double() else 1e-5),
            method=pricing_method(self.method, model),
            batch_size=min(batch_size, starts),
        )


def _prior_coordinates(prior: HasTransform, space: Space, free: list[Parameter]) -> np.ndarray:
    """NaN for a parameter that the earlier model lacks, as Heston lacks those of Bates's jumps."""
    earlier = {parameter.name: parameter.value for parameter in parameters(prior)}
    values = np.array([earlier.get(parameter.name, np.nan) for parameter in free])
    if np.isnan(values).all():
        raise ValueError(
            f"prior must be a fit or a model that has some of the free parameters, got {prior!r}"
        )
    return space.coordinates(values)


def loss_settings(options: Options, space: Space, free: list[Parameter]) -> Loss:
    loss, weights, prior, method = options.loss, options.weights, options.prior, options.method
    scale = _amount("robust", options.robust, 0.01 if loss == "vol" else 0.001)
    feller = _amount("feller", options.feller, 1.0)
    if feller and not feller_margins(space.model(np.zeros(len(free)))):
        raise ValueError(
            "the Feller penalty needs a square-root factor, as in Heston, and this model has none"
        )
    centre = np.full(len(free), np.nan) if prior is None else _prior_coordinates(prior, space, free)
    return Loss(
        in_price=np.bool_(loss == "price"),
        by_vega=np.bool_(isinstance(weights, str) and weights == "vega"),
        robustness=np.float64(1 / scale if scale else 0),
        feller=np.sqrt(feller),
        pull=np.where(np.isnan(centre), 0, np.sqrt(_amount("prior_weight", options.prior_weight, 1e-4))),
        prior=np.nan_to_num(centre),
        floor=np.float64(0 if isinstance(method, jp.Quadrature) else method.tolerance(ANY_OPTION)),
    )
