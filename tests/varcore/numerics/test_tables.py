import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

from varcore.numerics.tables import log_gamma_draws, student_cdf, student_quantiles

NUS = [2.05, 4.0, 17.3, 500.0]


@pytest.mark.parametrize("nu", NUS)
def test_the_t_cdf_keeps_its_relative_accuracy_in_the_lower_tail(nu):
    x = np.append(np.random.default_rng(0).uniform(-8, 20, 5000), [-16.5, -30, 16, 1e9])
    assert_allclose(student_cdf(nu, x), stats.t.cdf(x, nu), rtol=1e-7)


@pytest.mark.parametrize("nu", NUS)
def test_t_quantiles_invert_the_cdf_in_both_tails(nu):
    scores = np.random.default_rng(0).uniform(-20, 20, (2000, 2))
    x = student_quantiles(nu, scores)
    assert (np.sign(x) == np.sign(scores)).all()
    assert_allclose(stats.t.sf(np.abs(x), nu), ndtr(-np.abs(scores)), rtol=1e-9)


def test_t_quantiles_stay_finite_for_any_score():
    assert np.isfinite(student_quantiles(2.05, np.array([-35.0, 35.0])) ** 2).all()


@pytest.mark.parametrize("shape", [0.01, 1.025, 250.0])
def test_log_gamma_draws_have_the_gamma_distribution(shape):
    draws = log_gamma_draws(np.random.default_rng(0), shape, 50_000)
    assert stats.kstest(draws, stats.loggamma(shape).cdf).pvalue > 0.001
