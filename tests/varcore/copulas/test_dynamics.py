import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.varcore.copulas.simulated import codes, elliptical_scores, factor_correlation, survey_of
from varcore.copulas.dcc import DccCopula, fit_dcc
from varcore.copulas.fantazzini import Fantazzini, FantazziniLikelihood, fit_fantazzini
from varcore.dependence.density import Tails
from varcore.numerics.inference import jacobian

NAMES = ("rho_intercept", "rho_slope", "nu_intercept", "nu_slope")


def fantazzini_day(theta, gap):
    """Equations 2.15 and 2.16 as printed."""
    decay = np.exp(-(theta[0] + theta[1] * gap))
    rho = (1 - decay) / (1 + decay)
    nu = 2 + 98 / (1 + np.exp(-(theta[2] + theta[3] * gap))) if len(theta) > 2 else None
    return np.array([[1, rho], [rho, 1]]), nu


def fantazzini_scores(theta, n_days):
    rng, gap, days = np.random.default_rng(0), 0.25, []
    for _ in range(n_days):
        days.append(elliptical_scores(rng, *fantazzini_day(theta, gap), 1)[0])
        gap = np.ptp(stats.norm.cdf(days[-1]))
    return np.array(days)


def dcc_scores(target, a, b, nu, n_days):
    rng, q, days = np.random.default_rng(0), target, []
    for _ in range(n_days):
        days.append(elliptical_scores(rng, unit_diagonal(q), nu, 1)[0])
        q = (1 - a - b) * target + a * np.outer(days[-1], days[-1]) + b * q
    return np.array(days)


def unit_diagonal(q):
    inverse_root = np.diag(q.diagonal() ** -0.5)
    return inverse_root @ q @ inverse_root


def t_log_density(day, correlation, nu):
    x = stats.t.ppf(stats.norm.cdf(day), nu)
    return stats.multivariate_t.logpdf(x, shape=correlation, df=nu) - stats.t.logpdf(x, nu).sum()


@pytest.mark.parametrize("truth", [[2.0, -2.5], [2.0, -2.5, -4.0, 2.0]])
def test_fantazzinis_parameters_are_recovered(truth):
    scores = fantazzini_scores(truth, 3000)
    found = fit_fantazzini(Tails(student=len(truth) > 2), survey_of(scores))
    for name, value in zip(NAMES, truth, strict=False):
        assert abs(found.parameters[name] - value) < 3.5 * found.standard_errors[name]
    assert found.standard_errors["rho_slope"] < 0.25
    assert found.free_parameters == len(truth)


def test_fantazzinis_likelihood_and_forecast_use_only_the_day_before():
    scores = fantazzini_scores([2.0, -2.5, -4.0, 2.0], 200)
    found = fit_fantazzini(Tails(student=True), survey_of(scores))
    theta, gaps = [found.parameters[name] for name in NAMES], np.ptp(stats.norm.cdf(scores), axis=1)
    days = zip(scores, [gaps.mean(), *gaps[:-1]], strict=True)
    expected = sum(t_log_density(day, *fantazzini_day(theta, gap)) for day, gap in days)
    assert found.log_likelihood == pytest.approx(expected, abs=1e-7)
    correlation, nu = Fantazzini.at_start(found.parameters).filter(scores).next_day()
    assert_allclose(correlation, fantazzini_day(theta, gaps[-1])[0])
    assert nu == pytest.approx(fantazzini_day(theta, gaps[-1])[1])


@pytest.mark.parametrize("tails", [Tails(), Tails(True, 5.0), Tails(student=True)])
def test_fantazzinis_gradient_matches_differences(tails):
    scores = fantazzini_scores([2.0, -2.5], 200)
    likelihood = FantazziniLikelihood(survey_of(scores), tails)
    theta = np.array([1.0, -0.5, -3.0, 1.0][: 4 if tails.names else 2])
    numeric = jacobian(lambda x: np.array([likelihood(x)[0]]), theta, np.full(len(theta), 1e-5))
    assert_allclose(likelihood(theta)[1].sum(axis=1), numeric[0], atol=1e-5)


@pytest.mark.parametrize(
    ("width", "nu", "notices"), [(4, None, []), (4, 6, []), (25, 6, ["composite_likelihood"])]
)
def test_dcc_parameters_are_recovered(width, nu, notices):
    scores = dcc_scores(factor_correlation(width), 0.04, 0.93, nu, 2000)
    found = fit_dcc(Tails(student=nu is not None), survey_of(scores))
    for name, value in {"a": 0.04, "b": 0.93, **({"nu": nu} if nu else {})}.items():
        assert abs(found.parameters[name] - value) < 3.5 * found.standard_errors[name] < value / 2
    assert codes(found) == notices


def test_the_dcc_likelihood_and_filter_match_a_plain_loop():
    scores = dcc_scores(factor_correlation(3), 0.08, 0.85, 5, 300)
    found = fit_dcc(Tails(student=True), survey_of(scores))
    a, b, nu, target = (found.parameters[name] for name in ("a", "b", "nu", "correlation"))
    q, expected = target, 0
    for day in scores:
        expected += t_log_density(day, unit_diagonal(q), nu)
        q = (1 - a - b) * target + a * np.outer(day, day) + b * q
    assert a > 0.02
    assert found.log_likelihood == pytest.approx(expected, abs=1e-6)
    draws = DccCopula.at_start(found.parameters, target).filter(scores)
    draws = draws.sample(np.random.default_rng(0), 20_000)
    tau = stats.kendalltau(draws[0], draws[1]).statistic
    assert np.sin(tau * np.pi / 2) == pytest.approx(unit_diagonal(q)[0, 1], abs=0.025)
    assert abs(unit_diagonal(q)[0, 1] - target[0, 1]) > 0.05


def test_correlations_that_do_not_move_end_on_their_bounds_and_still_filter():
    found_at_zero = set()
    for seed in range(30):
        scores = elliptical_scores(np.random.default_rng(seed), factor_correlation(3), None, 150)
        found = fit_dcc(Tails(), survey_of(scores))
        a, b = found.parameters["a"], found.parameters["b"]
        assert min(a, b) >= 0
        if b < 1e-9:
            found_at_zero.add("b" if a else "both")
            assert codes(found) == ["parameter_on_bound"]
        copula = DccCopula.at_start(found.parameters, found.parameters["correlation"])
        assert np.isfinite(copula.filter(scores).sample(np.random.default_rng(0), 10)).all()
    assert found_at_zero == {"b", "both"}
