"""Making the official forecasts that an enrolment is owed."""

from datetime import date

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from service.context import Context
from service.errors import RequestError
from service.jobs.queue import UNFINISHED, Checkpoint
from service.models.tables import Model, ModelFit
from service.portfolios.tables import Portfolio
from service.routine.days import forecast_days
from service.routine.refits import request_due_fits
from service.routine.tables import Enrolment
from service.var.answering import compute, levels_of, store
from service.var.schemas import VarRequest
from varcore import Spec, VarError


def catch_up(context: Context, enrolment_id: int, checkpoint: Checkpoint) -> None:
    """A day that cannot be forecast is tried again until a later day succeeds."""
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
    days = forecast_days(session, context.cache, portfolio, _source(session, enrolment))
    done = enrolment.last_as_of or date.min
    # The latest day stays open to new positions and corrections; an earlier one is history.
    owed = [day for day in days if day > done and day >= enrolment.start]
    owed = owed or [day for day in days[-1:] if day == done]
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
    if enrolment is None or day < (enrolment.last_as_of or date.min):
        return
    source = _source(session, enrolment)
    request = VarRequest(
        portfolio=session.get_one(Portfolio, enrolment.portfolio_id).name,
        model=source.name if isinstance(source, Model) else None,
        spec=source if isinstance(source, Spec) else None,
        confidence=enrolment.confidence,
        as_of=day,
    )
    computed = compute(session, context, request, enrolment.key)
    latest = (computed.answer.as_of, levels_of(computed.answer))
    if latest != (enrolment.last_as_of, enrolment.last_levels):
        store(session, computed)
        enrolment.last_as_of, enrolment.last_levels = latest


def _source(session: Session, enrolment: Enrolment) -> Model | Spec:
    if enrolment.model_id is None:
        return Spec.model_validate(enrolment.spec)
    return session.get_one(Model, enrolment.model_id)
