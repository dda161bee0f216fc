"""The events of a running backtest: an exception, and a change of zone."""

from collections.abc import Sequence
from datetime import date, timedelta

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import Document
from service.platform.jobs.queue import enqueue, withdraw
from service.resources.events.store import emit
from service.resources.pnl.backtest import distinct_labels
from service.resources.pnl.completion import actual_days, has_actual, hypothetical_days
from service.resources.pnl.ledger import LedgerDay
from service.resources.pnl.markets import PositionHistory
from service.resources.pnl.pairing import REACH, Match, Track, load_tracks
from service.resources.pnl.tables import BacktestReview
from service.resources.portfolios.tables import Portfolio
from service.resources.var.tables import StoredForecast
from varcore.backtesting.basel import YEAR, traffic_light
from varcore.numerics.levels import tail_probability

REVIEW_TASK = "review_backtest"

# Behind the routine, whose forecasts are more urgent, and ahead of historical backtests.
_PRIORITY = 60
# Enough for the regulator's 250 days.
_LOOK_BACK = timedelta(days=400)
_STILL_OPEN = timedelta(days=7)


def request_review(
    session: Session,
    portfolio_id: int,
    since: date | None = None,
    *,
    again: bool = True,
    delay: float | None = None,
) -> None:
    """In the transaction of the change, so that it cannot be missed.

    Without `again` it is the day's first, which need not look for one that is still waiting.
    """
    arguments = {"portfolio_id": portfolio_id, "since": since and since.isoformat()}
    if again:
        withdraw(session, REVIEW_TASK, **arguments)
    enqueue(session, REVIEW_TASK, priority=_PRIORITY, delay=delay, **arguments)


def review(session: Session, cache: Cache, portfolio: Portfolio, since: date | None) -> None:
    """Judge again the latest days, and any from `since` on, and tell what is new."""
    official = select(func.max(StoredForecast.as_of)).where(StoredForecast.official)
    if (newest := session.scalar(official.filter_by(portfolio_id=portfolio.id))) is None:
        return
    blank = insert(BacktestReview).values(portfolio_id=portfolio.id, verdicts={}, zones={})
    session.execute(blank.on_conflict_do_nothing())
    state = session.get_one(BacktestReview, portfolio.id, with_for_update=True)
    history = PositionHistory(session, cache, portfolio)
    actual = has_actual(session, history)
    verdicts = dict(state.verdicts) if state.actual == actual else {}
    start = newest - _LOOK_BACK
    if judged := [max(own) for own in verdicts.values() if own]:
        start = min(date.fromisoformat(max(judged)) - _STILL_OPEN, since or date.max)
    elif since:
        start = min(start, since)
    tracks = load_tracks(session, portfolio, start - REACH)
    days = (
        actual_days(session, portfolio, history, start - REACH)[0]
        if actual
        else list(hypothetical_days(tracks, history, start=start))
    )
    zones, dates = dict(state.zones), {day.date for day in days}
    for track, label in distinct_labels(tracks).items():
        paired = (track.pair(day, history, dates) for day in days if day.date >= start)
        matches = [one for one in paired if isinstance(one, Match)]
        _tell(session, portfolio.name, track, label, matches, verdicts, zones)
    state.actual, state.verdicts, state.zones = actual, verdicts, zones


def _tell(
    session: Session,
    portfolio: str,
    track: Track,
    label: str,
    matches: Sequence[Match],
    verdicts: Document,
    zones: Document,
) -> None:
    """Brings `verdicts` and `zones` up to date. Both are by source and level."""
    for confidence in sorted({one.confidence for match in matches for one in match.forecasts}):
        key = f"{track.source.label} {track.source.named} {confidence}"
        own, news = dict(verdicts.get(key, {})), False
        facts = {"label": label, "confidence": confidence}
        facts["hypothetical"] = matches[0].day.source == "hypothetical"
        for match in matches:
            for one in (one for one in match.forecasts if one.confidence == confidence):
                day, told = match.day, own.get(match.day.date.isoformat())
                own[day.date.isoformat()], news = one.exception, news or _is_news(day)
                if one.exception and not told and _is_news(day):
                    figures = {"pnl": day.pnl, "var": one.var, "forecast_id": one.forecast_id}
                    emit(
                        session, "backtest.exception", portfolio, **facts, date=day.date, **figures
                    )
        verdicts[key] = dict(sorted(own.items()))
        recent = list(verdicts[key].values())[-YEAR:]
        count = {"exceptions": sum(recent), "observations": len(recent)}
        zone = traffic_light(sum(recent), len(recent), float(tail_probability(confidence))).zone
        if zone != (before := zones.get(key, "green")) and news:
            change = {"zone": zone, "previous_zone": before}
            emit(session, "backtest.zone_changed", portfolio, **facts, **change, **count)
        zones[key] = zone


def _is_news(day: LedgerDay) -> bool:
    """Not so for P&L that was sent before there were events."""
    return not day.entries or bool(day.entries[-1].completed)
