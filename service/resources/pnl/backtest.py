"""P&L beside its forecasts: day by day, and as the running backtest."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import pairwise

from sqlalchemy.orm import Session

from service.platform.errors import NotFoundError
from service.platform.web.fields import notice_answers
from service.resources.models.labels import SPEC_MARK
from service.resources.pnl.completion import actual_days, completed, has_actual, hypothetical_days
from service.resources.pnl.ledger import LedgerDay, read_ledger
from service.resources.pnl.markets import PositionHistory
from service.resources.pnl.pairing import REACH, Match, Track, load_tracks, most_telling
from service.resources.pnl.plausibility import pnl_notices
from service.resources.pnl.schemas import (
    EarlierPnl,
    JudgedForecast,
    PnlDay,
    RunningBacktest,
    RunningQuery,
    RunningResult,
    UnmatchedDay,
)
from service.resources.portfolios.tables import Portfolio
from varcore.backtesting import Day, LevelForecast, Report, evaluate
from varcore.notices import Notice, listed

_REGULATORY_DAYS = 250

Outcome = Match | UnmatchedDay


def judge_days(
    session: Session, portfolio: Portfolio, history: PositionHistory, days: Sequence[LedgerDay]
) -> list[PnlDay]:
    """`days`, in order of date, each with every source's forecasts."""
    if not days:
        return []
    start, end = days[0].date - REACH, days[-1].date
    tracks = load_tracks(session, portfolio, start, end)
    pnl_dates = {day.date for day in read_ledger(session, portfolio, start, end)}
    pnl_dates, answers = pnl_dates | {day.date for day in days}, []
    for day in days:
        (day,) = completed([day], history)
        outcomes = [track.pair(day, history, pnl_dates) for track in tracks]
        miss = _miss(day, outcomes)
        answers.append(
            PnlDay(
                date=day.date,
                pnl=day.pnl,
                source=day.source,
                hypothetical_pnl=day.hypothetical_pnl,
                hypothetical_computed=day.hypothetical_computed,
                earlier_values=[EarlierPnl.model_validate(entry) for entry in day.entries[:-1]],
                forecasts=[f for one in outcomes if isinstance(one, Match) for f in one.forecasts],
                unmatched=miss.reason if miss else None,
            )
        )
    return answers


def running_backtest(
    session: Session,
    portfolio: Portfolio,
    history: PositionHistory,
    query: RunningQuery,
    since: date = date.min,
) -> RunningBacktest:
    """Of the P&L from `since` on."""
    # P&L first: any forecast that it has seen is then among those loaded.
    days, notices = actual_days(session, portfolio, history, since)
    tracks = load_tracks(session, portfolio, max(since, date.min + REACH) - REACH)
    labels = distinct_labels(tracks)
    if query.model:
        tracks = [one for one in tracks if query.model in (one.source.label, labels[one])]
        if not tracks:
            raise NotFoundError(
                f"portfolio {portfolio.name!r} has no forecasts labelled {query.model!r}; its "
                f"labels are: {listed(labels.values()) or 'none yet'}"
            )
    hypothetical = query.pnl == "hypothetical" or not (query.pnl or has_actual(session, history))
    if hypothetical:
        days, notices = list(hypothetical_days(tracks, history, days, since)), []
    pnl_dates = {day.date for day in days}
    outcomes: dict[Track, list[Outcome]] = {track: [] for track in tracks}
    for place, day in enumerate(days):  # Day by day, while its market is at hand.
        (days[place],) = completed([day], history)
        for track in tracks:
            outcomes[track].append(track.pair(days[place], history, pnl_dates))
    misses = (_miss(day, [own[i] for own in outcomes.values()]) for i, day in enumerate(days))
    matches = {t: [one for one in outcomes[t] if isinstance(one, Match)] for t in tracks}
    judged = (one for own in matches.values() for match in own for one in match.forecasts)
    computed = sum(day.hypothetical_computed for day in days)
    notices += _computed_notices(computed) if hypothetical and computed else []
    notices += pnl_notices(days, history) + changed_position_notices(judged)
    notices += [one for track in tracks for one in _reuse(labels[track], matches[track])]
    return RunningBacktest(
        hypothetical=hypothetical and bool(days),
        hypothetical_computed_days=computed,
        results=[_result(one, labels[one], outcomes[one], query.window) for one in tracks],
        unmatched=[miss for miss in misses if miss],
        warnings=notice_answers(notices),
    )


