"""From moves in the market to the gains of one unit of each linear exposure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.market.table import AlignedPrices
from varcore.numerics.arrays import FloatArray, frozen

# One series of absurd prices must not turn books without it into 0 x inf.
MAX_LOG_RETURN = 500


@dataclass(frozen=True)
class Revaluation:
    """A move is a log return, or for the symbols in `absolute` a change in price."""

    symbols: tuple[str, ...]
    absolute: frozenset[str] = frozenset()

    @cached_property
    def in_points(self) -> list[int]:
        """The columns of the symbols in `absolute`."""
        return [i for i, symbol in enumerate(self.symbols) if symbol in self.absolute]

    def gains(self, moves: FloatArray, out: FloatArray | None = None) -> FloatArray:
        """What one unit of each exposure makes. The last axis of `moves` is the symbol."""
        points = moves[..., self.in_points]
        gains = np.minimum(moves, MAX_LOG_RETURN, out=out)
        np.expm1(gains, out=gains)
        gains[..., self.in_points] = points
        return frozen(gains)

    def scaled(self, gains: FloatArray, ratios: FloatArray) -> FloatArray:
        """Larger or smaller moves. A price keeps at least a tenth of what it had without them."""
        found = gains * ratios
        floor = 0.1 * gains - 0.9
        floor[..., self.in_points] = -np.inf
        return np.asarray(np.maximum(found, floor, out=found))


def realised_gains(prices: AlignedPrices, first: int, last: int) -> FloatArray:
    """What a unit of each exposure taken at the close of row `first` made by that of row `last`.

    It is NaN for a series that had no price yet, since P&L never comes from a filled value.
    """
    before, after = prices.adjusted[[first, last]]
    then, now = prices.point_values(first), prices.point_values(last)
    units = before.copy()
    for column in Revaluation(prices.symbols, prices.absolute).in_points:
        units[column] = then[prices.symbols[column]] / now[prices.symbols[column]]
    return np.asarray((after - before) / units)
