"""Stage 2: each book's scenarios, rescaled by that book's own recent P&L.

It catches what no single series shows, such as a hedge that is loosening.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.book.positions import Exposures, columns_of, exposure_vector
from varcore.models.adaptive import kernels
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, IntArray
from varcore.numerics.columns import Columns
from varcore.risk.euler import Rows, scenario_marginals
from varcore.risk.forecasts import Forecast, Scenarios, UnitGains
from varcore.risk.instruments import Ageing
from varcore.risk.losses import ScenarioLosses
from varcore.risk.rescaled import RescaledInstruments
from varcore.risk.revaluation import Revaluation

_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Runs:
    """How paths over several days were made of the days that have the gains `daily`.

    A column of `starts` has the first day of each run in one path. A book's volatility at the start
    of a path fades along it, so only this `power` of it counts.
    """

    daily: FloatArray
    starts: IntArray
    power: float


class BookScale:
    """`ratios` are the book's volatility tomorrow over that on each scenario's own day.

    `pnl` is daily, also where the scenarios are `runs`.
    """

    def __init__(self, pnl: FloatArray, runs: Runs | None = None) -> None:
        self._unit = 1.3 * float(np.abs(pnl).sum()) / len(pnl) or 1.0
        self._x, self._runs = pnl / self._unit, runs
        self._states = kernels.book_filter(self._x)
        logs = self._states[-1, 0] - self._states[:-1, 0]
        if runs:
            logs = runs.power * logs[runs.starts].mean(axis=0)
        self.ratios: FloatArray = np.exp(logs)

    def gradient(self, weights: FloatArray) -> FloatArray:
        """Of the sum of `weights` times the logs of the ratios, by each day's P&L."""
        if runs := self._runs:
            each = np.tile(weights * runs.power / len(runs.starts), len(runs.starts))
            weights = np.bincount(runs.starts.ravel(), each, len(self._x)).astype(float)
        of_x = kernels.book_gradient(self._x, self._states, np.append(-weights, weights.sum()))
        of_unit = of_x @ self._x * 1.3 * np.sign(self._x) / len(of_x)
        return np.asarray((of_x - of_unit) / self._unit)


@dataclass(frozen=True, eq=False)
class AdaptiveScenarios:
    """`gains` are those of stage 1, oldest first, of shape (n_scenarios, n_symbols)."""

    revaluation: Revaluation
    gains: FloatArray | Columns
    notices: tuple[Notice, ...] = ()
    runs: Runs | None = None

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.revaluation.symbols

    @property
    def nbytes(self) -> int:
        return self.gains.nbytes + (self.runs.daily.nbytes if self.runs else 0)

    def losses(self, exposures: Exposures) -> ScenarioLosses:
        return self._losses(exposure_vector(exposures, self.symbols))[0]

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        losses, scale = self._losses(exposure_vector(exposures, self.symbols))
        columns, _ = columns_of(exposures, self.symbols)
        return losses, lambda rows: self._scaled(rows, scale)[:, columns]

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        losses, scale = self._losses(exposure_vector(exposures, self.symbols))
        columns, _ = columns_of(exposures, self.symbols)
        daily = self.runs.daily if self.runs else np.asarray(self.gains)

        def slopes(rows: Rows, weights: FloatArray) -> FloatArray:
            of_scale = through_scale(scale, losses, rows, weights) @ daily
            return np.asarray((weights @ self._scaled(rows, scale) + of_scale)[:, columns])

        return scenario_marginals(losses, confidences, slopes)

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        names, size = list(exposures), max(_VALUES_AT_ONCE // len(self.gains), 1)
        columns, values = columns_of(exposures, self.symbols)
        found, whole = [], np.asarray(self.gains).T
        for first in range(0, len(names), size):
            block = slice(first, first + size)
            own = tuple(names[block])
            gains = whole[columns[block]]
            daily = self.runs.daily.T[columns[block]] if self.runs else gains
            signed = daily * np.sign(values[block, None])
            ratios = np.array([BookScale(one, self.runs).ratios for one in signed])
            scaled = Revaluation(own, self.revaluation.absolute).scaled(gains.T, ratios.T)
            alone = {name: exposures[name] for name in own}
            found.append(Scenarios(own, scaled).standalone(alone, confidences))
        return np.concatenate(found, axis=1)

    def with_instruments(self, instruments: Ageing) -> Forecast:
        gains = np.asarray(self.gains)

        def rescale(pnl: FloatArray, columns: list[int] | slice) -> FloatArray:
            own = tuple(np.array(self.symbols)[columns].tolist())
            revaluation = Revaluation(own, self.revaluation.absolute)
            ratios = BookScale(pnl, self.runs).ratios
            return revaluation.scaled(gains[:, columns], ratios[:, None])

        daily = self.runs.daily if self.runs else None
        return RescaledInstruments(self, gains, rescale, instruments, daily, simulated=self._drawn)

    @property
    def _drawn(self) -> bool:
        return self.runs is not None and len(self.runs.starts) > 1

    @cached_property
    def _lowest(self) -> FloatArray:
        """Of each scenario's gains. Only a deep fall can be scaled beyond the floor of a price."""
        return np.asarray(self.gains.min(axis=1))

    def _losses(self, values: FloatArray) -> tuple[ScenarioLosses, BookScale]:
        pnl = self.gains @ values
        scale = BookScale(self.runs.daily @ values if self.runs else pnl, self.runs)
        pnl *= scale.ratios
        if (deep := np.flatnonzero(self._lowest * scale.ratios < -0.9)).size:
            pnl[deep] = self._scaled(deep, scale) @ values
        return ScenarioLosses(-pnl, self.notices, simulated=self._drawn), scale

    def _scaled(self, rows: Rows, scale: BookScale) -> FloatArray:
        return self.revaluation.scaled(self.gains[rows], scale.ratios[rows, None])


def through_scale(
    scale: BookScale, losses: ScenarioLosses, rows: Rows, weights: FloatArray
) -> FloatArray:
    """How sums of the final P&L of `rows` follow each day's first P&L, by moving the scale.

    Over a whole book this adds up to nothing, since a book twice as large has the same scale.
    """
    found = np.zeros((len(weights), len(losses.losses)))
    found[:, rows] = -weights * losses.losses[rows]
    return np.array([scale.gradient(one) for one in found])
