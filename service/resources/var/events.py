"""The events that an official forecast causes."""

from sqlalchemy.orm import Session

from service.resources.events.store import emit
from service.resources.portfolios.limits import record_check
from service.resources.var.schemas import VarAnswer

_FIGURES = {"confidence", "var", "es", "var_fraction", "es_fraction"}


def announce(session: Session, portfolio_id: int, answer: VarAnswer) -> None:
    emit(
        session,
        "forecast.created",
        answer.portfolio,
        id=answer.id,
        as_of=answer.as_of,
        label=answer.label,
        currency=answer.currency,
        results=[one.model_dump(include=_FIGURES) for one in answer.results],
        limit_breached=answer.limit_breached,
    )
    record_limits(session, portfolio_id, answer, stored=True)


def record_limits(session: Session, portfolio_id: int, answer: VarAnswer, *, stored: bool) -> None:
    if answer.limits and answer.portfolio:
        uses = [one.model_dump() for one in answer.limits]
        id = answer.id if stored else None
        record_check(session, portfolio_id, answer.portfolio, answer.label, answer.as_of, uses, id)
