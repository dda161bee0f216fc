"""A portfolio's limits: who changed them, and when one is breached or cleared."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.platform.database.base import Documents
from service.resources.access.desks import refuse_desk
from service.resources.events.store import emit
from service.resources.portfolios.schemas import MEASURES
from service.resources.portfolios.tables import LimitChange, LimitCheck, Portfolio

# A measure, a confidence and a horizon. Several limits may share them.
_Subject = tuple[str, float, int]


def bounds(limits: Documents) -> list[dict[str, Any]]:
    """One for each measure of each limit."""
    return [
        {
            "measure": measure,
            "confidence": limit["confidence"],
            "horizon_days": limit["horizon_days"],
            "limit": limit[measure],
        }
        for limit in limits
        for measure in MEASURES
        if limit.get(measure) is not None
    ]


def limited(limits: Documents) -> set[str]:
    """The measures that have a limit."""
    return {one["measure"] for one in bounds(limits)}


def set_limits(session: Session, portfolio: Portfolio, limits: Documents, key: str | None) -> None:
    """The caller holds the portfolio's row for update."""
    if limits == portfolio.limits:
        return
    refuse_desk("change limits")
    session.add(
        LimitChange(portfolio_id=portfolio.id, before=portfolio.limits, after=limits, key=key)
    )
    portfolio.limits = limits
    # A limit that is gone will never be checked again, so its breach ends here.
    kept = {_subject(one) for one in bounds(limits)}
    checks = select(LimitCheck).filter_by(portfolio_id=portfolio.id).with_for_update()
    for check in session.scalars(checks).all():
        for use in _breaches(check.uses).values():
            if _subject(use) not in kept:
                gone = use | {"breached": False, "limit": None, "use": None}
                emit(session, "limit.cleared", portfolio.name, **_facts(check, None), **gone)
        check.uses = [use for use in check.uses if _subject(use) in kept]


def record_check(
    session: Session,
    portfolio_id: int,
    name: str,
    label: str,
    as_of: date,
    uses: Documents,
    answer_id: UUID,
) -> bool:
    """Tell of each limit that has changed sides. `uses` are those of one horizon.

    A day before the last one checked is history, and changes nothing. Returns whether any
    figure is new.
    """
    # The limits may have been changed since these were worked out.
    current = bounds(session.scalars(select(Portfolio.limits).filter_by(id=portfolio_id)).one())
    if not (uses := [use for use in uses if any(one.items() <= use.items() for one in current)]):
        return False
    key = {"portfolio_id": portfolio_id, "label": label, "horizon_days": uses[0]["horizon_days"]}
    session.execute(insert(LimitCheck).values(**key, as_of=as_of, uses=[]).on_conflict_do_nothing())
    check = session.get_one(LimitCheck, key, with_for_update=True, populate_existing=True)
    if as_of < check.as_of:
        return False
    before, now, checked = _breaches(check.uses), _breaches(uses), set(map(_subject, uses))
    # A limit that could not be checked this time keeps its state.
    unchecked = [use for use in check.uses if _subject(use) not in checked]
    if (check.as_of, check.uses) == (as_of, [*uses, *unchecked]):
        return False
    check.as_of, check.uses = as_of, [*uses, *unchecked]
    facts = _facts(check, answer_id)
    for place, use in _placed(uses).items():
        if (place in now) != (place in before):
            emit(
                session, "limit.breached" if place in now else "limit.cleared", name, **facts, **use
            )
    return True


def _subject(use: Mapping[str, Any]) -> _Subject:
    return use["measure"], use["confidence"], use["horizon_days"]


def _placed(uses: Iterable[dict[str, Any]]) -> dict[tuple[_Subject, int], dict[str, Any]]:
    """By subject and rank, so that a limit is still the same one when its amount changes."""
    placed: dict[tuple[_Subject, int], dict[str, Any]] = {}
    for use in sorted(uses, key=lambda one: one["limit"]):
        placed[_subject(use), sum(subject == _subject(use) for subject, _ in placed)] = use
    return placed


def _breaches(uses: Documents) -> dict[tuple[_Subject, int], dict[str, Any]]:
    return {place: use for place, use in _placed(uses).items() if use["breached"]}


def _facts(check: LimitCheck, answer_id: UUID | None) -> dict[str, Any]:
    return {"as_of": check.as_of, "label": check.label, "forecast_id": answer_id}
