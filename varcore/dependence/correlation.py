"""Jointly normal returns: the margins' volatilities around a correlation matrix."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, frozen
from varcore.dependence.base import DependenceEstimate, Sample, next_moments, rolled
from varcore.distributions import Normal
from varcore.forecasts import Elliptical, Forecast
from varcore.margins.margin import Margin, Shocks, unit
from varcore.spec import Spec
from varcore.spec.dependence import EwmaCorrelation


@dataclass(frozen=True, eq=False)
class Constant:
    """The sample correlation of the standardised residuals, held until the next estimate."""

    factor: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 2_000

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        return 1e-6 * width**2

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        rows = _unit_columns(sample.shocks.standardized())
        correlation = rows.T @ rows
        np.fill_diagonal(correlation, 1.0)
        return DependenceEstimate({"correlation": correlation.clip(-1, 1).tolist()})

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        # Unlike Cholesky's, this root exists for twin series and for more assets than days.
        variances, directions = np.linalg.eigh(np.array(estimate.parameters["correlation"]))
        real = variances > width * np.finfo(float).eps * variances[-1]
        return cls(frozen((directions[:, real] * np.sqrt(variances[real])).T))

    def filter(self, shocks: Shocks) -> Self:
        return self

    def forecast(self, margins: Mapping[str, Margin]) -> Forecast:
        return _jointly_normal(margins, self.factor)


@dataclass(frozen=True, eq=False)
class Exponential:
    """The correlation of the window's residuals, each day weighing `decay` times the next."""

    window: int | None
    decay: float
    residuals: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 5_000

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        return 3e-8 * width * n_days

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        return DependenceEstimate()

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        assert isinstance(spec.dependence, EwmaCorrelation)
        return cls(spec.max_returns, spec.dependence.decay, np.empty((0, width)))

    def filter(self, shocks: Shocks) -> Self:
        return replace(self, residuals=rolled(self.residuals, shocks.residuals, self.window))

    def forecast(self, margins: Mapping[str, Margin]) -> Forecast:
        ages = np.arange(len(self.residuals))[::-1, None]
        return _jointly_normal(margins, _unit_columns(self.residuals * self.decay ** (ages / 2)))


def _unit_columns(rows: FloatArray) -> FloatArray:
    return rows / unit(np.linalg.norm(rows, axis=0))


def _jointly_normal(margins: Mapping[str, Margin], correlation_factor: FloatArray) -> Elliptical:
    means, volatilities = next_moments(margins)
    return Elliptical(tuple(margins), means, frozen(correlation_factor * volatilities), Normal())
