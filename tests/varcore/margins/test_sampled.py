import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from varcore.errors import InsufficientHistoryError
from varcore.margins.empirical import Empirical
from varcore.margins.tails import ParetoTails


def one_to(n):
    return Empirical(np.random.default_rng(0).permutation(n) + 1.0)


@pytest.mark.parametrize(
    ("n", "probability", "kth", "mean"),
    [(1000, 0.01, 10, 5.5), (250, 0.01, 3, (1 + 2 + 0.5 * 3) / 2.5), (100, 0.07, 7, 4)],
)
def test_an_empirical_quantile_is_the_kth_worst(n, probability, kth, mean):
    sample = one_to(n)
    assert sample.quantile(probability) == kth == sample.ppf(np.array([probability]))[0]
    assert sample.tail_mean(probability) == pytest.approx(mean)


def test_a_sample_with_no_whole_value_in_the_tail_is_refused():
    with pytest.raises(InsufficientHistoryError, match="at least 100 returns and there are 50"):
        one_to(50).quantile(0.01)


def test_empirical_cdf_and_ppf_undo_each_other_and_cope_with_the_ends():
    sample = one_to(300)
    assert_array_equal(sample.ppf(sample.cdf(sample.values)), sample.values)
    assert_array_equal(sample.ppf(np.array([0.0, 1.0])), [1, 300])
    assert_array_equal(sample.cdf(np.array([-9.0, 999.0])), [0.5 / 301, 300.5 / 301])


def pareto_tails(lower_shape, upper_shape):
    sample = Empirical(np.random.default_rng(1).standard_normal(200))
    return ParetoTails(sample, 0.1, lower_shape, 0.6, upper_shape, 0.5)


@pytest.fixture(params=[(0.3, -0.2), (0.0, 0.0), (-0.2, 0.3)], ids=str)
def tails(request):
    return pareto_tails(*request.param)


def test_beyond_the_thresholds_quantiles_are_scipys_pareto(tails):
    ordered, p = np.sort(tails.sample.values), np.array([1e-6, 0.01, 0.1])
    lower = stats.genpareto.isf(p / 0.1, tails.lower_shape, scale=0.6)
    upper = stats.genpareto.isf(p / 0.1, tails.upper_shape, scale=0.5)
    assert_allclose(tails.ppf(p), ordered[20] - lower)
    assert_allclose(tails.ppf(1 - p), ordered[-21] + upper)


def test_the_cdf_undoes_the_quantiles_in_both_tails_and_the_centre(tails):
    p = np.linspace(1e-5, 1 - 1e-5, 3000).reshape(-1, 3)
    assert_allclose(tails.cdf(tails.ppf(p)), p, rtol=1e-9)


def test_the_centre_follows_the_sample(tails):
    centre = np.sort(tails.sample.values)[20:-20]
    assert_allclose(tails.cdf(centre), np.arange(21, 181) / 201, atol=1 / 200)


def test_beyond_the_end_of_a_short_tail_nothing_is_left():
    assert_array_equal(pareto_tails(-0.3, -0.3).cdf(np.array([-50.0, 50.0])), [0, 1])


@pytest.mark.parametrize("probability", [0.01, 0.1, 0.2503, 0.97])
def test_the_tail_mean_is_the_integral_of_the_quantiles(tails, probability):
    split = min(probability, 0.05)
    rest = np.linspace(split, probability, 200_001)
    integral = integrate.quad(tails.quantile, 0, split)[0] + np.trapezoid(tails.ppf(rest), rest)
    assert tails.tail_mean(probability) == pytest.approx(integral / probability, abs=1e-6)
