"""Which forecast a day's P&L is judged against.

Nothing here is stored: it follows from the order in which forecasts and P&L arrived, so it is the
same whenever it is read.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.resources.pnl.ledger import LedgerDay
from service.resources.pnl.markets import PositionHistory
from service.resources.pnl.schemas import JudgedForecast, Reason, UnmatchedDay
from service.resources.portfolios.tables import Portfolio
from service.resources.var.tables import StoredForecast
from varcore.market.series import LONGEST_BREAK
from varcore.spec.base import Calendar

# A forecast older than this is no forecast at all.
REACH = timedelta(days=int(LONGEST_BREAK.astype(int)))
# P&L often arrives before prices. This many weekdays without either pass for holidays meanwhile.
_PRESUMED_HOLIDAYS = 2


class Source(NamedTuple):
    """A model and a preset may share a label."""

    label: str
    named: bool

    @property
    def model(self) -> str | None:
        return self.label if self.named else None


class Candidate(NamedTuple):
    number: int
    id: UUID
    as_of: date
    calendar: Calendar
    levels: list[dict[str, Any]]
    variance: float
    gross_value: float
    fit_id: int | None
    portfolio_version_id: int
    member_version_ids: list[int] | None
    hindsight: bool | None


@dataclass(frozen=True)
class Match:
    day: LedgerDay
    forecasts: list[JudgedForecast]
    variance: float
    gross_value: float


class Track:
    """One source's forecasts for a portfolio."""

    def __init__(self, source: Source, candidates: Sequence[Candidate]) -> None:
        self.source = source
        self._by_day: dict[date, list[Candidate]] = defaultdict(list)
        for candidate in candidates:
            self._by_day[candidate.as_of].append(candidate)
        self._days = sorted(self._by_day)

    @property
    def first_as_of(self) -> date:
        return self._days[0]

    @property
    def last_as_of(self) -> date:
        return self._days[-1]

    def last_in_time(self, day: date) -> int:
        """The number of the last forecast for `day` that was made before its prices came, or 0."""
        index = bisect_left(self._days, day)
        candidates = self._by_day[self._days[index - 1]] if index else []
        return max((one.number for one in candidates if not one.hindsight), default=0)

    def pair(
        self, day: LedgerDay, history: PositionHistory, pnl_dates: Collection[date]
    ) -> Match | UnmatchedDay:
        index = bisect_left(self._days, day.date)
        if not index or day.date - (as_of := self._days[index - 1]) > REACH:
            return no_forecast(day)
        candidates = self._by_day[as_of]
        if (market := history.market(as_of, calendar := candidates[0].calendar)) is None:
            return no_forecast(day)
        if market.was_closed(day.date) and not (calendar == "weekdays" and day.date.weekday() < 5):
            return _unmatched(day, "not_a_trading_day", "no position has a price on this day")
        previous = market.previous_trading_day(day.date)
        if (fit_id := candidates[0].fit_id) and previous and previous > as_of:
            # A named model runs on the calendar of all its symbols, held or not.
            market = history.market_of_fit(fit_id, calendar) or market
            previous = market.previous_trading_day(day.date)
        if previous is not None and previous > as_of:
            detail = f"the last forecast is as of {as_of}; the previous trading day is {previous}"
            return _unmatched(day, "stale_forecast", detail)
        unpriced = _weekdays_between(max(as_of, market.complete_until), day.date)
        if len(unpriced) > _PRESUMED_HOLIDAYS or any(one in pnl_dates for one in unpriced):
            detail = f"the last forecast is as of {as_of}; prices end on {market.complete_until}"
            return _unmatched(day, "stale_forecast", detail)
        if changed := history.changed_between(as_of, day.date):
            detail = (
                f"the last forecast is as of {as_of}, and the positions changed on {changed}; a "
                f"spec with the calendar book has a forecast for days when some markets are shut"
            )
            return _unmatched(day, "stale_forecast", detail)
        return self._match(day, candidates, history, provisional=bool(unpriced))

    def _match(
        self,
        day: LedgerDay,
        candidates: list[Candidate],
        history: PositionHistory,
        *,
        provisional: bool,
    ) -> Match:
        # The last one stored before the P&L; failing that, the first one after it.
        early = [one for one in candidates if one.number <= day.last_forecast]
        preferred = [*reversed(early), *candidates[len(early) :]]
        chosen: dict[float, JudgedForecast] = {}
        for candidate in preferred:
            for level in candidate.levels:
                if level["confidence"] not in chosen:
                    chosen[level["confidence"]] = JudgedForecast(
                        label=self.source.label,
                        model=self.source.model,
                        forecast_id=candidate.id,
                        as_of=candidate.as_of,
                        exception=-day.pnl > level["var"],
                        backfilled=candidate.number > day.last_forecast,
                        provisional=provisional,
                        positions_changed=not history.was_held(
                            (candidate.portfolio_version_id, *(candidate.member_version_ids or ())),
                            candidate.as_of,
                        ),
                        **level,
                    )
        forecasts = [chosen[confidence] for confidence in sorted(chosen)]
        return Match(day, forecasts, preferred[0].variance, preferred[0].gross_value)


def load_tracks(
    session: Session, portfolio: Portfolio, start: date = date.min, end: date = date.max
) -> list[Track]:
    """By label, the forecasts as of `start` to `end`."""
    columns = (getattr(StoredForecast, name) for name in Candidate._fields)
    rows = session.execute(
        select(StoredForecast.label, *columns)
        .where(StoredForecast.portfolio_id == portfolio.id, StoredForecast.official)
        .where(StoredForecast.as_of.between(start, end))
        .order_by(StoredForecast.number)
    )
    by_source = defaultdict(list)
    for label, *fields in rows:
        candidate = Candidate(*fields)
        by_source[Source(label, candidate.fit_id is not None)].append(candidate)
    return [Track(source, by_source[source]) for source in sorted(by_source)]


def no_forecast(day: LedgerDay) -> UnmatchedDay:
    return _unmatched(day, "no_forecast", "no forecast was stored as of the previous trading day")


def most_telling(day: LedgerDay, misses: Sequence[UnmatchedDay]) -> UnmatchedDay:
    """Of several sources' reasons for leaving a day unjudged."""
    return next((miss for miss in misses if miss.reason != "no_forecast"), no_forecast(day))


def _unmatched(day: LedgerDay, reason: Reason, detail: str) -> UnmatchedDay:
    return UnmatchedDay(date=day.date, pnl=day.pnl, reason=reason, detail=detail)


def _weekdays_between(after: date, before: date) -> list[date]:
    days = (after + timedelta(days=step) for step in range(1, (before - after).days))
    return [day for day in days if day.weekday() < 5]
