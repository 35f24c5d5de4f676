"""Static arbitrage that could be traded at the bids and asks."""

import numpy as np
import pandas as pd

from .cleaning import off_smile, smiles
from .reasons import drop_labelled

_ALLOWANCE = 0.01  # Of the price or the vol: the half-spread of a quote that has none.
_ROUNDS = 50


def _call_prices(smile: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Undiscounted bids and asks of calls, those of puts being turned by parity."""
    payoff = (smile.forward - smile.strike).clip(lower=0)
    rounding = 1e-9 * smile.forward
    bid = smile.bid.fillna((1 - _ALLOWANCE) * smile.price)
    ask = smile.ask.fillna((1 + _ALLOWANCE) * smile.price)
    return (bid / smile.discount + payoff - rounding).to_numpy(), (
        ask / smile.discount + payoff + rounding
    ).to_numpy()


def _violations(strike: np.ndarray, bid: np.ndarray, ask: np.ndarray) -> list[np.ndarray]:
    """The legs, a row for each trade, of spreads and butterflies on adjacent strikes that make free money."""
    step = np.diff(strike)
    vertical = (bid[1:] > ask[:-1]) | (bid[:-1] - ask[1:] > step)
    butterfly = bid[1:-1] > (step[1:] * ask[:-2] + step[:-1] * ask[2:]) / (step[1:] + step[:-1])
    return [
        np.flatnonzero(found)[:, None] + np.arange(legs) for found, legs in ((vertical, 2), (butterfly, 3))
    ]


def _offenders(smile: pd.DataFrame) -> pd.Index:
    """Of each trade's legs, the one farthest off the smile goes, until no trade is left."""
    strike, (bid, ask) = smile.strike.to_numpy(), _call_prices(smile)
    kept, blame = np.arange(len(smile)), None
    for _ in range(_ROUNDS):
        trades = _violations(strike[kept], bid[kept], ask[kept])
        if not any(map(len, trades)):
            break
        if blame is None:
            blame = off_smile(smile.x.to_numpy(), smile.implied_vol.to_numpy()).distance
        worst = np.concatenate(
            [legs[np.arange(len(legs)), blame[kept[legs]].argmax(axis=1)] for legs in trades]
        )
        # One bad quote spoils trades on both sides, so among near neighbours only the worst goes in a round.
        scores = np.full(len(kept), -1.0)
        scores[worst] = blame[kept[worst]]
        peaks = pd.Series(scores).rolling(5, center=True, min_periods=1).max().to_numpy()
        kept = kept[(scores < 0) | (scores < peaks)]
    return smile.index.delete(kept)


def drop_strike_arbitrage(quotes: pd.DataFrame) -> None:
    labels = [label for smile in smiles(quotes, fewest=3) for label in _offenders(smile)]
    drop_labelled(quotes, labels, "strike arbitrage")


def _total_vols(smile: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    root, vol = np.sqrt(smile.maturity), smile.implied_vol
    low, high = np.fmin(smile.bid_vol, (1 - _ALLOWANCE) * vol), np.fmax(smile.ask_vol, (1 + _ALLOWANCE) * vol)
    return smile.x.to_numpy(), (root * low).to_numpy(), (root * high).to_numpy()


def drop_calendar_arbitrage(quotes: pd.DataFrame) -> None:
    """Total variance rises with maturity. A quote is blamed only if two expiries contradict it."""
    rows = smiles(quotes, fewest=1)
    curves, labels = [_total_vols(smile) for smile in rows], []
    for i, (x, bid, ask) in enumerate(curves):
        below = sum(ask < np.interp(x, xs, bids, np.nan, np.nan) for xs, bids, _ in curves[max(i - 2, 0) : i])
        above = sum(bid > np.interp(x, xs, asks, np.nan, np.nan) for xs, _, asks in curves[i + 1 : i + 3])
        labels.extend(rows[i].index[np.broadcast_to((below == 2) | (above == 2), x.shape)])
    drop_labelled(quotes, labels, "calendar arbitrage")
