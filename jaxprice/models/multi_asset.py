"""Several assets, and the one-asset model of a product of their powers."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import Condition, like, part, replaced
from .._core.guards import no_slope
from .._core.precision import is_double
from .._core.staging import Real, is_traced
from .._numerics.sampling import root
from .base import HasTransform, Model, adopt, finest, is_model, marks_every_explosion
from .dynamics import MARGIN, Grid, Moves, Sample, complete, total
from .heston import Heston
from .joint import Joint
from .rates import RateLinked, ShortRate
from .time_change import correlated_volatility, correlation_condition, require_levy


def _as_tuple(assets: Any) -> Any:
    return tuple(assets) if isinstance(assets, list) else assets


class MultiAsset(Joint):
    """Lévy assets with correlated Brownian parts, independent jumps and one short rate.

    It prices a `Basket`, in a `Market` with one `spot` for each asset.

    Args:
        assets: two or more Lévy models.
        correlation: that of the Brownian parts, as a number for two assets or else a matrix. It has no
            effect on an asset without a Brownian part, such as `VarianceGamma`.
        rate: `Vasicek`, `HullWhite` or `CIRRate`, independent of the assets' own moves.

    >>> import jaxprice as jp
    >>> assets = [jp.BlackScholes(sigma=0.2), jp.BlackScholes(sigma=0.3)]
    >>> model = jp.MultiAsset(assets=assets, correlation=0.5)
    >>> spread = jp.Basket(strike=0, maturity=1, weights=[1, -1])
    >>> print(f"{jp.price(model, spread, jp.Market(spot=[100, 100], rate=0.03)):.5f}")
    10.52432
    """

    assets: tuple[Model, ...] = part(converter=_as_tuple)
    correlation: Real = like(Heston, "rho", typical=(-0.3, 0.8), ndim=2, or_scalar=True)
    rate: HasTransform | None = part(None)

    def margins(self) -> tuple[Model, ...]:
        return self.assets

    def _matrix(self) -> Array:
        """The correlation matrix. Its derivatives are symmetric, and zero on the diagonal."""
        given = jnp.asarray(self.correlation)
        return jnp.where(np.eye(len(self.assets), dtype=bool), 1, (given + given.T) / 2)

    def covariance(self, i: int, j: int) -> Array:
        return (
            self._matrix()[i, j]
            * correlated_volatility(self.assets[i])
            * correlated_volatility(self.assets[j])
        )

    def cross_variance(self, weights: Array) -> Array:
        loads = (
            weight * correlated_volatility(asset) for weight, asset in zip(weights, self.assets, strict=True)
        )
        stacked = jnp.stack(jnp.broadcast_arrays(*loads))
        return jnp.einsum("i...,ij,j...->...", stacked, jnp.triu(self._matrix(), 1), stacked)

    def rate_transform(self, z: Array, t: Real) -> Array:
        return jnp.zeros_like(z) if self.rate is None else self.rate.log_transform(z, t)

    def transform_at_zero(self, t: Real) -> Real:
        return 0.0 if self.rate is None else adopt(self.rate).transform_at_zero(t)

    def transform_at_one(self, t: Real) -> Real:
        return 0.0 if self.rate is None else adopt(self.rate).transform_at_one(t)

    def discounting_parts(self) -> tuple[Model, ...]:
        return () if self.rate is None else adopt(self.rate).discounting_parts()

    def variance_for_vega(self) -> Real:
        """The assets' average, so that vega moves equal volatilities one for one."""
        return sum(asset.variance_for_vega() for asset in self.assets) / len(self.assets)

    def _check_structure(self) -> None:
        if not isinstance(self.assets, tuple) or len(self.assets) < 2:
            raise ValueError(f"MultiAsset: assets must be a list of two or more models, got {self.assets!r}")
        for i, asset in enumerate(self.assets):
            require_levy(asset, f"MultiAsset: assets[{i}]")
        count, shape = len(self.assets), self.correlation.shape
        if shape != (count, count) and (count, shape) != (2, ()):
            raise ValueError(
                f"MultiAsset: correlation must be {'a number or ' * (count == 2)}a {count} × {count} matrix "
                f"for {count} assets, got shape {shape}"
            )
        ours = isinstance(self.rate, ShortRate) and not isinstance(self.rate, RateLinked)
        users = is_model(self.rate) and not marks_every_explosion(self.rate)
        if not (self.rate is None or ours or users):
            raise ValueError(
                "MultiAsset: rate must be a short rate such as Vasicek, HullWhite or CIRRate, "
                f"got {self.rate!r}"
            )

    def _conditions(self) -> Iterator[Condition]:
        for asset in self.assets:
            yield from asset.finite_forward_conditions()
            yield correlation_condition(asset, (self.correlation * (1 - np.eye(len(self.assets))) != 0).any())
        for condition in self._matrix_conditions() if self.correlation.ndim else ():
            yield condition._replace(axes=condition.holds.ndim)

    def _matrix_conditions(self) -> Iterator[Condition]:
        matrix = jax.lax.stop_gradient(self.correlation) if is_traced(self.correlation) else self.correlation
        numpy, slack = matrix.__array_namespace__(), 1e-10 if is_double() else 1e-5
        diagonal = matrix.diagonal()
        yield Condition(abs(diagonal - 1) <= slack, "correlation's diagonal must be 1, got {}", (diagonal,))
        message = "correlation must be symmetric, got {} and {}"
        yield Condition(abs(matrix - matrix.T) <= slack, message, (matrix, matrix.T))
        least = numpy.linalg.eigvalsh(matrix)[0]
        message = (
            "correlation must be positive semi-definite, or some portfolio would have a negative variance, "
            "but it has the eigenvalue {}"
        )
        yield Condition(least >= -slack, message, (least,))

    def poisson_sum(self, terms: int) -> Model:
        rate = None if self.rate is None else adopt(self.rate).poisson_sum(terms)
        return replaced(self, assets=tuple(asset.poisson_sum(terms) for asset in self.assets), rate=rate)

    def steps_per_year(self) -> Real | None:
        return finest(adopt(each).steps_per_year() for each in (*self.assets, self.rate) if each is not None)

    def draw(self, key: Array, grid: Grid) -> Sample:
        rate_key, brownian_key, noise_key, *keys = jax.random.split(key, 3 + len(self.assets))
        assets = [asset.evolve(key, grid) for asset, key in zip(self.assets, keys, strict=True)]
        rate = Moves() if self.rate is None else adopt(self.rate).evolve(rate_key, grid)
        common, zero = total([*assets, rate]), jnp.zeros(grid.spans.shape)
        mean, brownian, variance = (
            jnp.stack([zero + getattr(each, name) for each in assets], axis=-1)
            for name in ("mean", "brownian", "variance")
        )
        if self.rate is not None:  # Whatever else a user's rate does to a price, it does to every asset.
            moved = complete(rate, jax.random.fold_in(noise_key, 1), grid, jax.random.normal)
            mean = mean + moved.drawn[..., None]

        factor, inverse = _factorise(self._matrix())
        independent = jax.random.normal(brownian_key, mean.shape)
        shocks = independent @ factor.T
        drawn = mean + root(brownian) * shocks + root(variance) * jax.random.normal(noise_key, mean.shape)
        # Each asset's shock, less its regression on all the others, has the variance `own`.
        own = 1 / (inverse**2).sum(axis=0)
        given = mean + root(brownian) * (shocks - own * (independent @ inverse))
        score = (zero + common.score).sum(axis=0)
        return Sample(drawn, given, variance + own * brownian, zero + common.rate, score, common.factors)


def _factorise(correlation: Array) -> tuple[Array, Array]:
    """The Cholesky factor and its inverse, of a matrix moved just off the singular ones."""
    identity, nudge = jnp.eye(len(correlation)), 1e-9 if is_double() else 1e-4
    singular = jnp.linalg.eigvalsh(jax.lax.stop_gradient(correlation))[0] < MARGIN
    factor = jnp.linalg.cholesky(
        (1 - nudge) * correlation + nudge * identity + no_slope(correlation, singular)
    )
    return factor, jax.scipy.linalg.solve_triangular(factor, identity, lower=True)
