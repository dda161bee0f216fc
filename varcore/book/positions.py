"""Positions, and the money that they put at risk."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from varcore.errors import InvalidInputError
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray

# Symbol -> money; negative is short. For a series in absolute changes, money per point of price.
Exposures = Mapping[str, float]


@dataclass(frozen=True)
class Position:
    """Sized by exactly one of `value`, `quantity` and `weight`; negative is short.

    `multiplier` is the money that one contract makes on one point of price. `group` is a free tag,
    and `tags` are named ones, such as {"sector": "energy"}. Neither changes the risk.
    """

    symbol: str
    value: float | None = None
    quantity: float | None = None
    weight: float | None = None
    multiplier: float | None = None
    group: str | None = None
    tags: Mapping[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if (self.value, self.quantity, self.weight).count(None) != 2:
            raise InvalidInputError(
                f"the position in {self.symbol} needs exactly one of value, quantity and weight"
            )
        if self.multiplier is not None and (self.quantity is None or not self.multiplier > 0):
            raise InvalidInputError(
                f"the multiplier of {self.symbol} must be positive and go with a quantity; a "
                f"value or a weight already includes it"
            )

    def exposure(self, close: float, portfolio_value: float, point_value: float | None) -> float:
        """`point_value` is given for a series in absolute changes."""
        if self.quantity is not None:
            return self.quantity * (self.multiplier or 1) * (point_value or close)
        value = self.value if self.weight is None else self.weight * portfolio_value
        assert value is not None
        if point_value is None:
            return value
        if close <= 0:
            raise InvalidInputError(
                f"{self.symbol} closed at or below zero, so a value or a weight does not say how "
                f"much of it is held; give a quantity"
            )
        return value / close * point_value


def net_exposures(
    positions: Iterable[Position],
    closes: Mapping[str, float],
    *,
    portfolio_value: float = 1.0,
    point_values: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Per symbol, sorted by symbol and summed exactly, so that order changes nothing.

    `point_values` has the series in absolute changes, each with the money that one point is worth:
    1 unless it is converted. Without it, these are market values.
    """
    absolute = point_values or {}
    netted: dict[str, float] = {}
    repeats, gross = defaultdict(list), 0.0
    for one in positions:
        symbol, amount = one.symbol, one.value
        if amount is None or symbol in absolute:
            priced = one.quantity is not None or symbol in absolute
            close = closes[symbol] if priced else math.nan
            amount = one.exposure(close, portfolio_value, absolute.get(symbol))
        if not math.isfinite(gross := gross + abs(amount)):
            raise InvalidInputError(f"the positions in {symbol} must come to a finite amount")
        if symbol in netted:
            repeats[symbol].append(amount)
        else:
            netted[symbol] = amount + 0.0
    for symbol, amounts in repeats.items():
        netted[symbol] = math.fsum([netted[symbol], *amounts])
    return dict(sorted(netted.items()))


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


def columns_of(exposures: Exposures, symbols: Sequence[str]) -> tuple[list[int], FloatArray]:
    """Where each of `exposures` lies among `symbols`, and its amount."""
    values = exposure_vector(exposures, symbols)
    places = {symbol: column for column, symbol in enumerate(symbols)}
    columns = [places[symbol] for symbol in exposures]
    return columns, values[columns]
