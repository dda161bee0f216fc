"""Making the official forecasts that an enrolment is owed."""

from dataclasses import replace
from datetime import date, timedelta

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.context import Context
from service.platform.errors import RequestError
from service.platform.jobs.queue import UNFINISHED, Checkpoint
from service.resources.events.store import emit
from service.resources.models.tables import Model, ModelFit
from service.resources.pnl.reviews import request_review
from service.resources.portfolios.holdings import pinned_holding
from service.resources.portfolios.store import PortfolioSnapshot
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision
from service.resources.prices.reading import find_versions
from service.resources.routine.days import forecast_spans, settled_days
from service.resources.routine.limits import check_day
from service.resources.routine.refits import request_due_fits
from service.resources.routine.tables import Enrolment
from service.resources.var.answering import compute, levels_of, store
from service.resources.var.events import record_limits
from service.resources.var.schemas import VarRequest
from service.resources.var.tables import StoredForecast
from varcore import Spec, VarError
from varcore.market.series import LONGEST_BREAK

# A day this far behind the latest forecast is no longer filled in.
_GAPS_FILLED_FOR = timedelta(days=60)


def catch_up(context: Context, enrolment_id: int, state: str, checkpoint: Checkpoint) -> None:
    """`state` is noted if all goes well, so that the next run can pass it over."""
    refused: dict[date, str] = {}
    unchecked = None
    try:
        with context.transaction() as session:
            days = _days_owed(session, context, enrolment_id)
    except (RequestError, VarError) as refusal:
        days, refused = [], {date.max: str(refusal)}
    for day in days:
        checkpoint()
        try:
            with context.transaction() as session:
                unchecked = _forecast(session, context, enrolment_id, day)
        except (RequestError, VarError) as refusal:
            refused[day] = f"as of {day}: {refusal}"
    with context.transaction() as session:
        if enrolment := session.get(Enrolment, enrolment_id, with_for_update=True):
            made = _made(session, enrolment, enrolment.start) if refused else set()
            # A day with forecasts on both sides is past curing, and must not hide a new fault.
            past = {day for day in refused if made and min(made) < day < max(made)}
            enrolment.missed = refused[max(past)] if past else None
            error = next((refused[day] for day in refused if day not in past), unchecked)
            set_error(session, enrolment, error)
            enrolment.last_state = None if error else state


def set_error(session: Session, enrolment: Enrolment, error: str | None) -> None:
    if error and error != enrolment.error:
        name = session.get_one(Portfolio, enrolment.portfolio_id).name
        emit(session, "routine.failed", name, label=enrolment.label, error=error)
    enrolment.error = error


def _days_owed(session: Session, context: Context, enrolment_id: int) -> list[date]:
    if (enrolment := session.get(Enrolment, enrolment_id)) is None:
        return []
    portfolio = session.get_one(Portfolio, enrolment.portfolio_id)
    since = max(enrolment.start, (enrolment.last_as_of or enrolment.start) - _GAPS_FILLED_FOR)
    made, source = _made(session, enrolment, since), source_of(session, enrolment)
    spans, calendar = forecast_spans(session, context.cache, portfolio, source, since, made)
    if since < spans[0].first and enrolment.last_as_of is None:
        # Such days are refused one by one, which tells the user why they have no forecast.
        spans[0] = spans[0]._replace(first=since)
    days = settled_days(session, context.cache, spans, calendar, since)
    # The latest day stays open to new positions and corrections; an earlier one is history.
    owed = [day for day in days if day not in made or day == days[-1]]
    if calendar == "book" and len(days) > 1 and _was_early(session, enrolment, days[-2]):
        owed = sorted({*owed, days[-2]})
    if enrolment.model_id is None:
        return owed
    # After the days were read, so that no day gets ahead of its own refit.
    request_due_fits(session, context.cache, enrolment.model_id)
    unfinished = select(func.min(ModelFit.as_of)).where(
        ModelFit.model_id == enrolment.model_id, ModelFit.status.in_(UNFINISHED)
    )
    waiting_from = session.scalar(unfinished) or date.max  # The end of that fit wakes the routine.
    return [day for day in owed if day < waiting_from]


