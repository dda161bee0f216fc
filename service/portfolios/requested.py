"""The book that a request is about, found with one query in the usual case."""

from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import bindparam, literal_column, select
from sqlalchemy.orm import Session

from service.cache import Cache
from service.database.direct import Direct
from service.portfolios.books import Book
from service.portfolios.currencies import currency_notices, in_currency
from service.portfolios.schemas import BookRequest
from service.portfolios.store import (
    EFFECTIVE,
    Holding,
    book_of,
    has_begun,
    holding_of,
    require_active,
)
from service.portfolios.tables import Portfolio, PortfolioVersion
from service.prices.reading import LATEST_REVISION

_BYTES_PER_POSITION = 800

_NEWEST = Direct(
    select(Portfolio.id, Portfolio.limits, PortfolioVersion.id, LATEST_REVISION.scalar_subquery())
    .join_from(Portfolio, PortfolioVersion)
    .where(Portfolio.name == bindparam("name"), ~Portfolio.retired, bindparam("day") >= EFFECTIVE)
    .order_by(EFFECTIVE.desc(), PortfolioVersion.id.desc())
    .limit(literal_column("1"))
)


@dataclass(frozen=True)
class _Version:
    stored: PortfolioVersion
    book: Book
    begun: bool

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_POSITION * len(self.book.positions)


def requested_holding(
    session: Session, cache: Cache, request: BookRequest, as_of: date | None
) -> Holding:
    """The posted or the stored book, in the currency asked for."""
    if (name := request.portfolio) is None:
        return Holding(request.posted_book())
    holding = _newest(session, cache, name, as_of)
    holding = holding or holding_of(session, require_active(session, name), as_of)
    notices = holding.notices + currency_notices(holding.book, request.currency)
    return replace(holding, book=in_currency(holding.book, request.currency), notices=notices)


def _newest(session: Session, cache: Cache, name: str, as_of: date | None) -> Holding | None:
    """None unless the newest version up to `as_of` is the one in force."""
    if (row := _NEWEST.run(session, {"name": name, "day": as_of or date.max}).fetchone()) is None:
        return None
    portfolio_id, limits, version_id, revision = row

    def read() -> _Version:
        stored = session.get_one(PortfolioVersion, version_id)
        session.expunge(stored)  # Other threads will read it.
        return _Version(stored, book_of(stored), has_begun(session, stored))

    version = cache.get_or_compute(("positions", version_id, revision), read)
    if as_of is None and not version.begun:
        return None
    portfolio = Portfolio(id=portfolio_id, name=name, limits=limits)
    return Holding(version.book, version.stored, (), portfolio)
