"""From moves in the market to P&L. Every scenario is revalued here, and nowhere else."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.numerics.arrays import FloatArray, frozen

# One series of absurd prices must not turn books without it into 0 x inf.
_MAX_LOG_RETURN = 500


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
        gains = np.minimum(moves, _MAX_LOG_RETURN, out=out)
        np.expm1(gains, out=gains)
        gains[..., self.in_points] = points
        return frozen(gains)
