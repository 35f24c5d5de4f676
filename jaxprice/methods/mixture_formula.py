"""Options on a surface of lognormal mixtures: Black's formula for each component, added up."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.fields import parameter, part, replaced, unchecked
from .._core.guards import clamp, standing_for
from .._core.precision import epsilon, is_double
from .._core.rows import broadcast, per_row
from .._core.staging import Real, namespace, staged, stop_gradient
from .._core.tiles import Packing, pack, tiled
from .._core.trees import batch_shape
from .._numerics.black import black, first_guess, total_vol
from ..contracts.base import Contract, vanilla_of
from ..market import Market, escrowed
from ..models.base import Model, is_surface, name_of
from .base import Greeks, Method, Result, lack, shape_of
from .bumps import by_differentiation
from .free_boundary.method import FreeBoundary

# Given the strike over the forward, the maturity and the sign.
_OnForward = Callable[[Array, Array, Array], Array]


class MixtureFormula(Method):
    """The default for `Mixture`. Europeans and digitals are exact to rounding.

    An American is priced as the market quotes one: by `FreeBoundary`, at its own strike's vol. Delta and
    gamma keep the smile fixed against the forward. Vega is in a parallel shift of every implied vol.

    Args:
        tol: the error allowed, as a fraction of the spot: 1e-8 by default, or 1e-6 for an American.
    """

    def refusal(self, model: Model, contract: Contract) -> str | None:
        terms, stopping = contract.vanilla(), contract.stopping()
        if not is_surface(model) or batch_shape(model):
            return f"{name_of(model)} is not one surface of lognormal mixtures"
        if terms is None or contract.fixings() is not None or (stopping and not stopping.is_american):
            return "it is not a European, a digital or an American"
        return lack(_law, model) or (
            self._american().refusal(_quoting(model, 1.0), contract) if stopping else None
        )

    def _american(self) -> FreeBoundary:
        return FreeBoundary(tol=self.tol)

    def tolerance(self, contract: Contract) -> float:
        return self._american().tolerance(contract) if contract.stopping() else super().tolerance(contract)

    def takes_cash_dividends(self, contract: Contract) -> bool:
        return True

    def estimate(self, model: Model, contract: Contract, market: Market) -> Result:
        value = _values(model, contract, market)
        if contract.stopping():
            return self._american().estimate(_quoting(model, value), contract, market)
        unit = contract.tolerance_unit(market)
        # Far out of the money the formula's two terms cancel, but they are small too.
        size = abs(stop_gradient(value))
        error = epsilon() * namespace(size).minimum(16 * stop_gradient(unit + size), 1e6 * size)
        return Result(value, error, error <= self.tolerance(contract) * unit)

    def greeks(self, model: Model, contract: Contract, market: Market) -> Greeks:
        found = _sensitivities(model, contract, market)
        if not contract.stopping():
            return found
        return _through_vol(self._american().greeks(_quoting(model, found.price), contract, market), found)


def _law(model: Model) -> object:
    return model.lognormal_mixture(1.0)


def _quoting(model: Model, vol: Real) -> Model:
    quoting = model.quoting_model(vol)
    assert quoting is not None
    return quoting


def _side(strike: Array) -> Array:
    """The sign of the option that is out of the money."""
    return jnp.where(strike >= 1, 1.0, -1.0)


def _deviation(model: Model, strike: Array, t: Array) -> tuple[Array, Array, Array]:
    """The out-of-the-money price; the vol times the root of `t`; and whether the price is enough to tell it.

    Where it is not, the deviation is one that leaves no time value either.
    """
    law, side = model.lognormal_mixture(t), _side(strike)
    price, k = law.option(strike, side), side * jnp.log(strike)
    share = price / jnp.where(side > 0, 1, strike)
    known = (share > (1e-80 if is_double() else 1e-10)) & (share < 1)
    share, k = jnp.where(known, share, 0.1), jnp.where(known, k, 0)
    found = total_vol(k, share, first_guess(*stop_gradient((k, share))))
    return price, jnp.where(known, found, jnp.sqrt(law.variances.min())), known


def _on_forward(
    kind: str | None, model: Model, strike: Array, t: Array, sign: Array, shift: Real = None
) -> Array:
    """A vol, or the value of an option or a digital. `shift` is added to every implied vol."""
    if kind == "vol":
        return _deviation(model, strike, t)[1] / jnp.sqrt(t)

    def option(strike: Array) -> Array:
        price, deviation, known = _deviation(model, strike, t)
        if shift is not None:
            moved, still = (
                black(1.0, strike, deviation + each, _side(strike)) for each in (shift * t**0.5, 0)
            )
            price = price + jnp.where(known, moved - still, 0)
        return price + jnp.where(sign == _side(strike), 0, sign * (1 - strike))

    if kind is None:
        return clamp(option(strike), 0, np.inf)
    value, slope = jax.jvp(option, (strike,), (jnp.ones_like(strike),))
    return clamp(-sign * slope if kind == "cash" else sign * (value - strike * slope), 0, 1)


def _kind(contract: Contract) -> str | None:
    return "vol" if contract.stopping() else vanilla_of(contract).pays


def _in_money(on_forward: _OnForward, contract: Contract, market: Market) -> Array:
    terms, (asset, bond) = vanilla_of(contract), contract.legs(escrowed(market, contract.maturity))
    strike = terms.strike * bond / asset
    strike = standing_for(namespace(strike).maximum(strike, epsilon() ** 1.5), strike)
    units: dict[str, Real] = {"vol": 1, "cash": bond}
    return on_forward(strike, contract.maturity, terms.sign) * units.get(_kind(contract) or "asset", asset)


@staged
def _values(model: Model, contract: Contract, market: Market) -> Array:
    shape = shape_of(model, contract, market)

    def on_forward(*arrays: Array) -> Array:
        columns = (broadcast(each, shape).ravel() for each in arrays)
        return tiled(_on_forward, _kind(contract), *columns, size=256, common=(model,)).reshape(shape)

    return _in_money(on_forward, contract, market)


class _Shifted(Model):
    """A surface, and the parallel shift of its vols to which vega refers."""

    model: Model = part()
    shift: Real = parameter(diffusive="volatility")

    def log_transform(self, z: Real, t: Real) -> Array:
        return self.model.log_transform(z, t)


def _of_one(packing: Packing, model: Model, row: Array) -> Greeks:
    def value(moved: _Shifted, contract: Contract, market: Market) -> Array:
        on_forward = functools.partial(_on_forward, _kind(contract), moved.model, shift=moved.shift)
        return _in_money(on_forward, contract, market)

    found = by_differentiation(
        value, unchecked(_Shifted, model=model, shift=np.zeros(())), *packing.unpack(row)
    )
    return replaced(found, params=found.params.model)


@staged
def _sensitivities(model: Model, contract: Contract, market: Market) -> Greeks:
    """Of a European's price, or of an American's vol."""
    shape = shape_of(model, contract, market)
    options = pack(per_row((contract, market), shape))
    found = tiled(_of_one, options.packing, options.table, size=64, common=(model,))
    return jax.tree.map(lambda each: each.reshape(shape + each.shape[1:]), found)


@staged
def _through_vol(quoted: Greeks, vol: Greeks) -> Greeks:
    """The chain rule, from the Greeks at a fixed vol and those of the vol."""

    def combine(own: Greeks, vol: Greeks) -> Greeks:
        assert own.vega is not None and own.vanna is not None and own.volga is not None
        assert own.rho is not None and vol.rho is not None
        vega, vanna = own.vega, own.vanna + own.volga * vol.delta
        return replaced(
            own,
            delta=own.delta + vega * vol.delta,
            gamma=own.gamma + (own.vanna + vanna) * vol.delta + vega * vol.gamma,
            theta=own.theta + vega * vol.theta,
            rho=own.rho + vega * vol.rho,
            vanna=vanna,
            params=jax.tree.map(
                lambda a: a * vega.reshape(vega.shape + (1,) * (a.ndim - vega.ndim)), vol.params
            ),
        )

    error = quoted.error and combine(quoted.error, jax.tree.map(abs, vol))
    return replaced(combine(quoted, vol), error=error)
