import math

import numpy as np
import pytest
from arch.univariate import SkewStudent as ArchSkewStudent
from numpy.testing import assert_allclose
from scipy import integrate, stats

from varcore.numerics.distributions import Normal, SkewStudent

FAMILY = [
    Normal(),
    SkewStudent(4.0),
    SkewStudent(6.0, -0.3),
    SkewStudent(30.0, 0.9),
    SkewStudent(math.inf, -0.4),
]
TAIL = np.geomspace(1e-12, 0.5, 2000)


@pytest.mark.parametrize("z", FAMILY, ids=repr)
def test_the_mean_is_0_and_the_variance_1(z):
    for power, expected in [(1, 0), (2, 1)]:
        moment, _ = integrate.quad(lambda p, k: z.quantile(p) ** k, 0, 1, (power,), limit=200)
        assert moment == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("z", FAMILY, ids=repr)
@pytest.mark.parametrize("probability", [0.01, 0.4, 0.9])
def test_the_tail_mean_is_the_integral_of_the_quantiles(z, probability):
    integral, _ = integrate.quad(z.quantile, 0, probability)
    assert z.tail_mean(probability) == pytest.approx(integral / probability, abs=1e-6)


@pytest.mark.parametrize("shape", [(2.05, 0.0), (3.0, -0.5), (8.0, 0.2), (300.0, 0.99)])
def test_the_skew_t_is_archs(shape):
    p, z = np.concatenate([TAIL, np.linspace(0.5, 1 - 1e-7, 2000)]), np.linspace(-8, 8, 200)
    ours, theirs = SkewStudent(*shape), ArchSkewStudent()
    assert_allclose(ours.ppf(p), theirs.ppf(p, shape), rtol=1e-6, atol=1e-7)
    assert_allclose(ours.cdf(z), theirs.cdf(z, shape), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("nu", [2.05, 5.0, 500.0, math.inf])
def test_tabulated_quantiles_keep_six_digits_from_the_far_tail_to_the_median(nu):
    p = np.concatenate([TAIL[:-1], 0.5 - np.geomspace(1e-5, 0.1, 200)])
    exact = stats.t.ppf(p, nu) * math.sqrt(1 - 2 / nu)
    assert_allclose(SkewStudent(nu).ppf(p), exact, rtol=1e-6)


def test_the_skew_normal_is_the_limit_of_the_skew_t():
    z = np.linspace(-4, 4, 50)
    limit = SkewStudent(1e6, -0.4).cdf(z)
    assert_allclose(SkewStudent(math.inf, -0.4).cdf(z), limit, atol=1e-6)


@pytest.mark.parametrize("z", FAMILY, ids=repr)
def test_cdf_undoes_ppf_for_an_array_of_any_layout(z):
    p = np.random.default_rng(0).random((50, 6))[:, ::2].T
    assert_allclose(z.cdf(z.ppf(p)), p, atol=1e-7)
