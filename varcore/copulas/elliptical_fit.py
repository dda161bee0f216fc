"""Estimating a constant Gaussian or t copula."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from varcore.copulas.elliptical import (
    NU_STEP,
    EllipticalCopula,
    log_density,
    neighbours_log_density,
    quantiles,
)
from varcore.copulas.scalar import maximize_scalar, scalar_standard_error
from varcore.dependence.base import DependenceEstimate
from varcore.dependence.density import Tails
from varcore.dependence.fitting import bound_notices, no_maximum
from varcore.dependence.matrices import normalized, unit_columns
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import errors_method, first_stage
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.numerics.inference import robust_standard_errors

MAX_FULL_WIDTH = 100
# The joint sandwich costs the fourth power of the width.
_MAX_SANDWICH_WIDTH = 10


def fit_elliptical(tails: Tails, survey: Survey) -> DependenceEstimate:
    scores, width = survey.z, survey.width
    correlation, notices = survey.target()
    regular = not notices
    full = regular and width <= MAX_FULL_WIDTH
    likelihood = FullLikelihood(survey, tails)

    def daily(inverse_nu: float, scores: FloatArray = scores) -> FloatArray:
        if full:
            return EllipticalCopula(correlation, 1 / inverse_nu).log_density(scores)
        return neighbours_log_density(scores, 1 / inverse_nu)

    shape = np.empty(0)
    if tails.names:
        grid = np.linspace(*inverse_nu_range(tails), 5)
        if full:
            shape = np.array([max(grid, key=lambda point: float(daily(point).sum()))])
        else:
            shape = np.array([maximize_scalar(survey, daily, grid)])
    if full:
        correlation, shape = likelihood.maximize(correlation, shape)
        method = "Maximum likelihood."
    else:
        how = "; nu by composite likelihood over neighbouring pairs" if tails.names else ""
        method = f"Correlation of the normal scores{how}."
        message = f"The copula of these {width} series is not fitted by its full likelihood. "
        notices += (Notice("composite_likelihood", message + method),)

    nu, method = tails.nu(shape), f"{method} {errors_method(survey)}"
    errors: dict[str, Any] | None = None
    if survey.sample.standard_errors and full and width <= _MAX_SANDWICH_WIDTH:
        errors = likelihood.standard_errors(correlation, shape)
    elif survey.sample.standard_errors:
        errors = {"correlation": _score_correlation_errors(scores)}
        method += " Those of the correlations are of normal-score correlations, in one stage."
        for inverse_nu in shape.tolist():
            error = scalar_standard_error(survey, daily, inverse_nu, room=inverse_nu)
            errors["nu"] = None if error is None else error / inverse_nu**2
            method += " The error of nu takes the correlations as known."
    fitted = EllipticalCopula(correlation, nu)
    return DependenceEstimate(
        parameters={"correlation": correlation} | ({} if nu is None else {"nu": nu}),
        standard_errors=errors,
        # A singular matrix has no density, and a shrunk one is no estimate of maximum likelihood.
        log_likelihood=float(fitted.log_density(scores).sum()) if regular else None,
        free_parameters=width * (width - 1) // 2 + len(shape),
        method=method,
        notices=notices + bound_notices(tails.constraints().binding(shape)),
    )


def inverse_nu_range(tails: Tails) -> tuple[float, float]:
    constraints = tails.constraints()
    low, high = sorted((constraints.bounds / constraints.matrix[:, 0]).tolist())
    return low, high


def _score_correlation_errors(scores: FloatArray) -> FloatArray:
    """Standard errors from the influence of a day on a correlation, xy - r (x^2 + y^2) / 2."""
    x = unit_columns(scores)
    r, squares, cubes = x.T @ x, (x * x).T @ (x * x), (x**3).T @ x
    fourth = squares.diagonal()
    variance = (
        squares - r * (cubes + cubes.T) + r * r * (fourth[:, None] + fourth + 2 * squares) / 4
    )
    np.fill_diagonal(variance, 0)
    errors: FloatArray = np.sqrt(np.maximum(variance, 0))
    return errors


class FullLikelihood:
    """The joint likelihood of all correlations and, where it is estimated, 1 / nu."""

    def __init__(self, survey: Survey, tails: Tails) -> None:
        self._survey, self._tails = survey, tails
        self._n_days, self._width = survey.z.shape
        self._quantiles = lru_cache(maxsize=4)(lambda nu: quantiles(survey.z, nu))

    def maximize(self, correlation: FloatArray, shape: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The peak, from this start. `shape` holds 1 / nu where that is estimated."""
        origin = np.linalg.cholesky(correlation).astype(float)

        def cost(theta: FloatArray) -> tuple[float, FloatArray]:
            self._survey.sample.checkpoint()
            value, gradient = self.around(origin, theta)
            return -value / self._n_days, -gradient / self._n_days

        start = np.zeros(self._width * (self._width + 1) // 2)
        # The box only keeps a trial step from overflowing.
        bounds = [(-30.0, 30.0)] * len(start)
        if self._tails.names:
            start, bounds = np.append(start, shape), [*bounds, inverse_nu_range(self._tails)]
        options = {"ftol": 1e-15, "gtol": 1e-8, "maxiter": 1000, "maxcor": 30}
        found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        step = found.jac.copy()
        if self._tails.names:
            step[-1] = found.x[-1] - np.clip(found.x[-1] - step[-1], *bounds[-1])
        # The curvature is near 1 a day, so this is about the log-likelihood left to gain.
        if not self._n_days * step @ step < 1e-4:
            raise no_maximum(self._survey)
        rows = origin @ self._move(found.x)
        return normalized(rows @ rows.T), found.x[len(start) - len(shape) :]

    def around(self, origin: FloatArray, theta: FloatArray) -> tuple[float, FloatArray]:
        """The log-likelihood and its gradient, for the root `origin` @ A with unit rows.

        A is triangular and starts as the identity, which makes the curvature much the same in
        every direction however strong the correlations are.
        """
        move = self._move(theta)
        rows = origin @ move
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        root, nu = rows / lengths, self._tails.nu(theta)
        daily, whitened, weights = self._daily(root, nu)
        excess = (whitened * weights) @ whitened.T - self._n_days * np.eye(self._width)
        by_root = np.tril(solve_triangular(root, excess, lower=True, trans="T"))
        by_rows = (by_root - (by_root * root).sum(axis=1, keepdims=True) * root) / lengths
        by_move = origin.T @ by_rows
        by_move[np.diag_indices(self._width)] *= move.diagonal()
        by_nu = self._nu_scores(root, nu).sum(axis=1)
        return float(daily.sum()), np.append(by_move[np.tril_indices(self._width)], by_nu)

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        """The log-likelihood and each day's scores, by the correlations themselves."""
        first, second = np.tril_indices(self._width, -1)
        root = np.linalg.cholesky(self._symmetric(theta) + np.eye(self._width)).astype(float)
        nu = self._tails.nu(theta)
        daily, whitened, weights = self._daily(root, nu)
        inverse_root = np.linalg.inv(root)
        solved, inverse = inverse_root.T @ whitened, inverse_root.T @ inverse_root
        by_pair = weights * solved[first] * solved[second] - inverse[first, second, None]
        return float(daily.sum()), np.vstack([by_pair, self._nu_scores(root, nu)])

    def standard_errors(self, correlation: FloatArray, shape: FloatArray) -> dict[str, Any] | None:
        theta = np.append(correlation[np.tril_indices(self._width, -1)], shape)
        added = first_stage(self._survey, lambda one: FullLikelihood(one, self._tails)(theta)[1])
        errors = robust_standard_errors(self, theta, self._tails.report, added)
        if errors is None:
            return None
        of_nu = {"nu": float(errors[-1])} if self._tails.names else {}
        return {"correlation": self._symmetric(errors), **of_nu}

    def _daily(
        self, root: FloatArray, nu: float | None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Log densities, whitened quantiles, and the weight of each day in the gradient."""
        x = self._quantiles(nu)
        whitened = solve_triangular(root, x.T, lower=True, check_finite=False)
        distance = (whitened**2).sum(axis=0)
        weights = np.ones(self._n_days) if nu is None else (nu + self._width) / (nu + distance)
        return log_density(x, distance, 2 * np.log(root.diagonal()).sum(), nu), whitened, weights

    def _nu_scores(self, root: FloatArray, nu: float | None) -> FloatArray:
        if not self._tails.names or nu is None:
            return np.empty((0, self._n_days))
        up, down = (self._daily(root, 1 / (1 / nu + step))[0] for step in (NU_STEP, -NU_STEP))
        return (up - down)[None] / (2 * NU_STEP)

    def _move(self, theta: FloatArray) -> FloatArray:
        move = np.zeros((self._width, self._width))
        lower = np.tril_indices(self._width)
        move[lower] = theta[: len(lower[0])]
        np.fill_diagonal(move, np.exp(move.diagonal()))
        return move

    def _symmetric(self, theta: FloatArray) -> FloatArray:
        matrix = np.zeros((self._width, self._width))
        lower = np.tril_indices(self._width, -1)
        matrix[lower] = theta[: len(lower[0])]
        return matrix + matrix.T
