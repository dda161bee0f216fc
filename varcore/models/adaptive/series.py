"""Stage 1: each series' own volatility, over its whole history."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from varcore.dependence.base import MIN_RETURNS, Traits
from varcore.market.series import PriceSeries, Returns
from varcore.models.adaptive import kernels
from varcore.models.adaptive.book import AdaptiveScenarios, Runs
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray, frozen
from varcore.numerics.returns import log_returns, to_gains
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import MAX_LOG_RETURN, Revaluation

MAX_ASSETS = 20_000
TRAITS = Traits(replays=True, separable=True, moves_volatility=True, usual_returns=MIN_RETURNS)

_FIRST_DAYS = 60
# Of a log return, only this much counts as a change of regime; beyond it lie splits and errors.
_LARGEST_JUMP = 0.25
# A window holds at least this many separate runs, unless that would make them shorter than a week.
_MIN_RUNS, _SHORTEST_RUN = 100, 5
# Under fat tails the mean of exp(return) is infinite, so one path could set a short position's ES.
_MAX_RISE = math.log(1000)
# Over several days stage 2 counts by this power, which was about the best from 3 days to 60. Beyond
# those it fades.
_BOOK_POWER, _BOOK_DAYS = 0.75, 60
# A series is flat if it has not moved lately, or is a peg: one that seldom moved in the last year.
_LATELY, _YEAR, _SELDOM = 20, 250, 0.05


@dataclass(frozen=True, eq=False)
class SeriesFilter:
    """The window's moves and their volatilities, a row for each series.

    `volatilities` ends with the next day's. `averages` are the state after `days` days.
    """

    window: int | None
    revaluation: Revaluation
    largest: FloatArray
    averages: FloatArray
    days: int
    moves: FloatArray
    volatilities: FloatArray

    @staticmethod
    def of(returns: Returns, window: int | None) -> "SeriesFilter":
        revaluation = Revaluation(returns.symbols, returns.absolute)
        return SeriesFilter._of_moves(revaluation, returns.values.T, window)

    @staticmethod
    def of_prices(
        prices: Mapping[str, PriceSeries], days: int, window: int | None
    ) -> "SeriesFilter":
        """After the first `days` returns of series that share their days."""
        absolute = frozenset([name for name, one in prices.items() if one.changes == "absolute"])
        revaluation = Revaluation(tuple(prices), absolute)

        if (older := days - (window or days)) < _FIRST_DAYS:
            return SeriesFilter._of_moves(revaluation, _moves(prices, 0, days), window)
        # In two steps, so that the window need not be copied out of the whole history.
        before = SeriesFilter._of_moves(revaluation, _moves(prices, 0, older), 1)
        return replace(before, window=window)._moved(_moves(prices, older, days))

    @staticmethod
    def _of_moves(
        revaluation: Revaluation, moves: FloatArray, window: int | None
    ) -> "SeriesFilter":
        largest = np.full(width := len(moves), _LARGEST_JUMP**2)
        largest[revaluation.in_points] = np.inf
        first = 1.6 * np.abs(moves[:, :_FIRST_DAYS]).mean(axis=1) ** 2
        state = np.repeat(first[:, None], 3, axis=1), 0, np.empty((width, 0)), np.empty((width, 1))
        return SeriesFilter(window, revaluation, largest, *state)._moved(moves)

    def filter(self, returns: Returns) -> Self:
        return self._moved(returns.values.T)

    def _moved(self, moves: FloatArray) -> Self:
        averages, days = self.averages.copy(), self.days + moves.shape[1]
        found = kernels.volatilities(moves, averages, self.days, self.largest)
        kept = self.window or days
        return replace(
            self,
            averages=frozen(averages),
            days=days,
            moves=_newest(self.moves, moves, kept),
            volatilities=_newest(self.volatilities[:, :-1], found, kept + 1),
        )

    def _flat(self) -> list[int]:
        """The rows whose volatility has drained away, so that their moves are replayed as made."""
        year, rows = self.moves[:, -_YEAR:], []
        for row in np.flatnonzero(np.count_nonzero(year[:, -_LATELY:], axis=1) < _LATELY / 2):
            sizes = np.abs(self.moves[row])
            lately, seldom = sizes[-_LATELY:].max(), np.mean(year[row] != 0) < _SELDOM
            # A move beyond all earlier ones is a peg that breaks, which the filter must follow.
            if not lately or (seldom and lately <= sizes[:-_LATELY].max(initial=0)):
                rows.append(int(row))
        return rows

    def _gains(self, moves: FloatArray) -> FloatArray:
        """In place, and with a column for each series."""
        for row in np.flatnonzero(np.isfinite(self.largest)).tolist():
            to_gains(moves[row], MAX_LOG_RETURN)
        return frozen(moves.T)

    def next_day(self) -> AdaptiveScenarios:
        moves = kernels.next_day(self.moves, self.volatilities)
        if flat := self._flat():
            moves[flat] = self.moves[flat]
        gains = self._gains(moves)
        notices = flat_notices([self.revaluation.symbols[row] for row in flat])
        return AdaptiveScenarios(self.revaluation, gains, notices)

    def over(self, horizon: int, paths: int, seed: int) -> Forecast:
        """Runs of consecutive days keep the lead of one market over another that closes earlier.

        Every run of the window is a path, if the window holds enough that long. Otherwise `paths`
        are chained from shorter runs.
        """
        n = self.moves.shape[1]
        run = run_length(n, horizon)
        starts = np.arange(n - run + 1)[None]
        if run < horizon:
            rng = np.random.default_rng(seed)
            starts = rng.integers(n - run + 1, size=(math.ceil(horizon / run), paths))
        rate = max(0.0005, 1 / (self.days + 30))
        state = self.moves, self.volatilities, self.averages, rate, self.largest
        totals = kernels.paths(*state, starts, run, horizon)
        if flat := self._flat():
            days = (starts[day // run] + day % run for day in range(horizon))
            totals[flat] = sum(self.moves[np.ix_(flat, each)] for each in days)
        np.minimum(totals, np.where(np.isinf(self.largest), np.inf, _MAX_RISE)[:, None], out=totals)
        gains = self._gains(totals)
        daily, power = self.next_day(), _BOOK_POWER * min(_BOOK_DAYS / horizon, 1)
        return replace(daily, gains=gains, runs=Runs(np.asarray(daily.gains), starts, power))


def run_length(n_days: int, horizon: int) -> int:
    run = min(horizon, max(n_days // _MIN_RUNS, _SHORTEST_RUN), n_days)
    # A short window's overlapping runs are too few to have a tail.
    return run if run < horizon or n_days >= _MIN_RUNS * horizon else (horizon + 1) // 2


def _moves(prices: Mapping[str, PriceSeries], start: int, stop: int) -> FloatArray:
    found = np.empty((len(prices), stop - start))
    for one, out in zip(prices.values(), found, strict=True):
        closes = one.adjusted[start : stop + 1]
        assert len(closes) > len(out), "the series share their days"
        if one.changes == "absolute":
            out[:] = np.diff(closes)
        else:
            log_returns(closes, out)
    return found


def _newest(past: FloatArray, new: FloatArray, count: int) -> FloatArray:
    if new.shape[1] == count:
        return frozen(new)
    older = past[:, max(past.shape[1] + new.shape[1] - count, 0) :]
    found = np.empty((len(new), older.shape[1] + min(new.shape[1], count)))
    return frozen(np.concatenate([older, new[:, -count:]], axis=1, out=found))


def flat_notices(symbols: Sequence[str]) -> tuple[Notice, ...]:
    message = (
        f"{listed(symbols)} has hardly moved of late: its variance is taken as constant, which "
        f"says nothing of the risk that a peg breaks or that trading resumes with a jump."
    )
    return (Notice("constant_variance", message, symbols=symbols),) if symbols else ()
