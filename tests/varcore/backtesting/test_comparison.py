import math
from dataclasses import replace

import numpy as np
import pytest
import vetted.compare
import vetted.var
from scipy import stats

from tests.varcore.backtesting.histories import days_with, market, normal_days
from varcore.backtesting import LevelForecast, compare
from varcore.backtesting.comparison import diebold_mariano

PNL, VOLATILITY = market(11, 2000)
VOLATILITIES = {"timid": 1.6 * VOLATILITY, "true": VOLATILITY, "bold": 0.7 * VOLATILITY}
MODELS = {label: normal_days(PNL, one, [0.95, 0.99]) for label, one in VOLATILITIES.items()}


def by_label(comparison):
    return {one.label: one for one in comparison.levels[-1].ranking}


def test_the_true_model_wins_and_stands_alone_in_the_confidence_set():
    comparison = compare(MODELS)
    models = by_label(comparison)
    assert comparison.best == "true"
    assert [label for label, one in models.items() if one.confidence_set.included] == ["true"]
    assert comparison.recommendation == (
        "Use true: it is the only model that passes the coverage tests at 0.99 over 2000 days."
    )
    assert comparison == compare(MODELS)


def test_passing_coverage_outranks_a_lower_loss():
    flat = np.quantile(-PNL, 0.99) / stats.norm.ppf(0.99)
    results = {"low": normal_days(PNL, 0.87 * VOLATILITY), "flat": normal_days(PNL, flat)}
    first, second = compare(results).levels[0].ranking
    assert (first.label, first.passes_coverage, second.passes_coverage) == ("flat", True, False)
    assert second.pinball < first.pinball


def test_diebold_mariano_agrees_with_vetted():
    bold, true = (
        vetted.var.quantile_loss(PNL, stats.norm.ppf(0.99) * VOLATILITIES[label], 0.01)
        for label in ("bold", "true")
    )
    horizon = math.ceil(2000 ** (1 / 3))
    theirs = vetted.compare.diebold_mariano(bold, true, horizon, varestimator="bartlett")
    ours = by_label(compare(MODELS))["bold"].diebold_mariano
    assert (ours.statistic, ours.p_value) == pytest.approx((theirs.statistic, theirs.p_value))


def test_diebold_mariano_rejects_equal_models_about_one_time_in_twenty():
    differences = np.random.default_rng(0).standard_t(5, (1000, 500))
    assert 0.03 < np.mean([diebold_mariano(one).reject for one in differences]) < 0.07


def test_equally_good_models_are_seldom_told_apart_by_pinball_loss():
    def loser(seed):
        rng = np.random.default_rng(seed)
        pnl, errors = rng.standard_normal(400), rng.normal(0, 0.15, (2, 400))
        models = {str(i): normal_days(pnl, np.exp(one), [0.95]) for i, one in enumerate(errors)}
        return compare(models).levels[0].ranking[-1]

    last = [loser(seed) for seed in range(100)]
    # Within three standard errors of 5% and 10%.
    assert np.mean([one.diebold_mariano.reject for one in last]) <= 0.115
    assert 0.01 <= np.mean([not one.confidence_set.included for one in last]) <= 0.19


def test_identical_models_share_their_fate():
    comparison = compare({**MODELS, "twin": MODELS["true"]})
    models = by_label(comparison)
    assert models["twin"].confidence_set == models["true"].confidence_set
    assert models["twin"].diebold_mariano.reason
    assert "its lead over twin could be chance" in comparison.recommendation
    alone = by_label(compare({"a": MODELS["true"], "b": MODELS["true"]}))
    assert [one.confidence_set.p_value for one in alone.values()] == [1, 1]


def test_losses_a_constant_apart_do_not_break_it():
    results = {str(volatility): normal_days(np.zeros(64), volatility) for volatility in (2, 1, 4)}
    comparison = compare(results)
    assert comparison.best == "1"
    assert comparison.recommendation.endswith("so few days make this weak evidence.")


def test_no_model_is_recommended_when_all_fail():
    comparison = compare({label: MODELS[label] for label in ("timid", "bold")})
    assert comparison.recommendation.startswith("No model passes the coverage tests")


def test_only_days_that_all_share_with_the_same_pnl_count():
    other = [replace(day, pnl=day.pnl + 1) for day in MODELS["bold"][100:150]]
    comparison = compare({"true": MODELS["true"], "bold": other + MODELS["bold"][150:]})
    assert comparison.levels == compare({k: MODELS[k][150:] for k in ("true", "bold")}).levels
    assert [one.code for one in comparison.warnings] == ["days_not_shared", "pnl_differs"]


@pytest.mark.parametrize(
    "results",
    [{}, {"a": [], "b": days_with([], 5)}, {"a": days_with([], 5, 0.95), "b": days_with([], 5)}],
)
def test_nothing_in_common_gives_no_winner(results):
    comparison = compare(results)
    assert (comparison.best, comparison.levels) == (None, [])


def test_one_day_is_ranked_but_not_tested():
    last = compare({label: days[:1] for label, days in MODELS.items()}).levels[0].ranking[-1]
    assert last.diebold_mariano.p_value is last.confidence_set.p_value is None


def test_the_recommendation_owns_up_to_a_red_last_year_and_to_other_levels():
    days = days_with([*range(0, 1700, 170), *range(1760, 2000, 24)], 2000)
    both = [replace(day, forecasts=(LevelForecast(0.95, 0.9), *day.forecasts)) for day in days]
    low = [
        replace(day, forecasts=(LevelForecast(0.95, -1.0), LevelForecast(0.99, -1.0)))
        for day in days
    ]
    assert compare({"late": both, "low": low}).recommendation.endswith(
        "; but it fails coverage at 0.95, and its Basel zone on the latest 250 days is red."
    )
