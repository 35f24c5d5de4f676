"""What each row is worth when the spot moves, and every implied vol moves by the same amount.

A European's or an American's own vol is shifted, in Black's formula or its like. Any other contract depends
on more than one vol, so the quotes are shifted and the model is fitted to them again.
"""

import dataclasses
import functools
import warnings

import numpy as np

import jaxprice as jp
from jaxprice.internal import HasTransform, accrued, black, replaced, shared

from ..calibrating import recalibrate
from ..results.fit import Fit
from .book import Share

AT_ONCE = 1 << 17  # Options. Up to here nothing is compiled for their number.
_LEAST_VOL = 0.01
_LEAST_PRICE = 1e-9  # Of the spot. Below it the pricer's error hides the vol, and no shift gives much value.


def _shifted(vols: np.ndarray, shift: float | np.ndarray) -> np.ndarray:
    return np.maximum(vols + shift, np.minimum(vols, _LEAST_VOL))


class Shifter:
    """Values contracts under one fit. It keeps the models that it has fitted again."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._spot = fit, fit.surface.spot
        self.refitted = functools.cache(self._refitted)

    def _refitted(self, shift: float) -> Fit:
        quotes = self._fit.surface.to_frame()
        vols = quotes.columns.intersection(["implied_vol", "bid_vol", "ask_vol"])
        change = _shifted(quotes.implied_vol.to_numpy(), shift) - quotes.implied_vol
        quotes[vols] = quotes[vols].add(change, axis=0).clip(lower=_LEAST_VOL / 10)
        found = recalibrate(self._fit, dataclasses.replace(self._fit.surface, _kept=quotes))
        if not found.converged:
            warnings.warn(f"the fit to vols that are shifted by {shift:+g} did not converge", stacklevel=2)
        return found

    def _price(self, model: HasTransform, contract: jp.Contract, spots: np.ndarray) -> np.ndarray:
        """A row for each spot. Vanillas scale with their strikes, which lets a method share its work."""
        market, scale = self._fit.market, spots[:, None] / self._spot
        if type(contract) in (jp.European, jp.American) and (terms := contract.vanilla()) is not None:
            moved, times = (
                np.broadcast_to(each, (len(spots), *contract.shape))
                for each in (terms.strike / scale, contract.maturity)
            )
            scaled = replaced(contract, strike=moved, maturity=times)
            return scale * jp.price_batch(model, scaled, market, chunk_size=AT_ONCE, progress=False)
        return np.stack(
            [
                jp.price_batch(model, contract, replaced(market, spot=np.asarray(s)), progress=False)
                for s in spots
            ]
        )

    def _flat(self, contract: jp.Contract, spot: np.ndarray) -> jp.Market:
        """With each option's own zero rate and yield."""
        time, market = np.maximum(contract.maturity, 1e-12), self._fit.market
        return jp.Market(
            spot=spot, rate=accrued(market.rate, time) / time, dividend=accrued(market.dividend, time) / time
        )

    def _european_vols(
        self, option: jp.European, spots: np.ndarray, prices: np.ndarray | None, least: float
    ) -> np.ndarray:
        """From the time value, which is the price of the side that is out of the money."""
        flat = self._flat(option, spots[:, None])
        prices = self._price(self._fit.model, option, spots) if prices is None else prices
        asset, bond = option.legs(flat)
        value = prices - np.maximum((2 * option.call - 1) * (asset - option.strike * bond), 0)
        outside = replaced(option, call=1.0 * (option.strike * bond >= asset))
        return np.asarray(
            jp.implied_vol(np.where(value < _LEAST_PRICE * asset, least * asset, value), outside, flat)
        )

    def vols(
        self, contract: jp.Contract, spots: np.ndarray, prices: np.ndarray, least: float = np.nan
    ) -> np.ndarray:
        """By spot and row: an American's own implied vol if it has one, and else that of the strike."""
        if isinstance(contract, Share) or (terms := contract.vanilla()) is None:
            return np.full(prices.shape, np.nan)
        option = jp.European(strike=terms.strike, maturity=contract.maturity, call=terms.sign > 0)
        vols = self._european_vols(option, spots, prices if type(contract) is jp.European else None, least)
        if type(contract) is not jp.American:
            return vols
        own = np.asarray(jp.implied_vol(prices, contract, self._flat(contract, spots[:, None])))
        return np.where(np.isnan(own), vols, own)

    def _at_vols(self, contract: jp.Contract, spot: float, vols: np.ndarray) -> np.ndarray:
        flat, terms = self._flat(contract, np.asarray(spot)), contract.vanilla()
        if type(contract) is jp.American or terms is None:
            return np.asarray(
                jp.evaluate(jp.BlackScholes(sigma=vols), contract, flat, jp.FreeBoundary(tol=1e-7)).price
            )
        asset, bond = contract.legs(flat)
        with np.errstate(all="ignore"):
            return np.asarray(
                black(asset, terms.strike * bond, vols * np.sqrt(contract.maturity), terms.sign)
            )

    def gains(
        self, contract: jp.Contract, spots: np.ndarray, prices: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """By spot, shift and row: what each shift of the vols adds to the `prices` at those spots."""
        if isinstance(contract, Share):
            return np.zeros((len(spots), len(shifts), prices.shape[1]))
        if type(contract) not in (jp.European, jp.American):
            found = {h: self._price(self.refitted(h).model, contract, spots) for h in {0.0, *shifts.tolist()}}
            return np.stack([found[h] - found[0.0] for h in shifts.tolist()], axis=1)
        steps, index = np.unique(np.append(shifts, 0), return_inverse=True)

        def at(spot: float, vols: np.ndarray) -> np.ndarray:
            known = np.isfinite(vols)  # An option that has expired has no vol, and gains nothing.
            values = self._at_vols(contract, spot, _shifted(np.where(known, vols, 0.2), steps[:, None]))
            return np.where(known, values[index[:-1]] - values[index[-1]], 0)

        return np.stack(list(map(at, spots, self.vols(contract, spots, prices, _LEAST_PRICE))))

    def ladder(
        self, contract: jp.Contract, size: np.ndarray, spots: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """The total value, by spot and shift."""

        def total(spots: np.ndarray) -> np.ndarray:
            prices = self._price(self._fit.model, contract, spots)
            return (prices @ size)[:, None] + self.gains(contract, spots, prices, shifts) @ size

        # Few options share their work among the spots, and many share the spots among the cores.
        groups = [spots] if len(spots) * len(size) <= AT_ONCE else list(spots[:, None])
        return np.vstack(list(shared(total, groups)))
