"""Which portfolios are, or have been, above and below one another."""

from collections.abc import Sequence

from sqlalchemy import BigInteger, literal, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.platform.database.base import among
from service.resources.access.desks import firm_wide
from service.resources.portfolios.tables import Membership, Portfolio


def _reached(
    session: Session,
    start: int,
    origin: InstrumentedAttribute[int],
    target: InstrumentedAttribute[int],
) -> list[int]:
    found = select(literal(start, BigInteger).label("id")).cte(recursive=True)
    found = found.union(select(target).join(found, origin == found.c.id))
    return list(session.connection().scalars(select(found.c.id)))


def ids_below(session: Session, portfolio_id: int) -> list[int]:
    """Its own, and those of all that have ever been in it."""
    return _reached(session, portfolio_id, Membership.parent_id, Membership.member_id)


def above(session: Session, portfolio_id: int) -> Sequence[Portfolio]:
    """All that it has ever been in, oldest first, whichever desk is asking."""
    ids = _reached(session, portfolio_id, Membership.member_id, Membership.parent_id)
    if not (others := set(ids) - {portfolio_id}):
        return []
    with firm_wide():
        wanted = select(Portfolio).where(among(Portfolio.id, others))
        return session.scalars(wanted.order_by(Portfolio.id)).all()


def index_members(
    session: Session, parent_id: int, added: Sequence[str], newest: Sequence[str]
) -> None:
    """After a new version, whose members were `added`."""
    ids = select(literal(parent_id, BigInteger), Portfolio.id, literal(False))
    rows = insert(Membership).from_select(
        ["parent_id", "member_id", "ongoing"], ids.where(among(Portfolio.name, added))
    )
    session.connection().execute(rows.on_conflict_do_nothing())
    ongoing = Membership.member_id.in_(select(Portfolio.id).where(among(Portfolio.name, newest)))
    session.connection().execute(
        update(Membership).filter_by(parent_id=parent_id).values(ongoing=ongoing)
    )
