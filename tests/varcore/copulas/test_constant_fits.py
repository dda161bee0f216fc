import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy.special import ndtri

from tests.varcore.copulas.simulated import codes, elliptical_scores, factor_correlation, survey_of
from varcore.copulas.archimedean import FAMILIES
from varcore.copulas.archimedean_fit import fit_archimedean
from varcore.copulas.elliptical_fit import FullLikelihood, fit_elliptical
from varcore.dependence.density import Tails
from varcore.numerics.inference import jacobian

GAUSSIAN, STUDENT = Tails(), Tails(student=True)


def fit(family, scores):
    fitter = fit_elliptical if isinstance(family, Tails) else fit_archimedean
    return fitter(family, survey_of(scores))


@pytest.mark.parametrize(
    ("family", "name", "truth"),
    [
        (GAUSSIAN, "gaussian", [0.6]),
        (STUDENT, "student", [-0.8, 4]),
        ("clayton", "clayton", [1.5]),
        ("gumbel", "gumbel", [2]),
        ("frank", "frank", [7]),
        ("frank", "frank", [-3]),
    ],
)
def test_the_fit_of_a_pair_is_pyvinecopulibs(family, name, truth):
    theirs = pv.Bicop(getattr(pv.BicopFamily, name), parameters=np.array([truth], float).T)
    u = theirs.sample(1000, seeds=[1])
    theirs.fit(u)
    ours = fit(family, ndtri(u))
    found = [np.ravel(value)[min(1, np.size(value) - 1)] for value in ours.parameters.values()]
    # Their optimiser stops sooner, so ours must be no lower and hardly higher.
    assert -1e-7 < ours.log_likelihood - theirs.loglik(u) < 1e-3
    assert_allclose(found, theirs.parameters.ravel(), rtol=2e-3)
    assert ours.free_parameters == len(truth)
    assert ours.notices == ()


@pytest.mark.parametrize("tails", [GAUSSIAN, Tails(True, 5.0), STUDENT])
def test_analytic_gradients_match_differences(tails):
    rng, correlation = np.random.default_rng(0), factor_correlation(4)
    likelihood = FullLikelihood(survey_of(elliptical_scores(rng, correlation, 5, 200)), tails)
    origin, shape = np.linalg.cholesky(correlation), [0.15] * len(tails.names)

    def by_correlation(theta):
        value, scores = likelihood(theta)
        return value, scores.sum(axis=1)

    for function, size in ((lambda x: likelihood.around(origin, x), 10), (by_correlation, 6)):
        theta = np.append(rng.uniform(-0.2, 0.2, size), shape)
        steps = np.full(len(theta), 1e-6)
        numeric = jacobian(lambda x, f=function: np.array([f(x)[0]]), theta, steps)[0]
        assert_allclose(function(theta)[1], numeric, atol=1e-5)


@pytest.mark.parametrize(("kind", "theta"), [("clayton", 0.8), ("gumbel", 1.6), ("frank", 4)])
def test_theta_is_recovered_in_50_dimensions(kind, theta):
    scores = ndtri(FAMILIES[kind](theta, 50).sample(np.random.default_rng(0), 1000).T)
    found = fit(kind, scores)
    error = found.standard_errors["theta"]
    assert abs(found.parameters["theta"] - theta) < 3.5 * error < 0.05 * theta
    assert found.notices == ()


@pytest.mark.parametrize(("width", "notices"), [(6, []), (30, []), (120, ["composite_likelihood"])])
def test_a_t_copula_is_recovered_within_its_standard_errors(width, notices):
    truth = factor_correlation(width)
    found = fit(STUDENT, elliptical_scores(np.random.default_rng(1), truth, 6, 1500))
    assert abs(found.parameters["nu"] - 6) < 3.5 * found.standard_errors["nu"] < 2
    pairs = np.triu_indices(width, 1)
    misses = (found.parameters["correlation"] - truth)[pairs]
    ratios = misses / found.standard_errors["correlation"][pairs]
    assert 0.5 < np.sqrt(np.mean(ratios**2)) < 1.5
    assert found.free_parameters == len(misses) + 1
    assert codes(found) == notices


def test_standard_errors_match_the_spread_of_repeated_fits():
    rng, truth = np.random.default_rng(2), np.array([[1, 0.5], [0.5, 1]])
    rows = []
    for _ in range(60):
        scores = elliptical_scores(rng, truth, 4, 1000)
        t, gumbel = fit(STUDENT, scores), fit("gumbel", scores)
        pairs = ((t.parameters, gumbel.parameters), (t.standard_errors, gumbel.standard_errors))
        rows.append([[a["correlation"][0, 1], a["nu"], b["theta"]] for a, b in pairs])
    estimates, errors = np.transpose(rows, (1, 0, 2))
    # The spread of 60 estimates is itself uncertain by 9%.
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.25)


def test_a_fixed_nu_is_reported_but_not_counted():
    scores = elliptical_scores(np.random.default_rng(0), factor_correlation(3), 4, 500)
    fixed, free = fit(Tails(True, 20.0), scores), fit(STUDENT, scores)
    assert (fixed.parameters["nu"], fixed.free_parameters) == (20, 3)
    assert "nu" not in fixed.standard_errors
    assert fixed.log_likelihood < free.log_likelihood


def test_nu_on_its_bound_is_said():
    scores = np.random.default_rng(0).standard_normal((2000, 2))
    found = fit(STUDENT, scores[np.abs(scores).min(axis=1) < 1.2])
    assert found.parameters["nu"] == pytest.approx(300)
    assert codes(found) == ["parameter_on_bound"]


def test_a_correlation_very_close_to_1_is_found():
    truth = np.array([[1, 1 - 1e-7, 0.3], [1 - 1e-7, 1, 0.3], [0.3, 0.3, 1]])
    found = fit(STUDENT, elliptical_scores(np.random.default_rng(0), truth, 5, 1000))
    assert 1 - found.parameters["correlation"][0, 1] == pytest.approx(1e-7, rel=0.2)


@pytest.mark.parametrize(("kind", "independence"), [("clayton", 0), ("gumbel", 1), ("frank", 0)])
def test_negative_dependence_ends_at_independence_and_is_said(kind, independence):
    truth = 1.4 * np.eye(3) - 0.4
    found = fit(kind, elliptical_scores(np.random.default_rng(0), truth, None, 500))
    assert found.parameters["theta"] == pytest.approx(independence, abs=1e-5)
    assert found.standard_errors is None
    assert codes(found) == ["negative_dependence", "parameter_on_bound"]


@pytest.mark.parametrize(("weak", "code"), [(-0.3, "negative"), (0.1, "uneven")])
def test_pairs_that_one_theta_cannot_describe_are_named(weak, code):
    truth = np.array([[1, 0.9, weak], [0.9, 1, weak], [weak, weak, 1]])
    found = fit("frank", elliptical_scores(np.random.default_rng(0), truth, None, 1000))
    assert found.parameters["theta"] > 0.1
    assert codes(found)[0] == f"{code}_dependence"
    assert "S002" in found.notices[0].message


@pytest.mark.parametrize(
    ("kind", "book"), [("clayton", "short"), ("gumbel", "long"), ("frank", "long")]
)
def test_a_family_that_misses_the_joint_tail_of_its_sample_says_so(kind, book):
    found = fit(kind, elliptical_scores(np.random.default_rng(0), 0.6 * np.eye(30) + 0.4, 8, 500))
    assert codes(found) == ["joint_tail_understated"]
    assert f"a {book} book" in found.notices[0].message
