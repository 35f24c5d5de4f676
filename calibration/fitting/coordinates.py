"""A model's parameters as one vector, and the coordinates in which the optimiser moves them.

Each parameter is `anchor + scale × sinh(x)`. That is logarithmic far from the anchor, so that a step in x is
a relative change, and linear near it, so that a parameter can reach zero and come back. A range with two ends
takes tanh instead, stretched a little past them: the ends, which are hard to price, are then some steps away.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxprice.internal import HasTransform, Leaf, Module, Real, Spec, leaves

Fixed: TypeAlias = Mapping[str, Real] | Collection[str] | None
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]] | None

_REACH = 100  # Where a range has no end, the search stops at this multiple of a typical value.
_MARGIN = 1e-4  # And it stays this many scales inside an end that is excluded.


class Parameter(NamedTuple):
    """One number of a model. An array's elements are named `kappa[0]`, `kappa[1]` and so on."""

    name: str
    value: float
    spec: Spec

    @property
    def field(self) -> str:
        return self.name.partition("[")[0]

    @property
    def typical(self) -> tuple[float, float]:
        """The span of ordinary values: as declared, or else guessed from the range and the value."""
        low, high = self.spec.low, self.spec.high
        if self.spec.typical is not None:
            return self.spec.typical
        if math.isfinite(high - low):
            return 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high
        end = next((end for end in (low, high) if math.isfinite(end)), 0.0)
        size = self.value - end or (-0.1 if end == high else 0.1)
        first, second = sorted((end + size / 3, end + size * 3))
        return first, second


def _is_real(leaf: Leaf) -> bool:
    return type(leaf.value) in (int, float) or eqx.is_inexact_array(leaf.value)


def parameters(model: HasTransform) -> list[Parameter]:
    """Every real number in a model."""
    found = []
    for leaf in filter(_is_real, leaves(model)):
        if leaf.batch_shape:
            raise ValueError(
                f"one model is calibrated at a time, but {leaf.name} has shape {leaf.value.shape}"
            )
        for index, value in np.ndenumerate(np.asarray(leaf.value)):
            name = leaf.name + "".join(f"[{i}]" for i in index)
            found.append(Parameter(name, float(value), leaf.spec))
    return found


def select(known: list[Parameter], key: str) -> list[int]:
    """The parameters that a user's name stands for: a full path, a whole part, or the end of one path."""
    exact = [i for i, p in enumerate(known) if key in (p.name, p.field) or p.name.startswith(f"{key}.")]
    found = exact or [
        i for i, p in enumerate(known) if p.name.endswith(f".{key}") or p.field.endswith(f".{key}")
    ]
    if not found:
        raise ValueError(f"the model has no parameter {key!r}: it has {', '.join(p.name for p in known)}")
    fields = list(dict.fromkeys(known[i].field for i in found))
    if not exact and len(fields) > 1:
        raise ValueError(f"{key!r} could mean {' or '.join(fields)}: give one of these in full")
    return found


def _fixed_values(known: list[Parameter], fixed: Fixed) -> dict[int, float]:
    held: dict[int, float] = {}
    for key in [fixed] if isinstance(fixed, str) else fixed or ():
        chosen = select(known, key)
        given = fixed[key] if isinstance(fixed, Mapping) else None
        try:
            values = np.asarray([known[i].value for i in chosen] if given is None else given, dtype=float)
            held.update(zip(chosen, np.broadcast_to(values, len(chosen)).tolist(), strict=True))
        except (TypeError, ValueError):
            raise ValueError(f"fixed: {key} takes {len(chosen)} number(s), got {given!r}") from None
    for i, value in held.items():
        if not known[i].spec.contains(value):
            raise ValueError(f"fixed: {known[i].name} must be {known[i].spec}, got {value:g}")
    return held


def _given_bounds(known: list[Parameter], bounds: Bounds) -> dict[int, tuple[float, float]]:
    given = {}
    for key, pair in (bounds or {}).items():
        try:
            first, second = pair
            low = -math.inf if first is None else float(first)
            high = math.inf if second is None else float(second)
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds: {key} takes (low, high), where either may be None, got {pair!r}"
            ) from None
        if not low < high:
            raise ValueError(f"bounds: {key} needs low < high, got {pair}. To hold it at one value, fix it.")
        for i in select(known, key):
            if low >= known[i].spec.high or high <= known[i].spec.low:
                raise ValueError(f"bounds: {pair} leaves no room for {key}, which must be {known[i].spec}")
            given[i] = low, high
    return given


