"""A book's own returns along simulated paths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from varcore.margins.margin import Margin
from varcore.margins.paths import Innovations, MarginPaths
from varcore.models.horizons.cumulative import MAX_BLOCK
from varcore.numerics.arrays import FloatArray

_Picks = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class BookPaths:
    """Days are drawn from `past` standardised residuals, or without them from the margin."""

    margin: Margin
    past: FloatArray | None
    paths: int
    horizon_days: int
    seed: int

    def totals(self) -> tuple[FloatArray, int]:
        """Each path's summed return, and the number of paths that were capped."""
        totals, capped = np.zeros(self.paths), np.zeros(self.paths, dtype=bool)
        for span, block, _, z in self._days():
            totals[span] += block.step(z)[0]
            capped[span] = block.capped[0]
        return totals, int(capped.sum())

    def replayed(self, rows: _Picks, table: FloatArray) -> FloatArray:
        """For the paths `rows`, the sum of volatility x the row of `table` for the day drawn."""
        sums = np.zeros((len(rows), table.shape[1]))
        for span, block, picks, z in self._days():
            assert picks is not None
            inside = (span.start <= rows) & (rows < span.stop)
            own = rows[inside] - span.start
            sums[inside] += block.volatilities[0, own, None] * table[picks[own]]
            block.step(z)
        return sums

    def _days(self) -> Iterator[tuple[slice, MarginPaths, _Picks | None, FloatArray]]:
        """The same draws on every call. The caller steps the block through each day."""
        rng, innovations = np.random.default_rng(self.seed), Innovations([self.margin])
        for first in range(0, self.paths, MAX_BLOCK):
            block = MarginPaths([self.margin], min(MAX_BLOCK, self.paths - first))
            span = slice(first, first + block.paths)
            for day in range(self.horizon_days):
                if self.past is None:
                    yield (
                        span,
                        block,
                        None,
                        innovations.quantiles(day, rng.random((1, block.paths))),
                    )
                else:
                    picks = rng.choice(len(self.past), block.paths)
                    yield span, block, picks, self.past[picks][None]
