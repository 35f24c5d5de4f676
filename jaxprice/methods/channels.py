"""Derivatives, of any order, of a computation that loops until it converges.

Reverse mode cannot follow such a loop, and a value's stopping rule is too lax for its derivatives. So the
loop is never differentiated. Its summand is, and the loop runs again with those derivatives as further
*channels*, each held to its own tolerance. JAX can transpose their linear combination, and the rule can call
itself, so every mode and order works.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._core.staging import Real, namespace
from .._numerics import complex as cx

# A derivative's tolerance is this many times the price's, relative to its own size.
GREEK_SLACK = 100.0

# A summand maps what may be differentiated to rows of values. A step adds rows to them.
Summand: TypeAlias = Callable[[PyTree], Array]
Step: TypeAlias = Callable[[Summand, PyTree], Array]


class Channel(NamedTuple):
    """A row of the summand, times the factors that derivatives in the spot and the strike bring down.

    `order` counts all its derivatives, which tells how much more slowly it converges than a price.
    """

    row: int = 0
    in_spot: int = 0
    in_strike: int = 0
    order: int = 0


@dataclasses.dataclass(frozen=True)
class Channels:
    """What a loop is to sum. The first channel is a price. Only `steps` are ever compiled."""

    each: tuple[Channel, ...] = (Channel(),)
    steps: tuple[Step, ...] = ()
    rows: int = 1

    def __len__(self) -> int:
        return len(self.each)

    @functools.cached_property
    def orders(self) -> np.ndarray:
        return np.array([channel.order for channel in self.each])

    def differentiated(self, moved: tuple[int, ...], numbers: int, strike_moves: bool) -> "Channels":
        """Adds the derivatives in the log strike, and then in each of the `numbers` of the `moved` leaves."""
        deeper = [channel._replace(order=channel.order + 1) for channel in self.each]
        in_strike = [channel._replace(in_strike=channel.in_strike + 1) for channel in deeper] * strike_moves
        others = [
            each._replace(row=each.row + i * self.rows) for i in range(1, numbers + 1) for each in deeper
        ]
        steps: tuple[Step, ...] = (*self.steps, Along(moved)) if moved else self.steps
        return Channels((*self.each, *in_strike, *others), steps, self.rows * (1 + numbers))

    def of_rows(self, rows: Array, by_spot: Real, by_strike: Real) -> Array:
        """From the summand's rows to the channels, along the last axis but one."""
        runs = []
        for (in_spot, in_strike), run in itertools.groupby(self.each, lambda each: each[1:3]):
            index = [channel.row for channel in run]
            adjacent = index == list(range(index[0], index[-1] + 1))
            values = rows[..., slice(index[0], index[-1] + 1) if adjacent else np.array(index), :]
            for factor in (by_spot,) * in_spot + (by_strike,) * in_strike:
                values = values * factor[..., None, :]
            runs.append(values)
        return runs[0] if len(runs) == 1 else cx.concatenate(runs, axis=-2)


def apply(steps: tuple[Step, ...], summand: Summand, inputs: PyTree) -> Array:
    """The summand's rows, after all the steps."""
    return functools.reduce(lambda inner, step: functools.partial(step, inner), steps, summand)(inputs)


def with_leaves(tree: PyTree, moved: tuple[int, ...], values: list[Array]) -> PyTree:
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(
        structure, (dict(enumerate(leaves)) | dict(zip(moved, values, strict=True))).values()
    )


def chosen_leaves(tree: PyTree, moved: tuple[int, ...]) -> list[Array]:
    leaves = jax.tree.leaves(tree)
    return [leaves[i] for i in moved]


def unit_directions(inputs: list[Array]) -> list[Array]:
    """A change of 1 in each number of `inputs` in turn, along a new first axis."""
    ends = list(itertools.accumulate(each.size for each in inputs))
    basis = jnp.eye(ends[-1])
    return [
        basis[:, end - a.size : end].reshape(len(basis), *a.shape)
        for a, end in zip(inputs, ends, strict=True)
    ]


@dataclasses.dataclass(frozen=True)
class Along:
    """The step that adds the derivatives in each number of the `moved` leaves."""

    moved: tuple[int, ...]

    def __call__(self, summand: Summand, inputs: PyTree) -> Array:
        def slope(direction: list[Array]) -> tuple[Array, Array]:
            return jax.jvp(lambda new: summand(with_leaves(inputs, self.moved, new)), (values,), (direction,))

        values = chosen_leaves(inputs, self.moved)
        value, slopes = jax.vmap(slope, out_axes=(None, 0))(unit_directions(values))
        return cx.concatenate([value, jax.lax.collapse(slopes, 0, 2)])


def leeway(size: Float[Array, "... channels options"], slack: float = GREEK_SLACK) -> Real:
    """The factor by which each channel's error may exceed the tolerance."""
    if size.shape[-2] == 1:
        return np.ones((1, 1))
    xp = namespace(size)
    return xp.where(np.arange(size.shape[-2])[:, None] == 0, 1, slack * xp.maximum(1, size))
