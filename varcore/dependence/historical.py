"""Historical simulation, plain or filtered according to the margins."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from varcore.dependence.base import (
    DependenceEstimate,
    DependenceModel,
    Residuals,
    Sample,
    Traits,
    next_moments,
    rolled,
)
from varcore.dependence.comovement import Comovement, outer_products, window_means
from varcore.dependence.paths import Source, bootstrap
from varcore.margins.margin import Margin, Shocks, unit
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.forecasts import Forecast, Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec
from varcore.spec.dependence import AgeWeightedDependence

_MIN_SCENARIOS = 20


@dataclass(frozen=True, eq=False)
class Historical(DependenceModel):
    """One scenario for each day of a rolling window: its residuals, at tomorrow's volatilities.

    With a `decay`, each day is that many times as likely as the next.
    """

    window: int | None
    decay: float | None
    standardized: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 5_000

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        return Traits(replays=True, separable=True, usual_returns=_MIN_SCENARIOS)

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        return 1e-6 * width * n_days

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        return DependenceEstimate()

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        dependence = spec.dependence
        decay = dependence.decay if isinstance(dependence, AgeWeightedDependence) else None
        return cls(spec.max_returns, decay, np.empty((0, width)))

    def filter(self, shocks: Shocks) -> Self:
        return replace(
            self, standardized=rolled(self.standardized, shocks.standardized(), self.window)
        )

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        means, volatilities = next_moments(margins)
        moves = means + self.standardized * unit(volatilities)
        scenarios = Scenarios.of_moves(revaluation, moves)
        return replace(scenarios, probabilities=self.probabilities()) if self.decay else scenarios

    def probabilities(self) -> FloatArray | None:
        if self.decay is None:
            return None
        weights = self.decay ** np.arange(len(self.standardized))[::-1]
        return frozen(np.asarray(weights / weights.sum()))

    def source(self, margins: Mapping[str, Margin]) -> Source:
        return bootstrap(self.standardized, self.probabilities())

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        decay, own = self.decay or 1.0, shocks.standardized()[:, columns]
        centres = window_means(own, self.window, decay)
        return Comovement(
            window_means(outer_products(own), self.window, decay) - outer_products(centres),
            "The model has no correlation parameter. This is the correlation of the past days "
            "that it replays.",
            scales=all(m.estimate.spec.volatility.kind == "constant" for m in margins.values()),
        )

    def marginal(self, column: int, z: FloatArray, size: FloatArray) -> Residuals | None:
        return z, None
