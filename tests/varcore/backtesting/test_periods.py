"""Overlapping periods, capital, Kupiec's range and tests between pairs."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from varcore.backtesting import Day, LevelForecast, Period, Report, compare, evaluate
from varcore.backtesting.coverage import coverage_tests
from varcore.backtesting.periods import interleaved, overlapping_tests
from varcore.errors import InvalidInputError

DATES = [date(2000, 1, 1) + timedelta(days=n) for n in range(3000)]


def periods(pnl, volatility=1.0, confidence=0.99, horizon=10):
    """A normal model's, on daily `pnl`."""
    z, sizes = stats.norm.ppf(confidence), np.broadcast_to(volatility, len(pnl)).tolist()
    sums, tail_mean = (
        np.convolve(pnl, np.ones(horizon), "valid"),
        stats.norm.pdf(z) / (1 - confidence),
    )
    first = stats.norm.ppf(0.99)
    return [
        Day(
            DATES[i + horizon],
            total,
            (LevelForecast(confidence, z * size * horizon**0.5, tail_mean * size * horizon**0.5),),
            variance=horizon * size**2,
            period=Period(horizon, DATES[i], pnl[i], first * size) if horizon > 1 else None,
        )
        for i, (total, size) in enumerate(zip(sums.tolist(), sizes, strict=False))
    ]


