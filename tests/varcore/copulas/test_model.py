import json
import tracemalloc
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.reference import shipped_closes
from tests.varcore.copulas.simulated import codes, elliptical_scores, factor_correlation
from varcore import PRESETS, Estimates, Returns, estimate, resolve_spec
from varcore.errors import InvalidSpecError

FAMILIES = ["gaussian", "t", "clayton", "gumbel", "frank"]
COPULAS = [(family, "constant") for family in FAMILIES] + [("gaussian", "auto"), ("t", "auto")]
PLAIN = {"volatility": {"kind": "constant"}}


@cache
def real():
    """NASDAQ, S&P 500 and WTI."""
    closes = shipped_closes()[["NASDAQ", "SPX", "WTI"]].dropna()
    return np.diff(np.log(closes.values), axis=0)[2300:2720]


def returns_of(values):
    symbols = tuple(f"S{column:03}" for column in range(values.shape[1]))
    return Returns(symbols, np.array(values, order="C"))


def spec(family, dynamics="constant", margin=PLAIN, fitted_on="margins", **fields):
    choices = {"family": {"kind": family}, "dynamics": dynamics, "fitted_on": fitted_on}
    dependence = {"kind": "copula", **choices}
    return {"margin": margin, "dependence": dependence, "window": "all", "paths": 5000, **fields}


def var(fit, values, confidence=0.99):
    book = dict(zip(fit.estimates.symbols, values, strict=True))
    return fit.forecast().losses(book).risk(confidence).var


def scenarios(fit):
    return fit.forecast().gains


@pytest.mark.parametrize("book", [[1, 1, 1], [1, -1, 0]])
def test_a_gaussian_copula_on_normal_margins_is_the_multivariate_normal(book):
    # Small returns, so that a full revaluation is as good as linear.
    values = real() / 1000
    fit = estimate({"preset": "copula-gaussian-normal", "paths": 400_000}, returns_of(values))
    pnl = values @ book
    # The Monte Carlo error of this quantile is 0.25%.
    expected = -pnl.mean() - pnl.std(ddof=1) * stats.norm.ppf(0.01)
    assert var(fit, book) == pytest.approx(expected, rel=0.01)
    margins = stats.norm(values.mean(axis=0), values.std(axis=0, ddof=1)).logpdf(values).sum()
    joint = stats.multivariate_normal(values.mean(axis=0), np.cov(values.T)).logpdf(values).sum()
    assert fit.estimates.dependence.log_likelihood == pytest.approx(joint - margins, abs=0.01)


def test_a_t_copula_on_t_margins_of_the_same_dof_is_the_multivariate_t():
    margin = {**PLAIN, "innovations": {"kind": "t"}}
    fit = estimate(spec("t", margin=margin, dof=4.0, paths=400_000), returns_of(real() / 1000))
    parameters = fit.estimates.dependence.parameters
    assert parameters["nu"] == 4
    means, volatilities = np.array([(one.mean, one.volatility) for one in fit.margins.values()]).T
    scale = np.sqrt(volatilities @ parameters["correlation"] @ volatilities * (4 - 2) / 4)
    # The Monte Carlo error of this quantile is 0.5%.
    expected = -means.sum() - scale * stats.t.ppf(0.01, 4)
    assert var(fit, [1, 1, 1]) == pytest.approx(expected, rel=0.02)


def test_a_jump_of_many_standard_deviations_counts_in_full_and_is_said():
    values = real()[:, :2].copy()
    values[100, 0] = 0.9
    found = estimate(spec("gaussian"), returns_of(values)).estimates.dependence
    assert_allclose(found.parameters["correlation"], np.corrcoef(values.T), atol=2e-3)
    assert codes(found) == ["margin_outlier"]


def test_a_fit_on_ranks_is_that_of_ranks_over_n_plus_1_with_ties_averaged():
    values = real()[:, :2].round(3)
    found = estimate(spec("clayton", fitted_on="ranks"), returns_of(values)).estimates.dependence
    u, v = (stats.rankdata(values, axis=0) / (len(values) + 1)).T
    theta = found.parameters["theta"]
    density = (
        (1 + theta) * (u * v) ** (-1 - theta) * (u**-theta + v**-theta - 1) ** (-2 - 1 / theta)
    )
    assert found.log_likelihood == pytest.approx(np.log(density).sum(), abs=1e-8)


def test_clayton_joins_falls_and_gumbel_joins_rises():
    values = real()[:, 1:]
    values = values - values.mean(axis=0)
    clayton, gumbel = (
        estimate(spec(family, paths=50_000), returns_of(values / 100)) for family in FAMILIES[2:4]
    )
    assert var(clayton, [1, 1]) > 1.05 * var(clayton, [-1, -1])
    assert var(gumbel, [-1, -1]) > 1.05 * var(gumbel, [1, 1])


