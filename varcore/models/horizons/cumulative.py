"""Moves summed along simulated paths, a block of paths at a time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from varcore.dependence.autoregression import Autoregression
from varcore.dependence.base import DependenceModel
from varcore.margins.estimation import shape_notices
from varcore.margins.margin import Margin
from varcore.margins.paths import MAX_GROWTH, MarginPaths
from varcore.models.horizons.methods import (
    horizon_paths,
    is_linear,
    sums_exactly,
)
from varcore.models.registry import traits_of
from varcore.notices import Notice, listed
from varcore.numerics.arrays import BoolArray, FloatArray, frozen
from varcore.risk.forecasts import Elliptical, Forecast, Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec

MAX_BLOCK = 10_000
_VALUES_AT_ONCE = 500_000
# Under fat tails the mean of exp(return) is infinite, so one path could set a short position's ES.
_MAX_RISE = 1000


@dataclass(frozen=True, eq=False)
class AssetPaths:
    """`predicted` is what `autoregression` adds to the first day's means."""

    spec: Spec
    margins: Mapping[str, Margin]
    dependence: DependenceModel
    revaluation: Revaluation
    autoregression: Autoregression | None
    predicted: FloatArray | None

    def forecast(self, horizon_days: int) -> Forecast:
        if sums_exactly(self.spec):
            return self._exact(horizon_days)
        paths, notices = horizon_paths(self.spec, len(self.margins), horizon_days)
        totals, capped = self._simulate(paths, horizon_days)
        if not is_linear(self.spec):
            for row, symbol in enumerate(self.margins):
                if symbol not in self.revaluation.absolute:
                    capped[row] |= totals[row] > math.log(_MAX_RISE)
                    np.minimum(totals[row], math.log(_MAX_RISE), out=totals[row])
        moves = totals.T
        gains = frozen(moves) if is_linear(self.spec) else self.revaluation.gains(moves, out=moves)
        notices += shape_notices(self.margins) + self.dependence.path_notices(self.margins)
        notices += explosion_notices(zip(self.margins, capped.sum(axis=1), strict=True), paths)
        return Scenarios(
            tuple(self.margins),
            gains,
            True,
            notices,
            horizon_days=horizon_days,
            linear=is_linear(self.spec),
        )

    def _exact(self, days: int) -> Forecast:
        summed = {
            symbol: replace(one, mean=days * one.mean, volatility=math.sqrt(days) * one.volatility)
            for symbol, one in self.margins.items()
        }
        forecast = self.dependence.forecast(summed, self.revaluation)
        assert isinstance(forecast, Elliptical | Scenarios)
        return replace(forecast, horizon_days=days)

    def _simulate(self, paths: int, horizon_days: int) -> tuple[FloatArray, BoolArray]:
        """Each asset's total move on each path, and where it was stopped from exploding."""
        width, margins = len(self.margins), list(self.margins.values())
        source, rng = self.dependence.source(self.margins), np.random.default_rng(self.spec.seed)
        per_path = width**2 if traits_of(self.spec, width).pathwise else width
        size = min(_VALUES_AT_ONCE // per_path, MAX_BLOCK)
        totals, capped = np.zeros((width, paths)), np.empty((width, paths), dtype=bool)
        for first in range(0, paths, size):
            block = MarginPaths(margins, min(size, paths - first))
            predicted = None if self.predicted is None else self.predicted[:, None]
            for z in islice(source(rng, block), horizon_days):
                moves = block.step(z)
                if predicted is not None:
                    moves += predicted
                    predicted = self._predicted(moves, block)
                totals[:, first : first + size] += moves
            capped[:, first : first + size] = block.capped
        return totals, capped

    def _predicted(self, moves: FloatArray, block: MarginPaths) -> FloatArray:
        """Least squares does not keep a VAR(1) stable."""
        assert self.autoregression
        predicted = self.autoregression.predict(moves.T).T
        limit = MAX_GROWTH * block.volatilities
        block.capped |= np.abs(predicted) > limit
        return predicted.clip(-limit, limit)


def explosion_notices(counts: Iterable[tuple[str, int]], paths: int) -> tuple[Notice, ...]:
    """From the number of paths that were capped for each series."""
    worst = sorted(((name, n) for name, n in counts if n), key=lambda pair: -pair[1])
    message = (
        f"Of {paths} simulated paths, some explode for {listed(f'{s} ({n})' for s, n in worst)}. "
        f"Volatility is capped at {MAX_GROWTH:g} times its usual level, and a price at "
        f"{_MAX_RISE} times today's. ES, above all of a short position, can rest on these caps, "
        f"and so can VaR if such paths fill much of the tail; compare with a shorter horizon or "
        f"a model without dynamics."
    )
    return (Notice("explosive_paths", message),) if worst else ()
