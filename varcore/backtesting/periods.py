"""Periods of several days, one beginning on each trading day.

Neighbours share all but one of their days, so their exceptions come in runs under any model, and
a test that takes them for independent rejects a correct one far too often.
"""

from collections.abc import Callable, Sequence

from varcore.backtesting import coverage, shortfall
from varcore.backtesting.days import Day, History, Level
from varcore.backtesting.report import HypothesisTest, LevelTests

_OVERLAP = HypothesisTest(
    reason="The periods overlap, and this test takes them for independent; see `non_overlapping`."
)


def without_overlap(days: Sequence[Day], first: int = 0) -> list[Day]:
    """From number `first` on, each period that begins when the last one kept has ended."""
    kept: list[Day] = []
    for day in sorted(days, key=lambda day: day.date)[first:]:
        if not (kept and day.period and day.period.since < kept[-1].date):
            kept.append(day)
    return kept


def interleaved(days: Sequence[Day], horizon_days: int) -> list[History]:
    """The ways to lay the periods end to end."""
    firsts = range(min(horizon_days, len(days)))
    return [History.of(without_overlap(days, first)) for first in firsts]


def bonferroni(tests: Sequence[HypothesisTest]) -> HypothesisTest:
    """The most extreme of several tests, with a p-value that holds however they are related."""
    known = [(one.p_value, one.statistic or 0.0) for one in tests if one.p_value is not None]
    if not known:
        return tests[0]
    p_value, statistic = min(known)
    return HypothesisTest.of(statistic, p_value * len(known))


def overlapping_tests(samples: Sequence[History], confidence: float) -> LevelTests:
    """After Diebold, Gunther and Tay, Evaluating Density Forecasts."""
    levels = [level for one in samples if (level := one.level(confidence)) is not None]

    def on_each(test: Callable[[Level], HypothesisTest]) -> HypothesisTest:
        return bonferroni([test(level) for level in levels]) if levels else _OVERLAP

    valid = {
        "kupiec": on_each(lambda one: coverage.coverage_tests(one.hits, one.tail).kupiec),
        "binomial": on_each(lambda one: coverage.binomial(one.hits, one.tail)),
        "acerbi_szekely_z2": on_each(shortfall.acerbi_szekely_z2),
    }
    return LevelTests(**dict.fromkeys(LevelTests.model_fields, _OVERLAP) | valid)
