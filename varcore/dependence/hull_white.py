"""Hull and White's historical simulation, with the book's volatility taken from a DCC model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import toeplitz

from varcore.arrays import FloatArray, frozen
from varcore.dependence.base import DependenceEstimate, Sample, next_moments, rolled
from varcore.dependence.dcc import Dcc, Recursion
from varcore.forecasts import Forecast, Scenarios
from varcore.losses import LossDistribution, ScenarioLosses
from varcore.margins.margin import Margin, Shocks, unit
from varcore.positions import Exposures, exposure_vector
from varcore.revaluation import Revaluation
from varcore.spec import Spec

_BLOCK = 64


@dataclass(frozen=True, eq=False)
class HullWhite:
    """The window's shocks, and the DCC recursion as it stood before the first of them."""

    window: int | None
    oldest: Recursion
    residuals: FloatArray
    volatilities: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return Dcc.max_assets(spec)

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        return Dcc.seconds(spec, width, n_days) + 5e-10 * width**2 * n_days

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        return Dcc.estimate(spec, sample)

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        none = np.empty((0, width))
        return cls(spec.max_returns, Recursion.at_start(spec, estimate), none, none)

    def filter(self, shocks: Shocks) -> Self:
        residuals = rolled(self.residuals, shocks.residuals, None)
        volatilities = rolled(self.volatilities, shocks.volatilities, None)
        gone = max(len(residuals) - (self.window or len(residuals)), 0)
        return replace(
            self,
            oldest=self.oldest.after(residuals[:gone] / unit(volatilities[:gone])),
            residuals=residuals[gone:],
            volatilities=volatilities[gone:],
        )

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        means, volatilities = next_moments(margins)
        return RescaledHistory(
            Scenarios.of_moves(revaluation, means + self.residuals),
            revaluation.gains(means),
            self.oldest,
            frozen(self.residuals / unit(self.volatilities)),
            frozen(np.vstack([self.volatilities, volatilities])),
        )


@dataclass(frozen=True, eq=False)
class RescaledHistory:
    """Each day's surprise in the P&L, times the book's volatility tomorrow over that day's."""

    history: Scenarios
    expected: FloatArray
    oldest: Recursion
    z: FloatArray
    volatilities: FloatArray

    @property
    def nbytes(self) -> int:
        return 3 * self.z.nbytes + 2 * self.oldest.matrix.nbytes

    def losses(self, exposures: Exposures) -> LossDistribution:
        values = exposure_vector(exposures, self.history.symbols)
        volatilities = self._book_volatilities(values / (np.abs(values).max() or 1.0))
        expected = self.expected @ values
        surprises = self.history.gains @ values - expected
        past = volatilities[:-1]
        ratios = np.divide(volatilities[-1], past, out=np.ones_like(past), where=past > 0)
        return ScenarioLosses(-(expected + surprises * ratios))

    def _book_volatilities(self, weights: FloatArray) -> FloatArray:
        """On each day of the window and the next; 0 where a hedge leaves only rounding.

        Within a block of days Q is a weighted sum of its first value, the target and the days'
        z z', so a few matrix products give v'Qv without forming each day's Q.
        """
        held = np.flatnonzero(weights)
        if not held.size:
            return np.zeros(len(self.volatilities))
        square, a, b = np.ix_(held, held), self.oldest.a, self.oldest.b
        target, matrix = self.oldest.target[square], self.oldest.matrix[square]
        state = Recursion(a, b, target, matrix, np.empty((0, len(held))))
        sizes = self.volatilities[:, held] * weights[held]
        z = np.pad(self.z[:, held], ((0, 1), (0, 0)))
        kept = b ** np.arange(_BLOCK)
        fading = toeplitz(np.append(0.0, kept[:-1]), np.zeros(_BLOCK))

        variances = np.empty(len(z))
        for first in range(0, len(z), _BLOCK):
            days = slice(first, first + _BLOCK)
            block = z[days]
            n = len(block)
            of_first, of_news = kept[:n, None], a * fading[:n, :n]
            of_target = (1 - a - b) * fading[:n].sum(axis=1, keepdims=True)
            diagonals = of_first * state.matrix.diagonal() + of_target + of_news @ block**2
            v = sizes[days] / np.sqrt(diagonals)
            steady = (of_first * v) @ state.matrix + (of_target * v) @ target
            variances[days] = (steady * v).sum(axis=1) + (of_news * (v @ block.T) ** 2).sum(axis=1)
            state = state.after(block)
        real = variances > 1e-13 * np.abs(sizes).sum(axis=1) ** 2
        return np.sqrt(np.where(real, variances, 0.0))
