import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtri

from varcore.copulas.elliptical import EllipticalCopula, pair_log_density, quantiles

CORRELATION = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])


def distributions(nu):
    if nu is None:
        return stats.multivariate_normal(cov=CORRELATION, seed=0), stats.norm()
    return stats.multivariate_t(shape=CORRELATION, df=nu, seed=0), stats.t(nu)


@pytest.mark.parametrize("nu", [None, 2.05, 6.5, 300])
def test_the_density_is_the_joint_density_over_its_margins(nu):
    u = np.random.default_rng(0).uniform(size=(100, 3)) ** 8
    joint, margin = distributions(nu)
    x = margin.ppf(u)
    expected = joint.logpdf(x) - margin.logpdf(x).sum(axis=1)
    assert_allclose(EllipticalCopula(CORRELATION, nu).log_density(ndtri(u)), expected, atol=1e-7)


def test_the_density_of_pairs_with_their_own_parameters_is_pyvinecopulibs():
    rng = np.random.default_rng(0)
    u, rho, nu = rng.uniform(size=(30, 2)), rng.uniform(-0.95, 0.95, 30), rng.uniform(2.1, 40, 30)
    expected = [
        pv.Bicop(pv.BicopFamily.student, parameters=np.array([[r], [n]])).pdf(row[None])[0]
        for row, r, n in zip(u, rho, nu, strict=True)
    ]
    found = pair_log_density(quantiles(ndtri(u), nu[:, None]), rho, nu)
    assert_allclose(np.exp(found), expected, rtol=1e-8)


@pytest.mark.parametrize("nu", [None, 2.5, 8])
def test_samples_follow_the_cdf_and_have_uniform_margins(nu):
    paths = 200_000
    draws = EllipticalCopula(CORRELATION, nu).sample(np.random.default_rng(0), paths)
    joint, margin = distributions(nu)
    assert stats.kstest(draws[-1], "uniform").pvalue > 0.001
    for point in ([0.01, 0.01, 0.999], [0.05, 0.05, 0.05], [0.5, 0.3, 0.8], [0.97, 0.97, 0.97]):
        expected = joint.cdf(margin.ppf(point))
        found = (point >= draws.T).all(axis=1).mean()
        assert abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / paths)