def test_margins_and_copulas_compose():
    margin = {
        "mean": {"kind": "arma", "ma": [1, 2]},
        "volatility": {"kind": "egarch"},
        "innovations": {"kind": "evt"},
    }
    fit = estimate(spec("clayton", margin=margin, paths=200_000), returns_of(real()))
    own = fit.margins["S002"]
    expected = -np.expm1(own.mean + own.volatility * own.innovations().quantile(0.01))
    assert var(fit, [0, 0, 1]) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("fitted_on", ["margins", "ranks"])
def test_a_dynamic_fit_is_the_same_by_day_at_once_and_after_storage(width, fitted_on):
    returns = returns_of(real()[:, :width])
    fit = estimate(spec("t", "auto", fitted_on=fitted_on), returns[:400])
    parameters = fit.estimates.dependence.parameters
    assert parameters["dynamics"] == ("fantazzini" if width == 2 else "dcc")
    before, by_day = scenarios(fit), fit.filter(returns[:0])
    for day in range(400, len(returns)):
        by_day = by_day.filter(returns[day : day + 1])
    stored = Estimates.from_dict(json.loads(json.dumps(fit.estimates.to_dict(), sort_keys=True)))
    assert_allclose(scenarios(by_day), scenarios(fit.filter(returns[400:])), rtol=0, atol=1e-12)
    assert_allclose(scenarios(by_day), scenarios(stored.run(returns)), rtol=0, atol=1e-12)
    assert_array_equal(scenarios(stored.run(returns[:400])), before)
    assert_array_equal(scenarios(fit), before)
    # The margins are constant, so only the copula can have moved.
    assert not np.allclose(scenarios(by_day), before)


def test_a_crash_that_drives_a_moving_nu_towards_2_is_said():
    values = np.random.default_rng(0).standard_t(5, (500, 1)) / 100
    margin = {**PLAIN, "innovations": {"kind": "t", "moving": True}}
    fit = estimate(spec("gaussian", margin=margin), returns_of(values))
    assert codes(fit.filter(returns_of(np.zeros((1, 1)))).forecast()) == []
    slope = fit.estimates.margins["S000"].parameters["nu_slope"]
    shaken = fit.filter(returns_of(np.array([[-5 / slope]])))
    assert codes(shaken.forecast()) == ["extreme_shape"]


def test_the_seed_decides_the_scenarios():
    one, same, other = (estimate(spec("t", seed=n), returns_of(real())) for n in (1, 1, 2))
    assert_array_equal(scenarios(one), scenarios(same))
    assert not np.allclose(scenarios(one), scenarios(other))


@pytest.mark.parametrize(("family", "dynamics"), COPULAS)
def test_one_asset_has_the_quantile_of_its_margin(family, dynamics):
    values = real()[:, :1]
    fit = estimate(spec(family, dynamics, paths=200_000), returns_of(values))
    expected = -np.expm1(stats.norm.ppf(0.01, values.mean(), values.std(ddof=1)))
    assert var(fit, [1]) == pytest.approx(expected, rel=0.015)
    assert fit.estimates.dependence.free_parameters == 0


@pytest.mark.parametrize(("family", "dynamics"), COPULAS)
def test_twins_constants_and_pegs_leave_the_rest_of_the_book_alone(family, dynamics):
    pair = real()[:, 1:]
    peg = np.where(np.arange(len(pair)) % 40 == 0, pair[:, 0] / 100, 0)
    book = np.column_stack([pair, pair[:, 0], -pair[:, 1], np.zeros(len(pair)), peg])
    alone, fit = (estimate(spec(family, dynamics), returns_of(one)) for one in (pair, book))
    found = fit.estimates.dependence
    assert codes(found)[:2] == ["singular_covariance", "assumed_independent"]
    assert found.free_parameters == alone.estimates.dependence.free_parameters
    assert found.log_likelihood is None
    assert var(fit, [1, 1, 0, 0, 5, 0]) == pytest.approx(var(alone, [1, 1]))
    assert var(fit, [1, 0, -1, 0, 0, 0]) == pytest.approx(0, abs=1e-12)
    assert var(fit, [0, 0, 0, 0, 0, 1]) > 0
    log_returns = np.log1p(scenarios(fit))
    assert_allclose(log_returns[:, 3], -log_returns[:, 1], atol=1e-9)
    stored = Estimates.from_dict(json.loads(json.dumps(fit.estimates.to_dict(), allow_nan=False)))
    assert_array_equal(scenarios(stored.run(returns_of(book))), scenarios(fit))


