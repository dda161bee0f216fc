"""Returns for the days on which a series has no price. They serve scenarios, never values.

A missing day's move is what two factors predict, plus seeded noise. One factor is the mean of the
other series' standardised moves; the other is the declared proxy, or else the closest series. Where
a price ends a gap, the days in it are shifted alike so that they add up to the real move.

Series are filled from the most complete down, and each then serves those after it. So two that
lack the same days still move together on them.
"""

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from varcore.market import gaps as kernels
from varcore.market.series import HALTED_DAYS
from varcore.numerics.arrays import BoolArray, DateArray, FloatArray, IntArray

PEERS = "peers"

# Before its own prices are seen, a series is taken to have this correlation with its factor and
# this multiple of its volatility. New listings are wilder than their peers, and than an index.
_PEERS_PRIOR, _PROXY_PRIOR = (0.55, 1.25), (0.7, 1 / 0.7)
# Its earlier days lean high by this much, since noise lacks the skew of real moves.
_LEAN = 1.15
# What those guesses are worth, in days, unless the prices clearly contradict them.
_CORRELATION_DAYS, _VOLATILITY_DAYS = 60, 5
# A series this close to another is its twin, and is filled from it first.
_TWIN, _TWIN_DAYS = 0.9, 15
# The closest series is sought among the largest, over this many days. One that is far smaller than
# the series to fill is passed over, so that a small position has a small effect.
_CANDIDATES, _SEARCH_DAYS, _MIN_WEIGHT = 200, 2500, 0.02
# Noise is a t(4), but only its sign where a large draw would set tomorrow's volatility.
_RECENT_DAYS = 40
_BLOCK = 700
_QUANTILES = stdtrit(4, (np.arange(_BLOCK) + 0.5) / _BLOCK)
_QUANTILES /= _QUANTILES.std()
# So many series are filled at a time, which bounds the memory.
_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Gaps:
    """A row for each series. `moves` are those of carried closes, so a gap's is on its last day.

    `seen` has one more column, and says which days brought a close. `proxies` are rows, or -1.
    `implied` marks the implied volatilities.
    """

    symbols: tuple[str, ...]
    dates: DateArray
    moves: FloatArray
    seen: BoolArray
    absolute: BoolArray
    implied: BoolArray
    weights: FloatArray
    proxies: IntArray


def drop_halts(moves: FloatArray, seen: BoolArray) -> None:
    """From one series' `seen`, the closes that only repeat the last one for days on end."""
    if not kernels.is_pegged(moves, int(np.count_nonzero(seen))):
        kernels.drop_runs(moves, seen, HALTED_DAYS)


def fill(gaps: Gaps) -> Mapping[int, str]:
    """Completes `gaps.moves`, and says what each incomplete row was filled from."""
    counts, weights = np.count_nonzero(gaps.seen, axis=1), gaps.weights.copy()
    # A peg is no peer: its volatility drains away, and would inflate the others' earlier days.
    for row in np.flatnonzero(~gaps.absolute & (counts > _CORRELATION_DAYS)).tolist():
        weights[row] *= not kernels.is_pegged(gaps.moves[row], counts[row])
    filler = _Filler(replace(gaps, weights=weights))
    rows, proxies = np.flatnonzero(counts < len(gaps.dates)).tolist(), set(gaps.proxies.tolist())
    rows.sort(key=lambda row: (row not in proxies, -counts[row]))
    sources = {}
    for first in range(0, len(rows), _AT_ONCE):
        some = {row: filler.standardized(row) for row in rows[first : first + _AT_ONCE]}
        for (row, own), closest in zip(some.items(), filler.closest(some), strict=True):
            sources[row] = filler.fill(row, own, closest)
    return sources


