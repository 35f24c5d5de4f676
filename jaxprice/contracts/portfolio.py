"""Quantities of any contracts."""

from collections.abc import Iterable

import numpy as np

from .._core.fields import Module, Spec, broadcast_shape, checked
from .._core.staging import Real
from .._core.trees import batch_shape
from .base import Contract


class Portfolio(Module):
    """Positions in contracts of any kinds. `price`, `evaluate` and `greeks` give the totals.

    A contract may hold arrays of options, and its quantity broadcasts against them. A batch of models or
    markets gives an array of totals. `jax.grad` of the price gives every sensitivity in one backward pass.

    Args:
        positions: pairs of a quantity and a contract, or another portfolio.

    >>> import jaxprice as jp
    >>> calls = jp.European(strike=[95, 105], maturity=1)
    >>> book = jp.Portfolio([([1, -1], calls), (-10, jp.Digital(strike=100, maturity=1))])
    >>> print(f"{jp.price(jp.BlackScholes(sigma=0.2), book, jp.Market(spot=100, rate=0)):.4f}")
    0.0122
    """

    positions: tuple[tuple[Real, Contract], ...]

    def __init__(self, positions: Iterable[tuple[Real, "Contract | Portfolio"]]) -> None:
        found: list[tuple[Real, Contract]] = []
        for index, position in enumerate(positions):
            owner = f"Portfolio, position {index}"
            if not (
                isinstance(position, tuple | list)
                and len(position) == 2
                and isinstance(position[1], Contract | Portfolio)
            ):
                raise TypeError(
                    f"{owner}: expected (quantity, contract), as in (10, European(strike=100, maturity=1)), "
                    f"got {position!r}"
                )
            quantity, held = checked("quantity", position[0], Spec(), owner), position[1]
            for inner, contract in held.positions if isinstance(held, Portfolio) else [(1.0, held)]:
                broadcast_shape(
                    {"quantity": np.shape(quantity), "the contract": batch_shape(contract)}, owner
                )
                found.append((quantity * inner, contract))
        if not found:
            raise ValueError(
                "Portfolio: give at least one position, as in [(10, European(strike=100, maturity=1))]"
            )
        self.positions = tuple(found)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        kinds = sorted({type(contract).__name__ for _, contract in self.positions})
        return f"Portfolio({len(self)} positions in {', '.join(kinds)})"
