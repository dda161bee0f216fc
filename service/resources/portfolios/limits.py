"""A portfolio's limits: who changed them, and when one is breached or cleared."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any
from uuid import UUID

from pydantic_core import to_json
from sqlalchemy import select, text
from sqlalchemy.orm import Session

from service.platform.database.base import Documents
from service.platform.database.direct import Direct
from service.resources.access.desks import refuse_desk
from service.resources.events.store import emit
from service.resources.portfolios.schemas import MEASURES
from service.resources.portfolios.tables import LimitChange, LimitCheck, Portfolio

# A measure, a confidence and a horizon. Several limits may share them.
_Subject = tuple[str, float, int]

_OWN = "portfolio_id = :id AND label = :label AND horizon_days = :horizon"
# The portfolio is locked before its checks, as it is when its limits are set.
_LIMITS = Direct(text("SELECT limits FROM portfolios WHERE id = :id FOR KEY SHARE"))
_LAST_CHECK = Direct(text(f"SELECT as_of, uses FROM limit_checks WHERE {_OWN} FOR UPDATE"))
_FIRST_CHECK = Direct(
    text("""
    INSERT INTO limit_checks (portfolio_id, label, horizon_days, as_of, uses)
    VALUES (:id, :label, :horizon, :as_of, '[]') ON CONFLICT DO NOTHING
    """)
)
_RECORD_CHECK = Direct(text(f"UPDATE limit_checks SET as_of = :as_of, uses = :uses WHERE {_OWN}"))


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
                facts = {"as_of": check.as_of, "label": check.label, "forecast_id": None}
                emit(session, "limit.cleared", portfolio.name, **facts, **gone)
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
    current = bounds(_LIMITS.run(session, {"id": portfolio_id}).fetchall()[0][0])
    if not (uses := [use for use in uses if any(one.items() <= use.items() for one in current)]):
        return False
    key = {"id": portfolio_id, "label": label, "horizon": uses[0]["horizon_days"], "as_of": as_of}
    while (row := _LAST_CHECK.run(session, key).fetchone()) is None:
        _FIRST_CHECK.run(session, key)
    last_day, last = row
    before, now, checked = _breaches(last), _breaches(uses), set(map(_subject, uses))
    # A limit that could not be checked this time keeps its state.
    state = [*uses, *(use for use in last if _subject(use) not in checked)]
    if as_of < last_day or (last_day, last) == (as_of, state):
        return False
    _RECORD_CHECK.run(session, key | {"uses": to_json(state).decode()})
    facts = {"as_of": as_of, "label": label, "forecast_id": answer_id}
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
