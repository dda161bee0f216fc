import json
from dataclasses import replace

import numpy as np
import pytest
import vartests
import vetted.es
import vetted.var
from arch.univariate import backtest as arch_backtest
from scipy import optimize, stats

from tests.varcore.backtesting.histories import day_number, days_with, market, normal_days
from varcore.backtesting import Day, LevelForecast, evaluate
from varcore.backtesting.report import ReportWarning
from varcore.backtesting.shortfall import z2_probability
from varcore.errors import InvalidInputError


def level_of(days):
    return evaluate(days).levels[0]


def codes(report):
    return {warning.code for warning in report.warnings}


@pytest.mark.parametrize(
    ("exceptions", "published"), [(1, 2.862), (4, 0.018), (7, 2.284), (11, 9.357), (13, 14.106)]
)
def test_kupiec_matches_xu_and_chen(exceptions, published):
    assert round(level_of(days_with(range(exceptions), 374)).tests.kupiec.statistic, 3) == published


def test_the_probability_score_matches_xu_and_chen():
    level = level_of(days_with(range(4), 374))
    assert (round(level.losses.qps, 6), level.expected) == (0.021163, 3.74)


@pytest.mark.parametrize(("counts", "published"), [((119, 84, 55), 46.53), ((111, 66, 37), 12.14)])
def test_perignon_smith_matches_raheim(counts, published):
    forecasts = tuple(map(LevelForecast, (0.95, 0.975, 0.99), (0.5, 1.5, 2.5)))
    days = [Day(day_number(i), -sum(i < n for n in counts), forecasts) for i in range(2000)]
    test = evaluate(days).multilevel
    assert round(test.statistic, 2) == published
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 3))


def test_kupiec_and_independence_match_the_matlab_example():
    lone = range(10, 540, 10)
    tests = level_of(days_with([*lone, 11, 21, 31, 41], 1043, 0.95)).tests
    figures = [(test.statistic, test.p_value) for test in (tests.kupiec, tests.independence)]
    assert np.round(figures, 5).tolist() == [[0.46147, 0.49694], [0.25866, 0.61104]]


def test_z2_has_the_critical_values_of_acerbi_and_szekely():
    def critical(size):
        return optimize.brentq(lambda z2: z2_probability(z2, 250, 0.025) - size, -5, 0)

    assert (round(critical(0.05), 2), round(critical(0.0001), 1)) == (-0.70, -1.8)


@pytest.mark.parametrize(("seed", "confidence"), [(1, 0.99), (2, 0.975), (3, 0.95)])
def test_statistics_agree_with_other_libraries(seed, confidence):
    pnl, volatility = market(seed, 1200)
    days = normal_days(pnl, volatility**0.6, [confidence])
    var, es = np.array([(day.forecasts[0].var, day.forecasts[0].es) for day in days]).T
    tail, hits, level = 1 - confidence, (-pnl > var).astype(int), level_of(days)
    tests = level.tests

    for ours, theirs in [
        (tests.kupiec, arch_backtest.kupiec_pof(pnl, var, tail)),
        (tests.independence, arch_backtest.christoffersen_independence(pnl, var)),
        (
            tests.conditional_coverage,
            arch_backtest.christoffersen_conditional_coverage(pnl, var, tail),
        ),
    ]:
        assert (ours.statistic, ours.p_value) == pytest.approx((theirs.stat, theirs.pval))
    assert tests.binomial.p_value == pytest.approx(
        vartests.binomial_test(hits, confidence)["p-value"]
    )
    assert tests.duration.statistic == pytest.approx(
        vartests.duration_test(hits)["statistic"], abs=1e-6
    )
    quantile = vetted.var.dynamic_quantile(pnl, var, tail)
    assert tests.dynamic_quantile.statistic == pytest.approx(quantile.statistic)

    z2 = vetted.es.acerbi_szekely(pnl, var, es, tail)
    assert tests.acerbi_szekely_z2.statistic == pytest.approx(z2.statistic)
    assert tests.acerbi_szekely_z1.statistic == pytest.approx(z2["z1"])
    residuals = vetted.es.exceedance_residuals(pnl, var, es, scale=volatility**0.6)
    assert tests.mcneil_frey.statistic == pytest.approx(residuals.statistic)
    depth = vetted.es.du_escanciano([1 - day.probability for day in days], tail)
    assert tests.du_escanciano.statistic == pytest.approx(depth.statistic)
    assert tests.du_escanciano_conditional.statistic == pytest.approx(
        depth["conditional_statistic"]
    )
    assert level.losses.fz0 == pytest.approx(vetted.es.fz0_loss(pnl, var, es, tail).mean())
    assert level.losses.pinball == pytest.approx(vetted.var.quantile_loss(pnl, var, tail).mean())


