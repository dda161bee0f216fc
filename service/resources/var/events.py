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
    record_limits(session, portfolio_id, answer)


def record_limits(session: Session, portfolio_id: int, answer: VarAnswer) -> bool:
    """Whether its use of the limits is new. If so an event may name it, so it must be stored."""
    if not (answer.limits and answer.portfolio):
        return False
    name, uses = answer.portfolio, [one.model_dump() for one in answer.limits]
    return record_check(session, portfolio_id, name, answer.label, answer.as_of, uses, answer.id)
