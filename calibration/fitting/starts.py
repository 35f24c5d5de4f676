"""Where a calibration starts: within each parameter's typical span, at the market's level of volatility."""

import inspect
import itertools
from collections.abc import Iterator

import numpy as np

from jaxprice.internal import HasTransform, Spec, adopt, check, raise_unless, specs

from .coordinates import Parameter, Space

_ATTEMPTS = 200
_UNDECLARED = 0.3  # A guess for a field that has no range, typical span or default.


def _between(typical: tuple[float, float], share: float) -> float:
    low, high = typical
    return low * (high / low) ** share if low * high > 0 else low + (high - low) * share


def ordinary_instance(cls: type) -> HasTransform:
    """An instance of a model class, with ordinary values."""
    required = [
        Parameter(name, _UNDECLARED, specs(cls).get(name, Spec()))
        for name, argument in inspect.signature(cls).parameters.items()
        if argument.default is argument.empty
    ]
    problem: object = "some of its fields are not single numbers to be fitted"
    if all(p.spec.fit and not p.spec.ndim for p in required):
        random, shares = np.random.default_rng(0), np.full(len(required), 0.5)
        for _ in range(_ATTEMPTS):
            try:
                return cls(**{p.name: _between(p.typical, u) for p, u in zip(required, shares, strict=True)})
            except (TypeError, ValueError, AttributeError) as error:
                problem, shares = error, random.random(len(required))
    raise ValueError(
        f"cannot choose a start for the class {cls.__name__} ({problem}): pass an instance of it"
    )


def _values(free: list[Parameter], shares: np.ndarray, vol: float) -> np.ndarray:
    """Diffusive factors share the market's variance, each within a factor of three of an equal part."""
    variance = vol**2 / max(1, len({p.field for p in free if p.spec.diffusive}))
    powers = {"variance": 1.0, "volatility": 0.5}
    return np.array(
        [
            (variance * 3 ** (1.5 * u - 1)) ** powers[p.spec.diffusive]
            if p.spec.diffusive
            else _between(p.typical, u)
            for p, u in zip(free, shares, strict=True)
        ]
    )


def _shares(size: int, count: int, seed: int) -> Iterator[np.ndarray]:
    """The centre of the unit cube, then Latin hypercubes of `count` points."""
    yield np.full(size, 0.5)
    random = np.random.default_rng(seed)
    while True:
        strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
        yield from (strata + random.random(strata.shape)) / count


def require_valid(model: HasTransform) -> None:
    """Runs the constructors' checks, which rebuilding a pytree skips."""
    check(model)
    raise_unless(adopt(model).finite_forward_conditions(), type(model).__name__)


def draw_starts(
    space: Space, free: list[Parameter], vol: float, count: int, seed: int
) -> Iterator[np.ndarray]:
    """Endless coordinates of valid models, of which each `count` in a row cover the typical spans evenly."""
    failures = 0
    for shares in _shares(len(free), max(count - 1, 1), seed):
        x = space.coordinates(_values(free, shares, vol))
        try:
            require_valid(space.model(x))
        except ValueError as error:
            failures += 1
            if failures == _ATTEMPTS:
                raise ValueError(
                    f"found no valid model within the fixed values and bounds: {error}"
                ) from None
        else:
            failures = 0
            yield x


def is_intensity(parameter: Parameter) -> bool:
    return parameter.spec.role == "intensity"


def jump_starts(
    space: Space, free: list[Parameter], base: np.ndarray, idle: np.ndarray, seed: int
) -> Iterator[np.ndarray]:
    """`base`, a fit with no jumps, with rare ones added whose sizes are far from typical.

    `idle` marks what has no effect without jumps, which is their sizes. These starts need not be valid.
    """
    random, anchor, two_ended = np.random.default_rng(seed), space.axes[0], space.axes[4]
    rates = np.array([is_intensity(parameter) for parameter in free])
    for factor in itertools.cycle((6, 9, 1 / 6, 4, 2.5, 1 / 3, 12, 1)):
        shares = np.where(rates, 0, random.uniform(0.3, 0.7, len(free)))
        values = np.array([_between(p.typical, u) for p, u in zip(free, shares, strict=True)])
        scaled = np.where(rates | (two_ended > 0), values, anchor + factor * (values - anchor))
        yield np.where(idle | rates, space.coordinates(scaled), base)