def geometric_ratio(wait, tail):
    return 2 * (stats.geom.logpmf(wait, 1 / wait) - stats.geom.logpmf(wait, tail))


@pytest.mark.parametrize("wait", [1, 2, 7, 19, 20, 21, 60, 200])
def test_first_failure_has_the_p_value_of_an_enumeration(wait):
    test = level_of(days_with([wait - 1], 250, 0.95)).tests.first_failure
    waits = np.arange(1, 2000)
    as_extreme = geometric_ratio(waits, 0.05) >= geometric_ratio(wait, 0.05) - 1e-12
    assert test.statistic == pytest.approx(geometric_ratio(wait, 0.05), abs=1e-12)
    assert test.p_value == pytest.approx(stats.geom.pmf(waits[as_extreme], 0.05).sum())


def test_time_between_failures_sums_over_the_waits():
    test = level_of(days_with([9, 10, 110], 250)).tests.time_between_failures
    assert test.statistic == pytest.approx(geometric_ratio(np.array([10, 1, 100]), 0.01).sum())


def test_losses_match_a_hand_calculation():
    forecasts = (LevelForecast(0.9, 2.0),)
    pnl = [-5.0, -2.0, 1.0, -3.0]
    level = level_of([Day(day_number(i), one, forecasts) for i, one in enumerate(pnl)])
    losses = level.losses
    assert level.exceptions == 2  # A loss equal to VaR is not one.
    assert (losses.lopez, losses.blanco_ihle) == (12, 2)
    assert (losses.rmse, losses.pinball) == pytest.approx((4.5**0.5, (2.7 + 0.3 + 0.9) / 4))


def test_variance_errors_are_in_returns_when_the_size_of_the_book_is_known():
    first, second = days_with([0], 2)
    days = [replace(first, variance=1.0), replace(second, variance=4.0)]
    money = evaluate(days).variance_errors
    assert (money.unit, money.mae, money.rmse) == ("money", 3.5, pytest.approx(12.5**0.5))
    returns = evaluate([replace(day, gross_value=10.0) for day in days]).variance_errors
    assert (returns.unit, returns.mae) == ("return", pytest.approx(0.035))


def test_growing_samples_are_reports_on_the_oldest_days():
    days = normal_days(*market(4, 800), [0.95, 0.99])
    samples = evaluate(days).growing_samples
    assert [sample.observations for sample in samples] == [250, 500, 750]
    alone = evaluate(days[:500])
    assert (samples[1].end, samples[1].multilevel) == (alone.end, alone.multilevel)
    assert samples[1].levels[1].tests.kupiec == alone.levels[1].tests.kupiec


def test_the_order_of_days_changes_nothing():
    days = normal_days(*market(5, 600), [0.99, 0.95])
    assert evaluate(days[::-1]) == evaluate(days)


def test_each_level_is_tested_on_its_own_days():
    days = normal_days(*market(6, 400), [0.95, 0.99])
    report = evaluate([replace(d, forecasts=d.forecasts[:1]) for d in days[:100]] + days[100:])
    assert report.levels == [evaluate(days).levels[0], evaluate(days[100:]).levels[1]]
    assert report.multilevel == evaluate(days[100:]).multilevel
    assert "partial_level" in codes(report)


def assert_nulls_have_reasons(section):
    if isinstance(section, dict):
        if "reason" in section and None in (v for k, v in section.items() if k != "reason"):
            assert section["reason"], section
        section = list(section.values())
    if isinstance(section, list):
        for part in section:
            assert_nulls_have_reasons(part)


def constant_days(pnl, var, n_days=30, confidence=0.99):
    forecasts = (LevelForecast(confidence, var, var),)
    return [Day(day_number(i), pnl, forecasts, pnl, 1.0, abs(var), 1.0) for i in range(n_days)]


