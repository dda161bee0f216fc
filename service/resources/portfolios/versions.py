"""Giving a portfolio new positions, and the day and the shares that they count in."""

from dataclasses import replace
from datetime import date

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.resources.access.desks import refuse_desk
from service.resources.portfolios.books import Book
from service.resources.portfolios.currencies import FindRecords, check_currency_can_change
from service.resources.portfolios.dating import latest_price_date
from service.resources.portfolios.factors import checked
from service.resources.portfolios.holdings import (
    book_of,
)
from service.resources.portfolios.memberships import index_members
from service.resources.portfolios.splits import in_shares_of, series_counted
from service.resources.portfolios.store import (
    PortfolioSnapshot,
    current_version,
    newest_version,
    require_active,
    snapshot_at,
    version_on,
)
from service.resources.portfolios.tables import Portfolio, PortfolioVersion, Trade
from service.resources.prices.market_data import latest_revision
from varcore.market.series import split_ratio
from varcore.notices import Notice, listed


def claim_portfolio(session: Session, name: str) -> tuple[Portfolio, PortfolioVersion | None]:
    """Create it if need be, and lock it for a new version. Returns its newest too."""
    session.execute(insert(Portfolio).values(name=name).on_conflict_do_nothing())
    portfolio = require_active(session, name, for_update=True)
    return portfolio, version_on(session, portfolio, date.max)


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
    portfolio, newest = claim_portfolio(session, name)
    if newest and book.currency is None:
        book = replace(book, currency=newest.currency)
    book, of_instruments = checked(session, cache, book, latest_revision(session), effective, cash)
    if newest and (book.currency is None or book.currency != newest.currency):
        last = snapshot_at(session, cache, portfolio, newest).book
        check_currency_can_change(session, cache, portfolio, last, book, records)
    dated_by_caller = effective is not None
    of_date: tuple[Notice, ...] = ()
    if effective is None and newest:
        effective, of_date = present_day(session, cache, portfolio, book)
        # "From now on" also replaces the fills that were dated ahead of the prices.
        effective = max(effective, last_fill_date(session, portfolio))
    replaced = version_on(session, portfolio, effective or date.min)
    if ends_members := any(one and one.members for one in (replaced, newest)):
        refuse_desk("change members")
    book, notices = _scaled(book, replaced or newest)
    notices += of_instruments + (() if dated_by_caller else split_notices(session, book, effective))
    # After a split, the numbers sent before are no longer the shares held.
    before = in_shares_of(session, book_of(replaced), effective or date.min) if replaced else None
    same = before and before.to_dict() == book.to_dict()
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
    if ends_members:
        index_members(session, portfolio.id, (), newest_version(session, portfolio).members or ())
    return version, notices + of_date


def _last_close(session: Session, book: Book) -> date:
    closes = [head.last for head in series_counted(session, book)]
    return min(max(closes, default=date.max), date.today())


def split_notices(
    session: Session, book: Book, effective: date | None, field: str = "effective"
) -> tuple[Notice, ...]:
    """On the morning of a split, a sender may count either the old shares or the new."""
    since = effective or _last_close(session, book)
    heads = series_counted(session, Book(tuple(one for one in book.positions if one.quantity)))
    if not (
        split := [one.symbol for one in heads if split_ratio(one.actions, since, date.today()) != 1]
    ):
        return ()
    message = (
        f"The quantities are taken to be those of {since}, before the split of {listed(split)}, "
        f'which will multiply them. If they are already the new shares, send "{field}".'
    )
    return (Notice("split_pending", message),)


def present_day(
    session: Session, cache: Cache, portfolio: Portfolio, *new: Book
) -> tuple[date, tuple[Notice, ...]]:
    """The day from which a change holds when the caller gives none."""
    current, _ = current_version(session, cache, portfolio)
    held = snapshot_at(session, cache, portfolio, current or newest_version(session, portfolio))
    since = (current and current.effective) or date.min
    return latest_price_date(
        session, cache, [*new, held.book] if current else [*new] or [held.book], since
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


def in_current_shares(
    session: Session, cache: Cache, held: PortfolioSnapshot, as_of: date | None
) -> tuple[PortfolioSnapshot, date | None]:
    """With its quantities as they are at the close of `as_of`, or would be sent undated now.

    Also their day, if a split has changed them.
    """
    book, stored = held.book, replace(held, notices=())
    if not any(one.split != 1 for head in series_counted(session, book) for one in head.actions):
        return stored, None
    day = as_of or latest_price_date(session, cache, [book], held.effective)[0]
    if (book := in_shares_of(session, book, day)).positions == held.book.positions:
        return stored, None
    message = f"The quantities have followed a split: they are in the shares of {day}."
    return replace(held, book=book, notices=(Notice("split_applied", message, "info"),)), day
