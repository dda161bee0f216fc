from dataclasses import replace

import numpy as np
import pytest
import vetted.frtb

from tests.varcore.backtesting.histories import day_number, days_with, market, normal_days
from varcore.backtesting import Day, LevelForecast, evaluate
from varcore.backtesting.basel import traffic_light


@pytest.mark.parametrize(
    ("exceptions", "zone", "percent", "plus_factor", "multiplier"),
    [
        (0, "green", 8.11, 0, 1.5),
        (4, "green", 89.22, 0, 1.5),
        (5, "amber", 95.88, 0.40, 1.70),
        (6, "amber", 98.63, 0.50, 1.76),
        (7, "amber", 99.60, 0.65, 1.83),
        (8, "amber", 99.89, 0.75, 1.88),
        (9, "amber", 99.97, 0.85, 1.92),
        (10, "red", 99.99, 1, 2),
        (40, "red", 100, 1, 2),
    ],
)
def test_the_traffic_light_matches_the_basel_table(
    exceptions, zone, percent, plus_factor, multiplier
):
    light = evaluate(days_with(range(exceptions), 250)).levels[0].traffic_light
    assert round(100 * light.cumulative_probability, 2) == percent
    assert (light.zone, light.plus_factor, light.multiplier) == (zone, plus_factor, multiplier)


def test_no_exception_is_green_on_any_sample():
    assert {traffic_light(0, days, 0.01).zone for days in range(1, 10)} == {"green"}


@pytest.mark.parametrize(("days", "tail"), [(251, 0.01), (250, 0.025)])
def test_other_samples_have_no_capital_factors(days, tail):
    light = traffic_light(5, days, tail)
    assert light.plus_factor is light.multiplier is None


def desk(at_975, at_99, n_days=250):
    """The newest days are the exceptions."""
    forecasts = (LevelForecast(0.975, 0.5), LevelForecast(0.99, 1.5))
    return [Day(day_number(-i), -(i < at_975) - (i < at_99), forecasts) for i in range(n_days)]


@pytest.mark.parametrize(
    ("days", "passed"),
    [
        (desk(30, 12), True),
        (desk(31, 12), False),
        (desk(30, 13), False),
        (desk(0, 0, 249), None),
        (desk(13, 13, 20), False),
        (days_with([], 250), None),
    ],
)
def test_a_desk_fails_beyond_either_limit_and_passes_only_on_a_whole_year(days, passed):
    assert evaluate(days).frtb.passed is passed


def test_a_day_without_a_forecast_is_an_exception_for_the_desk_test_alone():
    missing = [day_number(1), day_number(2), day_number(-400)]
    report = evaluate([*desk(4, 4, 300), Day(day_number(3), 0.0, ())], missing_dates=missing)
    assert (report.observations, report.levels[1].exceptions) == (300, 4)
    frtb = report.frtb
    assert (frtb.observations, frtb.levels[1].missing, frtb.levels[1].exceptions) == (250, 3, 7)
    assert (frtb.zone, frtb.multiplier) == ("amber", 1.83)


@pytest.mark.parametrize(("noise", "zone"), [(0.2, "green"), (0.75, "amber"), (2.0, "red")])
def test_desk_and_attribution_tests_agree_with_vetted(noise, zone):
    pnl, volatility = market(7, 400)
    hypothetical = pnl + noise * volatility * np.random.default_rng(8).standard_normal(400)
    days = normal_days(pnl, volatility, [0.975, 0.99])
    report = evaluate(
        [replace(d, hypothetical_pnl=h) for d, h in zip(days, hypothetical, strict=True)]
    )
    var_975, var_99 = np.array([[one.var for one in day.forecasts] for day in days]).T
    theirs = vetted.frtb.desk_backtest(var_99, var_975, hypothetical, pnl)
    assert report.frtb.levels[1].exceptions == theirs.statistic
    assert report.frtb.passed is not theirs.reject
    ours, theirs = report.pnl_attribution, vetted.frtb.pla_test(pnl[-250:], hypothetical[-250:])
    assert (ours.spearman, ours.ks) == pytest.approx((theirs.statistic, theirs["ks"]))
    assert ours.zone == theirs["zone"] == zone


@pytest.mark.parametrize(
    ("shift", "zone"), [(22, "green"), (23, "amber"), (30, "amber"), (31, "red")]
)
def test_attribution_thresholds_are_exact(shift, zone):
    days = [Day(day_number(i), i, (), hypothetical_pnl=i + shift) for i in range(250)]
    assert evaluate(days).pnl_attribution.zone == zone
