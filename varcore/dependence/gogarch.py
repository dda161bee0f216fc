"""Van der Weide's GO-GARCH: returns as a fixed mix of independent factors, each with a GARCH."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

from varcore.dependence.base import (
    DependenceEstimate,
    DependenceModel,
    Residuals,
    Sample,
    Traits,
    next_moments,
)
from varcore.dependence.comovement import CONDITIONAL, Comovement
from varcore.dependence.fitting import no_maximum
from varcore.dependence.ica import unmix
from varcore.dependence.joint import open_unit
from varcore.dependence.paths import Days, Source
from varcore.dependence.series import estimate_series, started_series
from varcore.dependence.survey import Basis, Survey
from varcore.margins.estimation import margin_seconds, shape_notices
from varcore.margins.margin import Margin, Shocks, unit
from varcore.margins.paths import Innovations, MarginPaths
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.forecasts import Forecast, Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.risk.simulation import path_count
from varcore.spec import Spec
from varcore.spec.dependence import GoGarchCovariance

_METHOD = (
    "Independent component analysis, then maximum likelihood for each factor. The sandwich errors "
    "take the means and the loadings as known."
)


@dataclass(frozen=True, eq=False)
class GoGarch(DependenceModel):
    """The factors are the core's standardised residuals times `unmixing`."""

    spec: Spec
    basis: Basis
    unmixing: FloatArray
    factors: tuple[Margin, ...]

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 30

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        assert isinstance(spec.dependence, GoGarchCovariance)
        return Traits(simulates=True, factors=spec.dependence.factor)

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        assert isinstance(spec.dependence, GoGarchCovariance)
        factor = margin_seconds(spec.dependence.factor, n_days) + 1e-6 * path_count(spec, width)[0]
        return width * factor + 2e-7 * width**2 * n_days

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        assert isinstance(spec.dependence, GoGarchCovariance)
        survey = Survey(sample)
        z, width = survey.z[:, survey.core], len(survey.core)
        unmixing = unmix(z, sample.checkpoint) if width else np.empty((0, 0))
        if unmixing is None:
            raise no_maximum(survey)
        names = [f"factor {number + 1}" for number in range(width)]
        series = estimate_series(spec.dependence.factor, names, unmixing.T @ z.T, sample)
        basis = Basis.describe(survey)
        loadings = np.linalg.solve(unmixing, Basis.read(basis, survey.width).loadings)
        log_likelihood = survey.n_days * float(np.linalg.slogdet(unmixing)[1])
        log_likelihood += sum(one.log_likelihood or 0.0 for one in series.estimates)
        return DependenceEstimate(
            parameters={
                "loadings": (loadings * sample.shocks.volatilities[0]).T.tolist(),
                "factors": series.parameters,
            },
            standard_errors={"factors": series.standard_errors} if sample.standard_errors else None,
            log_likelihood=survey.added_log_likelihood(log_likelihood),
            # The margins' variances and the factors' scales are both in the loadings already.
            free_parameters=width * (width - 2) + series.free_parameters,
            method=_METHOD,
            notices=survey.redundancy_notices() + series.notices,
            internals={"basis": basis, "unmixing": unmixing.tolist(), **series.internals},
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        factors = started_series(estimate, spec.max_returns)
        unmixing = np.array(estimate.internals["unmixing"]).reshape(len(factors), len(factors))
        return cls(spec, Basis.read(estimate.internals["basis"], width), frozen(unmixing), factors)

    def filter(self, shocks: Shocks) -> Self:
        values = self.unmixing.T @ shocks.standardized()[:, self.basis.core].T
        series = zip(self.factors, values, strict=True)
        return replace(self, factors=tuple(factor.filter(one)[0] for factor, one in series))

    def mix(self) -> FloatArray:
        """From the factors, and then unit noise, to the standardised residuals."""
        loadings = np.linalg.solve(self.unmixing, self.basis.loadings)
        return np.vstack([loadings, self.basis.remainder])

    def path_notices(self, margins: Mapping[str, Margin]) -> tuple[Notice, ...]:
        return shape_notices({f"factor {i + 1}": one for i, one in enumerate(self.factors)})

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        paths, notices = path_count(self.spec, len(margins))
        rng = np.random.default_rng(self.spec.seed)
        draws = np.empty((len(margins), paths))
        for row, factor in zip(draws, self.factors, strict=False):
            shocks = factor.innovations().ppf(open_unit(rng.random(paths)))
            row[:] = factor.mean + factor.volatility * shocks
        rng.standard_normal(out=draws[len(self.factors) :])
        means, volatilities = next_moments(margins)
        moves = draws.T @ (self.mix() * volatilities)
        moves += means
        notices += self.path_notices(margins)
        return Scenarios.of_moves(revaluation, moves, simulated=True, notices=notices)

    def source(self, margins: Mapping[str, Margin]) -> Source:
        innovations, mix = Innovations(self.factors), self.mix()

        def days(rng: np.random.Generator, block: MarginPaths) -> Days:
            factors = MarginPaths(self.factors, block.paths)
            for day in count():
                block.capped |= factors.capped.any(axis=0)
                moves = factors.step(innovations.quantiles(day, rng.random(factors.means.shape)))
                noise = rng.standard_normal((len(mix) - len(moves), block.paths))
                yield mix.T @ np.vstack([moves, noise])

        return days

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        z = shocks.standardized()
        mix, values = self.mix()[:, columns], self.unmixing.T @ z[:, self.basis.core].T
        variances = np.ones((len(z), len(mix)))
        for row, (factor, series) in enumerate(zip(self.factors, values, strict=True)):
            variances[:, row] = factor.filter(series)[1].volatilities ** 2
        return Comovement(np.einsum("tf,fi,fj->tij", variances, mix, mix), CONDITIONAL, scales=True)

    def marginal(self, column: int, z: FloatArray, size: FloatArray) -> Residuals | None:
        return z / unit(size), None
