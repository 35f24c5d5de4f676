"""The protocol of a model of several assets, and the one-asset model of a product of their powers."""

import abc
from collections.abc import Callable
from typing import NoReturn

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.fields import parameter, part, replaced
from .._core.guards import no_slope
from .._core.staging import Real
from .._core.trees import Leaf, map_leaves
from .._numerics import complex as cx
from .base import HasTransform, Model, majorant_of_parts, name_of
from .dynamics import MARGIN, Grid, Sample, complete


class Joint(Model):
    """Several Lévy assets, joined by the covariance of their Brownian parts and by one short rate.

    Its `transform_at_zero` and `transform_at_one` are those of the rate alone.
    """

    marks_explosions = True
    transform_majorant = majorant_of_parts

    @abc.abstractmethod
    def margins(self) -> tuple[Model, ...]:
        """Each asset on its own, without the rate."""

    @abc.abstractmethod
    def covariance(self, i: int, j: int) -> Array:
        """The yearly covariance of two assets' Brownian parts."""

    @abc.abstractmethod
    def cross_variance(self, weights: Array) -> Array:
        """`Σ wᵢ wⱼ covariance(i, j)` over `i < j`, for weights along a first axis."""

    @abc.abstractmethod
    def rate_transform(self, z: Array, t: Real) -> Array:
        """`log E[exp((z - 1) ∫r)]`."""

    @abc.abstractmethod
    def draw(self, key: Array, grid: Grid) -> Sample:
        """Simulates all the assets together."""

    def log_transform(self, z: Real, t: Real) -> NoReturn:
        """There is no transform in one variable."""
        raise ValueError(only_baskets(self))

    def __add__(self, other: HasTransform) -> NoReturn:
        raise ValueError(f"{name_of(self)} cannot be added to. Add to one of its assets, or give it a rate=.")

    __radd__ = __add__


def only_baskets(model: Joint) -> str:
    return (
        f"{name_of(model)} has several prices, so it goes with a Basket. For one asset, use model.assets[i]."
    )


def sample(model: Model, key: Array, grid: Grid, normal: Callable[..., Array] = jax.random.normal) -> Sample:
    """Simulates a model of one asset or of several, whose parameters are not batched."""

    def guard(leaf: Leaf) -> Array:
        at_an_end = (leaf.value < leaf.spec.low + MARGIN) | (leaf.value > leaf.spec.high - MARGIN)
        return leaf.value + no_slope(leaf.value, at_an_end) if leaf.spec.ndim is not None else leaf.value

    model = map_leaves(guard, model)
    if isinstance(model, Joint):
        return model.draw(key, grid)
    moves_key, noise_key = jax.random.split(key)
    return complete(model.evolve(moves_key, grid), noise_key, grid, normal)


def one_step(model: Model) -> Sample:
    """The least simulation, which shows whether a model has any."""
    return sample(model, jax.random.key(0), Grid(jnp.ones(1), 1, 2))


class Geometric(Model):
    """The price `Π Sᵢ^wᵢ` of several assets. It is no martingale, and its transform carries its drift."""

    model: Joint = part()
    weights: Real = parameter(ndim=1)

    marks_explosions = True
    transform_majorant = majorant_of_parts

    def log_transform(self, z: Real, t: Real) -> Array:
        z, weights, model = cx.as_complex(z), jnp.moveaxis(self.weights, -1, 0), self.model
        value = model.rate_transform(z * weights.sum(axis=0), t)
        for asset, weight in zip(model.margins(), weights, strict=True):
            value = value + asset.log_transform(z * weight, t)
        return value + cx.scale(z * z, model.cross_variance(weights) * t)

    def transform_at_zero(self, t: Real) -> Real:
        return self.model.transform_at_zero(t) + sum(
            asset.transform_at_zero(t) for asset in self.model.margins()
        )

    def poisson_sum(self, terms: int) -> Model:
        return replaced(self, model=self.model.poisson_sum(terms))

    def discounting_parts(self) -> tuple[Model, ...]:
        return self.model.discounting_parts()
