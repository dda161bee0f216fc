"""A portfolio's net asset value through time."""

import math
from datetime import date

from sqlalchemy import Boolean, bindparam, literal_column, select
from sqlalchemy.orm import Session

from service.platform.database.direct import Direct
from service.platform.errors import RequestError
from service.resources.portfolios.holdings import Holding
from service.resources.portfolios.tables import Nav

_IN_FORCE = Direct(
    select(Nav.nav)
    .where(Nav.portfolio_id == bindparam("id"))
    .where(
        (Nav.effective <= bindparam("day"))
        | (bindparam("latest", type_=Boolean) & ~Nav.dated_by_caller)
    )
    .order_by(Nav.effective.desc(), Nav.id.desc())
    .limit(literal_column("1"))
)


class NoNavError(RequestError):
    code = "no_nav"


def nav_on(session: Session, portfolio_id: int, day: date, *, latest: bool = False) -> float | None:
    """With `latest`, `day` is that of the latest prices, and a NAV sent undated counts at once."""
    row = _IN_FORCE.run(session, {"id": portfolio_id, "day": day, "latest": latest}).fetchone()
    return row[0] if row else None


def nav_of(
    session: Session, portfolio_id: int, holding: Holding | None, day: date, *, latest: bool = False
) -> float | None:
    """Its own; or else its members' sum, if each has one in its currency."""
    nav = nav_on(session, portfolio_id, day, latest=latest)
    if nav or not (holding and holding.members):
        return nav
    if set(holding.currencies) != {holding.book.currency}:
        return None
    navs = []
    for member in holding.members:
        if not (nav := nav_of(session, member.head.portfolio_id, member, day, latest=latest)):
            return None
        navs.append(nav)
    return math.fsum(navs)
