"""The model protocol."""

import abc
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Protocol, Self, TypeGuard, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._core.capabilities import Capable
from .._core.fields import Condition, part, specs, unchecked
from .._core.precision import epsilon, is_double
from .._core.staging import Real, namespace
from .._core.trees import children, nodes
from .._numerics.complex import as_complex, is_real
from .._numerics.sampling import root
from .dynamics import Grid, Moves, total
from .lognormals import Lognormals
from .structure import Split, Squared, Weights, weighted

DOWNWARD = "downward jumps would take a square-root factor below zero, where its square root is undefined:"

DEFINED: list[type] = []  # Every subclass of `Component`, oldest first, for `from_dict`.


class HasTransform(Protocol):
    """All that is needed of a model: any pytree with this method is one."""

    def log_transform(self, z: Real, t: Real) -> Array: ...


class HasExponent(Protocol):
    """What a model has where `is_levy`."""

    def exponent(self, z: Real) -> Array: ...


class Unsupported(ValueError):
    """Raised by a model that is asked for what it does not offer."""

    def __init__(self, part: object, lack: str) -> None:
        super().__init__(f"{name_of(part)} {lack}")


def name_of(part: object) -> str:
    return type(part.model if isinstance(part, Foreign) else part).__name__


class Component(Capable):
    """A model or a piece of one. Every subclass can be saved by `to_dict` and rebuilt by `from_dict`."""

    # Whether its own formula is infinite at each real `z` whose moment is. Most closed forms go on past that.
    marks_explosions: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        DEFINED.append(cls)

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, np.ndarray | Component) and not field.metadata.get("static"):
                object.__setattr__(self, field.name, without_bare_functions(value))

    def transform_majorant(self, on: Real) -> Any:
        """Where `on`, a twin whose transform is the same on the real axis, and no smaller in modulus off it.

        Jumps of nearly one size make `|transform|` dip and revive. Methods judge decay on this twin, whose
        modulus does not oscillate, so that they never stop in a dip.
        """
        return self

    def finite_forward_conditions(self) -> Iterable[Condition]:
        """What must hold for this to drive a price with a finite forward, beyond the constructor's checks."""
        return ()

    def joint_ranges(self) -> dict[str, tuple[Real, Real]]:
        """For `to_unconstrained`: the open range of any field whose limits depend on other fields."""
        return {}


def without_bare_functions(tree: PyTree) -> PyTree:
    """Makes any function in a pytree, such as a network's activation, a part of its structure."""
    if not any(map(callable, jax.tree.leaves(tree))):
        return tree
    return jax.tree.map(lambda leaf: jax.tree_util.Partial(leaf) if callable(leaf) else leaf, tree)


def majorant_of_parts(whole: Component, on: Real) -> Any:
    """The majorant of a component whose transform grows with those of the components that it holds."""
    return jax.tree.map(
        lambda node: node.transform_majorant(on) if isinstance(node, Component) else node,
        whole,
        is_leaf=lambda node: node is not whole and (isinstance(node, Component) or is_model(node)),
    )


