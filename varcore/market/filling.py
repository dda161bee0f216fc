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


def without_halts(moves: FloatArray, seen: BoolArray, among: BoolArray) -> BoolArray:
    """`seen`, less the closes that only repeat the last one for days on end."""
    moving = np.count_nonzero(moves, axis=1)
    observed = seen.sum(axis=1)
    suspect = among & (observed - moving > HALTED_DAYS) & (moving >= PEGGED * observed)
    for row in np.flatnonzero(suspect):
        seen[row] = kernels.without_runs(moves[row], seen[row].astype(float), HALTED_DAYS) > 0
    return seen


def fill(gaps: Gaps) -> tuple[FloatArray, Mapping[int, str]]:
    """All the moves, and what each incomplete row was filled from."""
    filler, counts = _Filler(gaps), gaps.seen.sum(axis=1)
    rows = np.flatnonzero(counts < len(gaps.dates))
    closest, proxies = filler.closest(rows), set(gaps.proxies.tolist())
    order = sorted(rows.tolist(), key=lambda row: (row not in proxies, -counts[row]))
    return filler.moves, {row: filler.fill(row, closest[row]) for row in order}


class _Filler:
    def __init__(self, gaps: Gaps) -> None:
        self.gaps, self.moves = gaps, gaps.moves.copy()
        self.seen = gaps.seen.astype(float)
        self.scale, self.spread = kernels.standardize(gaps.moves, self.seen)
        self.known = (gaps.seen[:, 1:] & gaps.seen[:, :-1] & (self.scale > 0)).astype(float)
        self.z = self.spread.clip(-_MAX_RESIDUAL, _MAX_RESIDUAL) * self.known
        # Sums over each kind of series, which are kept up to date as rows are filled.
        self.sums = {
            kind: self._sums(np.flatnonzero(gaps.absolute == kind)) for kind in (False, True)
        }

    def _sums(self, rows: IntArray) -> FloatArray:
        return kernels.weighted_sums(rows, self.gaps.weights, self.z, self.known, self.scale)

    def closest(self, rows: IntArray) -> dict[int, int]:
        """For each of `rows`, the series most correlated with it, or -1."""
        weights, days = self.gaps.weights, slice(-_SEARCH_DAYS, None)
        others = np.argsort(-weights, kind="stable")[:_CANDIDATES]
        own, theirs = (self.spread[each, days].clip(-4, 4) for each in (rows, others))
        here, there = (own != 0).astype(float), (theirs != 0).astype(float)
        norms = np.sqrt((own**2 @ there.T) * (here @ (theirs**2).T))
        correlations = np.abs(own @ theirs.T) / np.maximum(norms, 1e-300)
        scores = correlations - 2 / np.sqrt(here @ there.T + 1)
        small = weights[others] <= _MIN_WEIGHT * weights[rows, None]
        scores[small | (others == rows[:, None])] = 0
        best = np.where(scores.max(axis=1) > 0, others[scores.argmax(axis=1)], -1)
        return dict(zip(rows.tolist(), best.tolist(), strict=True))

    def fill(self, row: int, closest: int) -> str:
        gaps, kind = self.gaps, bool(self.gaps.absolute[row])
        self.sums[kind] -= self._sums(np.array([row]))
        declared = int(gaps.proxies[row])
        other = declared if declared >= 0 else closest
        (peers, alike), single = self._peers(row), self._single(other)
        (to_peers, n_peers), (to_single, n_single) = (self._fit(row, f) for f in (peers, single))
        twins = abs(to_single) > _TWIN and n_single >= _TWIN_DAYS
        if leads := declared >= 0 or twins:
            first, second, alike = single, peers, gaps.absolute[other] == kind
            found = to_single, n_single, to_peers, n_peers
        else:
            first, second, found = peers, single, (to_peers, n_peers, to_single, n_single)
        correlation, multiple = _PROXY_PRIOR if declared >= 0 else _PEERS_PRIOR
        expected, unexplained = _predict(first, second, correlation * alike, *found)

        days = _VOLATILITY_DAYS if alike and not kind else 0.01
        own = self.gaps.moves[row], self.seen[row]
        scale = kernels.scales_in_gaps(*own, self.scale[row], first.scale, multiple, days, _LEAN)
        expected, unexplained = scale * expected, scale * unexplained
        if twins:
            # Two volatilities that are filtered apart would differ by more than the twins do.
            beta, rest = kernels.regression(*own, self.moves[other], single.variance, single.scale)
            known = single.variance > 0
            expected = np.where(known, beta * self.moves[other], expected)
            unexplained = np.where(known, rest * single.scale, unexplained)
        noise = _noise(gaps.symbols[row], gaps.dates)
        moves = kernels.bridge(*own, expected, unexplained, noise, _RECENT_DAYS)

        self.moves[row], self.scale[row], self.known[row] = moves, scale, scale > 0
        self.z[row] = (moves / np.where(scale > 0, scale, 1)).clip(-_MAX_RESIDUAL, _MAX_RESIDUAL)
        self.sums[kind] += self._sums(np.array([row]))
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
        if row < 0:
            return _Factor(*np.zeros((3, self.moves.shape[1])))
        return _Factor(self.z[row], self.known[row], self.scale[row])

    def _fit(self, row: int, factor: _Factor) -> tuple[float, int]:
        return kernels.correlation(self.spread[row], self.seen[row], factor.z, factor.variance)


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
