"""By simulation: a correct model is rejected about 5% of the time, a wrong one far more often."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from tests.varcore.backtesting.histories import market, normal_days
from varcore.backtesting import evaluate, null
from varcore.backtesting.coverage import multilevel
from varcore.backtesting.days import History
from varcore.backtesting.report import LevelTests

DAYS, CONFIDENCE = 750, 0.975


def correct(seed):
    return market(seed, DAYS)


def too_low(seed):
    pnl, volatility = market(seed, DAYS)
    return pnl, 0.6 * volatility


def blind_to_storms(seed):
    rng = np.random.default_rng(seed)
    volatility = np.where(np.arange(DAYS) % 250 < 25, 4.0, 0.8)
    return volatility * rng.standard_normal(DAYS), 1.0


@cache
def rejections(model, runs):
    reports = (evaluate(normal_days(*model(seed), [CONFIDENCE])) for seed in range(runs))
    return [{name: bool(test.reject) for name, test in one.levels[0].tests} for one in reports]


@pytest.mark.parametrize("name", LevelTests.model_fields)
def test_a_correct_model_is_rejected_about_one_time_in_twenty(name):
    # Three standard errors above 5% on 300 runs; discrete tests may fall further below it.
    assert 0.01 <= np.mean([run[name] for run in rejections(correct, 300)]) <= 0.088


CLUSTERING = {"independence", "duration", "du_escanciano_conditional"}


@pytest.mark.parametrize("name", sorted(LevelTests.model_fields.keys() - {"first_failure"}))
def test_a_wrong_model_is_rejected_most_of_the_time(name):
    model = blind_to_storms if name in CLUSTERING else too_low
    assert np.mean([run[name] for run in rejections(model, 20)]) >= 0.8


def test_shuffles_make_every_set_of_days_equally_likely():
    shuffles = null.with_shuffles(np.array([0, 1]), 5)[1:]
    found, counts = np.unique(shuffles, axis=0, return_counts=True)
    assert list(map(tuple, found.tolist())) == list(combinations(range(5), 2))
    assert stats.chisquare(counts).pvalue > 0.01


def test_the_multilevel_test_has_its_size_and_power():
    def rate(model, runs):
        days = (normal_days(*model(seed), [0.95, 0.975, 0.99]) for seed in range(runs))
        return np.mean([multilevel(History.of(one).levels).reject for one in days])

    assert 0.012 <= rate(correct, 300) <= 0.088
    assert rate(too_low, 20) >= 0.8
