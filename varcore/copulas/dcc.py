"""A Gaussian or t copula whose correlation matrix follows Engle's DCC.

    Q(t + 1) = (1 - a - b) target + a z(t) z(t)' + b Q(t),    R(t) = Q(t) with a unit diagonal

The normal scores z drive it for the t copula too: a t quantile can be so large that one day would
set the correlations for months.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from varcore.copulas.base import OF_COPULA, Copula
from varcore.copulas.elliptical import NU_STEP, EllipticalCopula, log_density, quantiles
from varcore.dependence.base import DependenceEstimate
from varcore.dependence.comovement import CONDITIONAL, Comovement
from varcore.dependence.dcc import Recursion
from varcore.dependence.density import Tails, accumulated
from varcore.dependence.fitting import highest, summarize
from varcore.dependence.joint import open_unit
from varcore.dependence.matrices import normalized
from varcore.dependence.paths import Covariances, Days, with_tails
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import errors_method
from varcore.margins.paths import MarginPaths
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.numerics.inference import jacobian
from varcore.numerics.optimize import Constraints
from varcore.numerics.tables import student_cdf

MAX_FULL_DCC_WIDTH = 10
_STEP = 1e-6
# An a this small moves a correlation by less than about 0.001.
_NEGLIGIBLE = 1e-5
# The likelihood often has a peak of long memory and another of short memory.
_PERSISTENCES = ((0.995, 0.98, 0.94), (0.8, 0.3))
_REACTIONS = (0.001, 0.005, 0.02, 0.06)
_BOUNDS = Constraints.of(
    2, [([1, 0], 0, "a at 0"), ([0, 1], 0, "b at 0"), ([-1, -1], -0.999, "a + b at 0.999")]
)


@dataclass(frozen=True, eq=False)
class DccCopula(Copula):
    recursion: Recursion
    nu: float | None

    @staticmethod
    def at_start(parameters: Mapping[str, Any], target: FloatArray) -> "DccCopula":
        target, no_days = frozen(target), np.empty((0, len(target)))
        recursion = Recursion(parameters["a"], parameters["b"], target, target, no_days)
        return DccCopula(recursion, parameters.get("nu"))

    @cached_property
    def _next_day(self) -> EllipticalCopula:
        return EllipticalCopula(normalized(self.recursion.matrix), self.nu)

    @cached_property
    def _covariances(self) -> Covariances:
        return self.recursion.covariances()

    def filter(self, scores: FloatArray) -> Self:
        return replace(self, recursion=self.recursion.after(scores))

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        return self._next_day.sample(rng, paths)

    def days(self, rng: np.random.Generator, block: MarginPaths) -> Days:
        covariance, nu = self._covariances(block), self.nu
        while True:
            x = with_tails(covariance.draw(rng), nu, rng)
            probabilities = student_cdf(nu, x) if nu else ndtr(x)
            covariance.observe(ndtri(open_unit(probabilities)) if nu else x)
            yield probabilities

    def comovement(self, scores: FloatArray, picks: FloatArray) -> Comovement:
        used = np.flatnonzero(picks.any(axis=1)).tolist()
        matrices = picks[used].T @ self.recursion.trace(scores, used) @ picks[used]
        return Comovement(matrices, CONDITIONAL + OF_COPULA, nu=self.nu)


class DccLikelihood:
    """Of (a, b) and then 1 / nu: the mean likelihood of groups of columns, each a row of `groups`.

    Arrays have the axes (member, [member,] group, day). Q is kept in the basis that makes its
    target the identity, where a correlation close to 1 costs no precision.
    """

    def __init__(self, survey: Survey, tails: Tails, groups: NDArray[np.intp]) -> None:
        self._tails, self._sample = tails, survey.sample
        scores, target, members = survey.z, survey.correlation, groups.T
        self._quantiles = lru_cache(maxsize=3)(lambda nu: quantiles(scores.T, nu)[members])
        roots = np.linalg.cholesky(target[groups[:, :, None], groups[:, None, :]])
        self._whitener = np.linalg.inv(roots)
        self._log_determinant = 2 * np.linalg.slogdet(roots)[1][:, None]
        z = scores.T[members]
        white = self._whitened(z)
        self._identity = np.eye(len(members))[:, :, None, None]
        self._surprises = np.ascontiguousarray(white[:, None] * white - self._identity)
        self._diagonal_surprises = np.ascontiguousarray(z * z - 1)

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        self._sample.checkpoint()
        steps = np.array([_STEP, _STEP, NU_STEP])[: len(theta)]
        return float(self.daily(theta).sum()), jacobian(self.daily, theta, steps).T

    def starts(self) -> list[FloatArray]:
        shape = self._tails.guess()
        grids = (
            [np.array([a, total - a, *shape]) for total in totals for a in _REACTIONS]
            for totals in _PERSISTENCES
        )
        return [max(grid, key=lambda theta: float(self.daily(theta).sum())) for grid in grids]

    def daily(self, theta: FloatArray) -> FloatArray:
        nu = self._tails.nu(theta)
        x = self._quantiles(nu)
        q = _deviations(self._surprises, theta) + self._identity
        diagonal = _deviations(self._diagonal_surprises, theta) + 1
        v = self._whitened(x * np.sqrt(diagonal))
        # Elimination on all days at once leaves pivots whose product is the determinant.
        for j in range(len(v) - 1):
            factors = q[j + 1 :, j] / q[j, j]
            q[j + 1 :, j + 1 :] -= factors[:, None] * q[j, j + 1 :]
            v[j + 1 :] -= factors * v[j]
        pivots = np.einsum("iigt->igt", q)
        log_determinant = self._log_determinant + np.log((pivots / diagonal).prod(axis=0))
        distance = (v * v / pivots).sum(axis=0)
        density = log_density(np.moveaxis(x, 0, -1), distance, log_determinant, nu)
        return np.asarray(density.mean(axis=0))

    def _whitened(self, values: FloatArray) -> FloatArray:
        return np.asarray((self._whitener @ values.swapaxes(0, 1)).swapaxes(0, 1))


def _deviations(surprises: FloatArray, theta: FloatArray) -> FloatArray:
    """How far Q is from its target."""
    rows = surprises.reshape(-1, surprises.shape[-1])
    sums = accumulated(rows, np.full(len(rows), theta[1]))
    sums *= theta[0]
    return sums.reshape(surprises.shape)


def fit_dcc(tails: Tails, survey: Survey) -> DependenceEstimate:
    width = survey.width
    target, notices = survey.target()
    full = width <= MAX_FULL_DCC_WIDTH and not notices
    groups = sliding_window_view(np.arange(width), width if full else 2)
    likelihood = DccLikelihood(survey, tails, groups)
    constraints = Constraints.stack([_BOUNDS, tails.constraints()])
    peak = highest(survey, likelihood, likelihood.starts(), constraints)
    # The optimiser may end a rounding error outside its bounds.
    peak.x[1] = max(peak.x[1], 0)
    if peak.x[0] < _NEGLIGIBLE:
        # Without a, nothing depends on b, and it has no standard error.
        peak.x[:2] = 0
        survey = Survey(replace(survey.sample, standard_errors=False))
    found = summarize(
        survey,
        likelihood,
        peak,
        constraints,
        "ab",
        tails,
        objective_of=lambda one: DccLikelihood(one, tails, groups),
    )

    how = "maximum likelihood" if full else "composite likelihood over neighbouring pairs"
    method = f"DCC dynamics around the correlation of the normal scores, by {how}."
    if not full:
        message = f"The copula of these {width} series is not fitted by its full likelihood. "
        notices += (Notice("composite_likelihood", message + method),)
    fixed = {"nu": tails.fixed_nu} if tails.fixed_nu else {}
    return DependenceEstimate(
        parameters={**found.parameters, **fixed, "correlation": target},
        standard_errors=found.standard_errors,
        log_likelihood=found.log_likelihood if full else None,
        free_parameters=width * (width - 1) // 2 + len(found.parameters),
        method=f"{method} {errors_method(survey)}",
        notices=notices + found.notices,
    )
