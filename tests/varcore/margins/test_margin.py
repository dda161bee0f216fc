import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.varcore.margins.cases import SPECS, fit, next_var, real_returns
from varcore.errors import InvalidInputError
from varcore.margins.margin import Margin, MarginEstimate

SAMPLE = 500


@pytest.fixture(scope="module")
def returns():
    return real_returns()[1900:2460]


@pytest.fixture(scope="module", params=SPECS)
def estimate(request, returns):
    return fit(SPECS[request.param], returns[:SAMPLE], standard_errors=True)


def forecast(margin):
    z = margin.innovations()
    return margin.mean, margin.volatility, z.quantile(0.01), z.tail_mean(0.01)


def test_filtering_day_by_day_equals_filtering_at_once(estimate, returns):
    start = Margin.at_start(estimate, SAMPLE)
    at_once, shocks = start.filter(returns, probabilities=True)
    margin, _ = start.filter(returns[:SAMPLE])
    for day in range(SAMPLE, len(returns)):
        margin, one = margin.filter(returns[day : day + 1], probabilities=True)
        assert one.residuals[0] == shocks.residuals[day]
        assert one.volatilities[0] == shocks.volatilities[day]
        assert one.probabilities[0] == pytest.approx(shocks.probabilities[day], rel=1e-12)
    assert forecast(margin) == forecast(at_once)


def test_a_later_crash_changes_no_earlier_shock(estimate, returns):
    crashed = returns.copy()
    crashed[520] = -5.0
    calm, shaken = (
        Margin.at_start(estimate, SAMPLE).filter(r, probabilities=True)[1]
        for r in (returns, crashed)
    )
    assert_array_equal(shaken.volatilities[:521], calm.volatilities[:521])
    assert_array_equal(shaken.probabilities[:520], calm.probabilities[:520])
    assert shaken.probabilities[520] < 1 / SAMPLE
    assert ((shaken.probabilities > 0) & (shaken.probabilities < 1)).all()


def test_an_estimate_stored_and_loaded_gives_the_same_number(estimate, returns):
    stored = json.dumps(estimate.to_dict(), allow_nan=False, sort_keys=True)
    loaded = MarginEstimate.from_dict(json.loads(stored))
    assert loaded == estimate
    assert next_var(loaded, returns) == next_var(estimate, returns)


@pytest.mark.parametrize("name", ["ewma", "gjr-skewt", "moving-skewt", "arma-evt"])
def test_a_days_probability_is_under_the_forecast_made_the_day_before(name, returns):
    margin, _ = Margin.at_start(fit(SPECS[name], returns[:SAMPLE])).filter(returns[:SAMPLE])
    for day in returns[SAMPLE:]:
        expected = margin.innovations().cdf(np.array([(day - margin.mean) / margin.volatility]))
        margin, shocks = margin.filter(np.array([day]), probabilities=True)
        assert_allclose(shocks.probabilities, expected, rtol=1e-12)


def test_empirical_probabilities_are_ranks_in_the_estimation_sample(returns):
    start = Margin.at_start(fit(SPECS["fhs"], returns[:SAMPLE]), 100)
    _, shocks = start.filter(returns, probabilities=True)
    ranks = stats.rankdata(shocks.standardized()[:SAMPLE])
    assert_array_equal(shocks.probabilities[:SAMPLE], ranks / (SAMPLE + 1))
    with pytest.raises(InvalidInputError, match="filter all 500"):
        start.filter(returns[:10], probabilities=True)


@pytest.mark.parametrize(("window", "k"), [(200, 2), (None, 6)])
def test_empirical_innovations_roll_with_the_window(returns, window, k):
    margin, _ = Margin.at_start(fit(SPECS["hs"], returns[:SAMPLE]), window).filter(returns)
    kth_worst = np.sort(returns[-(window or len(returns)) :])[k - 1]
    assert margin.volatility * margin.innovations().quantile(0.01) == pytest.approx(kth_worst)
