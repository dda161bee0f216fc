"""The book that a request is about, found with one query in the usual case."""

from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import bindparam, func, literal_column, select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.direct import Direct
from service.resources.access.desks import reaches
from service.resources.portfolios.currencies import currency_notices, in_currency
from service.resources.portfolios.holdings import EFFECTIVE, head_of, own_book
from service.resources.portfolios.schemas import BookRequest
from service.resources.portfolios.store import (
    PortfolioSnapshot,
    has_begun,
    require_active,
    snapshot_of,
    with_members,
)
from service.resources.portfolios.tables import Portfolio, PortfolioVersion
from service.resources.prices.reading import LATEST_REVISION
from varcore.spec.base import Calendar

_OF_VERSION = (
    "id",
    "portfolio_id",
    "effective",
    "members",
    "currency",
    "dated_by_caller",
    "from_trades",
)
_LAST_CHANGE = (
    select(func.max(EFFECTIVE))
    .where(PortfolioVersion.portfolio_id == Portfolio.id)
    .correlate(Portfolio)
    .scalar_subquery()
)
_NEWEST = Direct(
    select(Portfolio.limits, Portfolio.benchmark, LATEST_REVISION.scalar_subquery(), _LAST_CHANGE)
    .add_columns(*(getattr(PortfolioVersion, name) for name in _OF_VERSION))
    .join_from(Portfolio, PortfolioVersion)
    .where(Portfolio.name == bindparam("name"), ~Portfolio.retired, bindparam("day") >= EFFECTIVE)
    .order_by(EFFECTIVE.desc(), PortfolioVersion.id.desc())
    .limit(literal_column("1"))
)


@dataclass(frozen=True)
class _Start:
    begun: bool
    nbytes = 0


def requested_snapshot(
    session: Session,
    cache: Cache,
    request: BookRequest,
    as_of: date | None,
    *,
    intraday: bool = False,
    calendar: Calendar = "common",
) -> PortfolioSnapshot:
    """The posted or the stored book, in the currency asked for.

    With `intraday`, the latest book has the fills of a day whose prices have yet to come.
    """
    if (name := request.portfolio) is None:
        return PortfolioSnapshot(request.posted_book())
    snapshot = (
        _newest(session, cache, name, as_of, intraday, calendar) if reaches(session, name) else None
    )
    snapshot = snapshot or snapshot_of(
        session, require_active(session, name), as_of, calendar, cache=cache, intraday=intraday
    )
    notices = snapshot.notices + currency_notices(snapshot.book, request.currency)
    return replace(snapshot, book=in_currency(snapshot.book, request.currency), notices=notices)


def _newest(
    session: Session,
    cache: Cache,
    name: str,
    as_of: date | None,
    intraday: bool,
    calendar: Calendar,
) -> PortfolioSnapshot | None:
    """None unless the newest version up to `as_of` is the one in force."""
    if (row := _NEWEST.run(session, {"name": name, "day": as_of or date.max}).fetchone()) is None:
        return None
    limits, benchmark, revision, last_change, *fields = row
    version = PortfolioVersion(**dict(zip(_OF_VERSION, fields, strict=True)))
    head = head_of(name, version)
    if as_of is None and version.dated_by_caller and not (intraday and version.from_trades):
        start = cache.get_or_compute(
            ("start", version.id, revision, calendar),
            lambda: _Start(has_begun(session, cache, head, calendar)),
        )
        if not start.begun:
            return None
    portfolio = Portfolio(id=version.portfolio_id, name=name, limits=limits, benchmark=benchmark)
    newest = head.effective == last_change
    own = PortfolioSnapshot(
        own_book(session, cache, head), version, (), portfolio, is_newest=newest
    )
    return with_members(session, cache, own, as_of, calendar, intraday)
