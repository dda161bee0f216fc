"""The validation commands, and those of their checked figures that are cheap to repeat."""

import numpy as np
import pytest

from benchmarks.validation import (
    default_model,
    fantazzini,
    long_histories,
    papers,
    richer_models,
    size_and_power,
    xu_chen,
)
from benchmarks.validation import runner as runner_module
from benchmarks.validation.common import equal_weights, exceptions, read_closes, start_of_last
from benchmarks.validation.long_histories import Summary
from benchmarks.validation.runner import Runner
from tests.reference import price_series, reference_path, shipped_closes
from tests.varcore.backtesting.histories import day_number, market, normal_days
from varcore.backtesting import Day, LevelForecast


@pytest.mark.parametrize(("preset", "checked"), xu_chen.CHECKED.items())
def test_xu_and_chen_s_checked_exceptions_are_met_within_one(preset, checked):
    reference_path("data")
    days = xu_chen.run(preset, Runner())
    assert (len(days), str(days[0].date)) == (374, "2010-09-21")
    assert abs(exceptions(days) - checked) <= 1


def test_fantazzini_s_checked_exceptions_under_gjr_are_met():
    reference_path("data")
    interval, counts = fantazzini.CHECKED[margin := "constant gjr normal"]
    for pair, checked in zip(fantazzini.PAIRS, counts, strict=True):
        measured = fantazzini.count_exceptions(margin, "ccc", pair, interval, Runner())
        assert measured == pytest.approx(checked, abs=1)


def test_fantazzini_s_copulas_are_fitted_on_the_paper_s_lags():
    reference_path("data")
    # With lag 1 for the S&P 500 too, it is 62.7.
    found = fantazzini.copula_log_likelihood("constant gaussian", "SP500-DAX")
    assert found == pytest.approx(76.3, abs=1)


def test_missing_data_names_the_setting(monkeypatch, tmp_path):
    monkeypatch.setenv("VARSERVE_REFERENCE_DIR", str(tmp_path))
    read_closes.cache_clear()
    for command in (papers.main, long_histories.main):
        with pytest.raises(SystemExit, match="is missing; set VARSERVE_REFERENCE_DIR"):
            command([])


def test_a_kept_backtest_is_reused_only_for_the_same_inputs_and_code(monkeypatch, tmp_path):
    closes = shipped_closes()[["SPX", "NASDAQ"]].dropna().iloc[-300:]

    def run(closes, window=250):
        prices = price_series(closes)
        spec, start = {"preset": "hs", "window": window}, start_of_last(5, prices)
        book = equal_weights(prices)
        return Runner(tmp_path).backtest(spec, prices, book, [0.99], start=start, refit_every=1)

    first = run(closes)
    assert run(closes, window=100) != first
    assert run(closes**2) != first
    monkeypatch.setattr(runner_module, "backtest", lambda *_, **__: pytest.fail("computed again"))
    assert run(closes) == first
    monkeypatch.setattr(runner_module, "_code_digest", lambda: b"changed")
    with pytest.raises(pytest.fail.Exception, match="computed again"):
        run(closes)


def test_the_average_is_of_var_and_es_at_each_level():
    days = [
        Day(
            day_number(0), -1.0, (LevelForecast(0.975, x, 2 * x), LevelForecast(0.99, 3 * x, 4 * x))
        )
        for x in (1.0, 2.0, 6.0)
    ]
    expected = (LevelForecast(0.975, 3.0, 6.0), LevelForecast(0.99, 9.0, 12.0))
    assert long_histories.average(days) == Day(day_number(0), -1.0, expected)


def test_models_are_judged_against_hs_and_fhs():
    pnl, volatility = market(0, 3000)
    volatilities = {"hs": 3 * volatility, "fhs": 1.5 * volatility, "true": volatility}
    results = {name: normal_days(pnl, one, [0.975, 0.99]) for name, one in volatilities.items()}
    hs, fhs, true = long_histories.judge(results).values()
    assert true.against_hs < fhs.against_hs < hs.against_hs == 1
    assert Summary.of([hs, fhs, true]).pass_kupiec == 1
    rival, ratio, *sides = richer_models.against([results], "true", "fhs")
    assert (rival, ratio) == ("fhs", f"{true.against_hs / fhs.against_hs:.3f}")
    assert sides == ["1 (1)", "0 (0)"]


@pytest.mark.parametrize(
    ("passes", "ratio", "met"), [(13, 0.81, True), (12, 0.8, False), (14, 0.811, False)]
)
def test_the_default_must_meet_every_part_of_its_target(passes, ratio, met):
    assert default_model.meets_target(passes, ratio) is met


def test_the_simulated_correct_model_is_correct():
    days = size_and_power.simulate(0, 100_000, 1.0)
    beyond = [-day.pnl / day.forecasts[0].es for day in days if -day.pnl > day.forecasts[0].var]
    # About three standard errors each.
    assert len(beyond) == pytest.approx(2500, abs=150)
    assert np.mean(beyond) == pytest.approx(1, abs=0.025)
