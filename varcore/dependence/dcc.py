"""Dynamic conditional correlation: Q[t] = (1 - a - b) S + a news[t-1] + b Q[t-1].

R is Q scaled to a unit diagonal, and S the sample correlation of the standardised residuals z.
For Engle the news is z z'; for Tse and Tsui it is the correlation of the last few days' z.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from varcore.dependence.base import PATHWISE, REVERTING, DependenceEstimate, Sample, Traits
from varcore.dependence.comovement import CONDITIONAL, Comovement
from varcore.dependence.density import Tails, products
from varcore.dependence.fitting import pooled_tails
from varcore.dependence.joint import (
    Joint,
    JointModel,
    is_elliptical,
    joint_traits,
    simulation_seconds,
    tails_of,
)
from varcore.dependence.matrices import normalized, root
from varcore.dependence.paths import (
    MAX_PATHWISE_WIDTH,
    Covariances,
    Held,
    correlations_times,
    deviations,
    draw_normals,
    for_each_path,
)
from varcore.dependence.survey import MAX_JOINT_WIDTH, Survey
from varcore.dependence.targeted import Group, TargetedLikelihood, fit_targeted
from varcore.dependence.two_stage import errors_method, residual_nudges, with_nudges
from varcore.margins.margin import Margin, Shocks, unit
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec
from varcore.spec.dependence import TseTsuiCorrelation


@dataclass(frozen=True, eq=False)
class Recursion:
    """`matrix` is the next day's Q. `recent` holds the earlier days that Tse and Tsui look at."""

    a: float
    b: float
    target: FloatArray
    matrix: FloatArray
    recent: FloatArray

    @staticmethod
    def at_start(spec: Spec, estimate: DependenceEstimate) -> "Recursion":
        parameters = estimate.parameters
        target = frozen(np.array(parameters["correlation"]))
        recent = np.zeros((_lookback(spec) - 1, len(target)))
        return Recursion(parameters["a"], parameters["b"], target, target, frozen(recent))

    def after(self, z: FloatArray) -> Self:
        if not len(z):
            return self
        history = np.concatenate([self.recent, z])
        fading = self.b ** np.arange(len(z))[::-1]
        rows = _news_roots(history, len(self.recent) + 1) * np.sqrt(fading)[:, None, None]
        rows = rows.reshape(-1, z.shape[1])
        matrix = self.a * (rows.T @ rows) + self.b ** len(z) * self.matrix
        matrix += (1 - self.a - self.b) * fading.sum() * self.target
        return replace(self, matrix=frozen(matrix), recent=frozen(history[len(z) :].copy()))

    def covariances(self) -> Covariances:
        if len(self.target) <= MAX_PATHWISE_WIDTH:
            return lambda block: self.pathwise(block.paths)
        first, target = root(normalized(self.matrix)), root(self.target)
        return lambda block: _Reverting(
            Held(first, block.paths), Held(target, block.paths), self.a + self.b
        )

    def pathwise(self, paths: int) -> "PathwiseDcc":
        return PathwiseDcc(self, paths)

    def among(self, columns: list[int]) -> Self:
        """An entry of Q depends on its own two series alone."""
        square = np.ix_(columns, columns)
        return replace(
            self,
            target=self.target[square],
            matrix=self.matrix[square],
            recent=self.recent[:, columns],
        )

    def trace(self, z: FloatArray, columns: list[int]) -> FloatArray:
        """Each day's Q among `columns`."""
        state, matrices = self.among(columns), []
        for row in z[:, columns]:
            matrices.append(state.matrix)
            state = state.after(row[None])
        return np.array(matrices)


@dataclass
class _Reverting:
    """A DCC's expected course, as in Engle and Sheppard: R[d] = k^d R[0] + (1 - k^d) S."""

    first: Held
    target: Held
    persistence: float
    share: float = 1.0

    def draw(self, rng: np.random.Generator) -> FloatArray:
        first, target = self.first.draw(rng), self.target.draw(rng)
        return np.asarray(np.sqrt(self.share) * first + np.sqrt(1 - self.share) * target)

    def times(self, vector: FloatArray) -> FloatArray:
        return self.share * self.first.times(vector) + (1 - self.share) * self.target.times(vector)

    def observe(self, z: FloatArray) -> None:
        self.share *= self.persistence


class PathwiseDcc:
    def __init__(self, recursion: Recursion, paths: int) -> None:
        self._a, self._b = recursion.a, recursion.b
        self._intercept = (1 - self._a - self._b) * recursion.target[:, :, None]
        self._matrices = for_each_path(recursion.matrix, paths)
        self._recent = for_each_path(recursion.recent, paths)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return draw_normals(self._matrices, rng) / deviations(self._matrices)

    def times(self, vector: FloatArray) -> FloatArray:
        return correlations_times(self._matrices, vector)

    def observe(self, z: FloatArray) -> None:
        days = np.concatenate([self._recent, z[None]])
        self._recent = days[1:]
        if len(days) > 1:
            days = days / unit(np.linalg.norm(days, axis=0))
        self._matrices *= self._b
        self._matrices += self._intercept
        self._matrices += np.einsum("dip,djp->ijp", self._a * days, days)


