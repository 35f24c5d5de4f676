"""Numeric fields that declare their range once, and the base class that enforces it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .staging import Real, is_spread, is_traced

T = TypeVar("T")
Role = Literal["rate", "intensity", "jump", "time"]


@dataclasses.dataclass(frozen=True)
class Spec:
    """What `parameter` declares about a field. The default stands for an undeclared one."""

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = True
    open_high: bool = True
    typical: tuple[float, float] | None = None
    diffusive: Literal["volatility", "variance"] | None = None
    ndim: int | None = None
    fit: bool = True
    why: str = ""
    or_scalar: bool = False  # Whether one number may stand for a whole sequence.
    role: Role | None = None
    risk: bool = True  # Whether `greeks` gives the sensitivity to it.

    def contains(self, value: Real) -> Real:
        above = value > self.low if self.open_low else value >= self.low
        below = value < self.high if self.open_high else value <= self.high
        return above & below

    def batch_shape(self, value: Real) -> tuple[int, ...]:
        shape = np.shape(value)
        return () if self.ndim is None else shape[: len(shape) - self.ndim]

    def condition(self, name: str, value: Real) -> "Condition":
        axes = min(self.ndim or 0, np.ndim(value))
        return Condition(self.contains(value), f"{name} must be {self._demand}", (value,), axes)

    @functools.cached_property
    def _demand(self) -> str:
        return f"{self}, got {{}}" + (f": {self.why}" if self.why else "")

    def __str__(self) -> str:
        if self.high == math.inf:
            if self.low == -math.inf:
                return "finite"
            return f"finite and {'>' if self.open_low else '>='} {self.low:g}"
        return f"in {'[('[self.open_low]}{self.low:g}, {self.high:g}{'])'[self.open_high]}"


def parameter(
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
    typical: tuple[float, float] | None = None,
    diffusive: Literal["volatility", "variance"] | None = None,
    role: Role | None = None,
    ndim: int = 0,
    fit: bool = True,
    why: str = "",
    default: Any = dataclasses.MISSING,
) -> Any:
    """Declares a keyword-only numeric field of a model or a contract, with its range.

    Validation, calibration's default bounds and its unconstrained coordinates all derive from this.

    Args:
        at_least, above: the lower end of the range, included or not.
        at_most, below: the upper end of the range, included or not.
        typical: the span of ordinary values, from which calibration draws its starts.
        diffusive: marks today's diffusive `"volatility"` or `"variance"`, to which vega refers.
        role: marks today's short `"rate"`, to which rho refers; the `"intensity"` of jumps, which
            calibration also tries at zero; the mean `"jump"` of the log price, which reports explain; or a
            contract's `"time"` in years from today, which theta brings nearer.
        ndim: the axes of one value, such as 1 for a term structure. Further leading axes are a batch.
        fit: False for a field that calibration leaves as it is.
        why: the reason for the range, for the error message.
        default: the value when none is given.
    """
    low = next((end for end in (at_least, above) if end is not None), -math.inf)
    high = next((end for end in (at_most, below) if end is not None), math.inf)
    spec = Spec(low, high, at_least is None, at_most is None, typical, diffusive, ndim, fit, why, role=role)
    return numeric(spec, default)


def numeric(spec: Spec, default: Any = dataclasses.MISSING, converter: Callable | None = None) -> Any:
    return part(default, converter=converter or as_float, metadata={"spec": spec})


def like(cls: type, name: str, default: Any = dataclasses.MISSING, **changes: Any) -> Any:
    """Declares a numeric field with the range that another class gives to one of its own."""
    return numeric(dataclasses.replace(specs(cls)[name], **changes), default)


def part(default: Any = dataclasses.MISSING, **options: Any) -> Any:
    """Declares a keyword-only field that is not a number."""
    return eqx.field(kw_only=True, default=default, **options)


def setting(default: Any = dataclasses.MISSING, least: int = 0, of: Iterable[str] = (), **more: Any) -> Any:
    """Declares a field that is compiled in, and is not data: a count of at `least`, one `of` some, or any."""
    return part(default, static=True, metadata={"least": least, "of": of}, **more)


def as_float(value: Any) -> Any:
    """Concrete values stay on the host, where checking and grouping them is cheap, even inside `jit`."""
    if value is None or isinstance(value, Checked):
        return value
    if is_traced(value) or is_spread(value):
        return jnp.asarray(value, dtype=float)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO":
            return value
        array = array.astype(np.float64)
    except (TypeError, ValueError):
        return value  # Refused by `Checked`, which knows the field's name.
    array.flags.writeable = False
    return array


@functools.cache
def specs(cls: type) -> dict[str, Spec]:
    """The declared numeric fields of a class."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name: field.metadata["spec"] for field in fields if "spec" in field.metadata}


class Condition(NamedTuple):
    """A requirement on values. `message` is formatted with the first of `values` that break it.

    The last `axes` of `holds` belong to one value, and any others are a batch.
    """

    holds: Real
    message: str
    values: tuple[Real, ...] = ()
    axes: int = 0


def increasing(times: Real) -> Condition:
    return Condition(times[..., 1:] > times[..., :-1], "times must be strictly increasing", axes=1)