@pytest.mark.parametrize(
    "days",
    [
        [],
        [Day(day_number(0), 1.0, ())],
        days_with([], 1),
        days_with([0], 1),
        days_with([0, 1], 3),
        days_with([], 250),
        days_with([0], 250),
        days_with([249], 250),
        days_with(range(250), 250),
        days_with(range(0, 250, 10), 250),
        constant_days(0.0, 0.0),
        constant_days(-1.0, 0.0),
        constant_days(0.5, -1.0),
        constant_days(-1e308, -1e308),
        constant_days(-1.0, 1e-320),
        constant_days(-2.0, 1.0, confidence=1 - 1e-15),
        constant_days(-2.0, 1.0, confidence=0.500001),
    ],
)
def test_every_figure_is_finite_or_null_with_a_reason(days):
    document = evaluate(days).model_dump()
    json.dumps(document, allow_nan=False, default=str)
    assert_nulls_have_reasons(document)


def test_a_hundred_thousand_days_stay_finite():
    report = evaluate(days_with(range(0, 100_000, 50), 100_000))
    expected = 2 * (2000 * np.log(2) + 98_000 * np.log(98 / 99))
    assert report.levels[0].tests.kupiec.statistic == pytest.approx(expected)
    assert len(report.growing_samples) == 40


def test_few_days_are_said_to_have_little_power():
    short = evaluate(days_with([3], 250))
    # On 250 days Kupiec's test rejects no exception, or seven and more.
    assert short.levels[0].power == pytest.approx(0.98**250 + stats.binom.sf(6, 250, 0.02))
    assert codes(short) == {"low_power"}
    assert not codes(evaluate(days_with([3], 1000)))


@pytest.mark.parametrize(
    ("forecasts", "code"),
    [
        ([(0.99, -1.0)], "negative_var"),
        ([(0.99, 2.0, 1.0)], "es_below_var"),
        ([(0.95, 2.0), (0.99, 1.0)], "crossed_levels"),
    ],
)
def test_impossible_forecasts_are_pointed_out(forecasts, code):
    day = Day(day_number(0), 0.0, tuple(LevelForecast(*one) for one in forecasts))
    assert code in codes(evaluate([day]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"date": day_number(0)}, "2000-01-01 appears twice"),
        ({"pnl": np.nan}, "pnl is nan on 2000-01-02"),
        ({"probability": 1.5}, "from 0 to 1"),
        ({"forecasts": (LevelForecast(0.99, np.inf),)}, "var is inf"),
        ({"forecasts": (LevelForecast(99, 1.0),)}, "send 0.99"),
        ({"forecasts": (LevelForecast(0.99, 1.0),) * 2}, "two forecasts"),
    ],
)
def test_bad_days_are_refused(change, message):
    first, second = days_with([], 2)
    with pytest.raises(InvalidInputError, match=message):
        evaluate([first, replace(second, **change)])


def test_a_green_light_does_not_hide_a_failed_desk_test_or_a_red_last_year():
    hypothetical = [
        replace(day, pnl=0.0, hypothetical_pnl=day.pnl) for day in days_with(range(13), 250)
    ]
    report = evaluate(hypothetical)
    assert report.levels[0].traffic_light.zone == "green"
    assert {"desk_test_failed", "basel_zone_worse"} <= codes(report)
    assert codes(evaluate(days_with(range(1990, 2000), 2000))) == {"basel_zone_worse"}
    assert not codes(evaluate(days_with(range(10), 2000)))


def test_days_without_positions_and_an_old_attribution_are_pointed_out():
    days = days_with(range(10), 1000)
    idle = [replace(day, forecasts=(LevelForecast(0.99, 0.0),)) for day in days[500:]]
    assert "empty_days" in codes(evaluate(days[:500] + idle))
    early = [replace(day, hypothetical_pnl=day.pnl) for day in days[:300]]
    assert codes(evaluate(early + days[300:])) == {"missing_hypothetical_pnl"}


def test_one_day_at_another_level_cannot_pass_the_multilevel_test():
    days = days_with(range(40), 1000)
    assert evaluate(days).multilevel.reject
    days[-1] = replace(days[-1], forecasts=(LevelForecast(0.95, 0.5), *days[-1].forecasts))
    test = evaluate(days).multilevel
    assert (test.reject, test.reason) == (
        None,
        "Only 1 of 1000 days have a forecast at every level.",
    )


def test_a_reports_warning_has_a_severity_though_the_first_release_stored_none():
    codes = ("desk_test_failed", "low_power")
    found = (ReportWarning.model_validate({"code": code, "message": ""}) for code in codes)
    assert [one.severity for one in found] == ["critical", "warning"]
