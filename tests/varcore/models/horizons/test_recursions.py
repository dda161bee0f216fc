"""A path moves as the fit itself would, had the path's returns happened."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.books import composed, covariance_of, factor_returns, fitted, named, shipped_returns
from varcore.margins.paths import MarginPaths

ARMA = {"kind": "arma", "ar": [1, 3], "ma": [2]}


@pytest.mark.parametrize(
    "margin",
    [
        {"volatility": {"kind": "constant"}},
        {"volatility": {"kind": "ewma", "decay": 0.9}},
        {"volatility": {"kind": "arch", "q": 3}},
        {"volatility": {"kind": "gjr"}},
        {"volatility": {"kind": "sv"}, "innovations": {"kind": "t"}},
        {"volatility": {"kind": "gjr", "p": 2, "q": 3}, "mean": ARMA},
        {"volatility": {"kind": "egarch", "p": 2, "q": 2}},
    ],
)
def test_margins_step_as_their_filters_do(margin):
    values = shipped_returns().last(500).values * [1, 0, 1]
    fit = fitted({"margin": margin, "dependence": {"kind": "ccc"}}, named(values))
    margins = list(fit.margins.values())
    z = np.random.default_rng(0).standard_normal((8, 3, 2))
    z[2, 2, 1] = -17
    paths = MarginPaths(margins, 2)
    returns = np.array([paths.step(day) for day in z])
    for row, path in np.ndindex(3, 2):
        after, shocks = margins[row].filter(returns[:, row, path])
        assert_allclose(shocks.residuals, shocks.volatilities * z[:, row, path], rtol=1e-9)
        assert paths.volatilities[row, path] == pytest.approx(after.volatility, rel=1e-9)
        assert paths.means[row, path] == pytest.approx(after.mean, rel=1e-9)


@pytest.mark.parametrize(
    "spec",
    ["dcc-normal", "adcc-normal", composed({"kind": "dcc-tse-tsui"}), "ewma-normal", "bekk-normal"],
)
def test_covariances_step_as_their_filters_do(spec):
    """With a twin, which makes every matrix singular."""
    fit = fitted(spec, named(shipped_returns().last(1000).values[:, [0, 1, 1, 2]]))
    paths = MarginPaths(list(fit.margins.values()), 100_000)
    covariance = fit.dependence.covariances(fit.margins)(paths)
    before = covariance_of(fit)
    for day in ([4.0, -3, -3, 2], [-3.0, 2, 2, -4], [3.0, -3, -3, 3]):
        z = np.array(day)[:, None].repeat(paths.paths, axis=1)
        covariance.observe(z)
        fit = fit.filter(named(paths.step(z)[:, :1].T))
    drawn = np.cov(covariance.draw(np.random.default_rng(0)) * paths.volatilities)
    expected = covariance_of(fit)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    # Four standard errors of a variance from this many draws.
    assert np.abs((drawn - expected) / scale).max() < 0.018
    book = np.array([1.0, -2, 0.5, 3])
    leaning = covariance.times(book * paths.volatilities[:, 0])[:, 0] * paths.volatilities[:, 0]
    assert_allclose(leaning, expected @ book, rtol=1e-6)
    assert np.abs(before - expected).max() > 0.1 * scale.min()


def days_of(fit, count, paths=50_000):
    block = MarginPaths(list(fit.margins.values()), paths)
    return list(islice(fit.dependence.source(fit.margins)(np.random.default_rng(0), block), count))


@pytest.mark.parametrize("name", ["dcc-normal", "hs-dcc"])
def test_a_wide_dcc_returns_to_its_long_run_correlation(name):
    rng = np.random.default_rng(0)
    market = rng.standard_normal((600, 1)) * (1 + np.sin(np.arange(600) / 40 + 2.5))[:, None]
    returns = named(0.01 * (market + rng.standard_normal((600, 11))))
    found = fitted("dcc-normal", returns)
    a, b, target = (found.estimates.dependence.parameters[key] for key in ("a", "b", "correlation"))
    first = covariance_of(found)
    first = first[0, 1] / np.sqrt(first[0, 0] * first[1, 1])
    assert abs(first - target[0][1]) > 0.1
    days = days_of(fitted(name, returns), 41, paths=20_000)
    change = np.corrcoef(days[40])[0, 1] - np.corrcoef(days[0])[0, 1]
    assert change == pytest.approx((1 - (a + b) ** 40) * (target[0][1] - first), abs=0.025)


@pytest.mark.parametrize("width", [2, 3])
def test_a_moving_copula_answers_to_the_paths_own_first_day(width):
    """The paths whose first day was near a given one go on as the fit does after that day."""
    dependence = {"kind": "copula", "dynamics": "auto"}
    values = shipped_returns().last(1000).values[:, :width]
    fit = fitted(composed(dependence, "zero garch normal"), named(values))
    first, second = days_of(fit, 2, paths=400_000)
    apart = np.argsort(np.abs(stats.norm.cdf(first[0]) - stats.norm.cdf(first[1])))[-8000:]
    volatilities = np.array([one.volatility for one in fit.margins.values()])
    expected = [
        fit.filter(named(first[:, path][None] * volatilities)).dependence.copula
        for path in apart[::40]
    ]
    rng = np.random.default_rng(1)
    scores = stats.norm.ppf(np.hstack([copula.sample(rng, 200) for copula in expected]))
    found = np.corrcoef(second[:, apart])[0, 1]
    assert found == pytest.approx(np.corrcoef(scores)[0, 1], abs=0.006)
    assert abs(found - np.corrcoef(second)[0, 1]) > 0.012


def test_whole_days_are_drawn():
    returns = factor_returns(100, 4)
    (day,) = days_of(fitted("hs", returns), 1, paths=500)
    z = returns.values / np.sqrt((returns.values**2).mean(axis=0))
    assert np.abs(day.T[:, None] - z).max(axis=2).min(axis=1).max() < 1e-12
