"""Finding a portfolio, and the version of it that is in force."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta

from sqlalchemy import Date, bindparam, func, literal_column, select
from sqlalchemy.orm import Session, defer

from service.platform.cache import Cache
from service.platform.database.base import among
from service.platform.errors import NotFoundError, RequestError, RetiredError
from service.resources.portfolios.books import Book, Timeline
from service.resources.portfolios.holdings import (
    EFFECTIVE,
    Head,
    Holding,
    Tree,
    head_of,
    held_on,
    holding_of,
    own_book,
    tree_of,
)
from service.resources.portfolios.tables import Portfolio, PortfolioVersion
from service.resources.portfolios.timelines import holdings_of, scratch_cache
from service.resources.prices.market_data import latest_revision
from service.resources.prices.tables import Series
from varcore.notices import Notice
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
    # Where it is known that no positions take effect after these.
    is_newest: bool = False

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
        else current_version(session, cache, portfolio, calendar)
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
    newest = snapshot.is_newest and (as_of or until) == date.max
    dated = [one for one in tree if one.dated_by_caller and not (intraday and one.from_trades)]
    if as_of is None and dated:
        symbols = holding_of(session, cache, tree, revision).book.symbols
        reached = _reached(session, symbols, calendar) or date.max
        if waiting := [one.effective for one in dated if one.effective > reached and one != root]:
            tree = tree_of(root, held_on(session, reached, latest=True, fills=intraday))
            notices, newest = notices + _pending(min(waiting)), False
    if tree.is_empty:
        raise RequestError(
            f"no member of {root.name!r} has positions as of {as_of or 'the latest prices'}; use "
            f"a later as_of, or add newer prices"
        )
    holding = holding_of(session, cache, tree, revision)
    notices += holding.notices
    return replace(
        snapshot, book=holding.book, notices=notices, tree=tree, holding=holding, is_newest=newest
    )


def newest_version(session: Session, portfolio: Portfolio) -> PortfolioVersion:
    newest = version_on(session, portfolio, date.max)
    assert newest is not None, "a portfolio is created with a version"
    return newest


def newest_snapshot(session: Session, cache: Cache, portfolio: Portfolio) -> PortfolioSnapshot:
    return snapshot_at(session, cache, portfolio, newest_version(session, portfolio))


def timeline_of(session: Session, portfolio: Portfolio, since: date = date.min) -> Timeline:
    """From the version in force at the close of `since` on."""
    return holdings_of(session, scratch_cache(), portfolio, since).timeline


def version_on(session: Session, portfolio: Portfolio, day: date) -> PortfolioVersion | None:
    return session.scalar(_IN_FORCE, {"id": portfolio.id, "day": day})


def current_version(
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
