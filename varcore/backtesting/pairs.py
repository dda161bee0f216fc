"""Diebold and Mariano's test between every two models, on every loss."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from pydantic import Field
from scipy import special

from varcore.backtesting.report import HypothesisTest, Section
from varcore.numerics.arrays import FloatArray

MIN_DAYS = 20
TOO_FEW_DAYS = f"It needs at least {MIN_DAYS} days."

# By name, each day's loss, or why there is none.
DailyLosses = Mapping[str, FloatArray | str]


class PairComparison(Section):
    first: str
    second: str
    diebold_mariano: dict[str, HypothesisTest] = Field(
        description="Of equal loss, for each of a report's `losses`, `variance_mae` and "
        "`variance_rmse`; positive if the first model's is higher."
    )


def every_pair(losses: Mapping[str, DailyLosses]) -> list[PairComparison]:
    return [
        PairComparison(
            first=first,
            second=second,
            diebold_mariano={
                name: _between(own, losses[second][name]) for name, own in losses[first].items()
            },
        )
        for first, second in combinations(losses, 2)
    ]


def _between(first: FloatArray | str, second: FloatArray | str) -> HypothesisTest:
    if isinstance(first, str) or isinstance(second, str):
        return HypothesisTest(reason=next(one for one in (first, second) if isinstance(one, str)))
    return diebold_mariano((first - second) / (np.abs([first, second]).max() or 1.0))


def diebold_mariano(differences: FloatArray) -> HypothesisTest:
    """Two-sided, with a Bartlett variance and the correction of Harvey, Leybourne and Newbold."""
    if (days := len(differences)) < MIN_DAYS:
        return HypothesisTest(reason=TOO_FEW_DAYS)
    if np.ptp(differences) < 1e-12:
        return HypothesisTest(reason="The losses are equal, or differ by the same on every day.")
    centred, span = differences - differences.mean(), math.ceil(days ** (1 / 3))
    lagged = sum((1 - lag / span) * (centred[lag:] @ centred[:-lag]) for lag in range(1, span))
    correction = (days + 1 - 2 * span + span * (span - 1) / days) / days
    statistic = differences.sum() * math.sqrt(correction / (centred @ centred + 2 * lagged))
    return HypothesisTest.of(statistic, 2 * special.stdtr(days - 1, -abs(statistic)))
