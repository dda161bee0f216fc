"""Tests on counts of exceptions. `tail` is one minus the confidence."""

from collections.abc import Sequence

import numpy as np
import scipy  # Loads `scipy.stats`, which is slow to import, on first use.
from numpy.typing import ArrayLike
from scipy import special

from varcore.backtesting.days import Level
from varcore.backtesting.report import SIGNIFICANCE, CoverageTests, HypothesisTest, KupiecRange
from varcore.numerics.arrays import BoolArray, FloatArray


def coverage_tests(hits: BoolArray, tail: float) -> CoverageTests:
    unconditional = float(kupiec_statistic(int(hits.sum()), len(hits), tail))
    if len(hits) < 2:
        independence = conditional = HypothesisTest(reason="It needs at least 2 days.")
    else:
        transitions = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
        expected = np.outer(transitions.sum(axis=1), transitions.sum(axis=0)) / transitions.sum()
        markov = _likelihood_ratio(transitions, expected)
        independence, conditional = _chi_square(markov, 1), _chi_square(unconditional + markov, 2)
    return CoverageTests(
        kupiec=_chi_square(unconditional, 1),
        independence=independence,
        conditional_coverage=conditional,
    )


def kupiec_statistic(exceptions: ArrayLike, days: ArrayLike, tail: float) -> FloatArray:
    """The likelihood ratio of the observed rate against `tail`, element by element."""
    x, n = np.asarray(exceptions), np.asarray(days)
    ratio = special.rel_entr(x, n * tail) + special.rel_entr(n - x, n * (1 - tail))
    return np.asarray(np.maximum(2 * ratio, 0.0))


def kupiec_range(days: int, tail: float, significance: float) -> KupiecRange:
    counts = np.arange(days + 1)
    kept = counts[kupiec_statistic(counts, days, tail) <= special.chdtri(1, significance)]
    return KupiecRange(significance=significance, low=int(kept[0]), high=int(kept[-1]))


def kupiec_power(days: int, tail: float) -> float:
    """The chance that Kupiec's test rejects a model whose exception rate is twice `tail`."""
    counts = np.arange(days + 1)
    rejected = kupiec_statistic(counts, days, tail) > special.chdtri(1, SIGNIFICANCE)
    return min(float(scipy.stats.binom.pmf(counts[rejected], days, 2 * tail).sum()), 1.0)


def binomial(hits: BoolArray, tail: float) -> HypothesisTest:
    exceptions = int(hits.sum())
    return HypothesisTest.of(exceptions, special.bdtrc(exceptions - 1, len(hits), tail))


def multilevel(levels: Sequence[Level]) -> HypothesisTest:
    """Pérignon and Smith: days are binned by how many of the levels' VaRs the loss exceeded."""
    rows = np.concatenate([level.rows for level in levels] or [np.empty(0, dtype=np.int64)])
    complete = np.bincount(rows) == len(levels)
    if not complete.any():
        return HypothesisTest(reason="No day has a forecast at every level.")
    if complete.sum() < (days := np.count_nonzero(np.bincount(rows))) / 2:
        reason = f"Only {complete.sum()} of {days} days have a forecast at every level."
        return HypothesisTest(reason=reason)
    depth = np.sum([level.hits[complete[level.rows]] for level in levels], axis=0)
    shares = -np.diff([1.0, *(level.tail for level in levels), 0.0])
    counts = np.bincount(depth, minlength=len(shares))
    return _chi_square(_likelihood_ratio(counts, len(depth) * shares), len(levels))


def _likelihood_ratio(counts: ArrayLike, expected: FloatArray) -> float:
    return max(2 * float(special.rel_entr(counts, expected).sum()), 0.0)


def _chi_square(statistic: float, dof: int) -> HypothesisTest:
    return HypothesisTest.of(statistic, special.chdtrc(dof, statistic))