def all_hold(conditions: Iterable[Condition]) -> Real:
    """For each member of a batch, whether it meets the conditions."""
    total = np.True_
    for holds, _, _, axes in conditions:
        total = (holds.all(axis=tuple(range(-axes, 0))) if axes else holds) & total
    return total


class Module(eqx.Module):
    """Equinox would wrap each method in a pytree as it is looked up, which costs more than a price."""

    __getattribute__ = object.__getattribute__


class Checked(Module):
    """An immutable pytree whose constructor checks concrete values.

    Rebuilding the pytree skips the checks, since a gradient has its shape but not its ranges.
    """

    def _conditions(self) -> Iterable[Condition]:
        """Requirements that join several fields."""
        return ()

    def _check_structure(self) -> None:
        """Raises for mistakes that show without the values, such as a part of the wrong kind."""

    def _require_paired(self, first: str, second: str) -> None:
        one, other = (getattr(self, name).shape for name in (first, second))
        if one[-1] != other[-1]:
            raise ValueError(
                f"{type(self).__name__}: {first} and {second} must be two lists of the same length, "
                f"got shapes {one} and {other}"
            )

    def _numbers(self) -> Iterator[tuple[str, Real, Spec]]:
        for name, spec in specs(type(self)).items():
            value = getattr(self, name)
            if value is not None and not isinstance(value, Checked):
                yield name, value, spec

    def value_conditions(self) -> Iterator[Condition]:
        """All that the constructor asks of the values."""
        for name, value, spec in self._numbers():
            yield spec.condition(name, value)
        yield from self._conditions()

    def __check_init__(self) -> None:
        owner = type(self).__name__
        for field in dataclasses.fields(self):
            spec, value = field.metadata.get("spec"), getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if least := field.metadata.get("least"):
                check_count(value, least, f"{owner}: {field.name}")
            if (of := field.metadata.get("of")) and value not in of:
                raise ValueError(f"{owner}: {field.name} must be {' or '.join(map(repr, of))}, got {value!r}")
            if spec is not None and not isinstance(value, Checked):
                _require_numbers(field.name, value, owner)
                if value.ndim < spec.ndim and not spec.or_scalar:
                    raise ValueError(f"{owner}: {field.name} must be a sequence of numbers, got {value}")
        self._check_structure()
        broadcast_shape({name: spec.batch_shape(value) for name, value, spec in self._numbers()}, owner)
        raise_unless(self.value_conditions(), owner)

    def __repr__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self) if field.repr)
        shown = ", ".join(f"{name}={_show(value)}" for name, value in values if value is not None)
        return f"{type(self).__name__}({shown})"


def unchecked(cls: type[T], **fields: object) -> T:
    """Builds an object from values that are known to be sound, as rebuilding a pytree does."""
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance


def replaced(node: T, **changes: object) -> T:
    """`dataclasses.replace`, without the constructor's checks."""
    return unchecked(type(node), **vars(node) | changes)


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray | jax.Array) and not is_traced(value):
        if value.dtype.kind == "f" and value.ndim == 0:
            return f"{float(value):.8g}"
        return np.array2string(np.asarray(value), separator=", ", threshold=12)
    return repr(value)


def checked(name: str, value: Any, spec: Spec, owner: str) -> Real:
    """A function's argument as an array, converted and checked as a constructor's would be."""
    value = as_numbers(name, value, owner)
    raise_unless([spec.condition(name, value)], owner)
    return value


def as_numbers(name: str, value: Any, owner: str) -> Real:
    """A function's argument as an array of real numbers, of any values."""
    value = as_float(value)
    _require_numbers(name, value, owner)
    return value


def _require_numbers(name: str, value: Any, owner: str) -> None:
    if not isinstance(value, np.ndarray | jax.Array) or value.dtype.kind != "f":
        raise ValueError(f"{owner}: {name} must be a real number or an array of them, got {value!r}")


def raise_unless(conditions: Iterable[Condition], owner: str) -> None:
    """Raises for the first condition that is known to fail."""
    with np.errstate(all="ignore"):
        for holds, message, values, _ in conditions:
            # Under `grad` alone a comparison is concrete though its values are traced, and gives NaN later.
            if not is_traced((holds, values)) and not np.asarray(holds).all():
                raise ValueError(f"{owner}: {_describe(holds, message, values)}")


def _describe(holds: Real, message: str, values: tuple[Real, ...]) -> str:
    holds = np.asarray(holds)
    index = np.unravel_index(np.argmin(holds), holds.shape)
    text = message.format(*(f"{np.broadcast_to(value, holds.shape)[index]:.12g}" for value in values))
    return f"{text} (at index {', '.join(map(str, index))})" if index else text


def broadcast_shape(shapes: dict[str, tuple[int, ...]], owner: str) -> tuple[int, ...]:
    """The common shape of named arrays, or an error that lists them."""
    shapes = {name: shape for name, shape in shapes.items() if shape}
    if len(distinct := set(shapes.values())) < 2:
        return next(iter(distinct), ())
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(
            f"{owner}: shapes do not broadcast: {listed}. Give them equal lengths, or make a grid by "
            "adding an axis, as in maturity[:, None]."
        ) from None


def check_count(count: Any, least: int, name: str) -> None:
    if not (hasattr(count, "__index__") and count >= least):
        raise ValueError(f"{name} must be a whole number >= {least}, got {count!r}")