class Model(Component):
    """A model is one pure function, `log_transform`. Independent models compose with `+`.

    Subclass this, declare the parameters with `parameter`, and write `log_transform`:

    >>> import jaxprice as jp
    >>> class Lognormal(jp.Model):
    ...     vol: float = jp.parameter(at_least=0, diffusive="volatility")
    ...     def log_transform(self, z, t):
    ...         return t * self.vol**2 * (z * z - z) / 2

    The other methods say what else the model knows. Their defaults assume nothing, and a subclass that
    overrides `log_transform` gets those defaults back. Any other pytree with a `log_transform` method is
    priced as a model that keeps them all.
    """

    _capabilities: ClassVar = {
        ("log_transform", "exponent", "affine_step"): (
            *("marks_explosions", "transform_majorant", "finite_forward_conditions", "upward_conditions"),
            *("transform_at_zero", "transform_at_one", "discounting_parts", "needs_curve"),
            *("is_levy", "is_brownian", "volatility_of_brownian_part", "poisson_sum"),
            *("evolve", "increments", "steps_per_year", "lognormal_mixture", "quoting_model", "split"),
            *("factors_today", "step_back", "factor_transform", "variation_transform"),
        ),
        ("evolve",): ("steps_per_year",),
    }

    needs_curve: ClassVar[bool] = False  # Whether this is a short rate that takes its level from the market.

    @abc.abstractmethod
    def log_transform(self, z: Real, t: Real) -> Array:
        """`log E[exp(-∫r) (S_t / S_0)^z]` for complex `z`, with `r = 0` unless the model has a short rate."""

    def __add__(self, other: HasTransform) -> "Sum":
        return Sum(parts=(*_addends(self), *_addends(other))) if is_model(other) else NotImplemented

    def __radd__(self, other: HasTransform) -> "Sum":
        return Sum(parts=(other, *_addends(self))) if is_model(other) else NotImplemented

    def transform_at_zero(self, t: Real) -> Real:
        """`log_transform` at 0."""
        return jnp.real(self.log_transform(as_complex(jnp.zeros(jnp.shape(t))), t))

    def transform_at_one(self, t: Real) -> Real:
        """`log_transform` at 1, which is zero where the discounted price is a martingale."""
        return jnp.real(self.log_transform(as_complex(jnp.ones(jnp.shape(t))), t))

    def discounting_parts(self) -> tuple["Model", ...]:
        """The parts that are known to discount."""
        return ()

    def is_levy(self) -> bool:
        """Whether the log price has independent, stationary increments, and so an `exponent`."""
        return False

    def is_brownian(self) -> bool:
        """Whether it is a Lévy model with nothing but its Brownian part."""
        return False

    def upward_conditions(self) -> Iterable[Condition]:
        """What must hold for this model to serve as the jumps of a square-root factor."""
        remedy = "use Jumps or GammaJumps, or write `upward_conditions` if it does not"
        yield Condition(False, f"{DOWNWARD} {name_of(self)} moves both ways; {remedy}")

    def variance_for_vega(self) -> Real:
        """Today's variance rate, whose root vega refers to: that of the fields marked `diffusive`."""
        return _declared_variance(self)

    def volatility_of_brownian_part(self) -> Real:
        """That of a Lévy model's Brownian part, on which correlations act. NaN where it is not known.

        By default it is read off the transform, which only a Brownian part makes fall as `-σ²u²/2`.
        """
        u = np.array([1e30, 1e60] if is_double() else [1e5, 1e8])
        near, far = (
            -2 * jnp.real(self.log_transform(as_complex(0.5 + 1j * each), 1.0)) / each**2 for each in u
        )
        declared, slack = self.variance_for_vega(), 1e-12 if is_double() else 1e-6
        settled = abs(near - far) <= slack * (1 + far)
        variance = jnp.where(
            settled, jnp.where(far > slack, far, 0), jnp.where(declared > 0, declared, jnp.nan)
        )
        return root(variance)

    def factors_today(self) -> Weights:
        """The values of the factors in which the log transform is affine."""
        return ()

    def step_back(self, z: Array, start: Real, stop: Real, later: Weights) -> tuple[Array, Weights]:
        """`A` and `D` in `log E_start[exp(-∫r) (S_stop / S_start)^z exp(later · x_stop)] = A + D · x_start`.

        `x` is the factors. Steps chain, and so give the law of any returns along the path.
        """
        if self.is_levy():
            return self.log_transform(z, stop - start), ()
        raise Unsupported(self, "does not give the law of a later return, as a subclass of Levy does")

    def factor_transform(self, weights: Weights, t: Real) -> Array:
        """`log E[exp(weights · x_t)]`, with no discounting. A model that discounts must write its own."""
        constant, slopes = self.step_back(as_complex(0 * sum(weights)), 0.0, t, weights)
        discounts = abs(self.transform_at_zero(t)) > 1e3 * epsilon()
        return jnp.where(discounts, np.nan, constant + weighted(slopes, self.factors_today()))

    def variation_transform(self, squared: Squared, t: Real) -> Array:
        """`log E[exp(-∫r) exp(-s Q)]`, for the log price's quadratic variation `Q` up to `t`.

        `squared` takes the exponent of any independent moves, as a function of `z`, to that of their squares
        at `-s`.
        """
        if self.is_levy():
            return t * squared(lambda z: self.log_transform(z, 1.0))
        raise Unsupported(self, "does not give the law of its variance, as a subclass of Levy does")

    def split(self) -> Split:
        """The model as square-root variances, Lévy parts and events, where it is no more than those."""
        if self.is_levy():
            return Split(levy=(self,))
        raise Unsupported(self, "is not a Heston variance, a Lévy model or Events")

    def poisson_sum(self, terms: int) -> "Model":
        """The model on the event that each of its Poisson processes jumps fewer than `terms` times."""
        raise Unsupported(self, "has no Poisson series, which needs Poisson jumps and constant volatility")

    def lognormal_mixture(self, t: Real) -> Lognormals:
        """The law at `t`, where it is a mixture of lognormals."""
        raise Unsupported(self, "is not a mixture of lognormals")

    def quoting_model(self, vol: Real) -> "Model | None":
        """For a surface, which has no dynamics: what turns a strike's vol into an American's price."""
        return None

    def coarser_solver(self) -> Self | None:
        """Where the transform is solved numerically, a twin with a less accurate solver."""
        return None

    def evolve(self, key: Array, grid: Grid) -> Moves:
        """Draws what the model does between the dates of `grid`, for `simulate` and `MonteCarlo`."""
        raise Unsupported(self, "cannot be simulated, as it has no `evolve` method")

    def increments(self, key: Array, spans: Array) -> Moves:
        """Draws a Lévy model's independent increments over `spans` of time, before any martingale drift."""
        raise Unsupported(self, "cannot be simulated, as it has no `increments` method")

    def steps_per_year(self) -> Real | None:
        """How finely `evolve` should step, for its bias to be small. None where it is exact."""
        return 0.0


