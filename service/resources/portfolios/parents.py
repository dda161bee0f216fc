"""Giving a portfolio members, so that no day has a cycle or counts a portfolio twice."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import Lock, among, lock
from service.platform.errors import ConflictError
from service.resources.access.desks import refuse_desk
from service.resources.portfolios.books import Book
from service.resources.portfolios.currencies import FindRecords, check_currency_can_change
from service.resources.portfolios.factors import resolved
from service.resources.portfolios.holdings import Head, held_on, holding_of, tree_of
from service.resources.portfolios.memberships import above, index_members
from service.resources.portfolios.merging import merge
from service.resources.portfolios.store import (
    newest_version,
    require_active,
    snapshot_at,
    version_on,
)
from service.resources.portfolios.tables import Membership, Portfolio, PortfolioVersion
from service.resources.portfolios.timelines import trees_of
from service.resources.portfolios.versions import claim_portfolio, present_day
from service.resources.prices.market_data import latest_revision, quote
from varcore.notices import Notice, listed


def put_members(
    session: Session,
    cache: Cache,
    name: str,
    members: Sequence[str],
    currency: str | None,
    effective: date | None,
    records: FindRecords,
) -> tuple[PortfolioVersion, tuple[Notice, ...]]:
    """Add a version, unless the one in force from that day is the same."""
    lock(session, Lock.HIERARCHY)  # Two changes that are each sound can make a cycle together.
    portfolio, newest = claim_portfolio(session, name)
    if newest is None or sorted(newest.members or ()) != sorted(members):
        refuse_desk("change members")
    book = _merged(
        session, cache, portfolio, members, currency or (newest.currency if newest else None)
    )
    if newest and (book.currency is None or book.currency != newest.currency):
        before = snapshot_at(session, cache, portfolio, newest).book
        check_currency_can_change(session, cache, portfolio, before, book, records)
    dated_by_caller, notices = effective is not None, tuple[Notice, ...]()
    if effective is None and newest:
        effective, notices = present_day(session, cache, portfolio, book)
    replaced = version_on(session, portfolio, effective or date.max)
    if replaced and (replaced.members, replaced.currency) == (list(members), book.currency):
        return replaced, notices
    refuse_desk("change members")
    version = PortfolioVersion(
        portfolio_id=portfolio.id,
        effective=effective,
        dated_by_caller=dated_by_caller,
        positions=[],
        members=list(members),
        currency=book.currency,
    )
    session.add(version)
    session.flush()
    index_members(session, portfolio.id, members, newest_version(session, portfolio).members or ())
    for one in (portfolio, *above(session, portfolio.id)):
        trees_of(session, one, effective or date.min)  # Refuses a fault on any day.
    return version, notices


def _merged(
    session: Session, cache: Cache, parent: Portfolio, members: Sequence[str], currency: str | None
) -> Book:
    """The members' newest positions, which must be measurable together."""
    _require_active(session, members)
    root = Head(parent.name, parent.id, 0, date.min, list(members), currency, False, None)
    revision, tree = latest_revision(session), tree_of(root, held_on(session, date.max))
    books = {one.head.name: holding_of(session, cache, one, revision).book for one in tree.members}
    book = merge(session, books, currency, revision).book
    whole = resolved(session, cache, book, revision)
    quote(session, cache, whole.factors, whole.currency, revision)
    return book


def _require_active(session: Session, members: Sequence[str]) -> None:
    active = select(Portfolio.name).where(among(Portfolio.name, members), ~Portfolio.retired)
    for name in sorted(set(members) - set(session.scalars(active))):
        require_active(session, name)


def set_retired(session: Session, portfolio: Portfolio, retired: bool) -> None:
    """No parent in use may have a retired member, whose positions would stay in its sums."""
    parents = select(Portfolio.name).join(Membership, Membership.parent_id == Portfolio.id)
    ongoing = parents.where(Membership.member_id == portfolio.id, Membership.ongoing)
    if not retired:
        _require_active(session, newest_version(session, portfolio).members or ())
    elif names := session.scalars(ongoing.where(~Portfolio.retired)).all():
        raise ConflictError(
            f"portfolio {portfolio.name!r} is a member of {listed(names)}; remove it there first"
        )
    portfolio.retired = retired
