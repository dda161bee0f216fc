"""The official forecasts that an enrolment has so far. They are read for each one, every day."""

from datetime import date
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import text
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import Documents
from service.platform.database.direct import Direct
from service.resources.portfolios.holdings import pinned_holding
from service.resources.portfolios.store import PortfolioSnapshot
from service.resources.prices.market_data import latest_revision
from service.resources.prices.reading import find_versions
from service.resources.routine.tables import Enrolment
from varcore.market.series import LONGEST_BREAK

_OWN = """
    FROM forecasts WHERE portfolio_id = :portfolio AND official AND label = :label
    AND (fit_id IS NULL) = :on_demand
"""
_DAYS = Direct(
    text(f"""
    SELECT DISTINCT as_of {_OWN} AND as_of BETWEEN :since AND :until
    AND CAST(levels AS jsonb) @> CAST(:levels AS jsonb)
    """)
)
_LATEST = Direct(
    text(f"""
    SELECT levels, portfolio_version_id, member_version_ids, answer -> 'coverage' -> 'series'
    FROM (SELECT * {_OWN} AND as_of = :day ORDER BY number DESC LIMIT 1) AS latest
    """)
)


class Made(NamedTuple):
    """`incomplete` are the series of its coverage."""

    levels: Documents
    version_ids: tuple[int, ...]
    incomplete: Documents


def _source(enrolment: Enrolment) -> dict[str, Any]:
    on_demand = enrolment.model_id is None
    return {"portfolio": enrolment.portfolio_id, "label": enrolment.label, "on_demand": on_demand}


def days_made(
    session: Session, enrolment: Enrolment, since: date, until: date = date.max
) -> set[date]:
    """The days that have a forecast at all its levels."""
    levels = to_json([{"confidence": one} for one in enrolment.confidence]).decode()
    wanted = _source(enrolment) | {"since": since, "until": until, "levels": levels}
    return {day for (day,) in _DAYS.run(session, wanted).fetchall()}


def latest_made(session: Session, enrolment: Enrolment, day: date | None) -> Made | None:
    if (row := _LATEST.run(session, _source(enrolment) | {"day": day}).fetchone()) is None:
        return None
    levels, version_id, below, incomplete = row
    return Made(levels, (version_id, *(below or ())), incomplete or [])


def was_early(session: Session, enrolment: Enrolment, day: date) -> bool:
    """Whether its forecast lacked a close that may have come since, from a later market."""
    made, oldest = latest_made(session, enrolment, day), day - LONGEST_BREAK.item()
    lacked = {
        one["symbol"]
        for one in (made.incomplete if made else ())
        if one["last"] and str(oldest) <= one["last"] < str(day)
    }
    return bool(lacked) and any(head.last >= day for head in find_versions(session, lacked))


def has_positions(
    session: Session, cache: Cache, enrolment: Enrolment, held: PortfolioSnapshot
) -> bool | None:
    """Whether the latest forecast is for these positions."""
    if (made := latest_made(session, enrolment, enrolment.last_as_of)) is None:
        return None
    if made.version_ids == held.version_ids:
        return True
    used = pinned_holding(session, cache, made.version_ids, latest_revision(session))
    return used.book.holds_as(held.book)
