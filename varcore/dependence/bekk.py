"""Engle and Kroner's BEKK(1,1): H[t] = C C' + A' e[t-1] e[t-1]' A + B' H[t-1] B.

It is estimated and filtered on residuals divided by their sample volatility, and reported in the
caller's units. Each form starts from the peak of the simpler one, so it never fits worse.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from varcore.dependence.base import PATHWISE, DependenceEstimate, Sample, Traits
from varcore.dependence.bekk_likelihood import (
    BekkLikelihood,
    DiagonalLikelihood,
    FullLikelihood,
    climb,
)
from varcore.dependence.comovement import CONDITIONAL, Comovement
from varcore.dependence.density import Tails, products
from varcore.dependence.fitting import bound_notices, no_maximum
from varcore.dependence.joint import Joint, JointModel, joint_traits, simulation_seconds, tails_of
from varcore.dependence.matrices import root
from varcore.dependence.paths import Covariances, Held, deviations, draw_normals, for_each_path
from varcore.dependence.survey import Basis, Survey
from varcore.dependence.targeted import Group, TargetedLikelihood, fit_targeted
from varcore.errors import InsufficientHistoryError
from varcore.margins.margin import Margin, Shocks
from varcore.margins.paths import MAX_GROWTH
from varcore.notices import Notice
from varcore.numerics.arrays import BoolArray, FloatArray, frozen
from varcore.numerics.inference import robust_standard_errors
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec
from varcore.spec.dependence import BekkCovariance

_MAX_ASSETS = {"scalar": 40, "diagonal": 20, "full": 5, "auto": 20}
_FORMS = ("scalar", "diagonal", "full")
_DAYS_PER_PARAMETER = 2


@dataclass(frozen=True, eq=False)
class _Peak:
    form: str
    c: FloatArray
    a: FloatArray
    b: FloatArray
    nu: float | None
    log_likelihood: float
    likelihood: BekkLikelihood | None = None
    theta: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Bekk(JointModel):
    """`matrix` is the next day's covariance of the core's standardised residuals."""

    basis: Basis
    intercept: FloatArray
    a: FloatArray
    b: FloatArray
    matrix: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return _MAX_ASSETS[_asked(spec)]

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        return replace(
            joint_traits(spec), pathwise=True, correlations=PATHWISE, moves_volatility=True
        )

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        per_day = {
            "scalar": 3e-5 + 1e-6 * width**2,
            "diagonal": 1e-4 + 1e-6 * width**3,
            "full": 2e-4 + 8e-6 * width**3,
        }
        return per_day[_wanted(spec, width)] * n_days + simulation_seconds(spec, width)

    @classmethod
    def estimate_covariance(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        survey, tails = Survey(sample), tails_of(spec)
        z, width = survey.z[:, survey.core], len(survey.core)
        basis = Basis.describe(survey)
        if not width:
            nothing: dict[str, Any] = {name: [] for name in ("C", "A", "B", "start")}
            method = "No series moves, so there are no dynamics to estimate."
            return DependenceEstimate(method=method, internals={"basis": basis, **nothing})

        wanted, covariance = _wanted(spec, width), z.T @ z / len(z)
        needed = _DAYS_PER_PARAMETER * _count(wanted, width)
        if _asked(spec) in ("diagonal", "full") and len(z) < needed:
            raise InsufficientHistoryError(
                f"too little history: a {wanted} BEKK of {width} assets needs at least {needed} "
                f"returns and there are {len(z)}; use a longer window or a simpler form",
                found=len(z),
                needed=needed,
            )
        group = Group.of(z.T, covariance, products(z.T))
        scalar = fit_targeted(survey, TargetedLikelihood([group], tails, False, sample.checkpoint))
        a, b = scalar.parameters["a"], scalar.parameters["b"]
        nu = scalar.parameters.get("nu", tails.fixed_nu)
        peak = _Peak("scalar", *_scalar_matrices(covariance, a, b), nu, scalar.log_likelihood)
        # A form that was asked for has no simpler one to fall back on, so its climb goes on longer.
        restarts = 2 if _asked(spec) == "auto" else 8
        peak, obstacle = _enrich(peak, wanted, z, tails, restarts, sample)
        if obstacle and _asked(spec) != "auto":
            raise no_maximum(survey)

        units = sample.shocks.volatilities[0, survey.core]
        parameters = _named(_reported(peak.c, peak.a, peak.b, peak.nu, units), width, tails)
        if peak.form == "scalar":
            parameters |= {"a": a, "b": b}
            errors, notices = scalar.standard_errors, scalar.notices
        else:
            errors = _errors(peak, units, sample.checkpoint) if sample.standard_errors else None
            notices = _peak_notices(peak, tails)
        if obstacle:
            message = f"This is a {peak.form} BEKK rather than a {wanted} one: {obstacle}."
            notices += (Notice("model_simplified", message),)
        matrices = {"C": peak.c, "A": peak.a, "B": peak.b, "start": covariance}
        return DependenceEstimate(
            parameters={"form": peak.form, "symbols": survey.names(survey.core), **parameters},
            standard_errors=errors,
            log_likelihood=survey.added_log_likelihood(peak.log_likelihood),
            # The margins' variances are no parameters of their own here.
            free_parameters=_count(peak.form, width) - width + len(tails.names),
            method=_method(peak.form),
            notices=_form_notices(spec, peak, obstacle) + survey.redundancy_notices() + notices,
            internals={"basis": basis} | {name: one.tolist() for name, one in matrices.items()},
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        basis = Basis.read(estimate.internals["basis"], width)
        c, a, b, start = (
            frozen(np.array(estimate.internals[name]).reshape(len(basis.core), len(basis.core)))
            for name in ("C", "A", "B", "start")
        )
        return cls(Joint.of(spec, estimate), basis, frozen(c @ c.T), a, b, start)

    def filter(self, shocks: Shocks) -> Self:
        matrix = self.matrix
        for news in shocks.standardized()[:, self.basis.core] @ self.a:
            matrix = self.intercept + news[:, None] * news + self.b.T @ matrix @ self.b
        return replace(self, matrix=frozen(matrix))

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        factor = np.vstack([root(self.matrix) @ self.basis.loadings, self.basis.remainder])
        return self.joint.forecast(margins, revaluation, factor)

    def covariances(self, margins: Mapping[str, Margin]) -> Covariances:
        return lambda block: _Pathwise(self, block.capped)

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        loadings, remainder = self.basis.loadings[:, columns], self.basis.remainder[:, columns]
        stage, matrices = self, []
        for residuals, volatilities in zip(shocks.residuals, shocks.volatilities, strict=True):
            matrices.append(loadings.T @ stage.matrix @ loadings + remainder.T @ remainder)
            stage = stage.filter(Shocks(residuals[None], volatilities[None]))
        return Comovement(np.array(matrices), CONDITIONAL, scales=True)


class _Pathwise:
    """Marks in `capped` the paths whose covariance it stops from exploding."""

    def __init__(self, model: Bekk, capped: BoolArray) -> None:
        self._model, self._capped = model, capped
        self._matrices = for_each_path(model.matrix, capped.shape[1])
        self._remainder = Held(model.basis.remainder, capped.shape[1])
        self._limit = MAX_GROWTH * np.sqrt(np.maximum(model.matrix.diagonal(), 1.0))[:, None]

    def draw(self, rng: np.random.Generator) -> FloatArray:
        core = draw_normals(self._matrices, rng)
        return np.asarray(self._model.basis.loadings.T @ core + self._remainder.draw(rng))

    def times(self, vector: FloatArray) -> FloatArray:
        loadings = self._model.basis.loadings
        core = np.einsum("ijp,j->ip", self._matrices, loadings @ vector)
        return np.asarray(loadings.T @ core + self._remainder.times(vector))

    def observe(self, z: FloatArray) -> None:
        model = self._model
        news = model.a.T @ z[model.basis.core]
        matrices = model.b.T @ np.tensordot(model.b.T, self._matrices, 1)
        matrices += model.intercept[:, :, None]
        matrices += news[:, None] * news
        kept = np.minimum(self._limit / deviations(matrices), 1.0)
        if (kept < 1).any():
            matrices *= kept[:, None] * kept
            self._capped[model.basis.core] |= kept < 1
        self._matrices = matrices


def _asked(spec: Spec) -> str:
    assert isinstance(spec.dependence, BekkCovariance)
    return spec.dependence.form


def _wanted(spec: Spec, width: int) -> str:
    if _asked(spec) != "auto":
        return _asked(spec)
    return "full" if width <= _MAX_ASSETS["full"] else "diagonal"


def _count(form: str, width: int) -> int:
    return width * (width + 1) // 2 + 2 * {"scalar": 1, "diagonal": width, "full": width**2}[form]


def _scalar_matrices(
    covariance: FloatArray, a: float, b: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    identity = np.eye(len(covariance))
    c = np.linalg.cholesky((1 - a - b) * covariance).astype(float)
    return c, math.sqrt(a) * identity, math.sqrt(b) * identity


def _enrich(
    peak: _Peak, wanted: str, z: FloatArray, tails: Tails, restarts: int, sample: Sample
) -> tuple[_Peak, str | None]:
    """The richest form up to `wanted` that can be fitted, and what stood in the way of more."""
    steps = zip(
        _FORMS[1 : _FORMS.index(wanted) + 1], (DiagonalLikelihood, FullLikelihood), strict=False
    )
    for form, kind in steps:
        if len(z) < (needed := _DAYS_PER_PARAMETER * _count(form, z.shape[1])):
            return peak, f"the {form} form needs {needed} returns and there are {len(z)}"
        likelihood, start = kind(z, tails), (peak.c, peak.a, peak.b)
        if np.abs(peak.a).max() < 1e-3:
            # The likelihood is flat at A = 0, so no search would leave it.
            start = _scalar_matrices(z.T @ z / len(z), 0.02, 0.9)
        optimum = climb(likelihood, likelihood.pack(*start, peak.nu), restarts, sample.checkpoint)
        c, a, b, nu = likelihood.unpack(optimum.x)
        if not optimum.converged or _radius(b) >= 1:
            return peak, f"the likelihood of the {form} form has no maximum with a stable filter"
        peak = _Peak(form, c, a, b, nu, optimum.log_likelihood, likelihood, optimum.x)
    return peak, None


def _radius(matrix: FloatArray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _reported(
    c: FloatArray, a: FloatArray, b: FloatArray, nu: float | None, units: FloatArray
) -> FloatArray:
    """C, A, B and nu end to end, in the units of the returns and with the customary signs."""
    ratios = units / units[:, None]
    c = units[:, None] * c * np.copysign(1, c.diagonal())
    a, b = (ratios * matrix * np.copysign(1, matrix.trace()) for matrix in (a, b))
    return np.asarray(np.append([c, a, b], nu or 0.0) + 0.0)


def _named(values: FloatArray, width: int, tails: Tails) -> dict[str, Any]:
    matrices = values[:-1].reshape(3, width, width).tolist()
    return dict(zip("CAB", matrices, strict=True)) | dict.fromkeys(tails.names, float(values[-1]))


def _errors(
    peak: _Peak, units: FloatArray, checkpoint: Callable[[], None]
) -> dict[str, Any] | None:
    likelihood = peak.likelihood
    assert likelihood is not None
    assert peak.theta is not None

    def objective(theta: FloatArray) -> tuple[float, FloatArray]:
        checkpoint()
        # Around the peak only the sum of the scores is needed, for the Hessian.
        return likelihood(theta, daily=bool((theta == peak.theta).all()))

    errors = robust_standard_errors(
        objective, peak.theta, lambda theta: _reported(*likelihood.unpack(theta), units)
    )
    return None if errors is None else _named(errors, len(units), likelihood.tails)


def _peak_notices(peak: _Peak, tails: Tails) -> tuple[Notice, ...]:
    persistence = _radius(np.kron(peak.a, peak.a) + np.kron(peak.b, peak.b))
    if persistence >= 1:
        message = (
            f"The fitted BEKK has persistence {persistence:.4f}, so it has no long-run "
            f"covariance. Its one-day forecasts hold, but refit it often."
        )
        return (Notice("not_stationary", message),)
    bounds = ["persistence at 1"] if persistence > 1 - 1e-5 else []
    if tails.names and peak.nu:
        bounds += tails.constraints().binding(np.array([1 / peak.nu]))
    return bound_notices(bounds)


def _form_notices(spec: Spec, peak: _Peak, obstacle: str | None) -> tuple[Notice, ...]:
    if _asked(spec) != "auto" or obstacle:
        return ()
    message = f"This is a {peak.form} BEKK, the form used for {len(peak.a)} distinct assets."
    return (Notice("bekk_form", message),)


def _method(form: str) -> str:
    if form == "scalar":
        return (
            "Scalar BEKK by maximum likelihood, with A = sqrt(a) I, B = sqrt(b) I and C set by "
            "the sample covariance. The sandwich errors take that and the means as known."
        )
    return (
        f"{form.capitalize()} BEKK by maximum likelihood. The sandwich errors take the means as "
        f"known."
    )