def _axis(parameter: Parameter, low: float = -math.inf, high: float = math.inf) -> tuple[float, ...]:
    """Anchor, scale, the lowest and highest value to try, and whether the range has two ends."""
    spec = parameter.spec
    ends = [end for end in (parameter.spec.low, parameter.spec.high) if math.isfinite(end)]
    anchor = sum(ends) / len(ends) if ends else 0.0
    near, far = sorted(abs(value - anchor) for value in parameter.typical)
    scale = (far / 3, max(near / 2, far / 100), (spec.high - spec.low) * 0.505)[len(ends)]
    far = far if spec.typical else _REACH * far  # A guessed span may be far out.
    reach = _REACH * max(far, *(abs(v - anchor) for v in (parameter.value, low, high) if math.isfinite(v)))
    low = max(low, spec.low + _MARGIN * scale * spec.open_low, anchor - reach)
    high = min(high, spec.high - _MARGIN * scale * spec.open_high, anchor + reach)
    return anchor, scale, min(low, high), high, len(ends) == 2


class Space(Module):
    """The models among which a calibration searches. Only their structure is compiled."""

    values: Real  # Every real number of the model, free or not.
    axes: Real  # Five rows, from `_axis`, with a column for each free parameter.
    free: tuple[int, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)
    shapes: tuple[tuple[int, ...] | None, ...] = eqx.field(static=True)
    others: tuple[Any, ...]  # The leaves that are not real numbers, whose shape above is None.

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """x for given values of the free parameters, moved inside their bounds."""
        anchor, scale, low, high, two_ended = self.axes
        scaled = (np.clip(values, low, high) - anchor) / scale
        return np.where(two_ended, np.arctanh(scaled * two_ended), np.arcsinh(scaled))

    def box(self) -> np.ndarray:
        """The lowest and the highest x."""
        return self.coordinates(self.axes[2:4])

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each free parameter in its x."""
        return self.axes[1] * np.cosh(x) ** np.where(self.axes[4], -2, 1)

    def moved_leaves(self) -> tuple[tuple[int, ...], np.ndarray]:
        """The leaves that hold a free parameter, and where each such parameter is among their numbers."""
        sizes = [0 if shape is None else math.prod(shape) for shape in self.shapes]
        owners = np.repeat(np.arange(len(sizes)), sizes)
        moved = np.unique(owners[list(self.free)])
        return tuple(moved.tolist()), np.searchsorted(np.flatnonzero(np.isin(owners, moved)), self.free)

    def free_values(self, x: Real, numpy: Any) -> Real:
        """The free parameters at x, by NumPy or by JAX."""
        return self.axes[0] + self.axes[1] * numpy.where(self.axes[4], numpy.tanh(x), numpy.sinh(x))

    def sides(self, x: np.ndarray) -> np.ndarray:
        """-1 for a parameter at its lower bound, 1 at its upper bound, and 0 between."""
        lower, upper = self.box()
        return (x >= upper - 1e-6).astype(int) - (x <= lower + 1e-6)

    def model(self, x: np.ndarray) -> HasTransform:
        """The model at x, made of NumPy arrays."""
        (low, high), (lower, upper) = self.axes[2:4], self.box()
        free = np.where(x <= lower, low, np.where(x >= upper, high, self.free_values(x, np)))
        return self._assemble(np.clip(free, low, high), np.array)

    def traced_model(self, x: Array) -> HasTransform:
        """The model at x, as a differentiable function of it."""
        (low, high), free = self.axes[2:4], self.free_values(x, jnp)
        # Rounding must not carry a value past its bound, nor the clip erase its derivative there.
        still = jax.lax.stop_gradient(free)
        return self._assemble(jnp.clip(still, low, high) + (free - still), jnp.array)

    def _assemble(self, free: Real, array: Callable[..., Real]) -> HasTransform:
        # Fixed leaves stay apart from `free`, so that no derivative in them is ever computed.
        numbers = (
            free[self.free.index(i)] if i in self.free else self.values[i] for i in range(len(self.values))
        )
        others = iter(self.others)
        arrays = [
            next(others)
            if shape is None
            else array([next(numbers) for _ in range(math.prod(shape))]).reshape(shape)
            for shape in self.shapes
        ]
        return jax.tree.unflatten(self.structure, arrays)


def search_space(model: HasTransform, fixed: Fixed, bounds: Bounds) -> tuple[Space, list[Parameter]]:
    """The space around a model, and its free parameters."""
    known = parameters(model)
    held, limits = _fixed_values(known, fixed), _given_bounds(known, bounds)
    for i in held.keys() & limits.keys():
        if not limits[i][0] <= held[i] <= limits[i][1]:
            raise ValueError(f"{known[i].name} is fixed at {held[i]:g}, outside its bounds {limits[i]}")
    free = tuple(i for i, parameter in enumerate(known) if parameter.spec.fit and i not in held)
    if not free:
        raise ValueError(f"{type(model).__name__} has no free parameter to calibrate")
    found = leaves(model)
    space = Space(
        values=np.array([held.get(i, parameter.value) for i, parameter in enumerate(known)]),
        axes=np.array([_axis(known[i], *limits.get(i, ())) for i in free]).T,
        free=free,
        structure=jax.tree.structure(model),
        shapes=tuple(np.shape(leaf.value) if _is_real(leaf) else None for leaf in found),
        others=tuple(leaf.value for leaf in found if not _is_real(leaf)),
    )
    return space, [known[i] for i in free]
