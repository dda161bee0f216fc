"""Storing a portfolio's versions, and finding the one in force."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from sqlalchemy import Select, func, or_, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import NotFoundError, RequestError, RetiredError
from service.resources.portfolios.books import Book, Timeline
from service.resources.portfolios.currencies import FindRecords, check_currency_can_change
from service.resources.portfolios.dating import latest_price_date
from service.resources.portfolios.factors import checked
from service.resources.portfolios.tables import Portfolio, PortfolioVersion, Trade
from service.resources.prices.market_data import latest_revision
from service.resources.prices.reading import SeriesVersion, find_versions
from varcore.market.series import split_ratio
from varcore.notices import Notice, listed
from varcore.spec.base import Calendar

EFFECTIVE = func.coalesce(PortfolioVersion.effective, date.min)
_LATE = timedelta(days=7)


@dataclass(frozen=True)
class PortfolioSnapshot:
    """A book, and the stored version that it came from, if any."""

    book: Book
    version: PortfolioVersion | None = None
    notices: tuple[Notice, ...] = ()
    portfolio: Portfolio | None = None

    def ahead_of(self, as_of: date) -> tuple[Notice, ...]:
        """A notice if these positions were not yet held on the day that they are valued."""
        effective = self.version.effective if self.version else None
        if effective is None or effective <= as_of:
            return ()
        message = (
            f"These positions are effective from {effective}, but their prices stop on {as_of}, "
            f"so this is a what-if answer."
        )
        return (Notice("positions_ahead", message),)


def require_portfolio(session: Session, name: str, *, for_update: bool = False) -> Portfolio:
    query = select(Portfolio).where(Portfolio.name == name)
    if (portfolio := session.scalar(query.with_for_update() if for_update else query)) is None:
        raise NotFoundError(
            f"there is no portfolio named {name!r}; create it with PUT /v1/portfolios/{name}"
        )
    return portfolio


def require_active(session: Session, name: str, *, for_update: bool = False) -> Portfolio:
    """For new work."""
    portfolio = require_portfolio(session, name, for_update=for_update)
    if portfolio.retired:
        raise RetiredError(
            f"portfolio {name!r} is retired; bring it back with PATCH /v1/portfolios/{name} and "
            f'{{"retired": false}}, or use another name'
        )
    return portfolio


def book_of(version: PortfolioVersion) -> Book:
    # The first release did not note the day of an undated first version's quantities.
    counted_on = version.effective or version.counted_on or version.created_at.date()
    return Book.of(version.positions, version.portfolio_value, version.currency, counted_on)


def put_version(
    session: Session,
    cache: Cache,
    name: str,
    book: Book,
    effective: date | None,
    records: FindRecords,
    cash: frozenset[str] = frozenset(),
) -> tuple[PortfolioVersion, tuple[Notice, ...]]:
    """Add a version, unless the one in force from that day is the same.

    `cash` names currencies that may be held before they have an exchange rate.
    """
    session.execute(insert(Portfolio).values(name=name).on_conflict_do_nothing())
    portfolio = require_active(session, name, for_update=True)
    newest = session.scalar(_newest_first(portfolio).limit(1))
    if newest and book.currency is None:
        book = replace(book, currency=newest.currency)
    book, of_instruments = checked(session, cache, book, latest_revision(session), effective, cash)
    if newest and (book.currency is None or book.currency != newest.currency):
        check_currency_can_change(session, cache, portfolio, book_of(newest), book, records)
    dated_by_caller = effective is not None
    of_date: tuple[Notice, ...] = ()
    if effective is None and newest:
        effective, of_date = present_day(session, cache, portfolio, book)
        # "From now on" also replaces the fills that were dated ahead of the prices.
        effective = max(effective, last_fill_date(session, portfolio))
    replaced = version_on(session, portfolio, effective or date.min)
    book, notices = _scaled(book, replaced or newest)
    notices += of_instruments + (
        () if dated_by_caller else _split_notices(session, book, effective)
    )
    same = replaced and book_of(replaced).to_dict() == book.to_dict()
    if (
        replaced
        and same
        and not replaced.from_trades
        and (dated_by_caller or not replaced.dated_by_caller)
    ):
        return replaced, notices + of_date
    version = PortfolioVersion(
        portfolio_id=portfolio.id,
        effective=effective,
        dated_by_caller=dated_by_caller,
        counted_on=None if effective else _last_close(session, book),
        **book.to_dict(),
    )
    session.add(version)
    session.flush()
    return version, notices + of_date


def _last_close(session: Session, book: Book) -> date:
    closes = [head.last for head in find_versions(session, book.symbols)]
    return min(max(closes, default=date.max), date.today())


def _split_notices(session: Session, book: Book, effective: date | None) -> tuple[Notice, ...]:
    """On the morning of a split, a sender may count either the old shares or the new."""
    since, counted = (
        effective or _last_close(session, book),
        {p.symbol for p in book.positions if p.quantity},
    )
    heads = find_versions(session, counted)
    if not (
        split := [one.symbol for one in heads if split_ratio(one.actions, since, date.today()) != 1]
    ):
        return ()
    message = (
        f"The quantities are taken to be those of {since}, before the split of {listed(split)}, "
        f'which will multiply them. If they are already the new shares, send "effective".'
    )
    return (Notice("split_pending", message),)


def present_day(
    session: Session, cache: Cache, portfolio: Portfolio, *new: Book
) -> tuple[date, tuple[Notice, ...]]:
    """The day from which a change holds when the caller gives none."""
    current, _ = _current(session, portfolio)
    books = [*new, book_of(current)] if current else list(new)
    since = (current and current.effective) or date.min
    return latest_price_date(
        session, cache, books or [book_of(newest_version(session, portfolio))], since
    )


def last_fill_date(session: Session, portfolio: Portfolio) -> date:
    own = select(func.max(Trade.date)).filter_by(portfolio_id=portfolio.id)
    return session.scalar(own) or date.min


def _scaled(book: Book, before: PortfolioVersion | None) -> tuple[Book, tuple[Notice, ...]]:
    """Weights sent without a `portfolio_value` must not shrink a book to one unit of money."""
    weighted = any(position.weight is not None for position in book.positions)
    if before is None or book.portfolio_value is not None or not weighted:
        return book, book.notices
    if before.portfolio_value is not None:
        message = f"The weights are scaled by {before.portfolio_value:,.15g}, as before."
        kept = Notice("portfolio_value_kept", f"No portfolio_value was sent. {message}")
        return replace(book, portfolio_value=before.portfolio_value), (kept,)
    if book.notices or not book_of(before).in_money:
        return book, book.notices
    message = (
        "The earlier positions were in money, but these are weights with no portfolio_value, so "
        "the whole book now counts as one unit of money."
    )
    return book, (Notice("unscaled_weights", message),)


def snapshot_of(
    session: Session, portfolio: Portfolio, as_of: date | None, calendar: Calendar = "common"
) -> PortfolioSnapshot:
    """The version in force at the close of `as_of`, or at the latest prices."""
    version, pending = (
        (version_on(session, portfolio, as_of), None)
        if as_of
        else _current(session, portfolio, calendar)
    )
    if version is None:
        first = select(func.min(EFFECTIVE)).where(PortfolioVersion.portfolio_id == portfolio.id)
        raise RequestError(
            f"portfolio {portfolio.name!r} has no positions as of {as_of or 'the latest prices'}: "
            f"its first are effective from {session.scalar(first)}; use a later as_of, add newer "
            f"prices, or store positions with an earlier effective date"
        )
    if pending is None:
        return PortfolioSnapshot(book_of(version), version, (), portfolio)
    message = (
        f"The positions effective from {pending.effective} are not used, because the prices do "
        f"not reach that day yet."
    )
    return PortfolioSnapshot(
        book_of(version), version, (Notice("positions_pending", message),), portfolio
    )


def newest_version(session: Session, portfolio: Portfolio) -> PortfolioVersion:
    return session.scalars(_newest_first(portfolio).limit(1)).one()


def timeline_of(session: Session, portfolio: Portfolio, since: date = date.min) -> Timeline:
    """From the version in force at the close of `since` on."""
    first = version_on(session, portfolio, since)
    start = (first and first.effective) or date.min
    versions = session.scalars(_newest_first(portfolio).where(start <= EFFECTIVE)).all()[::-1]
    dates = [version.effective or date.min for version in versions]
    return Timeline(dates, list(map(book_of, versions)), [version.id for version in versions])


def _newest_first(portfolio: Portfolio) -> Select[PortfolioVersion]:
    return (
        select(PortfolioVersion)
        .where(PortfolioVersion.portfolio_id == portfolio.id)
        .order_by(EFFECTIVE.desc(), PortfolioVersion.id.desc())
    )


def version_on(session: Session, portfolio: Portfolio, day: date) -> PortfolioVersion | None:
    begun = or_(PortfolioVersion.effective.is_(None), PortfolioVersion.effective <= day)
    return session.scalar(_newest_first(portfolio).where(begun).limit(1))


def _current(
    session: Session, portfolio: Portfolio, calendar: Calendar = "common"
) -> tuple[PortfolioVersion | None, PortfolioVersion | None]:
    """The version in force at the latest prices, and the next one to come."""
    waiting: list[PortfolioVersion] = []
    while version := session.scalar(_newest_first(portfolio).offset(len(waiting)).limit(1)):
        if has_begun(session, version, calendar):
            break
        waiting.append(version)
    if version and waiting and (heads := find_versions(session, book_of(version).symbols)):
        # Positions are gone once their own prices reach their successor's date.
        reached = _reached(heads, calendar)
        while waiting and (waiting[-1].effective or date.min) <= reached:
            version = waiting.pop()
    return version, waiting[-1] if waiting else None


def has_begun(session: Session, version: PortfolioVersion, calendar: Calendar) -> bool:
    """A version that was given a date waits for its series' prices to reach it."""
    if not version.dated_by_caller or version.effective is None:
        return True
    heads = find_versions(session, book_of(version).symbols)
    return not heads or version.effective <= _reached(heads, calendar)


def _reached(heads: Sequence[SeriesVersion], calendar: Calendar) -> date:
    """A halted series holds no positions back, and on the calendar book nor does a late one."""
    latest = max(head.last for head in heads)
    return latest if calendar == "book" else min(h.last for h in heads if latest - h.last <= _LATE)
