"""The mean of a variance, and of its root. Each function takes one model, and gives two estimates."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.precision import epsilon, is_double
from ..._core.staging import Real, stop_gradient
from ..._numerics import complex as cx
from ...models.base import Model
from ...models.returns import path_transform
from ...models.structure import Squared, Weights, weighted

_TURNS = np.exp(1j * np.pi * (np.arange(6) + 0.5) / 6)


def _circles() -> Complex[np.ndarray, "2 points"]:
    """Half of each of two circles about zero. If a moment explodes within the larger, they disagree."""
    return np.array([[0.03], [0.06]]) * (1 if is_double() else 5) * _TURNS


def _derivative(values: Complex[Array, "... 2 points"], order: int) -> Float[Array, "... 2"]:
    """The first or the second at zero, by Cauchy's formula, which compiles far sooner than `jvp` of `jvp`."""
    return cx.stored(order * (cx.stored(values) / _circles() ** order).real.mean(axis=-1))


def sampled(
    model: Model, times: Float[Array, " dates"], drifts: Float[Array, " dates"]
) -> Float[Array, " 2"]:
    """Of the sum of the squared log returns up to `times`, under the forward measure. `drifts` join them."""

    def square(start: Array, stop: Array, drift: Array) -> Array:
        cumulant = path_transform(
            model, jnp.stack([start, stop, times[-1]]), np.array([0, 1, 0])[:, None, None] * _circles()
        )
        return _derivative(cumulant, 2) + (_derivative(cumulant, 1) + drift) ** 2

    return jax.vmap(square)(jnp.append(0, times[:-1]), times, drifts).sum(axis=0)


def continuous(model: Model, t: Array) -> Float[Array, " 2"]:
    """Of the quadratic variation, under the forward measure."""

    def transform(s: Array) -> Array:
        def squared(exponent: Callable[[Array], Array]) -> Array:
            values = jnp.moveaxis(jax.vmap(exponent)(cx.as_complex(_circles().T)), 0, -1)
            return cx.as_complex(values.real.mean(axis=-1) - s * _derivative(values, 2))

        return model.variation_transform(squared, t).real + 0 * s

    return -jax.jvp(transform, (jnp.zeros(2),), (jnp.ones(2),))[1]


def _gaussian(s: Array, step: float) -> Squared:
    """`exp(-s y²)` is the mean of `exp(i √(2s) ξ y)` over a standard normal `ξ`."""
    even = np.arange(0, 13, step)
    nodes = 4e-5 * np.sinh(even)
    weights = np.where(even == 0, 0.5, 1) * np.cosh(even) * np.exp(-(nodes**2) / 2)

    def squared(exponent: Callable[[Array], Array]) -> Array:
        return (
            jnp.tensordot(
                weights / weights.sum(), jax.vmap(exponent)(1j * nodes[:, None] * jnp.sqrt(2 * s)).real, 1
            )
            + 0j
        )

    return squared


def root(laplace: Callable[[Array, float], Array], mean: Array) -> Float[Array, " 2"]:
    """`E[√Y] = ∫ (1 - E[exp(-sY)]) s^(-3/2) ds / 2√π`, from `laplace`, which is the log of that mean.

    What a constant `Y` would give is taken out first, so that both ends of the integral vanish.
    """
    unit = stop_gradient(jnp.maximum(mean, epsilon() ** 2))

    def rule(step: float) -> Array:
        s = np.exp(np.arange(-15 if is_double() else -8, 26 if is_double() else 16, step))
        excess = (jnp.exp(cx.stored(laplace(s / unit, step))) - jnp.exp(-s * mean / unit)) / np.sqrt(s)
        # An atom at zero keeps the transform from falling, and its terms are then a geometric series.
        total = step * (excess.sum() + excess[-1] / np.expm1(step / 2))
        return jnp.sqrt(jnp.maximum(mean, epsilon() ** 2)) - jnp.sqrt(unit / (4 * np.pi)) * total

    return jnp.stack([rule(0.3), rule(0.4)])


def realised_root(model: Model, t: Array) -> Float[Array, " 2"]:
    """Of the quadratic variation, under the forward measure."""

    def laplace(s: Array, step: float) -> Array:
        return model.variation_transform(_gaussian(s, step / 3), t).real - model.transform_at_zero(t)

    return root(laplace, continuous(model, t)[0])


def implied(model: Model, t: Array, horizon: float) -> tuple[Array, Weights, Real]:
    """The yearly variance of a log contract at `t`, as a constant and a weight on each factor; and its error.

    It is twice the log of the forward less the mean log price, which are `K(1) - K(0)` and `K'(0)`.
    """
    z = cx.as_complex(np.append(_circles(), [0, 1]))
    first, others = model.step_back(z, t, t + horizon, tuple(0 * z for _ in model.factors_today()))
    constant, *slopes = (
        2 / horizon * ((each[-1] - each[-2]).real - _derivative(each[:-2].reshape(2, -1), 1))
        for each in map(cx.stored, (first + 0 * z, *others))
    )
    return (
        constant[0],
        tuple(each[0] for each in slopes),
        sum(abs(each[0] - each[1]) for each in (constant, *slopes)),
    )


def of_factors(model: Model, weights: Weights, t: Real, discounted: bool) -> Callable[[Array], Array]:
    """`w -> log E[exp(w weights · x_t)]`, under the forward measure if `discounted`."""

    def transform(w: Array) -> Array:
        later = tuple(cx.scale(w, weight) for weight in weights)
        if not (discounted and later):
            return model.factor_transform(later, t) + 0 * w if later else 0 * w
        constant, slopes = model.step_back(0 * w, 0.0, t, later)
        return constant + weighted(slopes, model.factors_today()) - model.transform_at_zero(t)

    return transform


def slope(transform: Callable[[Array], Array]) -> Array:
    """A variable's mean, from its log transform."""
    return _derivative(transform(cx.as_complex(_circles())), 1)[0]
