"""Diagnostics against what the same fit forecasts, which other code computes."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.books import BOOK, shipped_returns
from varcore import Returns, VarError, estimate
from varcore.diagnostics import diagnose

WINDOW, LATER = 300, 30
EXACT = ["normal", "t", "ewma-t", "ccc-t", "dcc-t", "bekk-normal", "harris-normal"]
# Scenarios are revalued fully, which moves their moments by a little; draws add their own noise.
REPLAYED = ["hs", "hs-age"]
SIMULATED = ["gogarch", "copula-gaussian-normal"]


@cache
def history():
    return shipped_returns().last(WINDOW + LATER)


def fitted(spec, returns=None):
    returns = history() if returns is None else returns
    if isinstance(spec, str):
        spec = {"preset": spec, "window": WINDOW, "paths": 200_000}
    return estimate(spec, returns[:WINDOW], exposures=BOOK, standard_errors=False)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [*((n, 1e-9) for n in EXACT), *((n, 0.02) for n in REPLAYED + SIMULATED)],
)
def test_the_last_day_has_the_moments_that_were_forecast_for_it(name, tolerance):
    fit, (first, _, third) = fitted(name), history().symbols
    forecast = fit.filter(history()[WINDOW:-1]).forecast()
    x, y, both = (
        forecast.losses(book).variance for book in ({third: 1}, {first: 1}, {third: 1, first: 1})
    )
    found = diagnose(fit.estimates, history(), [third, first])
    assert found.series[third].volatilities[-1] == pytest.approx(x**0.5, rel=tolerance)
    assert found.series[first].volatilities[-1] == pytest.approx(y**0.5, rel=tolerance)
    expected = (both - x - y) / 2 / (x * y) ** 0.5
    assert found.correlations[third, first][-1] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("width", [2, 3])
def test_a_moving_copula_shows_the_correlation_that_it_draws_from(width):
    returns = Returns(history().symbols[:width], history().values[:, :width])
    fit, pair = fitted("copula-gaussian-dynamic", returns), returns.symbols[-2:]
    gains = fit.filter(returns[WINDOW:-1]).forecast().gains
    scores = stats.norm.ppf(stats.rankdata(gains[:, -2:], axis=0) / (len(gains) + 1))
    found = diagnose(fit.estimates, returns, pair)
    assert found.correlations[pair][-1] == pytest.approx(np.corrcoef(scores.T)[0, 1], abs=0.01)


@pytest.mark.parametrize("name", ["hs", "fhs", "hs-dcc", "ewma-normal", "gogarch", "bekk-normal"])
def test_a_crash_changes_nothing_up_to_its_own_day(name):
    estimates, symbols = fitted(name).estimates, history().symbols
    crashed = history().values.copy()
    crashed[-10] = -0.2
    calm, shaken = (
        diagnose(estimates, Returns(symbols, values), symbols[:2])
        for values in (history().values, crashed)
    )
    before, after = (one.series[symbols[0]].volatilities for one in (calm, shaken))
    np.testing.assert_allclose(after[:-9], before[:-9], rtol=1e-12)
    assert after[-9] > before[-9]
    pair = symbols[:2]
    np.testing.assert_allclose(shaken.correlations[pair][:-9], calm.correlations[pair][:-9], 1e-12)


def test_a_portfolio_level_model_has_one_series_and_no_correlations():
    fit = fitted("garch-normal")
    found = diagnose(fit.estimates, history(), history().symbols)
    variance = fit.filter(history()[WINDOW:-1]).forecast().losses(BOOK).variance
    gross = sum(map(abs, BOOK.values()))
    assert found.series["portfolio"].volatilities[-1] * gross == pytest.approx(variance**0.5)
    assert not found.correlations
    assert "portfolio's own returns" in found.correlation_method


def test_fat_tails_bend_the_qq_plot_of_a_normal_model_but_not_of_a_t():
    returns = Returns(("A", "B"), stats.multivariate_t([0, 0], df=4).rvs(20_000, 1) / 100)
    gaps = {}
    for name in ("normal", "t"):
        estimates = estimate({"preset": name, "window": "all"}, returns).estimates
        points = diagnose(estimates, returns, ["A"]).series["A"].quantiles
        assert points.reference == "model"
        assert len(points.observed) <= 300
        # The 70th worst of 20,000, whose sampling error is about 3%.
        gaps[name] = points.observed[69] / points.expected[69]
    assert gaps["t"] == pytest.approx(1, abs=0.1)
    assert gaps["normal"] > 1.25


@pytest.mark.parametrize("name", ["fhs", "dcc-t", "bekk-t", "gogarch", "copula-t-dynamic"])
def test_a_flat_series_has_no_qq_plot_and_twins_move_together(name):
    a, b = history().values[:, :2].T
    returns = Returns(("A", "B", "FLAT", "TWIN"), np.column_stack([a, b, 0 * a, a]))
    found = diagnose(fitted(name, returns).estimates, returns, ["A", "FLAT", "TWIN"])
    assert found.series["FLAT"].quantiles is None
    assert found.series["FLAT"].volatilities[-1] == 0
    assert found.correlations["A", "FLAT"][-1] == pytest.approx(0, abs=1e-9)
    assert found.correlations["A", "TWIN"][-1] == pytest.approx(1, abs=1e-6)


def test_what_cannot_be_shown_is_explained():
    estimates, symbols = fitted("copula-clayton-normal").estimates, history().symbols
    found = diagnose(estimates, history(), symbols)
    assert not found.correlations
    assert "theta" in found.correlation_method
    with pytest.raises(VarError, match="does not cover GOLD"):
        diagnose(estimates, history(), ["GOLD"])
    with pytest.raises(VarError, match="fit the member"):
        diagnose(fitted({"combine": ["hs", "normal"]}).estimates, history(), symbols)