@pytest.mark.parametrize(("family", "dynamics"), [*COPULAS[:2], COPULAS[-1]])
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_a_near_twin_keeps_the_risk_of_its_hedge(family, dynamics, noise):
    values = np.random.default_rng(0).normal(0, 1e-4, (500, 3))
    values[:, 1] = values[:, 0] + noise * values[:, 1]
    fit = estimate(spec(family, dynamics), returns_of(values))
    assert var(fit, [1, -1, 0]) == pytest.approx(2.326e-4 * noise, rel=0.2)


@pytest.mark.parametrize(("family", "dynamics"), [*COPULAS[:2], COPULAS[-1]])
def test_a_cross_rate_beside_both_its_legs_keeps_its_risk_and_is_said(family, dynamics):
    values = np.random.default_rng(0).normal(0, 1e-4, (500, 3))
    values[:, 2] = values[:, 0] - values[:, 1]
    fit = estimate(spec(family, dynamics, paths=50_000), returns_of(values))
    assert "singular_covariance" in codes(fit.estimates.dependence)
    assert fit.estimates.dependence.log_likelihood is None
    pnl = values @ [1, 0, 1]
    assert var(fit, [1, 0, 1]) == pytest.approx(2.326 * pnl.std() - pnl.mean(), rel=0.05)


@pytest.mark.parametrize(("family", "dynamics"), [*COPULAS[:2], COPULAS[-1]])
def test_more_assets_than_days_are_shrunk_without_losing_their_common_risk(family, dynamics):
    truth = 0.6 * np.eye(130) + 0.4
    values = elliptical_scores(np.random.default_rng(0), truth, None, 100) / 1e4
    fit = estimate(spec(family, dynamics), returns_of(values))
    pnl = values.sum(axis=1)
    assert var(fit, [1] * 130) == pytest.approx(2.326 * pnl.std() - pnl.mean(), rel=0.1)
    assert codes(fit.estimates.dependence)[:2] == ["covariance_shrunk", "composite_likelihood"]


def test_an_archimedean_copula_needs_no_repair_for_more_assets_than_days():
    rng = np.random.default_rng(0)
    clayton = 1 / (1 + rng.exponential(size=(100, 130)) / rng.exponential(size=(100, 1)))
    found = estimate(spec("clayton"), returns_of(stats.norm.ppf(clayton) / 100)).estimates
    assert found.dependence.parameters["theta"] == pytest.approx(1, rel=0.3)
    assert found.dependence.notices == ()


def test_a_t_copula_of_500_assets_is_recovered_in_under_a_gigabyte():
    truth = factor_correlation(500)
    values = elliptical_scores(np.random.default_rng(0), truth, 6, 1000) / 1e4
    fit = estimate("copula-t-normal", returns_of(values), standard_errors=False)
    # The scenarios are by far the largest arrays.
    tracemalloc.start()
    try:
        losses = fit.forecast().losses(dict.fromkeys(fit.estimates.symbols, 1.0))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    found = fit.estimates.dependence
    assert peak < 0.3e9
    assert found.parameters["nu"] == pytest.approx(6, abs=1)
    assert np.abs(found.parameters["correlation"] - truth).mean() < 0.03
    assert "composite_likelihood" in codes(found)
    assert codes(losses) == ["paths_reduced"]
    days = elliptical_scores(np.random.default_rng(1), truth, 6, 4000).sum(axis=1) / 1e4
    assert losses.risk(0.95).var == pytest.approx(np.quantile(-days, 0.95), rel=0.1)


def test_a_book_beyond_the_limit_is_refused():
    with pytest.raises(InvalidSpecError, match="at most 500 assets"):
        estimate("copula-t-dynamic", returns_of(np.zeros((100, 501))))


def test_an_archimedean_copula_cannot_move():
    with pytest.raises(InvalidSpecError, match="correlation, which the frank copula does not"):
        resolve_spec(spec("frank", "auto"))


def test_dof_sets_whatever_has_degrees_of_freedom():
    both = resolve_spec({"preset": "copula-t-gjr", "dof": 5})
    assert both.dependence.family.dof == both.margin.innovations.dof == 5
    assert resolve_spec({"preset": "copula-gaussian-gjr", "dof": 5}).margin.innovations.dof == 5
    with pytest.raises(InvalidSpecError, match="has a dof"):
        resolve_spec({"preset": "copula-clayton-normal", "dof": 5})


def test_each_preset_has_the_parts_that_its_name_promises():
    innovations = {"gjr": "skewt", "dynamic": "skewt", "factor": "skewt", "sv": "t"}
    names = [name for name in PRESETS if name.startswith("copula-")]
    assert len(names) == 18
    for name in names:
        _, family, suffix = name.split("-")
        found = PRESETS[name].spec
        assert found.dependence.family.kind == family
        assert found.margin.innovations.kind == innovations.get(suffix, suffix)
        assert (found.dependence.dynamics == "auto") == (suffix == "dynamic")
