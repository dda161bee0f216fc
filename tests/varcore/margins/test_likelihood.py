import numpy as np
import pytest
from arch.univariate import SkewStudent as ArchSkewStudent
from numpy.testing import assert_allclose
from scipy import stats

from tests.varcore.margins.cases import (
    SPECS,
    fit,
    forecast_log_likelihood,
    margin_spec,
    real_returns,
)
from varcore.margins.densities import hansen
from varcore.margins.likelihood import FirstOrderLikelihood, Likelihood, likelihood_of, parts_of
from varcore.margins.margin import Margin
from varcore.margins.tails import pareto_likelihood
from varcore.numerics.inference import jacobian


def somewhere(parts):
    """A feasible point at which no coefficient is zero."""
    theta = np.concatenate(
        [
            parts.mean.guess(np.ones(2)) / 10,
            parts.volatility.guesses()[0],
            parts.innovations.guess(),
        ]
    )
    return 0.8 * theta + np.linspace(0.02, 0.04, len(theta))


@pytest.mark.parametrize("name", [name for name in SPECS if name != "ewma"])
@pytest.mark.parametrize("crash", [0, -40])
def test_scores_are_the_derivatives_of_the_likelihood(name, crash):
    returns = 100 * real_returns()[:300]
    returns[150] += crash
    likelihood = likelihood_of(SPECS[name], returns)
    theta = somewhere(likelihood.parts)
    numerical = jacobian(lambda x: np.array([likelihood(x)[0]]), theta, np.full(len(theta), 1e-6))
    assert_allclose(likelihood(theta)[1].sum(axis=1), numerical[0], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("mean", ["zero", "constant"])
@pytest.mark.parametrize("volatility", ["garch", "gjr", "egarch"])
@pytest.mark.parametrize("start", ["backcast", "sample"])
@pytest.mark.parametrize(
    "innovations",
    ["normal", "skewnormal", "t", "skewt", {"kind": "t", "dof": 5}, {"kind": "skewt", "dof": 5}],
    ids=str,
)
def test_the_first_order_kernels_agree_with_the_joined_parts(mean, volatility, start, innovations):
    spec = margin_spec(mean, {"kind": volatility, "start": start}, innovations)
    returns = 100 * real_returns()[:301]
    returns[150] -= 40
    fused, joined = likelihood_of(spec, returns), Likelihood(spec, returns)
    assert isinstance(fused, FirstOrderLikelihood)
    theta = somewhere(joined.parts)
    for ours, expected in zip(fused(theta), joined(theta), strict=True):
        assert_allclose(ours, expected, rtol=1e-10, atol=1e-11)


def test_the_t_density_is_scipys_at_any_size_of_shock():
    sizes, shape = np.geomspace(1e-9, 1e100, 2000), (np.array([4.0]), np.zeros(1))
    ours = [hansen(np.array([z]), *shape)[0] for z in sizes]
    assert_allclose(ours, stats.t(4, scale=0.5**0.5).logpdf(sizes), rtol=1e-14)
    assert hansen(np.array([np.inf]), *shape)[0] == -np.inf
    assert np.isnan(hansen(np.array([np.nan]), *shape)[0])


def test_each_score_belongs_to_its_own_day():
    returns = 100 * real_returns()[:200]
    longer, shorter = (Likelihood(SPECS["moving-t"], r) for r in (returns, returns[:-1]))
    # The start-up is the sample's; with it held equal, the two differ by the last day alone.
    shorter.start_variance = longer.start_variance
    theta = somewhere(longer.parts)
    last_day = jacobian(
        lambda x: np.array([longer(x)[0] - shorter(x)[0]]), theta, np.full(len(theta), 1e-6)
    )
    assert_allclose(longer(theta)[1][:, -1], last_day[0], atol=1e-6)


@pytest.mark.parametrize("name", SPECS)
def test_reported_parameters_convert_back(name):
    parts = parts_of(SPECS[name])
    theta = somewhere(parts)
    assert_allclose(parts.unreport(parts.report(theta, 0.013), 0.013), theta, atol=1e-13)


@pytest.mark.parametrize("name", [n for n in SPECS if n not in ("hs", "fhs", "arma-evt", "sv-evt")])
def test_the_log_likelihood_is_that_of_the_daily_forecasts(name):
    """So that estimation on scaled returns and filtering on the caller's are one model."""
    returns = real_returns()[2000:2250]
    estimate = fit(SPECS[name], returns)
    total = forecast_log_likelihood(estimate, returns)
    assert total == pytest.approx(estimate.log_likelihood, abs=1e-4)


def test_moving_shapes_are_logistic_in_the_previous_residual():
    returns = real_returns()[:1000]
    estimate = fit(SPECS["moving-skewt"], returns)
    _, shocks = Margin.at_start(estimate).filter(returns)
    p, total = estimate.parameters, -np.log(shocks.volatilities).sum()
    for z, last in zip(shocks.standardized(), [0, *shocks.residuals], strict=False):
        nu = 2.05 + 27.95 / (1 + np.exp(-p["nu_intercept"] - p["nu_slope"] * last))
        decay = np.exp(-p["lambda_intercept"] - p["lambda_slope"] * last)
        shape = [nu, 0.99 * (1 - decay) / (1 + decay)]
        total += ArchSkewStudent().loglikelihood(shape, np.array([z]), np.ones(1))
    assert estimate.log_likelihood == pytest.approx(total, abs=1e-7)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 1e-7, 0.4])
def test_the_pareto_likelihood_and_scores_are_scipys(shape):
    excesses, theta = np.linspace(0, 3, 30), np.array([shape, 0.8])

    def each(x):
        return stats.genpareto.logpdf(excesses, x[0], scale=x[1])

    value, scores = pareto_likelihood(excesses, theta)
    assert value == pytest.approx(each(theta).sum(), abs=1e-10)
    assert_allclose(scores.T, jacobian(each, theta, np.full(2, 1e-6)), atol=1e-6)
