"""A model's characteristic function, bond and exercise probabilities."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import Spec, checked
from .._core.guards import nan_where
from .._core.staging import Real, compiled, deliver, is_traced, namespace, staged
from .._core.trees import is_valid
from .._numerics import complex as cx
from ..contracts.european import Digital, European
from ..market import Market
from ..methods.base import Method
from ..methods.fourier.gil_pelaez import GilPelaez
from ..models.base import HasTransform, Model, adopt
from ..models.bonds import log_bond
from .inputs import require_model, require_short_rate
from .pricing import price
from .vols.black import is_european

_TIME = Spec(low=0, open_low=False)


def characteristic_function(model: HasTransform, u: Real, t: Real) -> Array:
    """`E[exp(iu X)]` for `X = log(S_t / forward)`, under the forward measure. `u` and `t` broadcast.

    >>> import jaxprice as jp
    >>> print(f"{jp.characteristic_function(jp.BlackScholes(sigma=0.2), -1j, 1.0):.3f}")
    1.000+0.000j
    """
    u = cx.as_complex(u if is_traced(u) else np.asarray(u))
    return _characteristic_function(
        adopt(require_model(model)), u, checked("t", t, _TIME, "characteristic_function")
    )


@compiled
def _characteristic_function(model: Model, u: Array, t: Array) -> Array:
    z, bond = jnp.broadcast_arrays(1j * u, t)[0], model.transform_at_zero(t)
    return cx.exp(
        cx.as_complex(model.log_transform(z, t) - bond - cx.scale(z, model.transform_at_one(t) - bond))
    )


class Probabilities(NamedTuple):
    """The chances of exercise with the asset as numeraire, `p1`, and under the forward measure, `p2`."""

    p1: Array
    p2: Array


def probabilities(
    model: HasTransform, option: European, market: Market, method: Method | None = None
) -> Probabilities:
    """`P1` and `P2` in `call = S exp(-qT) P1 - K bond P2`, by `GilPelaez()` unless another method is given.

    For a put they are the chances that the put is exercised.

    >>> import jaxprice as jp
    >>> option, market = jp.European(strike=100, maturity=1), jp.Market(spot=100, rate=0)
    >>> p1, p2 = jp.probabilities(jp.BlackScholes(sigma=0.2), option, market)
    >>> print(f"{p1:.6f} {p2:.6f}")
    0.539828 0.460172
    """
    if not is_european(option):
        raise TypeError(f"option must be a European, got {option!r}")

    def chance(pays: Literal["cash", "asset"]) -> Array:
        sure = Digital(
            strike=0 * option.strike, maturity=option.maturity, call=0 * option.call + 1, pays=pays
        )
        digital = Digital(strike=option.strike, maturity=option.maturity, call=option.call, pays=pays)
        values = [price(model, each, market, method or GilPelaez()) for each in (digital, sure)]
        return values[0] / values[1]

    return Probabilities(chance("asset"), chance("cash"))


def discount(model: HasTransform, maturity: Real) -> Array:
    """The zero-coupon bond of a model's own short rate, `E[exp(-∫r)]`.

    >>> import jaxprice as jp
    >>> print(f"{jp.discount(jp.Vasicek(r0=0.03, kappa=1, theta=0.03, sigma=0), 2.0):.6f}")
    0.941765
    """
    adopted = adopt(require_model(model))
    require_short_rate(adopted, "For the market's own curve, use ZeroCurve.discount.")
    return deliver(_discount(adopted, checked("maturity", maturity, _TIME, "discount")))


@staged
def _discount(model: Model, maturity: Array) -> Array:
    return nan_where(~(is_valid(model) & (maturity >= 0)), namespace(maturity).exp(log_bond(model, maturity)))
