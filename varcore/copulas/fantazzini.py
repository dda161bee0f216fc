"""A moving copula of two assets, after Fantazzini, Dynamic Copula Modelling for Value at Risk.

With gap = |u - v| on the day before,

    rho = tanh((rho_intercept + rho_slope gap) / 2)                   (2.15)
    nu = 2 + 98 / (1 + exp(-(nu_intercept + nu_slope gap)))           (2.16)
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit, ndtr, stdtr

from varcore.copulas.base import OF_COPULA, Copula
from varcore.copulas.elliptical import EllipticalCopula, Nu, pair_log_density, quantiles
from varcore.dependence.base import DependenceEstimate
from varcore.dependence.comovement import CONDITIONAL, Comovement
from varcore.dependence.density import Tails
from varcore.dependence.fitting import highest, summarize
from varcore.dependence.paths import Days
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import errors_method
from varcore.margins.paths import MarginPaths
from varcore.numerics.arrays import FloatArray
from varcore.numerics.optimize import Constraints

_NAMES = ("rho_intercept", "rho_slope", "nu_intercept", "nu_slope")
_STEP = 1e-4
# Limits on the two linear indices: 1 - |rho| of 3e-11, and nu from 2.03 to 99.97.
_RHO_LIMIT, _NU_LIMIT = 25.0, 8.0


@dataclass(frozen=True, eq=False)
class Fantazzini(Copula):
    theta: FloatArray
    fixed_nu: float | None
    gap: float

    @staticmethod
    def at_start(parameters: Mapping[str, Any]) -> "Fantazzini":
        theta = np.array([parameters[name] for name in _NAMES if name in parameters], dtype=float)
        return Fantazzini(theta, parameters.get("nu"), parameters["mean_gap"])

    def filter(self, scores: FloatArray) -> Self:
        return replace(self, gap=float(_gaps(scores[-1:])[0])) if len(scores) else self

    def next_day(self) -> tuple[FloatArray, float | None]:
        """The correlation matrix and nu."""
        (rho,), nu = self.after(np.array([self.gap]))
        return np.array([[1, rho], [rho, 1]]), None if nu is None else float(np.ravel(nu)[0])

    def after(self, gaps: FloatArray) -> tuple[FloatArray, Nu]:
        """rho and nu on the day after each of these gaps."""
        indices = self.theta[::2, None] + self.theta[1::2, None] * gaps
        return np.tanh(indices[0] / 2), _nu(indices[1]) if len(indices) > 1 else self.fixed_nu

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        return EllipticalCopula(*self.next_day()).sample(rng, paths)

    def days(self, rng: np.random.Generator, block: MarginPaths) -> Days:
        paths = block.paths
        gaps = np.full(paths, self.gap)
        while True:
            rho, nu = self.after(gaps)
            x = rng.standard_normal((2, paths))
            x[1] = rho * x[0] + np.sqrt((1 - rho) * (1 + rho)) * x[1]
            u = ndtr(x) if nu is None else stdtr(nu, x * np.sqrt(nu / rng.chisquare(nu, paths)))
            gaps = np.abs(u[0] - u[1])
            yield u

    def comovement(self, scores: FloatArray, picks: FloatArray) -> Comovement:
        rho, nu = self.after(np.append(self.gap, _gaps(scores[:-1])))
        matrices = np.eye(2) + rho[:, None, None] * (1 - np.eye(2))
        return Comovement(picks.T @ matrices @ picks, CONDITIONAL + OF_COPULA, nu=nu)


class FantazziniLikelihood:
    def __init__(self, survey: Survey, tails: Tails) -> None:
        self._scores, self._sample, self._nu = survey.z, survey.sample, tails.fixed_nu
        gaps = _gaps(survey.z)
        self.mean_gap = float(gaps.mean())
        self._regressors = np.array([np.ones(len(gaps)), np.append(self.mean_gap, gaps[:-1])])
        self._fixed_quantiles = quantiles(survey.z, tails.fixed_nu)

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        self._sample.checkpoint()
        index, *nu_index = theta.reshape(-1, 2) @ self._regressors
        rho = np.tanh(index / 2)
        x, nu = self._shape(nu_index[0]) if nu_index else (self._fixed_quantiles, self._nu)
        # The derivative of the log density by rho, times that of rho by its index.
        determinant, residual = (1 - rho) * (1 + rho), x[:, 1] - rho * x[:, 0]
        weight = 1 if nu is None else (nu + 2) / (nu + x[:, 0] ** 2 + residual**2 / determinant)
        slopes = [(rho + weight * residual * (x[:, 0] - rho * residual / determinant)) / 2]
        if nu_index:
            shapes = (self._shape(nu_index[0] + step) for step in (_STEP, -_STEP))
            up, down = (pair_log_density(points, rho, dof) for points, dof in shapes)
            slopes.append((up - down) / (2 * _STEP))
        value = float(pair_log_density(x, rho, nu).sum())
        return value, np.vstack([slope * self._regressors for slope in slopes])

    def _shape(self, index: FloatArray) -> tuple[FloatArray, Nu]:
        nu = _nu(index)
        return quantiles(self._scores, nu[:, None]), nu


def fit_fantazzini(tails: Tails, survey: Survey) -> DependenceEstimate:
    likelihood = FantazziniLikelihood(survey, tails)
    level = [2 * np.arctanh(survey.correlation[0, 1]), 0.0]
    starts, blocks = [np.array(level)], [_limits("rho", _RHO_LIMIT)]
    if tails.names:
        starts = [np.array([*level, logit((nu - 2) / 98), 0.0]) for nu in (6, 30)]
        blocks.append(_limits("nu", _NU_LIMIT))
    constraints = Constraints.stack(blocks)
    peak = highest(survey, likelihood, starts, constraints)
    found = summarize(
        survey,
        likelihood,
        peak,
        constraints,
        _NAMES[: len(peak.x)],
        Tails(),
        objective_of=lambda one: FantazziniLikelihood(one, tails),
    )
    correlation, nu = Fantazzini(peak.x, tails.fixed_nu, likelihood.mean_gap).next_day()
    typical = {"mean_gap": likelihood.mean_gap, "correlation": correlation}
    return DependenceEstimate(
        parameters=found.parameters | typical | ({} if nu is None else {"nu": nu}),
        standard_errors=found.standard_errors,
        log_likelihood=found.log_likelihood,
        free_parameters=len(peak.x),
        method="Fantazzini's dynamics for two assets, by maximum likelihood. "
        + errors_method(survey),
        notices=found.notices,
    )


def _gaps(scores: FloatArray) -> FloatArray:
    gaps: FloatArray = np.abs(ndtr(scores[:, 0]) - ndtr(scores[:, 1]))
    return gaps


def _nu(index: FloatArray) -> FloatArray:
    nu: FloatArray = 2 + 98 * expit(index)
    return nu


def _limits(name: str, limit: float) -> Constraints:
    """An index that is within its limits at gaps of 0 and 1 is within them on any day."""
    rows = [
        ([side, side * gap], -limit, f"{name} at its {end} after a gap of {gap:g}")
        for gap in (0.0, 1.0)
        for side, end in ((1.0, "lowest"), (-1.0, "highest"))
    ]
    return Constraints.of(2, rows)
