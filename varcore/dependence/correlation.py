"""Correlations with no dynamics to estimate: constant, or exponentially weighted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from varcore.dependence.base import (
    HELD,
    MIN_RETURNS,
    PATHWISE,
    DependenceEstimate,
    Sample,
    Traits,
    rolled,
)
from varcore.dependence.comovement import (
    CONDITIONAL,
    CONSTANT,
    Comovement,
    every_day,
    outer_products,
    window_means,
)
from varcore.dependence.density import Tails
from varcore.dependence.fitting import Found, distances_under, fit_tails, pooled_tails
from varcore.dependence.joint import (
    Joint,
    JointModel,
    is_elliptical,
    is_skewed,
    joint_traits,
    simulation_seconds,
    tails_of,
)
from varcore.dependence.matrices import root, unit_columns
from varcore.dependence.paths import (
    MAX_PATHWISE_WIDTH,
    Covariances,
    correlations_times,
    deviations,
    draw_normals,
    for_each_path,
    held,
)
from varcore.dependence.student import estimate_student
from varcore.dependence.survey import MAX_JOINT_WIDTH, Survey
from varcore.margins.margin import Margin, Shocks
from varcore.margins.paths import MarginPaths
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec
from varcore.spec.dependence import EwmaCorrelation

POOLED_NU = (
    " nu maximises the likelihood of the standardised residuals, pooled over the series; its "
    "sandwich error takes the margins as known."
)


@dataclass(frozen=True, eq=False)
class Constant(JointModel):
    """One correlation matrix, held until the next estimate."""

    factor: FloatArray
    location: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 2_000

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        return replace(joint_traits(spec), static=True, usual_returns=_usual_returns(spec))

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        passes = 30 if spec.dependence.kind == "sample" and tails_of(spec).student else 1
        matrices = 2e-7 * width**2 + 7e-10 * width**3 + passes * 2e-10 * width**2 * n_days
        return 1e-3 * passes + matrices + 1e-6 * width * n_days + simulation_seconds(spec, width)

    @classmethod
    def estimate_covariance(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        survey, tails = Survey(sample), tails_of(spec)
        static = spec.dependence.kind == "sample" and not is_skewed(spec)
        if static and tails.student and survey.moving and not survey.is_wide:
            return estimate_student(survey, tails, centred=spec.margin.mean.kind == "zero")
        correlation, notices = survey.target()
        method = "The sample correlation of the standardised residuals."
        errors: dict[str, Any] = {}
        if sample.standard_errors and survey.width <= MAX_JOINT_WIDTH:
            errors["correlation"] = _correlation_errors(survey).tolist()
            method += " Its errors take the margins as known and the days as independent."

        log_likelihood = None
        if survey.core and not (survey.needs_composite if tails.names else survey.is_wide):
            found = _joint_fit(survey, tails)
            if is_elliptical(spec):
                log_likelihood = survey.added_log_likelihood(found.log_likelihood)
            if tails.names:
                method += (
                    " nu maximises the joint likelihood; its sandwich error takes the margins "
                    "and the correlations as known."
                )
        else:
            found = pooled_tails(survey, tails)
            method += POOLED_NU if found.parameters else ""
        return DependenceEstimate(
            parameters={"correlation": correlation.tolist(), **found.parameters},
            standard_errors=errors | (found.standard_errors or {}) or None,
            log_likelihood=log_likelihood,
            free_parameters=survey.width * (survey.width - 1) // 2 + len(found.parameters),
            method=method,
            notices=notices + found.notices,
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        scale = np.array(estimate.internals.get("scale", 1.0))
        factor = root(np.array(estimate.parameters["correlation"])) * scale
        location = np.array(estimate.internals.get("location", 0.0))
        return cls(Joint.of(spec, estimate), frozen(factor), frozen(location))

    def filter(self, shocks: Shocks) -> Self:
        return self

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        return self.joint.forecast(margins, revaluation, self.factor, location=self.location)

    def covariances(self, margins: Mapping[str, Margin]) -> Covariances:
        return held(self.factor)

    def centre(self) -> FloatArray:
        return self.location.ravel()

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        factor = self.factor[:, columns]
        return Comovement(
            every_day(factor.T @ factor, len(shocks.residuals)), CONSTANT, scales=True
        )


def _usual_returns(spec: Spec) -> int | None:
    return None if tails_of(spec).student else MIN_RETURNS


def _joint_fit(survey: Survey, tails: Tails) -> Found:
    core = survey.core
    distances, log_root = distances_under(survey.correlation[np.ix_(core, core)], survey.z[:, core])
    found = fit_tails(survey, tails, distances[None], len(core))
    return replace(found, log_likelihood=found.log_likelihood - survey.n_days * log_root)


def _correlation_errors(survey: Survey) -> FloatArray:
    """From each day's influence, x y - rho (x^2 + y^2) / 2, so that fat tails widen them."""
    columns = unit_columns(survey.z)
    rows = [
        np.linalg.norm(x[:, None] * columns - rho * (x[:, None] ** 2 + columns**2) / 2, axis=0)
        for x, rho in zip(columns.T, survey.correlation, strict=True)
    ]
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class Exponential(JointModel):
    """The correlation of the window's residuals, each day weighing `decay` times the next.

    The weighted residuals are themselves a root of the matrix, which is never formed.
    """

    has_likelihood: ClassVar[bool] = False
    decay: float
    residuals: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 5_000

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        pathwise = width <= MAX_PATHWISE_WIDTH
        return replace(
            joint_traits(spec),
            pathwise=pathwise,
            correlations=PATHWISE if pathwise else HELD,
            usual_returns=_usual_returns(spec),
        )

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        each = 1.5e-6 if tails_of(spec).names else 1e-6
        return each * width * n_days + simulation_seconds(spec, width)

    @classmethod
    def estimate_covariance(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        assert isinstance(spec.dependence, EwmaCorrelation)
        survey, decay = Survey(sample), spec.dependence.decay
        found = pooled_tails(survey, tails_of(spec))
        memory = min(round((1 + decay) / (1 - decay)), survey.n_days)
        if len(survey.moving) > memory:
            message = (
                f"The covariance of {survey.width} assets rests on about {memory} days, so it is "
                f"all but singular. A given book needs no repair, and gets none; a book that was "
                f"optimised on this matrix shows too little risk."
            )
            notices: tuple[Notice, ...] = (Notice("singular_covariance", message),)
        else:
            notices = survey.redundancy_notices()
        return DependenceEstimate(
            parameters=found.parameters,
            standard_errors=found.standard_errors,
            free_parameters=len(found.parameters),
            method="The decay is given, not estimated." + (POOLED_NU if found.parameters else ""),
            notices=notices + found.notices,
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        assert isinstance(spec.dependence, EwmaCorrelation)
        return cls(Joint.of(spec, estimate), spec.dependence.decay, np.empty((0, width)))

    def filter(self, shocks: Shocks) -> Self:
        window = self.joint.spec.max_returns
        return replace(self, residuals=rolled(self.residuals, shocks.residuals, window))

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        return self.joint.forecast(margins, revaluation, self.factor)

    @property
    def factor(self) -> FloatArray:
        return unit_columns(self.weighted())

    def weighted(self) -> FloatArray:
        ages = np.arange(len(self.residuals))[::-1, None]
        return np.asarray(self.residuals * self.decay ** (ages / 2))

    def covariances(self, margins: Mapping[str, Margin]) -> Covariances:
        if len(margins) > MAX_PATHWISE_WIDTH:
            return held(self.factor)
        rows = self.weighted()
        return lambda block: _PathwiseEwma(rows.T @ rows, self.decay, block)

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        products = outer_products(shocks.residuals[:, columns])
        means = window_means(products, self.joint.spec.max_returns, self.decay)
        return Comovement(means, CONDITIONAL)


class _PathwiseEwma:
    """`matrix` is the weighted sum of the residuals' products."""

    def __init__(self, matrix: FloatArray, decay: float, margins: MarginPaths) -> None:
        self._decay, self._margins = decay, margins
        self._matrices = for_each_path(matrix, margins.paths)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return draw_normals(self._matrices, rng) / deviations(self._matrices)

    def times(self, vector: FloatArray) -> FloatArray:
        return correlations_times(self._matrices, vector)

    def observe(self, z: FloatArray) -> None:
        residuals = z * self._margins.volatilities
        self._matrices *= self._decay
        self._matrices += residuals[:, None] * residuals
