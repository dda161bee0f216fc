import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from varcore.numerics.inference import robust_standard_errors
from varcore.numerics.optimize import Constraints, maximize
from varcore.numerics.quadratic import best_step, bfgs

DATA = 2 + 3 * np.random.default_rng(0).standard_t(8, 500)
POSITIVE = ([0, 1], 1e-6, "variance at 0")
START = np.array([-5.0, 0.5])


def normal_likelihood(theta):
    mean, variance = theta
    e = DATA - mean
    value = -(np.log(variance) + e * e / variance).sum() / 2
    return value, np.array([e / variance, (e * e / variance - 1) / (2 * variance)])


def test_a_free_maximum_is_the_closed_form():
    optimum = maximize(normal_likelihood, START, Constraints.of(2, [POSITIVE]))
    assert optimum.converged
    assert_allclose(optimum.x, [DATA.mean(), DATA.var()], rtol=1e-6)


def test_a_bound_binds_and_no_trial_crosses_it():
    constraints, trials = Constraints.of(2, [POSITIVE, ([-1, 0], -1.0, "mean at 1")]), []

    def watched(theta):
        trials.append(theta)
        return normal_likelihood(theta)

    optimum = maximize(watched, START, constraints)
    assert_allclose(optimum.x, [1, np.mean((DATA - 1) ** 2)], rtol=1e-6)
    assert constraints.binding(optimum.x) == ("mean at 1",)
    assert min(constraints.slack(trial).min() for trial in trials) > -1e-10


def test_stretched_steps_reach_the_same_peak_sooner_under_fat_tails():
    squares, calls = np.random.default_rng(0).standard_t(2.5, 20_000) ** 2, []

    def of_log_variance(theta):
        calls.append(theta)
        ratios = squares * np.exp(-theta[0])
        return -(theta[0] + ratios).sum() / 2, (ratios[None] - 1) / 2

    counts = []
    for stretch in (False, True):
        peak = maximize(of_log_variance, np.array([0.0]), Constraints.of(1), stretch=stretch)
        assert peak.x[0] == pytest.approx(np.log(squares.mean()), abs=1e-6)
        counts.append(len(calls) - sum(counts))
    assert counts[1] < counts[0]


def test_a_climb_backs_away_from_where_the_likelihood_is_undefined():
    def partial(theta):
        return normal_likelihood(theta) if theta[1] > 0 else (np.nan, np.full((2, 500), np.nan))

    optimum = maximize(partial, np.array([2.0, 500.0]), Constraints.of(2))
    assert_allclose(optimum.x, [DATA.mean(), DATA.var()], rtol=1e-6)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: (np.nan, np.ones((1, 5))),
        lambda x: (0.0, np.full((1, 5), np.nan)),
        lambda x: (5 * x[0], np.ones((1, 5))),
        lambda x: (-5 * x[0], np.ones((1, 5))),
    ],
    ids=["undefined", "undefined scores", "unbounded", "wrong scores"],
)
def test_failure_is_never_called_convergence(objective):
    assert not maximize(objective, np.zeros(1), Constraints.of(1)).converged


def test_a_climb_can_be_given_up():
    constraints = Constraints.of(2, [POSITIVE])
    optimum = maximize(normal_likelihood, START, constraints, give_up=lambda x, value: True)
    assert not optimum.converged
    assert optimum.log_likelihood > normal_likelihood(START)[0]


def test_steps_meet_the_optimality_conditions_of_random_problems():
    rng, most_binding = np.random.default_rng(1), 0
    for _ in range(500):
        n = rng.integers(1, 9)
        root = rng.standard_normal((n, n + 1)) * 10 ** rng.uniform(-1, 1, (n, 1))
        curvature, gradient = root @ root.T, 10 * rng.standard_normal(n)
        # Repeated rows, and more of them binding at the start than there are parameters.
        matrix = np.vstack([np.eye(n), -np.eye(n), np.eye(n), rng.standard_normal((n, n))])
        bounds = -rng.random(4 * n) * (rng.random(4 * n) < 0.7)
        step, promise = best_step(curvature, gradient, matrix, bounds, np.zeros(n))
        slack = matrix @ step - bounds
        binding = np.vstack([matrix[slack < 1e-9], np.zeros(n)])
        assert slack.min() > -1e-10
        assert promise == pytest.approx(gradient @ step)
        assert nnls(binding.T, curvature @ step - gradient)[1] < 1e-7
        most_binding = max(most_binding, len(binding))
    assert most_binding > 9


def test_indefinite_curvature_promises_nothing_finite():
    free = np.empty((0, 2)), np.empty(0)
    assert np.isnan(best_step(np.diag([1.0, -1.0]), np.ones(2), *free, np.zeros(2))[1])


def test_the_update_learns_the_secant_and_stays_positive_definite():
    move, change = np.array([1.0, 2.0]), np.array([3.0, 1.0])
    assert_allclose(bfgs(np.eye(2), move, change) @ move, change)
    assert np.linalg.eigvalsh(bfgs(np.eye(2), move, -change)).min() > 0


def test_sandwich_errors_are_the_closed_form_under_a_wrong_density():
    e = DATA - DATA.mean()
    errors = robust_standard_errors(
        normal_likelihood, np.array([DATA.mean(), DATA.var()]), lambda x: x * [1, 10]
    )
    assert_allclose(errors, np.array([e.std(), 10 * (e * e).std()]) / np.sqrt(500), rtol=1e-6)
