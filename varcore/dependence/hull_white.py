"""Hull and White's historical simulation, with the book's volatility taken from a DCC model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import toeplitz

from varcore.book.positions import Exposures, columns_of, exposure_vector
from varcore.dependence.base import (
    REVERTING,
    DependenceEstimate,
    DependenceModel,
    Sample,
    Traits,
    next_moments,
    rolled,
)
from varcore.dependence.comovement import CONDITIONAL, Comovement
from varcore.dependence.dcc import Dcc, Recursion
from varcore.dependence.matrices import normalized
from varcore.dependence.paths import Days, Source, bootstrap
from varcore.margins.margin import Margin, Shocks, unit
from varcore.margins.paths import MarginPaths
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.euler import scenario_marginals
from varcore.risk.forecasts import Forecast, Scenarios, UnitGains
from varcore.risk.instruments import Ageing
from varcore.risk.losses import ScenarioLosses
from varcore.risk.rescaled import RescaledInstruments
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec

_BLOCK = 64
# Up to this many assets, the correlation of each day of history is taken out of its residuals.
MAX_WHITENED_WIDTH = 100


@dataclass(frozen=True, eq=False)
class HullWhite(DependenceModel):
    """The window's shocks, and the DCC recursion as it stood before the first of them."""

    window: int | None
    oldest: Recursion
    residuals: FloatArray
    volatilities: FloatArray

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return Dcc.max_assets(spec)

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        own = f"for over {MAX_WHITENED_WIDTH} assets each past day keeps its own correlations"
        return Traits(replays=True, correlations=own if width > MAX_WHITENED_WIDTH else REVERTING)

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
            revaluation,
            Scenarios.of_moves(revaluation, means + self.residuals),
            revaluation.gains(means),
            self.oldest,
            frozen(self.residuals / unit(self.volatilities)),
            frozen(np.vstack([self.volatilities, volatilities])),
        )

    def source(self, margins: Mapping[str, Margin]) -> Source:
        """Past days with their own correlations taken out, and those expected on the day put in.

        Symmetric roots keep each residual with its own asset, whatever their order.
        """
        z, state = self.residuals / unit(self.volatilities), self.oldest
        if z.shape[1] > MAX_WHITENED_WIDTH:
            return bootstrap(z)
        white = np.empty_like(z)
        for day in range(len(z)):
            white[day] = _power(normalized(state.matrix), -0.5) @ z[day]
            state = state.after(z[day : day + 1])
        past, first = bootstrap(white), normalized(state.matrix)
        roots: list[FloatArray] = []

        def days(rng: np.random.Generator, block: MarginPaths) -> Days:
            for day, drawn in enumerate(past(rng, block)):
                if day == len(roots):
                    share = (state.a + state.b) ** day
                    roots.append(_power(share * first + (1 - share) * state.target, 0.5))
                yield roots[day] @ drawn

        return days

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        return Comovement(self.oldest.trace(shocks.standardized(), columns), CONDITIONAL)


def _power(correlation: FloatArray, exponent: float) -> FloatArray:
    variances, directions = np.linalg.eigh(correlation)
    real = variances > 1e-10
    return np.asarray(directions[:, real] * variances[real] ** exponent @ directions[:, real].T)


