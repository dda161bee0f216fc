"""Returns for the days on which a series has no price. They serve scenarios, never values.

A missing day's move is what two factors predict, plus seeded noise. One factor is the mean of the
other series' standardised moves; the other is the declared proxy, or else the closest series. Where
a price ends a gap, the days in it are shifted alike so that they add up to the real move.

Series are filled from the most complete down, and each then serves those after it. So two that
lack the same days still move together on them.
"""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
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
# Outliers in a factor, such as an undeclared split, are not passed on.
_MAX_RESIDUAL = 10
# A series that moves on fewer of its days is pegged, not halted.
PEGGED = 0.02


@dataclass(frozen=True, eq=False)
class Gaps:
    """A row for each series. `moves` are those of carried closes, so a gap's is on its last day.

    `seen` has one more column, and says which days brought a close. `proxies` are rows, or -1.
    """

    symbols: tuple[str, ...]
    dates: DateArray
    moves: FloatArray
    seen: BoolArray
    absolute: BoolArray
    weights: FloatArray
    proxies: IntArray


@dataclass(frozen=True, eq=False)
class _Factor:
    """Standardised moves, which have `variance` on each day: 1, or less where series are absent.

    `scale` is the volatility of a typical series in it.
    """

    z: FloatArray
    variance: FloatArray
    scale: FloatArray


def drop_halts(moves: FloatArray, seen: BoolArray) -> None:
    """From one series' `seen`, the closes that only repeat the last one for days on end."""
    moving, observed = np.count_nonzero(moves != 0), np.count_nonzero(seen)
    if observed - moving > HALTED_DAYS and moving >= PEGGED * observed:
        kernels.drop_runs(moves, seen, HALTED_DAYS)


def fill(gaps: Gaps) -> Mapping[int, str]:
    """Completes `gaps.moves`, and says what each incomplete row was filled from."""
    filler, counts = _Filler(gaps), np.count_nonzero(gaps.seen, axis=1)
    rows = np.flatnonzero(counts < len(gaps.dates))
    closest, proxies = filler.closest(rows), set(gaps.proxies.tolist())
    order = sorted(rows.tolist(), key=lambda row: (row not in proxies, -counts[row]))
    return {row: filler.fill(row, closest[row]) for row in order}