def normals(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def test_only_valid_tests_are_made_on_overlapping_periods():
    days = periods(normals(2509))
    report = evaluate(days)
    (level,), apart = report.levels, report.non_overlapping
    assert (report.horizon_days, level.observations, apart.observations) == (10, 2500, 250)
    assert level.exceptions == sum(-day.pnl > day.forecasts[0].var for day in days)
    made = {name for name, test in level.tests if test.p_value is not None}
    assert made == {"kupiec", "binomial", "acerbi_szekely_z2"}
    assert "overlap" in level.tests.independence.reason
    as_days = evaluate([replace(day, period=None) for day in days[::10]]).levels[0]
    assert apart.levels[0].tests == as_days.tests
    assert as_days.traffic_light.plus_factor is not None
    assert apart.levels[0].traffic_light.plus_factor is apart.frtb.zone is None
    assert Report.model_validate_json(report.model_dump_json()) == report


def test_a_correct_model_is_seldom_rejected_and_a_wrong_one_often():
    naive, correct, wrong = [], [], []
    for seed in range(60):
        pnl = normals(1000, seed)
        days = periods(pnl, confidence=0.95)
        hits = np.array([-day.pnl > day.forecasts[0].var for day in days])
        naive.append(coverage_tests(hits, 0.05).kupiec.reject)
        correct.append(overlapping_tests(interleaved(days, 10), 0.95).kupiec.reject)
        if seed < 15:
            low = periods(pnl, 0.6, confidence=0.95)
            wrong.append(overlapping_tests(interleaved(low, 10), 0.95).kupiec.reject)
    assert np.mean(correct) < 0.1 < 0.25 < np.mean(naive)
    assert np.mean(wrong) > 0.7


def test_capital_is_that_of_the_rule_worked_in_pandas():
    pnl, volatility = 1.3 * normals(700), 1 + 0.3 * np.sin(np.arange(700) / 40)
    pnl[400], volatility[500] = -40, 6
    found = evaluate(periods(pnl, volatility)).capital
    one_day = pd.Series(stats.norm.ppf(0.99) * volatility)
    var, loss = 10**0.5 * one_day[:691], -pd.Series(pnl).rolling(10).sum().shift(-9)[:691]
    count = (-pnl > one_day).shift(fill_value=False).rolling(250, min_periods=1).sum()[:691]
    plus = count.clip(4, 10).map({4: 0, 5: 0.4, 6: 0.5, 7: 0.65, 8: 0.75, 9: 0.85, 10: 1})
    expected = np.maximum(var, (3 + plus) * var.rolling(60).mean())
    assert found.capital == pytest.approx(list(expected[59:]))
    assert found.exceptions == list(count[59:])
    assert len(set(found.plus_factor)) > 3
    assert found.capital[500 - 59] == found.var[500 - 59]
    assert (found.as_of[0], found.full_year_from) == (DATES[59], DATES[250])
    for breaches, held in ((found.basel, expected), (found.three_times_var, 3 * var)):
        assert breaches.dates == [DATES[row + 10] for row in np.flatnonzero(loss > held)] != []
        assert breaches.largest_ratio == pytest.approx((loss / held).max())


def test_capital_says_what_it_needs():
    assert "horizon_days 10" in evaluate(periods(normals(99), horizon=5)).capital.reason
    short = evaluate(periods(normals(40))).capital
    assert "60 forecasts" in short.reason
    assert short.three_times_var.observations == 31


def test_models_are_compared_on_periods_laid_end_to_end():
    pnl = normals(1009)
    found = compare({"right": periods(pnl), "high": periods(pnl, 2.0)})
    assert (found.horizon_days, found.observations) == (10, 100)
    assert "100 separate 10-day periods" in found.recommendation
    with pytest.raises(InvalidInputError, match="judge each horizon apart"):
        compare({"ten": periods(pnl), "one": periods(pnl, horizon=1)})


def test_a_recommendation_owns_up_to_exceptions_that_the_ranking_s_periods_miss():
    pnl = np.zeros(1009)
    pnl[9:200:40] = pnl[10:201:40] = -5  # Each fall is split between two of those periods.
    days = periods(pnl)
    assert [sum(-day.pnl > day.forecasts[0].var for day in days[k::10]) for k in (0, 1)] == [0, 5]
    found = compare({"lucky": days, "high": periods(pnl, 3.0)})
    assert found.levels[0].ranking[0].passes_coverage
    assert "but Kupiec's test rejects it on all the overlapping periods" in found.recommendation


def test_kupiecs_range_is_xu_and_chens():
    level = evaluate(periods(normals(374), horizon=1)).levels[0]
    ranges = {one.significance: (one.low, one.high) for one in level.kupiec_accepts}
    # They print 0 to 9 for the second, but with no exception the statistic is 7.52, above 6.63.
    assert ranges == {0.05: (1, 8), 0.01: (1, 9)}


def test_every_pair_is_tested_on_every_loss_as_a_robust_regression_would():
    pnl, sizes = normals(900), {"low": 0.7, "right": 1.0, "high": 1.4}
    models = {name: periods(pnl, size, 0.95, horizon=1) for name, size in sizes.items()}
    pairs = compare(models).levels[0].pairs
    assert [(one.first, one.second) for one in pairs] == [
        ("low", "right"),
        ("low", "high"),
        ("right", "high"),
    ]

    def losses(name):
        (_, var, es), size = vars(models[name][0].forecasts[0]).values(), sizes[name]
        hit, excess = -pnl > var, -pnl - var
        return {
            "lopez": hit * (1 + excess**2),
            "blanco_ihle": hit * excess / var,
            "qps": 2 * (hit - 0.05) ** 2,
            "rmse": ~hit * excess**2 / np.mean(~hit),
            "pinball": (hit - 0.05) * excess,
            "fz0": (hit * excess / 0.05 + var) / es + np.log(es) - 1,
            "variance_mae": np.abs(size**2 - pnl**2),
            "variance_rmse": (size**2 - pnl**2) ** 2,
        }

    for pair in pairs:
        first, second = losses(pair.first), losses(pair.second)
        assert pair.diebold_mariano.keys() == first.keys()
        for name, test in pair.diebold_mariano.items():
            mean = sm.OLS(first[name] - second[name], np.ones(900))
            t = mean.fit(cov_type="HAC", cov_kwds={"maxlags": 9}).tvalues[0]
            # Harvey, Leybourne and Newbold's factor, for a span of 10.
            assert test.statistic == pytest.approx(t * ((900 + 1 - 20 + 90 / 900) / 900) ** 0.5)