@dataclass(frozen=True, eq=False)
class RescaledHistory:
    """Each day's surprise in the P&L, times the book's volatility tomorrow over that day's."""

    revaluation: Revaluation
    history: Scenarios
    expected: FloatArray
    oldest: Recursion
    z: FloatArray
    volatilities: FloatArray

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.history.symbols

    @property
    def nbytes(self) -> int:
        return 3 * self.z.nbytes + 2 * self.oldest.matrix.nbytes

    def losses(self, exposures: Exposures) -> ScenarioLosses:
        values = exposure_vector(exposures, self.symbols)
        ratios = _ratios(self._book_volatilities(values, np.flatnonzero(values).tolist())[0])
        expected = self.expected @ values
        surprises = self.history.gains @ values - expected
        return ScenarioLosses(-(expected + surprises * ratios))

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        slopes = self._slopes(exposures, columns_of(exposures, self.symbols)[0])
        losses = self.losses(exposures)
        return scenario_marginals(losses, confidences, lambda rows, weights: weights @ slopes[rows])

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        each_alone = Scenarios(self.symbols, self._rescaled(_ratios(self.volatilities)))
        return each_alone.standalone(exposures, confidences)

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        gains = self._gains(exposures)[:, columns_of(exposures, self.symbols)[0]]
        return self.losses(exposures), lambda rows: gains[rows]

    def with_instruments(self, instruments: Ageing) -> Forecast:
        """The book's volatility is that of the linear book which best explains its P&L."""

        def rescale(pnl: FloatArray, columns: list[int] | slice) -> FloatArray:
            own, values = self.history.gains[:, columns], np.zeros(len(self.symbols))
            values[columns] = np.linalg.lstsq(own - own.mean(axis=0), pnl - pnl.mean())[0]
            volatilities, _ = self._book_volatilities(values, np.flatnonzero(values).tolist())
            ratios = _ratios(volatilities)[:, None]
            return self.revaluation.scaled(self.history.gains, ratios)[:, columns]

        return RescaledInstruments(self, self.history.gains, rescale, instruments)

    def _gains(self, exposures: Exposures) -> FloatArray:
        """What a unit of each exposure makes in this book's scenarios."""
        values = exposure_vector(exposures, self.symbols)
        volatilities, _ = self._book_volatilities(values, np.flatnonzero(values).tolist())
        return self._rescaled(_ratios(volatilities)[:, None])

    def _slopes(self, exposures: Exposures, columns: list[int]) -> FloatArray:
        """Of each scenario's P&L by the exposures of `columns`, which also move the rescaling."""
        values = exposure_vector(exposures, self.symbols)
        volatilities, covariances = self._book_volatilities(values, columns)
        ratios = _ratios(volatilities)[:, None]
        surprises = (self.history.gains - self.expected) @ values / (np.abs(values).max() or 1.0)
        of_logs = covariances * ((volatilities > 0) / unit(volatilities) ** 2)[:, None]
        of_ratios = ratios * (of_logs[-1] - of_logs[:-1]) * (volatilities[:-1, None] > 0)
        return np.asarray(self._rescaled(ratios)[:, columns] + surprises[:, None] * of_ratios)

    def _rescaled(self, ratios: FloatArray) -> FloatArray:
        return self.expected + (self.history.gains - self.expected) * ratios

    def _book_volatilities(
        self, values: FloatArray, held: list[int]
    ) -> tuple[FloatArray, FloatArray]:
        """On each day of the window and the next; 0 where a hedge leaves only rounding.

        And the book's covariance with each of `held`; both for a largest exposure of 1.

        Within a block of days Q is a weighted sum of its first value, the target and the days'
        z z', so a few matrix products give Qv without forming each day's Q.
        """
        covariances = np.zeros((len(self.volatilities), len(held)))
        if not values.any():
            return np.zeros(len(covariances)), covariances
        weights = values[held] / np.abs(values).max()
        square, a, b = np.ix_(held, held), self.oldest.a, self.oldest.b
        target, matrix = self.oldest.target[square], self.oldest.matrix[square]
        state = Recursion(a, b, target, matrix, np.empty((0, len(held))))
        own = self.volatilities[:, held]
        z = np.pad(self.z[:, held], ((0, 1), (0, 0)))
        kept = b ** np.arange(_BLOCK)
        fading = toeplitz(np.append(0.0, kept[:-1]), np.zeros(_BLOCK))

        for first in range(0, len(z), _BLOCK):
            days = slice(first, first + _BLOCK)
            block = z[days]
            n = len(block)
            of_first, of_news = kept[:n, None], a * fading[:n, :n]
            of_target = (1 - a - b) * fading[:n].sum(axis=1, keepdims=True)
            diagonals = of_first * state.matrix.diagonal() + of_target + of_news @ block**2
            scales = own[days] / np.sqrt(diagonals)
            v = scales * weights
            steady = (of_first * v) @ state.matrix + (of_target * v) @ target
            covariances[days] = scales * (steady + (of_news * (v @ block.T)) @ block)
            state = state.after(block)
        variances = covariances @ weights
        real = variances > 1e-13 * (own @ np.abs(weights)) ** 2
        return np.sqrt(np.where(real, variances, 0.0)), covariances


def _ratios(volatilities: FloatArray) -> FloatArray:
    """The last row over each earlier one; 1 on a day without volatility."""
    past = volatilities[:-1]
    return np.asarray(np.divide(volatilities[-1], past, out=np.ones_like(past), where=past > 0))
