"""Making the official forecasts that an enrolment is owed."""

from datetime import date, timedelta

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.errors import RequestError
from service.platform.jobs.queue import UNFINISHED, Checkpoint
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.tables import Portfolio
from service.resources.routine.days import forecast_spans, settled_days
from service.resources.routine.refits import request_due_fits
from service.resources.routine.tables import Enrolment
from service.resources.var.answering import compute, levels_of, store
from service.resources.var.schemas import VarRequest
from service.resources.var.tables import StoredForecast
from varcore import Spec, VarError

# A day this far behind the latest forecast is no longer filled in.
_GAPS_FILLED_FOR = timedelta(days=60)


def catch_up(context: Context, enrolment_id: int, checkpoint: Checkpoint) -> None:
    error = None
    try:
        with context.transaction() as session:
            days = _days_owed(session, context, enrolment_id)
    except (RequestError, VarError) as refusal:
        days, error = [], str(refusal)
    for day in days:
        checkpoint()
        try:
            with context.transaction() as session:
                _forecast(session, context, enrolment_id, day)
        except (RequestError, VarError) as refusal:
            error = error or f"as of {day}: {refusal}"
    if days or error:
        with context.transaction() as session:
            session.execute(update(Enrolment).filter_by(id=enrolment_id).values(error=error))


def _days_owed(session: Session, context: Context, enrolment_id: int) -> list[date]:
    if (enrolment := session.get(Enrolment, enrolment_id)) is None:
        return []
    portfolio = session.get_one(Portfolio, enrolment.portfolio_id)
    since = max(enrolment.start, (enrolment.last_as_of or enrolment.start) - _GAPS_FILLED_FOR)
    spans, calendar = forecast_spans(session, portfolio, source_of(session, enrolment), since)
    if since < spans[0].first and enrolment.last_as_of is None:
        # Such days are refused one by one, which tells the user why they have no forecast.
        spans[0] = spans[0]._replace(first=since)
    days, made = (
        settled_days(session, context.cache, spans, calendar, since),
        _made(session, enrolment, since),
    )
    # The latest day stays open to new positions and corrections; an earlier one is history.
    owed = [day for day in days if day not in made or day == days[-1]]
    if enrolment.model_id is None:
        return owed
    # After the days were read, so that no day gets ahead of its own refit.
    request_due_fits(session, context.cache, enrolment.model_id)
    unfinished = select(func.min(ModelFit.as_of)).where(
        ModelFit.model_id == enrolment.model_id, ModelFit.status.in_(UNFINISHED)
    )
    waiting_from = session.scalar(unfinished) or date.max  # The end of that fit wakes the routine.
    return [day for day in owed if day < waiting_from]


def _forecast(session: Session, context: Context, enrolment_id: int, day: date) -> None:
    enrolment = session.get(Enrolment, enrolment_id, with_for_update=True)
    if enrolment is None:
        return
    made = day in _made(session, enrolment, day)
    if made and day < (enrolment.last_as_of or date.min):  # Another run was quicker.
        return
    source = source_of(session, enrolment)
    request = VarRequest(
        portfolio=session.get_one(Portfolio, enrolment.portfolio_id).name,
        model=source.name if isinstance(source, Model) else None,
        spec=source if isinstance(source, Spec) else None,
        confidence=enrolment.confidence,
        as_of=day,
    )
    computed = compute(session, context, request, enrolment.key)
    if not computed.answer.official:
        raise RequestError(" ".join(warning.message for warning in computed.answer.warnings[:1]))
    latest = (computed.answer.as_of, levels_of(computed.answer))
    if latest != (enrolment.last_as_of, enrolment.last_levels):
        store(session, computed)
    if latest[0] >= (enrolment.last_as_of or date.min):
        enrolment.last_as_of, enrolment.last_levels = latest


def _made(session: Session, enrolment: Enrolment, since: date) -> set[date]:
    """The days that have an official forecast from this source, at all its levels."""
    rows = session.execute(
        select(StoredForecast.as_of, StoredForecast.levels)
        .filter_by(portfolio_id=enrolment.portfolio_id, official=True, label=enrolment.label)
        .where(StoredForecast.as_of >= since)
        .where(StoredForecast.fit_id.is_(None) == (enrolment.model_id is None))
    )
    wanted = set(enrolment.confidence)
    return {as_of for as_of, levels in rows if wanted <= {one["confidence"] for one in levels}}


def source_of(session: Session, enrolment: Enrolment) -> Model | Spec:
    if enrolment.model_id is None:
        return Spec.model_validate(enrolment.spec)
    return session.get_one(Model, enrolment.model_id)
