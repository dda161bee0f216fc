"""Positions, and the money that they put at risk."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import InvalidInputError
from varcore.notices import listed

# Symbol -> money; negative is short.
Exposures = Mapping[str, float]


@dataclass(frozen=True)
class Position:
    """Sized by exactly one of `value`, `quantity` and `weight`; negative is short."""

    symbol: str
    value: float | None = None
    quantity: float | None = None
    weight: float | None = None

    def __post_init__(self) -> None:
        if (self.value, self.quantity, self.weight).count(None) != 2:
            raise InvalidInputError(
                f"the position in {self.symbol} needs exactly one of value, quantity and weight"
            )


def net_exposures(
    positions: Iterable[Position], closes: Mapping[str, float], *, portfolio_value: float = 1.0
) -> dict[str, float]:
    """Money per symbol, sorted by symbol and summed exactly, so that order changes nothing."""
    amounts = defaultdict(list)
    for position in positions:
        if position.quantity is not None:
            amounts[position.symbol].append(position.quantity * closes[position.symbol])
        elif position.weight is not None:
            amounts[position.symbol].append(position.weight * portfolio_value)
        elif position.value is not None:
            amounts[position.symbol].append(position.value)
    for symbol, parts in amounts.items():
        if not math.isfinite(sum(map(abs, parts))):
            raise InvalidInputError(f"the positions in {symbol} must come to a finite amount")
    return {symbol: math.fsum(amounts[symbol]) for symbol in sorted(amounts)}


def exposure_vector(exposures: Exposures, symbols: Sequence[str]) -> FloatArray:
    """`exposures` in the order of `symbols`, with zero for those not held."""
    if outside := sorted(exposures.keys() - set(symbols)):
        raise InvalidInputError(
            f"the model does not cover {listed(outside)}; its symbols are {listed(symbols)}"
        )
    vector = np.array([exposures.get(symbol, 0.0) for symbol in symbols], dtype=float)
    if not np.isfinite(vector).all():
        raise InvalidInputError("every exposure must be a finite number")
    return vector
