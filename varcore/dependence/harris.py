"""Harris, Stoja and Tucker, A Simplified Approach to Modeling the Co-Movement of Asset Returns.

cov(x, y) = (var(x + y) - var(x - y)) / 4, each variance from a univariate model.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from varcore.dependence.base import HELD, DependenceEstimate, Sample, Traits, next_moments
from varcore.dependence.comovement import CONDITIONAL, Comovement
from varcore.dependence.correlation import POOLED_NU
from varcore.dependence.fitting import pooled_tails
from varcore.dependence.joint import Joint, JointModel, joint_traits, simulation_seconds, tails_of
from varcore.dependence.matrices import REDUNDANT, normalized, root
from varcore.dependence.paths import Covariances, held
from varcore.dependence.series import estimate_series, started_series
from varcore.dependence.survey import Survey
from varcore.margins.estimation import margin_seconds
from varcore.margins.margin import Margin, Shocks
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec
from varcore.spec.margins import ZeroMean

# Each day's repair needs every pair's models, however few pairs are asked for.
_MAX_TRACED = 10
_METHOD = (
    "A univariate model of each pair's sum and difference. The sandwich errors take each on its "
    "own, and the means as known."
)
_REPAIRED = Notice(
    "covariance_repaired",
    "The covariances from sums and differences gave some books a negative variance. In those "
    "directions the sample correlation is used instead; each asset keeps its own variance.",
)


@dataclass(frozen=True, eq=False)
class Harris(JointModel):
    """`combined` has the sum and then the difference of each of `pairs`.

    Other pairs, twins and those with a flat series, keep their `sample` correlation. Residuals
    are multiplied by `scales` before they are combined.
    """

    has_likelihood: ClassVar[bool] = False
    sample: FloatArray
    pairs: list[list[int]]
    scales: FloatArray
    combined: tuple[Margin, ...]

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 30

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        return replace(joint_traits(spec), correlations=HELD)

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        fits = width * (width - 1) * margin_seconds(spec.margin, n_days)
        return fits + simulation_seconds(spec, width)

    @classmethod
    def estimate_covariance(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        survey = Survey(sample)
        correlation, notices = survey.target()
        pairs = [
            [i, j]
            for i, j in combinations(survey.moving, 2)
            if 1 - correlation[i, j] ** 2 > REDUNDANT
        ]
        scales = _scales(survey)
        series = estimate_series(
            spec.margin.model_copy(update={"mean": ZeroMean()}),
            [sign.join(survey.names(pair)) for pair in pairs for sign in (" + ", " - ")],
            _sums_and_differences(sample.shocks.residuals * scales, pairs),
            sample,
        )
        tails = pooled_tails(survey, tails_of(spec))
        errors = {"combinations": series.standard_errors, **(tails.standard_errors or {})}
        return DependenceEstimate(
            parameters={"combinations": series.parameters, **tails.parameters},
            standard_errors=errors if sample.standard_errors else None,
            free_parameters=series.free_parameters + len(tails.parameters),
            method=_METHOD + (POOLED_NU if tails.parameters else ""),
            notices=notices + series.notices + tails.notices,
            internals={
                "pairs": pairs,
                "correlation": correlation.tolist(),
                "scales": scales.tolist(),
                **series.internals,
            },
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        sample = frozen(np.array(estimate.internals["correlation"]))
        combined = started_series(estimate, spec.max_returns)
        pairs, scales = estimate.internals["pairs"], frozen(np.array(estimate.internals["scales"]))
        return cls(Joint.of(spec, estimate), sample, pairs, scales, combined)

    def filter(self, shocks: Shocks) -> Self:
        values = _sums_and_differences(shocks.residuals * self.scales, self.pairs)
        series = zip(self.combined, values, strict=True)
        return replace(self, combined=tuple(margin.filter(one)[0] for margin, one in series))

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        factor, notices = self.repaired(margins)
        return self.joint.forecast(margins, revaluation, factor, notices=notices)

    def covariances(self, margins: Mapping[str, Margin]) -> Covariances:
        return held(self.repaired(margins)[0])

    def path_notices(self, margins: Mapping[str, Margin]) -> tuple[Notice, ...]:
        return self.repaired(margins)[1]

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        if len(margins) > _MAX_TRACED:
            return Comovement(
                None, f"This family's correlations are traced up to {_MAX_TRACED} assets."
            )
        series = _sums_and_differences(shocks.residuals * self.scales, self.pairs)
        paths = [
            m.filter(one)[1].volatilities for m, one in zip(self.combined, series, strict=True)
        ]
        matrices = []
        for day, own in enumerate(shocks.volatilities):
            then = replace(self, combined=_at(self.combined, (path[day] for path in paths)))
            factor, _ = then.repaired(dict(zip(margins, _at(margins.values(), own), strict=True)))
            matrices.append(factor[:, columns].T @ factor[:, columns])
        return Comovement(np.array(matrices), CONDITIONAL)

    def repaired(self, margins: Mapping[str, Margin]) -> tuple[FloatArray, tuple[Notice, ...]]:
        """A root of the next day's correlation matrix, and whether that needed repair."""
        volatilities = next_moments(margins)[1] * self.scales
        correlation = self.sample.copy()
        sums, differences = self.combined[::2], self.combined[1::2]
        for (i, j), plus, minus in zip(self.pairs, sums, differences, strict=True):
            covariance = (plus.volatility**2 - minus.volatility**2) / 4
            correlation[i, j] = correlation[j, i] = covariance / (volatilities[i] * volatilities[j])
        variances, directions = np.linalg.eigh(correlation)
        # Raising a negative variance only to zero would show that book as free of risk.
        usual = ((self.sample @ directions) * directions).sum(axis=0)
        repaired = (directions * np.where(variances < 0, usual, variances)) @ directions.T
        notices = (_REPAIRED,) if variances[0] < -REDUNDANT else ()
        return root(normalized(repaired)), notices


def _scales(survey: Survey) -> FloatArray:
    """Changes in price are brought to the size of the log returns, which they would drown."""
    sample, scales = survey.sample, np.ones(survey.width)
    sizes = sample.shocks.residuals.std(axis=0)
    in_points = [i for i in survey.moving if sample.symbols[i] in sample.absolute]
    others = [i for i in survey.moving if i not in in_points]
    scales[in_points] = (np.median(sizes[others]) if others else 1.0) / sizes[in_points]
    return scales


def _sums_and_differences(residuals: FloatArray, pairs: list[list[int]]) -> list[FloatArray]:
    return [residuals[:, i] + sign * residuals[:, j] for i, j in pairs for sign in (1, -1)]


def _at(models: Iterable[Margin], volatilities: Iterable[float]) -> tuple[Margin, ...]:
    return tuple(replace(m, volatility=v) for m, v in zip(models, volatilities, strict=True))
