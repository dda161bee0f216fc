"""The cumulative loss over several days."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from tests.books import BOOK, VALUES, composed, factor_returns, fitted, named, shipped_returns
from varcore import PRESETS, Returns, VarError, resolve_spec
from varcore.attribution import attribute, worst_scenarios
from varcore.models.horizons import horizon_draws, horizon_method
from varcore.models.horizons.cumulative import AssetPaths

PORTFOLIO, HISTORICAL = {"kind": "portfolio"}, {"kind": "historical"}
ONE = {"S000": 1.0}


@cache
def fit_of(name):
    return fitted({"preset": name, "paths": 20_000}, shipped_returns().last(400), BOOK)


def codes(losses):
    return [notice.code for notice in losses.notices]


def spx(*, absolute=True):
    """As changes in points by default, so that P&L is the plain sum that formulas describe."""
    values = shipped_returns().last(1000).values[:, 1:2]
    return Returns(("S000",), values, {"S000"} if absolute else set())


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_has_a_horizon_that_can_be_attributed(name):
    fit = fit_of(name)
    forecast = fit.forecast(4)
    losses = forecast.losses(BOOK)
    risk = losses.risk(0.99)
    assert 1.5 < risk.var / fit.forecast().losses(BOOK).risk(0.99).var < 2.5
    assert fit.forecast(4).losses(BOOK).risk(0.99) == risk
    (found,) = attribute(forecast, BOOK, [0.99])
    assert VALUES @ list(found.marginal_var.values()) == pytest.approx(risk.var, rel=1e-10)
    assert VALUES @ list(found.marginal_es.values()) == pytest.approx(risk.es, rel=1e-10)
    assert "4 " in horizon_method(fit.estimates.spec, 3, 4)
    if name != "normal":
        (worst,) = worst_scenarios(forecast, BOOK, 1)
        assert sum(worst.pnl_by_symbol.values()) == pytest.approx(-worst.loss)
        assert worst.loss == losses.losses.max()
        assert (worst.days_ago is None) == (name != "fhs-adaptive")  # Its paths are real days.


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in PRESETS
        if PRESETS[name].spec.dependence.kind not in ("portfolio", "adaptive")
    ],
)
def test_the_first_day_of_the_paths_is_the_one_day_forecast(name):
    fit = fit_of(name)
    found = fit.estimates
    paths = AssetPaths(found.spec, fit.margins, fit.dependence, found.revaluation, None, None)
    first, expected = (one.losses(BOOK) for one in (paths.forecast(1), fit.forecast()))
    # Monte Carlo error on both sides, and full revaluation against a linear closed form.
    assert first.risk(0.95).es == pytest.approx(expected.risk(0.95).es, rel=0.06)


@pytest.mark.parametrize(
    "name", ["fhs", "hs-ewma", "dcc-t", "bekk-t", "gogarch", "copula-t-dynamic"]
)
def test_twins_and_flat_series_show_no_risk(name):
    returns = named(shipped_returns().last(300).values[:, [1, 1, 2, 0]] * [1, 1, 1, 0])
    hedge = {"S000": 1e6, "S001": -1e6, "S003": 1e6}
    for sample, book in ((returns, hedge), (named(returns.values[:, 3:]), ONE)):
        forecast = fitted({"preset": name, "paths": 1000}, sample, book).forecast(5)
        assert forecast.losses(book).risk(0.99).es == pytest.approx(0, abs=0.1)
        assert attribute(forecast, book, [0.99])


def test_independent_normal_days_follow_the_square_root_of_time():
    sample = shipped_returns().last(1000)
    pnl = sample.values @ VALUES
    expected = stats.norm.ppf(0.99) * pnl.std(ddof=1) * 5 - 25 * pnl.mean()
    exact = fitted("normal", sample).forecast(25).losses(BOOK).risk(0.99)
    assert exact.var == pytest.approx(expected, rel=1e-10)
    in_points = replace(sample, absolute=frozenset(BOOK))
    for spec in (
        "normal-mc",
        "copula-gaussian-normal",
        composed(PORTFOLIO, "constant constant normal"),
    ):
        risk = fitted(spec, in_points, BOOK).forecast(25).losses(BOOK).risk(0.99)
        assert abs(risk.var - expected) < 3 * risk.var_standard_error < 0.02 * expected


def test_two_days_of_history_worked_by_hand():
    """One day in five loses 10%: two lose 19% with probability 0.04, and 10% with 0.32."""
    returns = named(np.log(np.tile([0.9, 1, 1, 1, 1], 20))[:, None])
    losses = fitted("hs", returns).forecast(2).losses({"S000": 100.0})
    assert (losses.risk(0.99).var, losses.risk(0.9).var) == pytest.approx((19, 10))
    assert losses.risk(0.9).es == pytest.approx(0.4 * 19 + 0.6 * 10, rel=0.01)
    assert codes(losses) == ["large_drift"]
    aged = fitted({"preset": "hs-age", "decay": 0.5}, returns).forecast(2).losses({"S000": 100.0})
    assert aged.cdf(5) == pytest.approx((30 / 31) ** 2, abs=0.003)


@pytest.mark.parametrize("dependence", [PORTFOLIO, {"kind": "ccc"}])
def test_the_variance_follows_the_garch_term_structure(dependence):
    fit = fitted(composed(dependence), spx(), ONE)
    (margin,) = fit.estimates.margins.values()
    sample = spx().values[:, 0]
    alpha, beta = margin.parameters["alpha"], margin.parameters["beta"]
    scale = sample.std() / 0.02 if dependence == PORTFOLIO else 1
    level = margin.parameters["omega"] * scale**2 / (1 - alpha - beta)
    first = fit.forecast().losses(ONE).variance
    expected = (level + (alpha + beta) ** np.arange(25) * (first - level)).sum()
    assert abs(expected / (25 * first) - 1) > 0.2
    assert fit.forecast(25).losses(ONE).variance == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("method", ["simulation", "bootstrap"])
@pytest.mark.parametrize("level", ["assets", "portfolio"])
def test_ten_day_var_matches_archs_paths(method, level):
    dependence = {"simulation": {"kind": "ccc"}, "bootstrap": HISTORICAL}[method]
    parts = "constant gjr " + {"simulation": "normal", "bootstrap": "empirical"}[method]
    fit = fitted(composed(PORTFOLIO if level == "portfolio" else dependence, parts), spx(), ONE)
    theirs = arch_model(100 * spx().values[:, 0], o=1).fit(disp="off")
    rng = np.random.RandomState(0)
    paths = theirs.forecast(
        horizon=10, method=method, simulations=100_000, rng=rng.standard_normal, random_state=rng
    )
    expected = -np.quantile(paths.simulations.values[-1].sum(axis=1), 0.01) / 100
    risk = fit.forecast(10).losses(ONE).risk(0.99)
    assert abs(risk.var - expected) < 3 * 2**0.5 * risk.var_standard_error < 0.05 * expected


def test_an_ewma_keeps_its_variance_though_its_residuals_are_too_large():
    fit = fitted({"preset": "hs-ewma", "paths": 50_000}, spx(), ONE)
    first = fit.forecast().losses(ONE).variance
    assert fit.forecast(60).losses(ONE).variance == pytest.approx(60 * first, rel=0.06)


def test_an_autoregression_carries_each_day_into_the_next():
    shocks = np.random.default_rng(0).normal(0, 0.01, (1001, 2))
    shocks[1:, 1] += 0.8 * shocks[:-1, 0]
    spec = composed({"kind": "sample", "autoregression": True}, "constant constant normal")
    fit = fitted(spec, named(shocks[1:]))
    a, factor = np.array(fit.estimates.autoregression.coefficients), fit.forecast().factor
    responses = [np.eye(2), np.eye(2) + a, np.eye(2) + a + a @ a]
    expected = sum(np.sum((factor @ one.T @ [1, 1]) ** 2) for one in responses)
    found = fit.forecast(3).losses({"S000": 1.0, "S001": 1.0}).variance
    assert found == pytest.approx(expected, rel=0.015)


def test_the_order_of_columns_does_not_change_a_bootstrap():
    sample = shipped_returns().last(400)
    turned = Returns(sample.symbols[::-1], sample.values[:, ::-1])
    for name in ("fhs", "hs-dcc"):
        fit = fitted({"preset": name, "paths": 20_000}, turned)
        expected = fit_of(name).forecast(5).losses(BOOK).risk(0.99).var
        assert fit.forecast(5).losses(BOOK).risk(0.99).var == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["hs-ewma", "garch-normal"])
def test_portfolio_level_marginals_follow_a_refit(name):
    sample, spec = shipped_returns().last(1000), {"preset": name, "paths": 20_000}

    def es(book):
        return fitted(spec, sample, book).forecast(10).losses(book).risk(0.975).es

    slopes = [(es({**BOOK, s: x + 100}) - es({**BOOK, s: x - 100})) / 200 for s, x in BOOK.items()]
    (found,) = attribute(fitted(spec, sample, BOOK).forecast(10), BOOK, [0.975])
    assert list(found.marginal_es.values()) == pytest.approx(slopes, abs=0.1 * max(slopes))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["fhs", "fhs-portfolio"])
def test_explosive_paths_are_capped_with_a_warning(name):
    short = {"S000": -1.0}
    fit = fitted({"preset": name, "paths": 1000}, spx(absolute=False), short)
    margins = {
        key: replace(one, parameters={**one.parameters, "alpha": 30.0})
        for key, one in fit.estimates.margins.items()
    }
    forecast = replace(fit.estimates, margins=margins).run(spx(absolute=False)).forecast(250)
    losses = forecast.losses(short)
    assert "explosive_paths" in codes(losses)
    assert 1 < losses.risk(0.99).es < 1000


def test_an_explosive_bekk_is_capped_too():
    fit = fitted({"preset": "bekk-normal", "paths": 500}, spx())
    fit = replace(fit, dependence=replace(fit.dependence, a=np.array([[30.0]])))
    losses = fit.forecast(250).losses(ONE)
    assert "explosive_paths" in codes(losses)
    assert np.isfinite(losses.variance)


def test_default_paths_give_way_to_a_wide_book_and_others_do_not():
    fit = fitted("hs", factor_returns(250, 417))
    forecast = fit.forecast(10)
    assert "paths_reduced" in codes(forecast.losses(ONE))
    assert horizon_draws(fit.estimates.spec, 417, 10) == forecast.gains.size * 10 == 9000 * 4170
    assert horizon_draws(fit.estimates.spec, 417, 250) == 5000 * 417 * 250
    assert horizon_draws(resolve_spec({"preset": "hs", "paths": 50_000}), 417, 10) == 50_000 * 4170
    assert horizon_draws(resolve_spec("gjr-skewt"), 417, 10) == 100_000 * 10
    assert horizon_draws(resolve_spec("normal"), 417, 10) == 0


@pytest.mark.parametrize(
    ("name", "width", "words"),
    [
        ("normal", 3, "exact sum of 10 independent normal days"),
        ("hs", 3, "10 independent days, bootstrapped"),
        ("fhs", 3, "with volatility evolving"),
        ("dcc-t", 10, "correlations evolve"),
        ("dcc-t", 11, "correlations take their expected course"),
        ("ewma-t", 11, "correlations are held"),
        ("harris-normal", 3, "correlations are held"),
        ("copula-t-dynamic", 2, "degrees of freedom are held"),
        ("gjr-skewt", 3, "as if each position kept its value"),
    ],
)
def test_the_method_says_what_moves_and_what_is_held(name, width, words):
    assert words in horizon_method(resolve_spec(name), width, 10)


@pytest.mark.parametrize("days", [0, 251, 2.5])
def test_other_horizons_are_refused(days):
    with pytest.raises(VarError, match="whole number from 1 to 250"):
        fit_of("hs").forecast(days)
