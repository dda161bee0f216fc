import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

from varcore.copulas.archimedean import FAMILIES

CASES = [("clayton", 0.3), ("clayton", 6), ("gumbel", 1.1), ("gumbel", 4), ("frank", 0.5)]
CASES += [("frank", 12)]
EXTREMES = [(kind, theta) for kind, family in FAMILIES.items() for theta in family.bounds(3)]


def generator(kind, theta):
    """psi and its inverse as the textbooks write them, in decimal arithmetic."""
    theta = Decimal(theta)
    if kind == "clayton":
        return lambda t: (1 + t) ** (-1 / theta), lambda u: u**-theta - 1
    if kind == "gumbel":
        return lambda t: (-(t ** (1 / theta))).exp(), lambda u: (-u.ln()) ** theta
    p = 1 - (-theta).exp()
    return (
        lambda t: -(1 - p * (-t).exp()).ln() / theta,
        lambda u: -((1 - (-theta * u).exp()) / p).ln(),
    )


def cdf(kind, theta, u):
    psi, inverse = generator(kind, theta)
    return psi(sum(inverse(Decimal(one)) for one in u))


@pytest.mark.parametrize(("kind", "theta"), [*CASES, ("frank", -5)])
def test_the_density_of_a_pair_is_pyvinecopulibs(kind, theta):
    u = np.random.default_rng(0).uniform(0.001, 0.999, (200, 2))
    theirs = pv.Bicop(getattr(pv.BicopFamily, kind), parameters=np.array([[float(theta)]]))
    assert_allclose(np.exp(FAMILIES[kind](theta, 2).log_density(ndtri(u))), theirs.pdf(u), 1e-9)


@pytest.mark.parametrize(("kind", "theta"), CASES + EXTREMES)
@pytest.mark.parametrize("u", [(0.3, 0.45, 0.4, 0.6), (1e-9, 3e-9, 2e-9), (0.999, 0.9995, 0.9991)])
def test_the_density_is_the_mixed_derivative_of_the_cdf(kind, theta, u):
    with localcontext(prec=250):
        step = Decimal("1e-25")
        volume = sum(
            (-1) ** (len(u) - sum(corner))
            * cdf(kind, theta, [Decimal(x) + step * up for x, up in zip(u, corner, strict=True)])
            for corner in itertools.product((0, 1), repeat=len(u))
        )
        expected = float((volume / step ** len(u)).ln())
    found = FAMILIES[kind](theta, len(u)).log_density(ndtri(np.array([u])))
    assert found[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("kind", "theta"), CASES)
def test_integrating_one_of_300_assets_out_leaves_the_density_of_299(kind, theta):
    family = FAMILIES[kind]
    others = ndtri(family(theta, 299).sample(np.random.default_rng(1), 1)).T
    last = np.linspace(-8, 8, 1601)
    rows = np.column_stack([np.repeat(others, len(last), axis=0), last])
    ratio = np.exp(family(theta, 300).log_density(rows) - family(theta, 299).log_density(others))
    assert np.trapezoid(ratio * stats.norm.pdf(last), last) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("kind", "theta"), EXTREMES)
def test_the_density_is_finite_at_the_most_extreme_scores(kind, theta):
    scores = np.array([[-35.0] * 1000, [35.0] * 1000, [-35.0, 35.0] * 500, [0.0] * 999 + [-35.0]])
    assert np.isfinite(FAMILIES[kind](theta, 1000).log_density(scores)).all()


@pytest.mark.parametrize(
    ("kind", "theta", "width"), [(*case, 4) for case in CASES + EXTREMES] + [("frank", -5, 2)]
)
def test_samples_follow_the_cdf_and_have_uniform_margins(kind, theta, width):
    paths = 100_000
    draws = FAMILIES[kind](theta, width).sample(np.random.default_rng(2), paths)
    assert stats.kstest(draws[-1], "uniform").pvalue > 0.001
    for point in ([0.05] * 4, [0.5] * 4, [0.97] * 4, [0.2, 0.9, 0.6, 0.99]):
        with localcontext(prec=150):
            expected = float(cdf(kind, theta, point[:width]))
        found = (point[:width] >= draws.T).all(axis=1).mean()
        error = math.sqrt(expected * (1 - expected) / paths)
        assert abs(found - expected) < 4 * error + 1 / paths


def test_gumbel_tells_apart_rises_that_round_to_a_probability_of_1():
    scores = np.array([[10.0, 10.0], [10.0, 12.0]])
    assert (ndtr(scores) == 1).all()
    together, apart = FAMILIES["gumbel"](2.0, 2).log_density(scores)
    # On the diagonal c tends to (theta - 1) 2^(1/theta - 2) / (1 - u).
    assert together == pytest.approx(-1.5 * math.log(2) - stats.norm.logsf(10), abs=1e-9)
    assert apart < together