def distinct_labels(tracks: Sequence[Track]) -> dict[Track, str]:
    models = {track.source.model for track in tracks}
    return {
        track: track.source.label
        + (SPEC_MARK if not track.source.named and track.source.label in models else "")
        for track in tracks
    }


def _computed_notices(count: int) -> list[Notice]:
    message = (
        f"The hypothetical P&L of {count} day(s) is computed: it is what the positions of the "
        f"close before made on the stored prices, without trades or fees. The backtest is on "
        f"hypothetical P&L alone."
    )
    return [Notice("hypothetical_pnl", message, "info")]


def changed_position_notices(forecasts: Iterable[JudgedForecast]) -> list[Notice]:
    """The pair stands, or backdating positions could remove an exception."""
    if not (days := sorted({str(one.as_of) for one in forecasts if one.positions_changed})):
        return []
    message = (
        f"P&L is judged against the forecast as of {listed(days)}, which was made for other "
        f"positions than those now on record for that close. After a change of positions, ask for "
        f"the forecast again before sending the P&L."
    )
    return [Notice("positions_changed", message)]


def _reuse(label: str, matches: Sequence[Match]) -> list[Notice]:
    again = [
        str(later.day.date)
        for earlier, later in pairwise(matches)
        if later.forecasts[0].as_of == earlier.forecasts[0].as_of
    ]
    if not again:
        return []
    message = (
        f"{label}: the P&L of {listed(again)} is judged against a forecast that an earlier day has "
        f"used, because some series had no price in between. A spec with the calendar book has a "
        f"forecast for each day."
    )
    return [Notice("forecast_reused", message)]


def _miss(day: LedgerDay, outcomes: Sequence[Outcome]) -> UnmatchedDay | None:
    misses = [one for one in outcomes if isinstance(one, UnmatchedDay)]
    return most_telling(day, misses) if len(misses) == len(outcomes) else None


def _result(track: Track, label: str, outcomes: list[Outcome], window: int | None) -> RunningResult:
    matches = [one for one in outcomes if isinstance(one, Match)]
    misses = [
        one for one in outcomes if isinstance(one, UnmatchedDay) and one.date > track.first_as_of
    ]
    missing = [miss.date for miss in misses if miss.reason != "not_a_trading_day"]
    shown = matches[-window:] if window else matches
    report = _report(shown, missing, whole=len(shown) == len(matches))
    recent = matches[-_REGULATORY_DAYS:]
    return RunningResult(
        label=label,
        model=track.source.model,
        start=shown[0].day.date if shown else None,
        end=shown[-1].day.date if shown else None,
        backfilled_days=sum(any(f.backfilled for f in one.forecasts) for one in shown),
        provisional_days=sum(one.forecasts[0].provisional for one in shown),
        report=report,
        last_250_days=report
        if len(recent) == len(shown)
        else _report(recent, missing, whole=len(recent) == len(matches)),
        unmatched=misses,
    )


def _report(matches: Sequence[Match], missing: Sequence[date], *, whole: bool) -> Report:
    days = [
        Day(
            date=one.day.date,
            pnl=one.day.pnl,
            forecasts=tuple(LevelForecast(f.confidence, f.var, f.es) for f in one.forecasts),
            # Hypothetical P&L would pass the test of attribution against itself.
            hypothetical_pnl=None if one.day.source == "hypothetical" else one.day.hypothetical_pnl,
            variance=one.variance,
            gross_value=one.gross_value,
        )
        for one in matches
    ]
    return evaluate(days, missing_dates=[day for day in missing if whole or day > days[0].date])
