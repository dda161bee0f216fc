"""Storing a portfolio's versions, and finding the one in force."""

from dataclasses import dataclass
from datetime import date

from sqlalchemy import Select, func, or_, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.cache import Cache
from service.errors import NotFoundError, RequestError
from service.portfolios.books import Book, Timeline
from service.portfolios.tables import Portfolio, PortfolioVersion
from service.prices.reading import load, require_heads
from varcore.notices import Notice
from varcore.prices import to_date, trading_days

_EFFECTIVE = func.coalesce(PortfolioVersion.effective, date.min)


@dataclass(frozen=True)
class Holding:
    """A book, and the stored version that it came from, if any."""

    book: Book
    version: PortfolioVersion | None = None
    notices: tuple[Notice, ...] = ()


def require_portfolio(session: Session, name: str, *, for_update: bool = False) -> Portfolio:
    query = select(Portfolio).where(Portfolio.name == name)
    if (portfolio := session.scalar(query.with_for_update() if for_update else query)) is None:
        raise NotFoundError(
            f"there is no portfolio named {name!r}; create it with PUT /v1/portfolios/{name}"
        )
    return portfolio


def book_of(version: PortfolioVersion) -> Book:
    return Book.of(version.positions, version.portfolio_value, version.currency)


def put_version(
    session: Session, cache: Cache, name: str, book: Book, effective: date | None
) -> PortfolioVersion:
    """Add a version, unless the one in force from that day is the same."""
    heads = require_heads(session, book.symbols)
    session.execute(insert(Portfolio).values(name=name).on_conflict_do_nothing())
    portfolio = require_portfolio(session, name, for_update=True)
    dated_by_caller = effective is not None
    if effective is None and session.scalar(_newest_first(portfolio).limit(1)):
        days = trading_days(load(session, cache, heads))
        latest = to_date(days[-1]) if len(days) else min(head.last for head in heads)
        # A book with a lagging series must still replace the one in force.
        current, _ = _current(session, portfolio)
        effective = max(latest, (current and current.effective) or date.min)
    replaced = _on(session, portfolio, effective or date.min)
    if replaced and book_of(replaced) == book and (dated_by_caller or not replaced.dated_by_caller):
        return replaced
    version = PortfolioVersion(
        portfolio_id=portfolio.id,
        effective=effective,
        dated_by_caller=dated_by_caller,
        **book.to_dict(),
    )
    session.add(version)
    session.flush()
    return version


def holding_of(session: Session, name: str, as_of: date | None) -> Holding:
    """The version in force at the close of `as_of`, or at the latest prices."""
    portfolio = require_portfolio(session, name)
    version, pending = (
        (_on(session, portfolio, as_of), None) if as_of else _current(session, portfolio)
    )
    if version is None:
        first = select(func.min(_EFFECTIVE)).where(PortfolioVersion.portfolio_id == portfolio.id)
        raise RequestError(
            f"portfolio {name!r} has no positions as of {as_of or 'the latest prices'}: its first "
            f"are effective from {session.scalar(first)}; use a later as_of, add newer prices, or "
            f"store positions with an earlier effective date"
        )
    if pending is None:
        return Holding(book_of(version), version)
    message = (
        f"The positions effective from {pending.effective} are not used, because the prices do "
        f"not reach that day yet."
    )
    return Holding(book_of(version), version, (Notice("positions_pending", message),))


def newest_version(session: Session, portfolio: Portfolio) -> PortfolioVersion:
    return session.scalars(_newest_first(portfolio).limit(1)).one()


def timeline_of(session: Session, portfolio: Portfolio) -> Timeline:
    versions = session.scalars(_newest_first(portfolio)).all()[::-1]
    return Timeline(
        [version.effective or date.min for version in versions], list(map(book_of, versions))
    )


def _newest_first(portfolio: Portfolio) -> Select[PortfolioVersion]:
    return (
        select(PortfolioVersion)
        .where(PortfolioVersion.portfolio_id == portfolio.id)
        .order_by(_EFFECTIVE.desc(), PortfolioVersion.id.desc())
    )


def _on(session: Session, portfolio: Portfolio, day: date) -> PortfolioVersion | None:
    begun = or_(PortfolioVersion.effective.is_(None), PortfolioVersion.effective <= day)
    return session.scalar(_newest_first(portfolio).where(begun).limit(1))


def _current(
    session: Session, portfolio: Portfolio
) -> tuple[PortfolioVersion | None, PortfolioVersion | None]:
    """The version in force at the latest prices, and the next one to come."""
    pending, skipped = None, 0
    while version := session.scalar(_newest_first(portfolio).offset(skipped).limit(1)):
        if not version.dated_by_caller or version.effective is None:
            break
        heads = require_heads(session, book_of(version).symbols)
        if version.effective <= min(head.last for head in heads):
            break
        pending, skipped = version, skipped + 1
    return version, pending
