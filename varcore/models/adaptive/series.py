"""Stage 1: each series' own volatility, over its whole history."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from varcore.dependence.base import MIN_RETURNS, Traits
from varcore.market.series import PriceSeries, Returns
from varcore.models.adaptive import kernels
from varcore.models.adaptive.book import AdaptiveScenarios, Runs
from varcore.notices import Notice, listed
from varcore.numerics.arrays import BoolArray, FloatArray, frozen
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
# A series was idle in any 60 days on under 12 of which it moved by a tenth of its volatility. That
# matters from a tenth of the window on.
_IDLE_DAYS, _IDLE_MOVES, _STILL, _IDLE_SHARE = 60, 12, 0.1, 0.1
# A move of this many volatilities that is the year's largest ends such a spell.
_WAKING = 3
# Residuals for idle days: a t(4) of variance 1.
_NOISE = np.random.default_rng(0).permutation(stdtrit(4, (np.arange(2500) + 0.5) / 2500)) / 2**0.5

_NOTICES = {
    "constant_variance": "has hardly moved of late: its variance is taken as constant, which says "
    "nothing of the risk that a peg breaks or that trading resumes with a jump.",
    "idle_history": "moves now, but stood still for much of the window, as when a peg has broken. "
    "Those days' moves are drawn at its present volatility, unrelated to the rest of the book.",
}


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
        slow = np.count_nonzero(year[:, -_LATELY:], axis=1) < _LATELY / 2
        for row in np.flatnonzero(slow).tolist():
            seldom = np.mean(year[row] != 0) < _SELDOM
            if not year[row, -_LATELY:].any() or (seldom and not self._breaks(row)):
                rows.append(row)
        return rows

    def _breaks(self, row: int) -> bool:
        """Whether its latest moves are those of a peg that breaks, which the filter must follow."""
        sizes = np.abs(self.moves[row, -_YEAR:])
        large = sizes > _WAKING * self.volatilities[row, -len(sizes) - 1 : -1]
        return bool((sizes * large)[-_LATELY:].max() > sizes[:-_LATELY].max(initial=0))

    def _idle(self) -> dict[int, BoolArray]:
        """For each row that moves now, the days on which it was idle, if they are many."""
        # Most rows are ruled out by a few days: in an idle spell, neighbours are both still.
        still = np.abs(self.moves[:, ::_LATELY]) <= _STILL * self.volatilities[:, :-1:_LATELY]
        pairs, found = np.count_nonzero(still[:, 1:] & still[:, :-1], axis=1), {}
        for row in np.flatnonzero(pairs > _IDLE_SHARE / 2 * still.shape[1]).tolist():
            sizes, volatility = np.abs(self.moves[row]), self.volatilities[row]
            moved = sizes > _STILL * volatility[:-1]
            counts = np.append(0, np.cumsum(moved))
            spells = counts[_IDLE_DAYS:] - counts[:-_IDLE_DAYS] < _IDLE_MOVES
            if spells.any() and (moved[-_LATELY:].mean() >= 0.5 or self._breaks(row)):
                # A move that counts at today's volatility is kept, and so is the latest.
                days = (np.convolve(spells, np.ones(_IDLE_DAYS)) > 0) & (sizes < volatility[-1] / 4)
                days[np.flatnonzero(moved)[-1]] = False
                if days.mean() >= _IDLE_SHARE:
                    found[row] = days
        return found

    def _awake(self, idle: Mapping[int, BoolArray]) -> Self:
        """With residuals drawn for these days. Zeros stay zeros at any volatility."""
        if not idle:
            return self
        moves, volatilities = self.moves.copy(), self.volatilities.copy()
        n = moves.shape[1]
        days = np.arange(self.days - n, self.days)
        noise = _NOISE[days % len(_NOISE)]
        # A large draw of late would set the book's volatility.
        noise[-2 * _LATELY :] = np.sign(noise[-2 * _LATELY :])
        for row, own in idle.items():
            now = volatilities[row, -1]
            live = np.flatnonzero(~own & (moves[row] != 0))[-_YEAR:]
            residuals = (moves[row, live] / (volatilities[row, live] + 1e-300)).clip(-3, 3)
            # The slow average lags the new regime, and the latest residuals show by how much.
            size = math.sqrt((residuals @ residuals + _LATELY) / (len(live) + _LATELY))
            # With their signs, series that woke together keep moving together.
            drawn = now * size * noise * np.sign(residuals)[days % len(live)]
            moves[row, own], volatilities[row, :-1][own] = drawn[own], now
        return replace(self, moves=moves, volatilities=volatilities)

    def _gains(self, moves: FloatArray) -> FloatArray:
        """In place, and with a column for each series."""
        for row in np.flatnonzero(np.isfinite(self.largest)).tolist():
            to_gains(moves[row], MAX_LOG_RETURN)
        return frozen(moves.T)

    def next_day(self) -> AdaptiveScenarios:
        flat, idle = self._flat(), self._idle()
        awake = self._awake(idle)
        moves = kernels.next_day(awake.moves, awake.volatilities)
        if flat:
            moves[flat] = self.moves[flat]
        codes = dict.fromkeys(idle, "idle_history") | dict.fromkeys(flat, "constant_variance")
        notices = series_notices({self.revaluation.symbols[row]: codes[row] for row in codes})
        return AdaptiveScenarios(self.revaluation, self._gains(moves), notices)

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
        awake = self._awake(self._idle())
        state = awake.moves, awake.volatilities, self.averages, rate, self.largest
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


def series_notices(codes: Mapping[str, str]) -> tuple[Notice, ...]:
    """From the code of each series that has one."""
    named = {code: [name for name in codes if codes[name] == code] for code in _NOTICES}
    return tuple(
        Notice(code, f"{listed(names)} {_NOTICES[code]}", symbols=names)
        for code, names in named.items()
        if names
    )
