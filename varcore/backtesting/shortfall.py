"""Tests of Expected Shortfall. Those with a side reject only when the risk was understated."""

import math

import numpy as np
import scipy  # Loads `scipy.stats`, which is slow to import, on first use.
from scipy import special

from varcore.backtesting import null
from varcore.backtesting.days import Level
from varcore.backtesting.report import OVERFLOW, HypothesisTest
from varcore.numerics.arrays import FloatArray

NO_ES = "No day has an ES."
_NOT_POSITIVE = "ES is not positive on the day of an exception."
_MIN_BOOTSTRAP = 5
_LAGS = 5
_MIN_AUTOCORRELATION_DAYS = 20


def acerbi_szekely_z1(level: Level) -> HypothesisTest:
    """One minus the mean of loss / ES over the exceptions."""
    beyond = _exceptions(level)
    if isinstance(beyond, HypothesisTest):
        return beyond
    if (beyond.es <= 0).any():
        return HypothesisTest(reason=_NOT_POSITIVE)
    residuals = 1 - beyond.loss / beyond.es
    if not math.isfinite(statistic := float(residuals.mean())):
        return HypothesisTest(reason=OVERFLOW)
    return _mean_below_zero(residuals).model_copy(update={"statistic": statistic})


def acerbi_szekely_z2(level: Level) -> HypothesisTest:
    """One minus the sum of loss / ES over the exceptions, per exception expected."""
    known = level.where(~np.isnan(level.es))
    if not len(known):
        return HypothesisTest(reason=NO_ES)
    beyond = known.where(known.hits)
    if (beyond.es <= 0).any():
        return HypothesisTest(reason=_NOT_POSITIVE)
    statistic = 1 - float((beyond.loss / beyond.es).sum()) / (len(known) * level.tail)
    return HypothesisTest.of(statistic, z2_probability(statistic, len(known), level.tail))


def z2_probability(z2: float, days: int, tail: float) -> float:
    """The chance of a Z2 this low from a correct normal model.

    Given k exceptions, their sum is taken as the shifted gamma with its first three moments.
    """
    if z2 >= 1:
        return 1.0
    var = -special.ndtri(tail)
    es = math.exp(-var * var / 2) / math.sqrt(2 * math.pi) / tail
    variance = 1 + var * es - es**2
    third = (var**2 + 2) * es - 3 * es * variance - es**3
    scale = third / (2 * variance)
    shape = variance / scale**2
    counts = np.arange(1, days + 1)
    chances = scipy.stats.binom.pmf(counts, days, tail)
    counts, chances = counts[chances > 0], chances[chances > 0]
    excess = ((1 - z2) * days * tail - counts) * es / scale + counts * shape
    return float(chances @ special.gammaincc(counts * shape, np.maximum(excess, 0)))


def mcneil_frey(level: Level, variance: FloatArray) -> HypothesisTest:
    """ES less the loss on exceptions, in forecast volatilities where all of those are known."""
    beyond = _exceptions(level)
    if isinstance(beyond, HypothesisTest):
        return beyond
    volatility = np.sqrt(variance[beyond.rows])
    return _mean_below_zero((beyond.es - beyond.loss) / (volatility if all(volatility > 0) else 1))


def du_escanciano(probability: FloatArray, tail: float) -> tuple[HypothesisTest, HypothesisTest]:
    """The unconditional and conditional tests, on how deep each loss lay in the forecast's tail."""
    probability = probability[~np.isnan(probability)]
    if not (days := len(probability)):
        unknown = HypothesisTest(reason="It needs the forecast's whole distribution.")
        return unknown, unknown
    depth = np.maximum(1 - (1 - probability) / tail, 0)
    depths, mean = null.with_correct_models(depth, tail, uniform=True), tail / 2
    spread = math.sqrt(tail * (1 / 3 - tail / 4) / days)
    unconditional = null.ranked_among((depths.sum(axis=1) / days - mean) / spread)
    if days < _MIN_AUTOCORRELATION_DAYS or not depth.any():
        reason = f"It needs at least {_MIN_AUTOCORRELATION_DAYS} days and a loss in the tail."
        return unconditional, HypothesisTest(reason=reason)

    def autocovariance(lag: int) -> FloatArray:
        late, early = depths[:, lag:], depths[:, : days - lag]
        sums = (late * early).sum(axis=1) - mean * (late.sum(axis=1) + early.sum(axis=1))
        return np.asarray(sums / (days - lag) + mean**2)

    squares = sum(autocovariance(lag) ** 2 for lag in range(1, _LAGS + 1))
    # A history with no tail loss has perfectly correlated depths, and is not tested.
    tested = depths.sum(axis=1) > 0
    return unconditional, null.ranked_among((days * squares / autocovariance(0) ** 2)[tested])


def _exceptions(level: Level) -> Level | HypothesisTest:
    """The exceptions that have an ES, or why there are none."""
    if not (known := ~np.isnan(level.es)).any():
        return HypothesisTest(reason=NO_ES)
    beyond = level.where(known & level.hits)
    return beyond if len(beyond) else HypothesisTest(reason="There is no exception with an ES.")


def _mean_below_zero(residuals: FloatArray) -> HypothesisTest:
    """The t ratio, and its p-value from a bootstrap of the centred residuals."""
    count = len(residuals)
    if not np.isfinite(residuals).all():
        return HypothesisTest(reason=OVERFLOW)
    residuals = residuals / (np.abs(residuals).max() or 1.0)
    if count < _MIN_BOOTSTRAP or np.ptp(residuals) < 1e-12:
        return HypothesisTest(
            reason=f"A p-value needs at least {_MIN_BOOTSTRAP} exceptions, not all of one size."
        )
    size = (null.replications(count), count)
    samples = np.vstack([residuals, null.generator().choice(residuals - residuals.mean(), size)])
    samples = samples[np.ptp(samples, axis=1) > 0]
    ratios = samples.mean(axis=1) / samples.std(axis=1, ddof=1) * math.sqrt(count)
    return HypothesisTest.of(ratios[0], np.mean(ratios <= ratios[0]))
