"""Days of forecasts and P&L, and the columns that statistics are computed on."""

import datetime
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from varcore.errors import InvalidInputError
from varcore.numerics.arrays import BoolArray, FloatArray
from varcore.numerics.levels import tail_probability

IntArray = NDArray[np.int64]


@dataclass(frozen=True)
class LevelForecast:
    """VaR and ES in money, positive for a loss."""

    confidence: float
    var: float
    es: float | None = None


@dataclass(frozen=True)
class Period:
    """So many trading `days` from the close of `since`.

    The P&L of its first day, and that day's VaR at 0.99, are what Basel's plus factor counts.
    A backtest finds them only where it can report capital.
    """

    days: int
    since: datetime.date
    first_pnl: float | None = None
    first_var: float | None = None


@dataclass(frozen=True)
class Day:
    """A day's P&L, positive for a profit, and what had been forecast for it.

    `probability` is the forecast's cdf at the realised loss, `variance` the forecast's variance of
    P&L, and `gross_value` the size of the book, which turns money into returns. With a
    `period`, all of these are for that period, which ends on `date`.
    """

    date: datetime.date
    pnl: float
    forecasts: tuple[LevelForecast, ...]
    hypothetical_pnl: float | None = None
    probability: float | None = None
    variance: float | None = None
    gross_value: float | None = None
    period: Period | None = None


def horizon_of(days: Sequence[Day]) -> int:
    horizons = {day.period.days if day.period else 1 for day in days}
    if len(horizons) > 1:
        raise InvalidInputError(
            f"the forecasts are for horizons of {sorted(horizons)} days; judge each horizon apart"
        )
    return min(horizons, default=1)


@dataclass(frozen=True, eq=False)
class Level:
    """The days that have a forecast at one confidence. NaN stands for a value not given.

    `rows` places them in their `History`.
    """

    confidence: float
    tail: float
    rows: IntArray
    loss: FloatArray
    var: FloatArray
    es: FloatArray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def hits(self) -> BoolArray:
        return self.loss > self.var

    def where(self, kept: BoolArray) -> "Level":
        columns = self.loss[kept], self.var[kept], self.es[kept]
        return Level(self.confidence, self.tail, self.rows[kept], *columns)


@dataclass(frozen=True, eq=False)
class History:
    """Days as columns, oldest first, and levels by rising confidence. NaN is a value not given."""

    dates: tuple[datetime.date, ...]
    pnl: FloatArray
    hypothetical_pnl: FloatArray
    probability: FloatArray
    variance: FloatArray
    gross_value: FloatArray
    levels: tuple[Level, ...]
    horizon_days: int = 1

    def __len__(self) -> int:
        return len(self.dates)

    def level(self, confidence: float) -> Level | None:
        return next((level for level in self.levels if level.confidence == confidence), None)

    @staticmethod
    def of(days: Sequence[Day]) -> "History":
        days = sorted(days, key=lambda day: day.date)
        dates = tuple(day.date for day in days)
        for earlier, later in pairwise(dates):
            if earlier == later:
                raise InvalidInputError(f"{later} appears twice; send one P&L for each date")

        def column(name: str, low: float = -np.inf, high: float = np.inf) -> FloatArray:
            return _column(name, [getattr(day, name) for day in days], dates, low, high)

        pnl = column("pnl")
        return History(
            dates=dates,
            pnl=pnl,
            hypothetical_pnl=column("hypothetical_pnl"),
            probability=column("probability", 0, 1),
            variance=column("variance", 0),
            gross_value=column("gross_value", 0),
            levels=_levels(days, pnl),
            horizon_days=horizon_of(days),
        )


def _levels(days: Sequence[Day], pnl: FloatArray) -> tuple[Level, ...]:
    by_level: dict[float, dict[int, LevelForecast]] = defaultdict(dict)
    for row, day in enumerate(days):
        for forecast in day.forecasts:
            if row in (by_row := by_level[forecast.confidence]):
                raise InvalidInputError(
                    f"{day.date} has two forecasts at confidence {forecast.confidence}; send one"
                )
            by_row[row] = forecast
    levels = []
    for confidence, by_row in sorted(by_level.items()):
        rows, dates = np.array(list(by_row)), [days[row].date for row in by_row]
        var = _column("var", [forecast.var for forecast in by_row.values()], dates)
        es = _column("es", [forecast.es for forecast in by_row.values()], dates)
        tail = float(tail_probability(confidence))
        levels.append(Level(confidence, tail, rows, -pnl[rows], var, es))
    return tuple(levels)


def _column(
    name: str,
    values: Sequence[float | None],
    dates: Sequence[datetime.date],
    low: float = -np.inf,
    high: float = np.inf,
) -> FloatArray:
    column = np.array(values, dtype=np.float64)
    given = np.array([value is not None for value in values], dtype=bool)
    if (bad := given & ~(np.isfinite(column) & (low <= column) & (column <= high))).any():
        row = int(bad.argmax())
        bounds = f" from {low:g} to {high:g}" if np.isfinite(low) else ""
        raise InvalidInputError(
            f"{name} is {column[row]:g} on {dates[row]}; it must be a finite number{bounds}"
        )
    return column