def is_surface(model: Model) -> bool:
    """Whether a model gives the law at each maturity, and nothing of how the price gets there."""
    return model.quoting_model(np.ones(())) is not None


def _declared_variance(node: PyTree) -> Real:
    owner: type = type(node)
    declared = specs(owner)
    own = ((getattr(node, name), spec.diffusive) for name, spec in declared.items() if spec.diffusive)
    held = (child for _, child in children(node) if child is not node)
    return sum(value**2 if kind == "volatility" else value for value, kind in own if value is not None) + sum(
        child.variance_for_vega() if isinstance(child, Model) else _declared_variance(child) for child in held
    )


class Martingale(Model):
    """A model that is known to have no short rate, and a price that is a martingale."""

    def transform_at_zero(self, t: Real) -> Real:
        return 0.0

    def transform_at_one(self, t: Real) -> Real:
        return 0.0


class Foreign(Model):
    """A pytree of which nothing is known but `log_transform`."""

    model: HasTransform = part()

    def log_transform(self, z: Real, t: Real) -> Array:
        return self.model.log_transform(as_complex(z), t)


def is_model(candidate: object) -> TypeGuard[HasTransform]:
    return not isinstance(candidate, type) and callable(getattr(candidate, "log_transform", None))


def adopt(model: HasTransform) -> Model:
    """Any model as a `Model`."""
    return model if isinstance(model, Model) else unchecked(Foreign, model=model)


def every_part(test: Callable[[Component], bool], tree: PyTree) -> bool:
    """Whether every piece of a model is a `Component` that passes a test."""
    if isinstance(tree, Component):
        return test(tree) and every_part(test, tuple(vars(tree).values()))
    return all(every_part(test, each) for each in tree) if type(tree) is tuple else not is_model(tree)


def marks_every_explosion(model: HasTransform) -> bool:
    return every_part(operator.attrgetter("marks_explosions"), model)


def is_numerical(node: object) -> bool:
    return isinstance(node, Model) and node.coarser_solver() is not None


def has_solver(model: PyTree) -> bool:
    """Whether any part's transform is itself solved numerically."""
    return any(map(is_numerical, nodes(model)))


def infinite_where(beyond: Array, z: Array, value: Array) -> Array:
    """Marks real `z` past a moment explosion, where closed forms give finite nonsense."""
    return jnp.where(beyond & is_real(z), jnp.inf, value)


def finest(rates: Iterable[Real | None]) -> Real | None:
    """The most steps a year that any of several parts asks for."""
    asked = [rate for rate in rates if rate is not None]
    return functools.reduce(namespace(*asked).maximum, asked) if asked else None


