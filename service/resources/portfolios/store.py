"""Storing a portfolio's versions, and finding the one in force."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta

from sqlalchemy import Date, bindparam, func, literal_column, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, defer

from service.platform.cache import Cache
from service.platform.database.base import among
from service.platform.errors import NotFoundError, RequestError, RetiredError
from service.resources.access.desks import refuse_desk
from service.resources.portfolios.books import Book, Timeline
from service.resources.portfolios.currencies import FindRecords, check_currency_can_change
from service.resources.portfolios.dating import latest_price_date
from service.resources.portfolios.factors import checked
from service.resources.portfolios.holdings import (
    EFFECTIVE,
    Head,
    Holding,
    Tree,
    book_of,
    head_of,
    held_on,
    holding_of,
    own_book,
    tree_of,
)
from service.resources.portfolios.memberships import index_members
from service.resources.portfolios.splits import in_shares_of, series_counted
from service.resources.portfolios.tables import Portfolio, PortfolioVersion, Trade
from service.resources.portfolios.timelines import holdings_of, scratch_cache
from service.resources.prices.market_data import latest_revision
from service.resources.prices.tables import Series
from varcore.market.series import split_ratio
from varcore.notices import Notice, listed
from varcore.spec.base import Calendar

_LATE = timedelta(days=7)

_NAMED = select(Portfolio).where(Portfolio.name == bindparam("name"))
_LOCKED = _NAMED.with_for_update()
_DAY = bindparam("day", type_=Date)
# The positions are usually in the cache.
_IN_FORCE = (
    select(PortfolioVersion)
    .options(defer(PortfolioVersion.positions))
    .where(PortfolioVersion.portfolio_id == bindparam("id"), _DAY >= EFFECTIVE)
    .order_by(EFFECTIVE.desc(), PortfolioVersion.id.desc())
    .limit(literal_column("1"))
)
# A day's fills, of which there may be thousands, all wait with the last of them.
_BEFORE = _IN_FORCE.where(
    (_DAY > EFFECTIVE)
    | (
        (PortfolioVersion.id < bindparam("version"))
        & ~(PortfolioVersion.from_trades.is_(True) & PortfolioVersion.dated_by_caller)
    )
)


@dataclass(frozen=True)
class PortfolioSnapshot:
    """A book, and the stored version that it came from, if any."""

    book: Book
    version: PortfolioVersion | None = None
    notices: tuple[Notice, ...] = ()
    portfolio: Portfolio | None = None
    # Of a parent.
    tree: Tree | None = None
    holding: Holding | None = None

    @property
    def version_ids(self) -> tuple[int, ...]:
        """Its own, and then those below it."""
        return self.tree.version_ids if self.tree else (self.version.id,) if self.version else ()

    @property
    def effective(self) -> date:
        """The day since which all of it has been held."""
        if self.tree:
            return max(head.effective for head in self.tree)
        return (self.version and self.version.effective) or date.min

    def ahead_of(self, as_of: date) -> tuple[Notice, ...]:
        """A notice if these positions were not yet held on the day that they are valued."""
        if (effective := self.effective) <= as_of:
            return ()
        message = (
            f"These positions are effective from {effective}, but their prices stop on {as_of}, "
            f"so this is a what-if answer."
        )
        return (Notice("positions_ahead", message),)


def require_portfolio(session: Session, name: str, *, for_update: bool = False) -> Portfolio:
    if (portfolio := session.scalar(_LOCKED if for_update else _NAMED, {"name": name})) is None:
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
    current, _ = _current(session, cache, portfolio)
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


def snapshot_of(
    session: Session,
    portfolio: Portfolio,
    as_of: date | None,
    calendar: Calendar = "common",
    *,
    cache: Cache | None = None,
    intraday: bool = False,
) -> PortfolioSnapshot:
    """The version in force at the close of `as_of`, or at the latest prices."""
    cache = cache or scratch_cache()
    version, pending = (
        (version_on(session, portfolio, as_of), None)
        if as_of
        else _current(session, cache, portfolio, calendar)
    )
    if version is None:
        first = select(func.min(EFFECTIVE)).where(PortfolioVersion.portfolio_id == portfolio.id)
        raise RequestError(
            f"portfolio {portfolio.name!r} has no positions as of {as_of or 'the latest prices'}: "
            f"its first are effective from {session.scalar(first)}; use a later as_of, add newer "
            f"prices, or store positions with an earlier effective date"
        )
    notices = _pending(pending.effective) if pending else ()
    book = own_book(session, cache, head_of(portfolio.name, version))
    snapshot = PortfolioSnapshot(book, version, notices, portfolio)
    until = pending.effective - timedelta(days=1) if pending and pending.effective else date.max
    return with_members(session, cache, snapshot, as_of, calendar, intraday, until)


def _pending(effective: date | None) -> tuple[Notice, ...]:
    message = (
        f"The positions effective from {effective} are not used, because the prices do not reach "
        f"that day yet."
    )
    return (Notice("positions_pending", message),)


def snapshot_at(
    session: Session,
    cache: Cache,
    portfolio: Portfolio,
    version: PortfolioVersion,
    day: date = date.max,
) -> PortfolioSnapshot:
    """Of this version, with what its members hold at the close of `day`."""
    book = own_book(session, cache, head_of(portfolio.name, version))
    return with_members(session, cache, PortfolioSnapshot(book, version, (), portfolio), day)


def with_members(
    session: Session,
    cache: Cache,
    snapshot: PortfolioSnapshot,
    as_of: date | None,
    calendar: Calendar = "common",
    intraday: bool = False,
    until: date = date.max,
) -> PortfolioSnapshot:
    """A parent's, with the book of its members: at the close of `as_of`, or the latest prices.

    `until` is the last day of the parent's own version.
    """
    if not (snapshot.portfolio and snapshot.version and snapshot.version.members):
        return snapshot
    root, revision = head_of(snapshot.portfolio.name, snapshot.version), latest_revision(session)
    tree, notices = (
        tree_of(root, held_on(session, as_of or until, fills=intraday and not as_of)),
        snapshot.notices,
    )
    dated = [one for one in tree if one.dated_by_caller and not (intraday and one.from_trades)]
    if as_of is None and dated:
        symbols = holding_of(session, cache, tree, revision).book.symbols
        reached = _reached(session, symbols, calendar) or date.max
        if waiting := [one.effective for one in dated if one.effective > reached and one != root]:
            tree = tree_of(root, held_on(session, reached, latest=True, fills=intraday))
            notices += _pending(min(waiting))
    if tree.is_empty:
        raise RequestError(
            f"no member of {root.name!r} has positions as of {as_of or 'the latest prices'}; use "
            f"a later as_of, or add newer prices"
        )
    holding = holding_of(session, cache, tree, revision)
    notices += holding.notices
    return replace(snapshot, book=holding.book, notices=notices, tree=tree, holding=holding)


def newest_version(session: Session, portfolio: Portfolio) -> PortfolioVersion:
    newest = version_on(session, portfolio, date.max)
    assert newest is not None, "a portfolio is created with a version"
    return newest


def newest_snapshot(session: Session, cache: Cache, portfolio: Portfolio) -> PortfolioSnapshot:
    return snapshot_at(session, cache, portfolio, newest_version(session, portfolio))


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


def timeline_of(session: Session, portfolio: Portfolio, since: date = date.min) -> Timeline:
    """From the version in force at the close of `since` on."""
    return holdings_of(session, scratch_cache(), portfolio, since).timeline


def version_on(session: Session, portfolio: Portfolio, day: date) -> PortfolioVersion | None:
    return session.scalar(_IN_FORCE, {"id": portfolio.id, "day": day})


def _current(
    session: Session, cache: Cache, portfolio: Portfolio, calendar: Calendar = "common"
) -> tuple[PortfolioVersion | None, PortfolioVersion | None]:
    """The version in force at the latest prices, and the next one to come."""
    waiting: list[PortfolioVersion] = []
    version = version_on(session, portfolio, date.max)
    while version and not has_begun(session, cache, head_of(portfolio.name, version), calendar):
        waiting.append(version)
        place = {"id": portfolio.id, "day": version.effective, "version": version.id}
        version = session.scalar(_BEFORE, place)
    if version and waiting:
        symbols = own_book(session, cache, head_of(portfolio.name, version)).symbols
        reached = _reached(session, symbols, calendar)
        # Positions are gone once their own prices reach their successor's date.
        while reached and waiting and (waiting[-1].effective or date.min) <= reached:
            version = waiting.pop()
    return version, waiting[-1] if waiting else None


def has_begun(session: Session, cache: Cache, head: Head, calendar: Calendar) -> bool:
    """A version that was given a date waits for its series' prices to reach it."""
    if not head.dated_by_caller:
        return True
    below = tree_of(head, held_on(session, date.max))
    symbols = frozenset[str]().union(*(own_book(session, cache, one).symbols for one in below))
    return head.effective <= (_reached(session, symbols, calendar) or date.max)


def _reached(session: Session, symbols: Iterable[str], calendar: Calendar) -> date | None:
    """A halted series holds no positions back, and on the calendar book nor does a late one."""
    own = select(Series.last).where(among(Series.symbol, symbols)).distinct()
    if not (lasts := session.connection().scalars(own).all()):
        return None
    latest = max(lasts)
    return latest if calendar == "book" else min(last for last in lasts if latest - last <= _LATE)