def _forecast(session: Session, context: Context, enrolment_id: int, day: date) -> str | None:
    """Returns why a limit could not be checked."""
    enrolment = session.get(Enrolment, enrolment_id, with_for_update=True)
    if enrolment is None:
        return None
    before = _latest(session, enrolment, day)
    made = day in _made(session, enrolment, day)
    if (
        made
        and day < (enrolment.last_as_of or date.min)
        and not _was_early(session, enrolment, day)
    ):
        return None  # Another run was quicker.
    source = source_of(session, enrolment)
    portfolio = session.get_one(Portfolio, enrolment.portfolio_id)
    request = VarRequest(
        portfolio=portfolio.name,
        model=source.name if isinstance(source, Model) else None,
        spec=source if isinstance(source, Spec) else None,
        confidence=enrolment.confidence,
        as_of=day,
    )
    computed = compute(session, context, request, enrolment.key, exact=True)
    if not computed.answer.official:
        raise RequestError(" ".join(warning.message for warning in computed.answer.warnings[:1]))
    latest = (computed.answer.as_of, levels_of(computed.answer))
    held, newest = computed.snapshot, latest[0] >= (enrolment.last_as_of or date.min)
    same = before and (before.levels, before.version_ids) == (latest[1], held.version_ids)
    known = latest == (enrolment.last_as_of, enrolment.last_levels)
    if not (same or (known and has_positions(session, context.cache, enrolment, held))):
        store(session, computed)
        request_review(session, portfolio.id, None if newest else day)
    elif record_limits(session, portfolio.id, computed.answer):
        # Only its limits have changed, and their events must name an answer that can be read.
        store(
            session,
            replace(computed, answer=computed.answer.model_copy(update={"official": False})),
        )
    if not newest:
        return None
    enrolment.last_as_of, enrolment.last_levels = latest
    return check_day(session, context, portfolio, request, day, enrolment.key, computed.answer)


def _official(enrolment: Enrolment) -> Select[StoredForecast]:
    return (
        select(StoredForecast)
        .filter_by(portfolio_id=enrolment.portfolio_id, official=True, label=enrolment.label)
        .where(StoredForecast.fit_id.is_(None) == (enrolment.model_id is None))
    )


def _made(session: Session, enrolment: Enrolment, since: date) -> set[date]:
    """The days that have an official forecast from this source, at all its levels."""
    own = _official(enrolment).where(StoredForecast.as_of >= since)
    rows = session.execute(own.with_only_columns(StoredForecast.as_of, StoredForecast.levels))
    wanted = set(enrolment.confidence)
    return {as_of for as_of, levels in rows if wanted <= {one["confidence"] for one in levels}}


def _latest(session: Session, enrolment: Enrolment, day: date | None) -> StoredForecast | None:
    own = _official(enrolment).where(StoredForecast.as_of == day)
    return session.scalar(own.order_by(StoredForecast.number.desc()).limit(1))


def _was_early(session: Session, enrolment: Enrolment, day: date) -> bool:
    """Whether its forecast lacked a close that may have come since, from a later market."""
    stored = _latest(session, enrolment, day)
    coverage = (stored.answer.get("coverage") if stored else None) or {"series": []}
    lasts = {one["symbol"]: one["last"] for one in coverage["series"] if one["last"] != str(day)}
    lacked = {
        symbol for symbol, last in lasts.items() if last and last >= str(day - LONGEST_BREAK.item())
    }
    return bool(lacked) and any(head.last >= day for head in find_versions(session, lacked))


def has_positions(
    session: Session, cache: Cache, enrolment: Enrolment, held: PortfolioSnapshot
) -> bool | None:
    """Whether the latest forecast is for these positions."""
    if (stored := _latest(session, enrolment, enrolment.last_as_of)) is None:
        return None
    if stored.version_ids == held.version_ids:
        return True
    used = pinned_holding(session, cache, stored.version_ids, latest_revision(session))
    return used.book.holds_as(held.book)


def source_of(session: Session, enrolment: Enrolment) -> Model | Spec:
    if enrolment.model_id is None:
        return Spec.model_validate(enrolment.spec)
    return session.get_one(Model, enrolment.model_id)