class _Filler:
    """It keeps the standardised moves only of the series that others can be filled from."""

    def __init__(self, gaps: Gaps) -> None:
        self.gaps, self.kept = gaps, dict[int, FloatArray]()
        self.largest = np.argsort(-gaps.weights, kind="stable")[:_CANDIDATES]
        sources = {*self.largest.tolist(), *gaps.proxies.tolist()}
        # Sums over each kind of series, which are kept up to date as rows are filled.
        self.sums = {kind: np.zeros((4, gaps.moves.shape[1])) for kind in (False, True)}
        for row in range(len(gaps.moves)):
            self._add(row, own := self._standardized(row), 1)
            if row in sources:
                self.kept[row] = own

    def _standardized(self, row: int) -> FloatArray:
        if (found := self.kept.get(row)) is not None:
            return found
        return kernels.standardize(self.gaps.moves[row], self.gaps.seen[row], _MAX_RESIDUAL)

    def _add(self, row: int, own: FloatArray, sign: int) -> None:
        sums = self.sums[bool(self.gaps.absolute[row])]
        kernels.add_to_sums(sums, sign * self.gaps.weights[row], own)

    def _spreads(self, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """On the days of the search; and 1 where they say something."""
        found = np.array([self._standardized(row)[3, -_SEARCH_DAYS:] for row in rows.tolist()])
        return found.clip(-4, 4, out=found), (found != 0).astype(float)

    def closest(self, incomplete: IntArray) -> dict[int, int]:
        """For each of these rows, the series most correlated with it, or -1."""
        weights, others, best = self.gaps.weights, self.largest, []
        theirs, there = self._spreads(others)
        squares = theirs**2
        for rows in np.array_split(incomplete, math.ceil(len(incomplete) / _CANDIDATES)):
            own, here = self._spreads(rows)
            norms = np.sqrt((own**2 @ there.T) * (here @ squares.T))
            correlations = np.abs(own @ theirs.T) / np.maximum(norms, 1e-300)
            scores = correlations - 2 / np.sqrt(here @ there.T + 1)
            small = weights[others] <= _MIN_WEIGHT * weights[rows, None]
            scores[small | (others == rows[:, None])] = 0
            best += np.where(scores.max(axis=1) > 0, others[scores.argmax(axis=1)], -1).tolist()
        return dict(zip(incomplete.tolist(), best, strict=True))

    def fill(self, row: int, closest: int) -> str:
        gaps, kind = self.gaps, bool(self.gaps.absolute[row])
        self._add(row, standardized := self._standardized(row), -1)
        z, known, volatility, spread = standardized
        declared = int(gaps.proxies[row])
        other = declared if declared >= 0 else closest
        (peers, alike), single = self._peers(row), self._single(other)
        (to_peers, n_peers), (to_single, n_single) = (
            kernels.correlation(spread, gaps.seen[row], one.z, one.variance)
            for one in (peers, single)
        )
        twins = abs(to_single) > _TWIN and n_single >= _TWIN_DAYS
        if leads := declared >= 0 or twins:
            first, second, alike = single, peers, gaps.absolute[other] == kind
            found = to_single, n_single, to_peers, n_peers
        else:
            first, second, found = peers, single, (to_peers, n_peers, to_single, n_single)
        correlation, multiple = _PROXY_PRIOR if declared >= 0 else _PEERS_PRIOR
        expected, unexplained = _predict(first, second, correlation * alike, *found)

        days = _VOLATILITY_DAYS if alike and not kind else 0.01
        own = gaps.moves[row], gaps.seen[row]
        scale = kernels.scales_in_gaps(*own, volatility, first.scale, multiple, days, _LEAN)
        expected, unexplained = scale * expected, scale * unexplained
        if twins:
            # Two volatilities that are filtered apart would differ by more than the twins do.
            beta, rest = kernels.regression(*own, gaps.moves[other], single.variance, single.scale)
            present = single.variance > 0
            expected = np.where(present, beta * gaps.moves[other], expected)
            unexplained = np.where(present, rest * single.scale, unexplained)
        noise = _noise(gaps.symbols[row], gaps.dates)
        gaps.moves[row] = moves = kernels.bridge(*own, expected, unexplained, noise, _RECENT_DAYS)

        volatility[:], known[:] = scale, scale > 0
        z[:] = (moves / np.where(scale > 0, scale, 1)).clip(-_MAX_RESIDUAL, _MAX_RESIDUAL)
        self._add(row, standardized, 1)
        return gaps.symbols[other] if leads else PEERS

    def _peers(self, row: int) -> tuple[_Factor, bool]:
        """Those in the same kind of changes, if they are a fair part of the rest; and whether."""
        gaps = self.gaps
        weights, kind = np.delete(gaps.weights, row), bool(gaps.absolute[row])
        same = float(weights @ (np.delete(gaps.absolute, row) == kind))
        alike = same >= 0.05 * weights.sum()
        total = same if alike else weights.sum() - same
        z, present, scales, scaled = self.sums[kind if alike else not kind]
        if total <= 0:
            return self._single(-1), alike
        # A day on which few of them traded says that much less.
        counted = np.maximum(present, 0.2 * total)
        z, variance = z / counted, (present / counted) ** 2
        size = math.sqrt(float(z @ z) / max(float(variance.sum()), 1e-300))
        scale = np.where(
            scaled > 1e-9 * total, np.exp(scales / np.maximum(scaled, 1e-9 * total)), 0
        )
        return _Factor(z / (size or 1.0), variance * (size > 0), scale), alike

    def _single(self, row: int) -> _Factor:
        return _Factor(*(np.zeros_like(self.sums[False]) if row < 0 else self.kept[row])[:3])


def _predict(
    first: _Factor,
    second: _Factor,
    prior: float,
    to_first: float,
    n_first: int,
    to_second: float,
    n_second: int,
) -> tuple[FloatArray, FloatArray]:
    """Each day's expected standardised move, and the standard deviation around it."""
    both = np.sqrt(first.variance * second.variance)
    norm = math.sqrt(float(first.z**2 @ both) * float(second.z**2 @ both))
    mutual = float(np.clip(first.z @ (second.z * both) / (norm or 1.0), -0.9999, 0.9999))
    apart = math.sqrt(1 - mutual**2)

    seen, guess = math.atanh(to_first), math.atanh(prior)
    days = max(n_first - 3, 0)
    surprise = max((seen - guess) ** 2 - 3 / days, 0.0) if days else 0.0
    worth = _CORRELATION_DAYS / (1 + surprise / 0.25**2)
    a = math.tanh((days * seen + worth * guess) / (days + worth))
    # The second counts for what it adds to the first, beyond what a search would find by chance.
    partial = (to_second - to_first * mutual) / (math.sqrt(1 - to_first**2) * apart)
    chance = 4 / max(n_second * partial**2, 1e-9) if abs(mutual) < 0.995 else 1.0
    b = float(np.clip(partial, -0.99, 0.99)) * max(1 - chance, 0.0) * math.sqrt(1 - a**2)

    alone = a * mutual + b * apart
    joint = a * first.z + b * both * (second.z - mutual * first.z) / apart
    present = first.variance > 1e-6
    expected = np.where(present, joint, alone * second.z)
    explained = np.where(
        present, a**2 * first.variance + (b * both) ** 2, alone**2 * second.variance
    )
    return expected, np.sqrt(np.maximum(1 - explained, 0))


def _noise(symbol: str, dates: DateArray) -> FloatArray:
    """A symbol's draw for a date is the same in every book and on every day."""
    days = dates[1:].view(np.int64)
    blocks = range(int(days[0]) // _BLOCK, int(days[-1]) // _BLOCK + 1)
    draws = np.concatenate([_shuffled(symbol, block) for block in blocks])
    return np.asarray(draws[days - blocks.start * _BLOCK])


@lru_cache(maxsize=4096)
def _shuffled(symbol: str, block: int) -> FloatArray:
    rng = np.random.default_rng([zlib.crc32(symbol.encode()), block % 2**32])
    return np.asarray(rng.permutation(_QUANTILES))