def dcc_traits(traits: Traits, width: int) -> Traits:
    pathwise = width <= MAX_PATHWISE_WIDTH
    return replace(traits, pathwise=pathwise, correlations=PATHWISE if pathwise else REVERTING)


def _lookback(spec: Spec) -> int:
    return spec.dependence.lookback if isinstance(spec.dependence, TseTsuiCorrelation) else 1


def _news_roots(history: FloatArray, lookback: int) -> FloatArray:
    """For each day after the first `lookback` - 1, rows F such that its news is F'F."""
    windows = sliding_window_view(history, lookback, axis=0).transpose(0, 2, 1)
    if lookback == 1:
        return windows
    return windows / unit(np.linalg.norm(windows, axis=1, keepdims=True))


def _group(survey: Survey, columns: list[int], lookback: int) -> Group:
    z = survey.z[:, columns]
    roots = _news_roots(np.pad(z, ((lookback - 1, 0), (0, 0))), lookback)
    news = reduce(np.add, (products(roots[:, lag].T) for lag in range(lookback)))
    return Group.of(z.T, survey.correlation[np.ix_(columns, columns)], news)


@dataclass(frozen=True, eq=False)
class Dcc(JointModel):
    recursion: Recursion

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 2_000 if _lookback(spec) == 1 else 500

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        return dcc_traits(joint_traits(spec), width)

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        joint = width <= MAX_JOINT_WIDTH
        per_day = 1e-5 + (1e-7 * width**2 + 4e-9 * width**3 if joint else 1e-5 * width)
        matrices = 2e-7 * width**2 + 7e-10 * width**3
        return per_day * n_days + matrices + simulation_seconds(spec, width)

    @classmethod
    def estimate_covariance(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        likelihood = partial(cls.likelihood, tails=tails_of(spec), lookback=_lookback(spec))
        return cls.fit(spec, sample, likelihood)

    @staticmethod
    def likelihood(
        survey: Survey, groups: list[list[int]], tails: Tails, lookback: int = 1
    ) -> TargetedLikelihood:
        each = [_group(survey, columns, lookback) for columns in groups]
        return TargetedLikelihood(each, tails, normalize=True, checkpoint=survey.sample.checkpoint)

    @staticmethod
    def fit(
        spec: Spec,
        sample: Sample,
        likelihood_of: Callable[[Survey, list[list[int]]], TargetedLikelihood],
    ) -> DependenceEstimate:
        tails = tails_of(spec)
        survey = Survey(with_nudges(sample, partial(residual_nudges, sample)))
        target, notices = survey.target()
        composite = survey.needs_composite
        groups = survey.neighbours() if composite else [survey.core]
        if groups and len(groups[0]) > 1:
            previous = _previous(sample, ("a", "b", *tails.names))
            found = fit_targeted(
                survey,
                likelihood_of(survey, groups),
                previous,
                lambda one: likelihood_of(one, groups),
            )
            log_likelihood = None if composite else found.log_likelihood
            method = f"Two-step {'composite' if composite else 'maximum'} likelihood. "
            method += errors_method(survey)
        else:
            found, log_likelihood = pooled_tails(survey, tails), None
            method = "No two series move apart, so a and b are 0. Errors take the margins as known."
            if survey.width == 1 and survey.core:
                theta = tails.report(np.array(list(found.parameters.values())))
                log_likelihood, _ = tails.radial(theta, survey.z[:, 0] ** 2, 1)
        if composite:
            message = (
                f"For {survey.width} assets the correlation dynamics are estimated by composite "
                f"likelihood, on {len(groups)} pairs of them."
            )
            notices += (Notice("composite_likelihood", message),)
        return DependenceEstimate(
            parameters={"a": 0.0, "b": 0.0, **found.parameters, "correlation": target.tolist()},
            standard_errors=found.standard_errors,
            log_likelihood=survey.added_log_likelihood(log_likelihood)
            if log_likelihood is not None and is_elliptical(spec)
            else None,
            free_parameters=survey.width * (survey.width - 1) // 2 + len(found.parameters),
            method=method,
            notices=notices + found.notices,
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        return cls(Joint.of(spec, estimate), Recursion.at_start(spec, estimate))

    def filter(self, shocks: Shocks) -> Self:
        return replace(self, recursion=self.recursion.after(shocks.standardized()))

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        return self.joint.forecast(margins, revaluation, root(normalized(self.recursion.matrix)))

    def covariances(self, margins: Mapping[str, Margin]) -> Covariances:
        return self.recursion.covariances()

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        return Comovement(self.recursion.trace(shocks.standardized(), columns), CONDITIONAL)


def _previous(sample: Sample, names: tuple[str, ...]) -> FloatArray | None:
    known = sample.previous.parameters if sample.previous else {}
    return np.array([known[name] for name in names]) if known.keys() >= set(names) else None