class _Filler:
    """It keeps the standardised moves only of the series that others can be filled from."""

    def __init__(self, gaps: Gaps) -> None:
        self.gaps, self.kept = gaps, dict[int, FloatArray]()
        self.largest = np.argsort(-gaps.weights, kind="stable")[:_CANDIDATES]
        sources = {*self.largest.tolist(), *gaps.proxies.tolist()}
        # Sums over each kind of series, which are kept up to date as rows are filled.
        self.sums = np.zeros((2, 4, gaps.moves.shape[1]))
        self.totals = np.bincount(gaps.absolute, gaps.weights, minlength=2)
        for row in range(len(gaps.moves)):
            self._add(row, own := self.standardized(row), 1)
            if row in sources:
                self.kept[row] = own
        self.candidates = _searched(self.kept[row] for row in self.largest.tolist())
        self.nothing = np.zeros((3, gaps.moves.shape[1]))

    def standardized(self, row: int) -> FloatArray:
        if (found := self.kept.get(row)) is not None:
            return found
        return kernels.standardize(self.gaps.moves[row], self.gaps.seen[row])

    def _add(self, row: int, own: FloatArray, sign: int) -> None:
        sums = self.sums[int(self.gaps.absolute[row])]
        kernels.add_to_sums(sums, sign * self.gaps.weights[row], own)

    def closest(self, standardized: Mapping[int, FloatArray]) -> list[int]:
        """For each of these rows, the series most correlated with it, or -1."""
        weights, others, rows = self.gaps.weights, self.largest, np.array([*standardized])[:, None]
        (own, own_squares, here), (theirs, squares, there) = (
            _searched(standardized.values()),
            self.candidates,
        )
        norms = np.sqrt((own_squares @ there.T) * (here @ squares.T))
        correlations = np.abs(own @ theirs.T) / np.maximum(norms, 1e-300)
        scores = correlations - 2 / np.sqrt(here @ there.T + 1)
        scores[(weights[others] <= _MIN_WEIGHT * weights[rows]) | (others == rows)] = 0
        return list(np.where(scores.max(axis=1) > 0, others[scores.argmax(axis=1)], -1).tolist())

    def fill(self, row: int, standardized: FloatArray, closest: int) -> str:
        gaps, kind = self.gaps, bool(self.gaps.absolute[row])
        _, _, volatility, _, spread = standardized
        self._add(row, standardized, -1)
        declared = int(gaps.proxies[row])
        other = declared if declared >= 0 else closest
        (peers, alike), single = self._peers(row), self.kept.get(other, self.nothing)
        (to_peers, n_peers), (to_single, n_single) = (
            kernels.correlation(spread, gaps.seen[row], one[0], one[1]) for one in (peers, single)
        )
        twins = abs(to_single) > _TWIN and n_single >= _TWIN_DAYS
        if leads := declared >= 0 or twins:
            first, second, alike = single, peers, gaps.absolute[other] == kind
            found = to_single, n_single, to_peers, n_peers
        else:
            first, second, found = peers, single, (to_peers, n_peers, to_single, n_single)
        correlation, multiple = _PROXY_PRIOR if declared >= 0 else _PEERS_PRIOR
        mutual = kernels.mutual_correlation(first, second)
        a, b = _loadings(mutual, correlation * alike, *found)

        days = _VOLATILITY_DAYS if alike and not kind else 0.01
        typical = first[2]
        if gaps.implied[row] and max(n_peers, n_single):
            # Its relative moves are hardly larger in a crisis, so only its like sets their size.
            like = to_single >= 0 and other >= 0 and (declared >= 0 or gaps.implied[other])
            typical = (single if like else self.nothing)[2]
        own = gaps.moves[row], gaps.seen[row]
        scale = kernels.scales_in_gaps(*own, volatility, typical, multiple, days, _LEAN)
        expected, unexplained = kernels.predict(first, second, a, b, mutual, scale)
        if twins:
            # Two volatilities that are filtered apart would differ by more than the twins do.
            _, known, its_volatility = single[:3]
            beta, rest = kernels.regression(*own, gaps.moves[other], known, its_volatility)
            expected = np.where(known > 0, beta * gaps.moves[other], expected)
            unexplained = np.where(known > 0, rest * its_volatility, unexplained)
        noise = _noise(gaps.symbols[row], gaps.dates)
        gaps.moves[row] = kernels.bridge(*own, expected, unexplained, noise, _RECENT_DAYS)

        kernels.complete(standardized, gaps.moves[row], scale)
        self._add(row, standardized, 1)
        return gaps.symbols[other] if leads else PEERS

    def _peers(self, row: int) -> tuple[FloatArray, bool]:
        """Those in the same kind of changes, if they are a fair part of the rest; and whether."""
        kind = int(self.gaps.absolute[row])
        same, unlike = self.totals[kind] - self.gaps.weights[row], self.totals[1 - kind]
        alike = bool(same >= 0.05 * (same + unlike))
        if (total := same if alike else unlike) <= 0:
            return self.nothing, alike
        return kernels.average(self.sums[kind if alike else 1 - kind], total), alike


def _searched(standardized: Iterable[FloatArray]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The moves on the days of the search, their squares, and 1 where they say something."""
    found = np.array([one[4, -_SEARCH_DAYS:] for one in standardized])
    return found.clip(-4, 4, out=found), found**2, (found != 0).astype(float)


def _loadings(
    mutual: float, prior: float, to_first: float, n_first: int, to_second: float, n_second: int
) -> tuple[float, float]:
    """On the first factor, and on what the second adds to it."""
    seen, guess = math.atanh(to_first), math.atanh(prior)
    days = max(n_first - 3, 0)
    surprise = max((seen - guess) ** 2 - 3 / days, 0.0) if days else 0.0
    worth = _CORRELATION_DAYS / (1 + surprise / 0.25**2)
    a = math.tanh((days * seen + worth * guess) / (days + worth))
    # The second counts for what it adds to the first, beyond what a search would find by chance.
    partial = (to_second - to_first * mutual) / math.sqrt((1 - to_first**2) * (1 - mutual**2))
    chance = 4 / max(n_second * partial**2, 1e-9) if abs(mutual) < 0.995 else 1.0
    return a, min(max(partial, -0.99), 0.99) * max(1 - chance, 0.0) * math.sqrt(1 - a**2)


def _noise(symbol: str, dates: DateArray) -> FloatArray:
    """A symbol's draw for a date is the same in every book and on every day."""
    days = dates[1:].view(np.int64)
    blocks = range(int(days[0]) // _BLOCK, int(days[-1]) // _BLOCK + 1)
    draws = np.concatenate([_shuffled(symbol, block) for block in blocks])
    return np.asarray(_QUANTILES.take(draws.take(days - blocks.start * _BLOCK)))


@lru_cache(maxsize=32_768)
def _shuffled(symbol: str, block: int) -> NDArray[np.int16]:
    rng = np.random.default_rng([zlib.crc32(symbol.encode()), block % 2**32])
    return rng.permutation(_BLOCK).astype(np.int16)
