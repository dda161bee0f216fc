"""Prices in a base currency, by direct, inverse or cross rates."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varcore.numerics.arrays import FloatArray

# As vendors spell them: the currency that each is a part of, and how many make one.
MINOR_UNITS = {
    "GBp": ("GBP", 100),
    "GBX": ("GBP", 100),
    "USd": ("USD", 100),
    "USX": ("USD", 100),
    "EUr": ("EUR", 100),
    "ZAc": ("ZAR", 100),
    "ZAC": ("ZAR", 100),
    "ILA": ("ILS", 100),
    "ILs": ("ILS", 100),
    "KWf": ("KWD", 1000),
}


class Rate(NamedTuple):
    """The series `symbol` gives units of `quote` for one of `base`."""

    symbol: str
    base: str
    quote: str


@dataclass(frozen=True)
class Conversion:
    """A price: `scale`, times the closes of the series in `times`, over those in `over`."""

    times: tuple[str, ...] = ()
    over: tuple[str, ...] = ()
    scale: float = 1.0

    def __mul__(self, other: "Conversion") -> "Conversion":
        return Conversion(
            self.times + other.times, self.over + other.over, self.scale * other.scale
        )

    def at(self, closes: Mapping[str, float]) -> float:
        above = math.prod(closes[symbol] for symbol in self.times)
        return self.scale * above / math.prod(closes[symbol] for symbol in self.over)

    def apply(self, closes: Mapping[str, FloatArray]) -> FloatArray:
        converted = np.full(len(next(iter(closes.values()))), self.scale)
        for symbol in self.times:
            converted *= closes[symbol]
        for symbol in self.over:
            converted /= closes[symbol]
        return converted


def major_unit(currency: str) -> tuple[str, int]:
    return MINOR_UNITS.get(currency, (currency, 1))


def exchange(source: str, target: str, rates: Sequence[Rate]) -> Conversion | None:
    """The price of one `source` in `target`, through the fewest rates; earlier rates win a tie."""
    (start, parts), (goal, target_parts) = major_unit(source), major_unit(target)
    reached = {start: Conversion(scale=target_parts / parts)}
    frontier = deque([start])
    while frontier and goal not in reached:
        here = frontier.popleft()
        for rate in rates:
            for there, step in (
                (rate.base == here and rate.quote, Conversion(times=(rate.symbol,))),
                (rate.quote == here and rate.base, Conversion(over=(rate.symbol,))),
            ):
                if there and there not in reached:
                    reached[there] = reached[here] * step
                    frontier.append(there)
    return reached.get(goal)