class Composite(Model):
    """A model that is the sum of independent parts, and knows what they all know."""

    marks_explosions = True

    @abc.abstractmethod
    def _parts(self) -> tuple[HasTransform, ...]: ...

    def _each(self) -> Iterator[Model]:
        return map(adopt, self._parts())

    def log_transform(self, z: Real, t: Real) -> Array:
        return functools.reduce(operator.add, (each.log_transform(as_complex(z), t) for each in self._each()))

    def exponent(self, z: Real) -> Array:
        """The Lévy exponent, where every part has one."""
        return functools.reduce(operator.add, (cast(HasExponent, each).exponent(z) for each in self._parts()))

    def transform_majorant(self, on: Real) -> "Sum":
        return unchecked(Sum, parts=tuple(each.transform_majorant(on) for each in self._each()))

    def transform_at_zero(self, t: Real) -> Real:
        return sum(each.transform_at_zero(t) for each in self._each())

    def transform_at_one(self, t: Real) -> Real:
        return sum(each.transform_at_one(t) for each in self._each())

    def discounting_parts(self) -> tuple[Model, ...]:
        return tuple(rate for each in self._each() for rate in each.discounting_parts())

    def is_levy(self) -> bool:
        return all(each.is_levy() for each in self._each())

    def is_brownian(self) -> bool:
        return all(each.is_brownian() for each in self._each())

    def volatility_of_brownian_part(self) -> Real:
        vols = [each.volatility_of_brownian_part() for each in self._each()]
        xp, variance = namespace(*vols), sum(vol * vol for vol in vols)
        # At zero the root has no derivative, and the sum has.
        return xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1)), sum(vols))

    def factors_today(self) -> Weights:
        return tuple(value for each in self._each() for value in each.factors_today())

    def _with_own(self, weights: Weights) -> Iterator[tuple[Model, Weights]]:
        rest = iter(weights)
        return ((each, tuple(next(rest) for _ in each.factors_today())) for each in self._each())

    def step_back(self, z: Array, start: Real, stop: Real, later: Weights) -> tuple[Array, Weights]:
        steps = [each.step_back(z, start, stop, own) for each, own in self._with_own(later)]
        constants, slopes = zip(*steps, strict=True)
        return functools.reduce(operator.add, constants), sum(slopes, ())

    def factor_transform(self, weights: Weights, t: Real) -> Array:
        return as_complex(sum(each.factor_transform(own, t) for each, own in self._with_own(weights) if own))

    def variation_transform(self, squared: Squared, t: Real) -> Array:
        return functools.reduce(operator.add, (each.variation_transform(squared, t) for each in self._each()))

    def split(self) -> Split:
        return Split(
            *(sum(field, ()) for field in zip(*(each.split() for each in self._each()), strict=True))
        )

    def poisson_sum(self, terms: int) -> "Sum":
        return unchecked(Sum, parts=tuple(each.poisson_sum(terms) for each in self._each()))

    def lognormal_mixture(self, t: Real) -> Lognormals:
        return functools.reduce(Lognormals.times, (each.lognormal_mixture(t) for each in self._each()))

    def quoting_model(self, vol: Real) -> Model | None:
        return next(filter(None, (each.quoting_model(vol) for each in self._each())), None)

    def evolve(self, key: Array, grid: Grid) -> Moves:
        return total(each.evolve(jax.random.fold_in(key, i), grid) for i, each in enumerate(self._each()))

    def increments(self, key: Array, spans: Array) -> Moves:
        return total(
            each.increments(jax.random.fold_in(key, i), spans) for i, each in enumerate(self._each())
        )

    def steps_per_year(self) -> Real | None:
        return finest(each.steps_per_year() for each in self._each())


class Sum(Composite):
    """Independent parts that together drive one price: `a + b` is `Sum(parts=(a, b))`.

    Args:
        parts: one or more models, of which at most one has a short rate.

    >>> import jaxprice as jp
    >>> jp.BlackScholes(sigma=0.2) + jp.HullWhite(kappa=0.1, sigma=0.01)
    Sum(parts=(BlackScholes(sigma=0.2), HullWhite(kappa=0.1, sigma=0.01)))
    """

    parts: tuple[HasTransform, ...] = part(converter=tuple)

    def _parts(self) -> tuple[HasTransform, ...]:
        return self.parts

    def _check_structure(self) -> None:
        if not self.parts or not all(map(is_model, self.parts)):
            raise ValueError(f"Sum: parts must be one or more models, got {self.parts!r}")
        rates = [type(rate).__name__ for rate in self.discounting_parts()]
        if len(rates) > 1:
            raise ValueError(
                "Sum: a model can have only one short rate, since one rate both discounts and drives the "
                f"price, got {' and '.join(rates)}. Keep one of them."
            )

    def finite_forward_conditions(self) -> Iterator[Condition]:
        for each in self._each():
            yield from each.finite_forward_conditions()

    def upward_conditions(self) -> Iterator[Condition]:
        for each in self._each():
            yield from each.upward_conditions()


def _addends(model: HasTransform) -> tuple[HasTransform, ...]:
    return model.parts if type(model) is Sum else (model,)
