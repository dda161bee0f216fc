"""Which series a copula joins.

A twin has no dimension of its own and a series that hardly moves has no ranks. Either would
send a likelihood to infinity, or drag the dependence of the other series with it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from varcore.dependence.base import Sample
from varcore.dependence.matrices import unit_columns
from varcore.dependence.survey import Survey
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray

# A hedge between series this close has under a ten-thousandth of the volatility of either.
_TWIN_CORRELATION = 1 - 1e-9


@dataclass(frozen=True)
class Coordinates:
    """Columns by position. A twin is (its column, the column it follows, +1 or -1)."""

    width: int
    independent: tuple[int, ...] = ()
    twins: tuple[tuple[int, int, int], ...] = ()

    @staticmethod
    def find(scores: FloatArray, sample: Sample) -> "Coordinates":
        centred = scores - scores.mean(axis=0)
        # The scores of a constant series are only the rounding of its prices.
        centred[:, np.ptp(sample.shocks.residuals, axis=0) < 1e-14] = 0
        width, twins = scores.shape[1], dict[int, tuple[int, int, int]]()
        for column, leader, sign in sorted(_alike(unit_columns(centred))):
            if column not in twins and leader not in twins:
                twins[column] = (column, leader, sign)
        flat = sorted(set(range(width)) - set(Survey(sample).moving) - set(twins))
        return Coordinates(width, tuple(flat), tuple(twins.values()))

    @staticmethod
    def from_dict(document: Mapping[str, Any], width: int) -> "Coordinates":
        twins = tuple(tuple(twin) for twin in document["twins"])
        return Coordinates(width, tuple(document["independent"]), twins)

    def to_dict(self) -> dict[str, Any]:
        return {"independent": list(self.independent), "twins": [list(t) for t in self.twins]}

    @property
    def joined(self) -> list[int]:
        """The columns that the copula itself describes."""
        apart = {*self.independent, *(column for column, _, _ in self.twins)}
        return [column for column in range(self.width) if column not in apart]

    def widen(self, matrix: FloatArray, diagonal: float, *, signed: bool) -> FloatArray:
        """A matrix over the joined columns, as one over all columns."""
        wide = np.eye(self.width) * diagonal
        wide[np.ix_(self.joined, self.joined)] = matrix
        leaders, signs = np.arange(self.width), np.ones(self.width)
        for column, leader, sign in self.twins:
            leaders[column], signs[column] = leader, sign if signed else 1
        return wide[np.ix_(leaders, leaders)] * np.outer(signs, signs)

    def rows(self, table: FloatArray) -> FloatArray:
        """Loadings of the joined columns, as those of all columns."""
        wide = np.zeros((self.width, table.shape[1]))
        wide[self.joined] = table
        for column, leader, sign in self.twins:
            wide[column] = sign * wide[leader]
        return wide

    def narrow(self, matrix: list[list[float]]) -> FloatArray:
        return np.array(matrix, dtype=float)[np.ix_(self.joined, self.joined)]

    def picks(self, columns: list[int]) -> FloatArray:
        """Each of `columns` as plus or minus one of the joined ones, or as none of them."""
        joined = self.joined
        twins = {column: (leader, sign) for column, leader, sign in self.twins}
        picks = np.zeros((len(joined), len(columns)))
        for place, column in enumerate(columns):
            leader, sign = twins.get(column, (column, 1))
            if leader in joined:
                picks[joined.index(leader), place] = sign
        return picks

    def notices(self, symbols: tuple[str, ...]) -> tuple[Notice, ...]:
        notices = []
        if self.twins:
            pairs = (
                f"{symbols[column]} {'with' if sign > 0 else 'against'} {symbols[leader]}"
                for column, leader, sign in self.twins
            )
            message = (
                f"Some series moved exactly together in the sample ({listed(pairs)}). The copula "
                f"counts each such pair once and keeps it in step, so a hedge between the two "
                f"shows next to no risk."
            )
            notices.append(Notice("singular_covariance", message))
        if self.independent and self.width - len(self.twins) > 1:
            message = (
                f"{listed(symbols[column] for column in self.independent)} did not move on most "
                f"days of the sample: left out of the copula, and simulated as independent of "
                f"the other series."
            )
            notices.append(Notice("assumed_independent", message))
        return tuple(notices)


def _alike(columns: FloatArray) -> Iterator[tuple[int, int, int]]:
    """Each pair of twins among these columns of unit length, the later one first, and its sign.

    Twins cast all but the same shadow on any line, so few pairs need to be compared.
    """
    line = unit_columns(np.random.default_rng(0).standard_normal(len(columns))[:, None])[:, 0]
    shadows, live = np.abs(line @ columns), np.flatnonzero(columns.any(axis=0))
    order = live[np.argsort(shadows[live])]
    reach = math.sqrt(2 * (1 - _TWIN_CORRELATION))
    ends = np.searchsorted(shadows[order], shadows[order] + reach)
    for place, column in enumerate(order.tolist()):
        for other in order[place + 1 : ends[place]].tolist():
            if abs(correlation := columns[:, column] @ columns[:, other]) > _TWIN_CORRELATION:
                yield max(column, other), min(column, other), int(np.sign(correlation))
