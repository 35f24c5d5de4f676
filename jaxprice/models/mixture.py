"""A surface that is free of arbitrage, and has no dynamics."""

from collections.abc import Iterator
from typing import Any, NoReturn

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array

from .._core.fields import Condition, Spec, increasing, numeric, part, unchecked
from .._core.precision import is_double
from .._core.staging import Real, namespace
from .._numerics import complex as cx
from ..market import just_before
from .base import Martingale, Model, Unsupported
from .dynamics import Grid
from .levy import BlackScholes
from .lognormals import Lognormals


def _table(ndim: int, open_low: bool = True) -> Any:
    return numeric(Spec(low=0, open_low=open_low, ndim=ndim, fit=False, risk=False))


class Mixture(Martingale):
    """A surface whose law at each maturity is a mixture of lognormals. `calibrate(Mixture, surface)` fits it.

    At `times[i]`, the price over its forward is `means[i, j]` with the chance `weights[i, j]`, times
    lognormal noise of mean 1 and deviation `stds[i]`. After Buehler and others, "SANOS".

    A law cannot have butterfly arbitrage. The constructor refuses calendar arbitrage: each row must be at
    least as spread out as the one before, in convex order, and `stds` must not fall. Between two times the
    laws are mixed, so that the variance at the money grows evenly. Before the first, its law shrinks as the
    root of time. After the last, noise is added at its at-the-money vol.

    It prices Europeans and digitals, and an American by Black-Scholes at its strike's vol.

    Args:
        times: increasing maturities, in years, above 0.
        means: each component's mean over the forward, above 0, with a row for each time. Each row is scaled
            so that its weighted mean is 1.
        weights: each component's probability, at least 0, shaped as `means`. Each row is scaled to sum to 1.
        stds: for each time, the standard deviation of the log of every component, above 0. It is for the
            whole time, and not annual.

    >>> import jaxprice as jp
    >>> model = jp.Mixture(times=[1], means=[[0.8, 1.05]], weights=[[0.2, 0.8]], stds=[0.15])
    >>> print(f"{jp.price(model, jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0)):.4f}")
    7.2396
    """

    times: Real = _table(1)
    means: Real = _table(2)
    weights: Real = _table(2, open_low=False)
    stds: Real = _table(1)

    marks_explosions = True

    def __repr__(self) -> str:
        if jnp.ndim(self.means) != 2 or self.means.size <= 12:
            return super().__repr__()
        return "Mixture({} times, {} components)".format(*self.means.shape)

    def _check_structure(self) -> None:
        shapes = [each.shape for each in (self.times, self.stds, self.means, self.weights)]
        if shapes != [shapes[2][:1]] * 2 + [shapes[2][:2]] * 2 or not self.means.size:
            raise ValueError(
                "Mixture: times and stds must be two lists, and means and weights two tables with a row for "
                f"each time, got shapes {', '.join(map(str, shapes))}"
            )

    def _rows(self) -> Lognormals:
        weights = self.weights / self.weights.sum(axis=-1, keepdims=True)
        means = self.means / (weights * self.means).sum(axis=-1, keepdims=True)
        return Lognormals(weights, means, self.stds[:, None] ** 2)

    def _conditions(self) -> Iterator[Condition]:
        yield increasing(self.times)
        yield Condition((self.weights.sum(axis=-1) > 0).all(), "each row of weights must have one above 0")
        yield Condition((self.stds[1:] >= self.stds[:-1]).all(), "stds must not fall with time")
        xp, (weights, means, _) = namespace(self.means, self.weights), self._rows()
        # A put's payoff on each row's means. The later one can be the lower only if it is so at a kink.
        earlier, later = (
            (xp.maximum(means[1:, :, None] - means[rows, None], 0) @ weights[rows, :, None])[..., 0]
            for rows in (slice(-1), slice(1, None))
        )
        slack = (1e-11 if is_double() else 1e-5) * xp.maximum(means[1:], 1)
        ordered = (later - earlier >= -slack).all(axis=1)
        message = "the means at time {} are less spread out than those before, which is calendar arbitrage"
        yield Condition(ordered, message, (self.times[1:],), axes=1)

    def lognormal_mixture(self, t: Real) -> Lognormals:
        t, times = jnp.asarray(t, dtype=float), jnp.asarray(self.times)
        rows = Lognormals(*jnp.broadcast_arrays(*self._rows()))
        at_the_money = 2 * ndtri((1 + rows.option(1.0, 1)) / 2)
        after = (times < just_before(t)[..., None]).sum(axis=-1)
        first, second = jnp.maximum(after - 1, 0), jnp.minimum(after, len(times) - 1)
        between, low, high = first < second, at_the_money[first], at_the_money[second]
        passed = jnp.where(
            between, (t - times[first]) / jnp.where(between, times[second] - times[first], 1), 0
        )
        share = passed * (high + low) / (jnp.sqrt(low**2 + passed * (high**2 - low**2)) + low)
        shrunk = jnp.where(after == 0, t / times[0], 1)[..., None]
        added = jnp.where(after == len(times), (t / times[-1] - 1) * high**2, 0)[..., None]
        weights = rows.weights[first] * (1 - share[..., None]), rows.weights[second] * share[..., None]
        means, variances = (jnp.concatenate([each[first], each[second]], axis=-1) for each in rows[1:])
        means = means * jnp.sqrt(shrunk) + (1 - jnp.sqrt(shrunk))
        return Lognormals(jnp.concatenate(weights, axis=-1), means, variances * shrunk + added)

    def log_transform(self, z: Real, t: Real) -> Array:
        law = Mixture.lognormal_mixture(self, t)  # A subclass may have lost it.
        return law.log_transform(cx.as_complex(z))

    def transform_majorant(self, on: Real) -> Model:
        return unchecked(_Majorant, mixture=self, on=on)

    def quoting_model(self, vol: Real) -> Model:
        return unchecked(BlackScholes, sigma=vol)

    def evolve(self, key: Array, grid: Grid) -> NoReturn:
        raise Unsupported(
            self, "gives each maturity's law, and no dynamics. Fit a model that has them, such as Bates"
        )


class _Majorant(Martingale):
    mixture: Mixture = part()
    on: Real = part()

    def log_transform(self, z: Real, t: Real) -> Array:
        return self.mixture.lognormal_mixture(t).log_transform(cx.as_complex(z), self.on)
