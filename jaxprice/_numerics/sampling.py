"""Random variables whose derivatives, in the parameters of their laws, are right on average."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array

from .._core.guards import no_curvature
from .._core.staging import Real
from .black import mills
from .complex import stored


def as_seed(key: object) -> object:
    """A whole number as an array, so that a new one compiles nothing again."""
    return np.asarray(key % 2**32, np.uint32) if type(key) is int else key


def check_key(key: object, owner: str) -> None:
    if isinstance(key, np.ndarray | np.generic | jax.Array):
        typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
        if key.shape == () and (typed or jnp.issubdtype(key.dtype, jnp.integer)):
            return
        if key.shape == (2,) and not typed and key.dtype == np.uint32:
            return
    raise ValueError(f"{owner}: key must be a whole number or one key from jax.random.key, got {key!r}")


def as_key(key: Array) -> Array:
    """A typed key, from one, from a raw one or from a seed."""
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key
    return jax.random.wrap_key_data(key) if key.ndim else jax.random.key(key)


def root(variance: Real) -> Array:
    """A standard deviation, with finite derivatives where there is no variance."""
    some = variance > 0
    return jnp.where(some, jnp.sqrt(jnp.where(some, variance, 1)), variance * 0)


def score_of(log_likelihood: Real) -> Array:
    return log_likelihood - stop_gradient(log_likelihood)


def poisson(key: Array, mean: Array) -> tuple[Array, Array]:
    """Counts, and their score."""
    counts = jax.random.poisson(key, jnp.where(jnp.isfinite(mean), stop_gradient(mean), 0))
    return counts, score_of(counts * jnp.log(jnp.where(counts > 0, mean, 1)) - mean)


def sum_of(draw: Callable[[Array, tuple[int, ...]], Array], key: Array, counts: Array) -> Array:
    """For each count, the sum of that many independent draws. `draw` may put further axes in front."""

    def add(i: Array, sums: Array) -> Array:
        return sums + jnp.where(i < counts, draw(jax.random.fold_in(key, i), counts.shape), 0)

    shape = jax.eval_shape(lambda: draw(key, counts.shape)).shape
    return jax.lax.fori_loop(0, counts.max(), add, jnp.zeros(shape))


def gamma(key: Array, shape: Array) -> Array:
    """Gamma variables of scale 1. JAX knows only their first derivative in `shape`."""
    some = (shape > 0) & jnp.isfinite(shape)
    return jnp.where(some, _gamma(key, jnp.where(some, shape, 1)), shape * 0) + no_curvature(shape, True)


@jax.custom_jvp
def _gamma(key: Array, shape: Array) -> Array:
    return jax.random.gamma(key, shape)


@_gamma.defjvp
def _gamma_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value = _gamma(*primals)
    return value, jax.lax.random_gamma_grad(*stop_gradient((primals[1], value))) * tangents[1]


@jax.custom_jvp
def inverse_gaussian(key: Array, shape: Array) -> Array:
    """Inverse Gaussian variables of mean 1 and variance `1 / shape`, after Michael, Schucany and Haas."""
    normal_key, choice_key = jax.random.split(key)
    y = jax.random.normal(normal_key, shape.shape) ** 2 / (2 * shape)
    larger = 1 + y + jnp.sqrt(y * (y + 2))
    return jnp.where(jax.random.uniform(choice_key, shape.shape) * (1 + larger) < 1, larger, 1 / larger)


@inverse_gaussian.defjvp
def _inverse_gaussian_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The choice between the two roots is not smooth, so the draw moves as its quantile does."""
    x, shape = inverse_gaussian(*primals), primals[1]
    scale = jnp.sqrt(shape / x)
    return x, (1 / shape - 2 * mills(-scale * (x + 1)) / scale) * x * tangents[1]


_QUASI = 24  # The directions that take Sobol's points. The rest explain little of a path.


@functools.cache
def _sobol(points: int, dimensions: int) -> np.ndarray:
    from scipy.stats import qmc  # It is slow to import.

    return (qmc.Sobol(dimensions, bits=32, seed=0).random(points) * 2.0**32).astype(np.uint32)


def quasi_normal(key: Array, shape: tuple[int, int]) -> Array:
    """Normal steps by date and path, for a number of paths that is a power of 2.

    The principal components of their sums are Sobol's points, shifted at random. So each path has the right
    law, and together they cover it evenly.
    """
    (dates, paths), (plain_key, shift_key) = shape, jax.random.split(key)
    count = min(dates, _QUASI)
    basis = np.cos(np.outer(np.arange(dates) + 0.5, np.arange(count) + 0.5) * np.pi / (dates + 0.5))
    basis /= np.linalg.norm(basis, axis=0)
    points = _sobol(paths, count).T ^ jax.random.bits(shift_key, (count, 1), np.uint32)
    leading = stored(2**0.5 * jax.lax.erf_inv(((points >> 9).astype(float) + 0.5) * 2.0**-22 - 1))
    if count == dates:
        return jnp.matmul(basis, leading)
    plain = jax.random.normal(plain_key, shape)
    return plain + basis @ (leading - basis.T @ plain)
