"""The risk-neutral law of the price at one date."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import Spec, checked, replaced
from .._core.guards import clamp
from .._core.staging import Real, deliver, namespace, staged
from ..contracts.base import Contract, vanilla_of
from ..contracts.european import Digital
from ..market import Market
from ..methods.base import Method
from ..models.base import HasTransform, Model
from ..models.bonds import log_discount
from .job import Work, prepare
from .pricing import prices, warned

_LEVEL, _MATURITY = Spec(low=0, open_low=False), Spec(low=0)


def distribution(
    model: HasTransform, level: Real, maturity: Real, market: Market, method: Method | None = None
) -> Array:
    """The risk-neutral probability that the price at `maturity` is below `level`.

    It is a cash digital put over the bond, so where rates are random it is that of the forward measure. The
    arguments broadcast. A value that misses the method's tolerance, 1e-8 by default, is NaN.

    >>> import jaxprice as jp
    >>> print(f"{jp.distribution(jp.BlackScholes(sigma=0.2), 100, 1.0, jp.Market(spot=100, rate=0.02)):.6f}")
    0.500000
    """
    return _run("distribution", _distribution, model, level, maturity, market, method)


def density(
    model: HasTransform, level: Real, maturity: Real, market: Market, method: Method | None = None
) -> Array:
    """The risk-neutral density of the price at `maturity`: the derivative of `distribution` in `level`.

    Multiply it by `level` for the density of the log price. It is NaN where it is infinite or misses its
    tolerance, which is that of a Greek.

    >>> import jaxprice as jp
    >>> print(f"{jp.density(jp.BlackScholes(sigma=0.2), 100, 1.0, jp.Market(spot=100, rate=0.02)):.6f}")
    0.019947
    """
    return _run("density", _density, model, level, maturity, market, method)


def _run(
    name: str,
    work: Work[Array],
    model: HasTransform,
    level: Real,
    maturity: Real,
    market: Market,
    method: Method | None,
) -> Array:
    level, maturity = checked("level", level, _LEVEL, name), checked("maturity", maturity, _MATURITY, name)
    job = prepare(model, Digital(strike=level, maturity=maturity, call=False), market, method).grouped()
    return deliver(warned(job.run(work), job, f"values of the {name}"))


@staged
def _undiscounted(values: Array, model: Model, maturity: Array, market: Market) -> Array:
    return clamp(values * namespace(values).exp(-log_discount(model, market, maturity)), 0, 1)


def _distribution(model: Model, put: Contract, market: Market, method: Method) -> Array:
    return _undiscounted(prices(model, put, market, method), model, put.maturity, market)


def _density(model: Model, put: Contract, market: Market, method: Method) -> Array:
    def below(level: Array) -> Array:
        return _distribution(model, replaced(put, strike=level), market, method)

    level = vanilla_of(put).strike
    slope = jax.jvp(below, (level,), (np.ones(level.shape),))[1]
    return clamp(jnp.where(level == 0, 0, slope), 0, jnp.inf)
