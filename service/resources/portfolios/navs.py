"""A portfolio's net asset value through time."""

import math
from datetime import date

from sqlalchemy import text
from sqlalchemy.orm import Session

from service.platform.database.arrays import array_text
from service.platform.database.direct import Direct
from service.platform.errors import RequestError
from service.resources.portfolios.holdings import Holding

_IN_FORCE = Direct(
    text("""
    SELECT owner, (
        SELECT nav FROM navs
        WHERE portfolio_id = owner AND (effective <= :day OR (:latest AND NOT dated_by_caller))
        ORDER BY effective DESC, id DESC LIMIT 1
    ) FROM unnest(CAST(:ids AS bigint[])) AS owner
    """)
)


class NoNavError(RequestError):
    code = "no_nav"


def _navs_on(session: Session, ids: list[int], day: date, latest: bool) -> dict[int, float | None]:
    wanted = {"ids": array_text(ids), "day": day, "latest": latest}
    return dict(_IN_FORCE.run(session, wanted).fetchall())


def nav_on(session: Session, portfolio_id: int, day: date, *, latest: bool = False) -> float | None:
    """With `latest`, `day` is that of the latest prices, and a NAV sent undated counts at once."""
    return _navs_on(session, [portfolio_id], day, latest)[portfolio_id]


def nav_of(
    session: Session, portfolio_id: int, holding: Holding | None, day: date, *, latest: bool = False
) -> float | None:
    """Its own; or else its members' sum, if each has one in its currency."""

    def summed(parent: Holding) -> float | None:
        if not parent.members or set(parent.currencies) != {parent.book.currency}:
            return None
        own = _navs_on(session, [one.head.portfolio_id for one in parent.members], day, latest)
        navs = [own[one.head.portfolio_id] or summed(one) for one in parent.members]
        return math.fsum(filter(None, navs)) if all(navs) else None

    return nav_on(session, portfolio_id, day, latest=latest) or (
        summed(holding) if holding else None
    )
