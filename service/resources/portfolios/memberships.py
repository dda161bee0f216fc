"""Which portfolios are, or have been, above and below one another."""

from collections.abc import Sequence

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    any_,
    bindparam,
    func,
    literal,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.platform.database.base import among
from service.platform.database.direct import Direct
from service.resources.portfolios.tables import Membership, Portfolio


def _reach(
    origin: InstrumentedAttribute[int], target: InstrumentedAttribute[int]
) -> ColumnElement[Sequence[int]]:
    found = select(bindparam("id", type_=BigInteger).label("id")).cte(recursive=True)
    reached = select(found.union(select(target).join(found, origin == found.c.id)).c.id)
    # As an array, or Postgres would expect thousands and read whole tables to match them.
    return func.array(reached.scalar_subquery(), type_=ARRAY(BigInteger))


# Of the portfolio whose `id` is given, and of all that have ever been in it.
BELOW = _reach(Membership.parent_id, Membership.member_id)
_BELOW = Direct(select(func.unnest(BELOW)))
_ABOVE = Direct(
    select(Portfolio.__table__)
    .where(Portfolio.id == any_(_reach(Membership.member_id, Membership.parent_id)))
    .where(Portfolio.id != bindparam("id", type_=BigInteger))
    .order_by(Portfolio.id)
)


def ids_below(session: Session, portfolio_id: int) -> list[int]:
    """Its own, and those of all that have ever been in it."""
    return [id for (id,) in _BELOW.run(session, {"id": portfolio_id}).fetchall()]


def above(session: Session, portfolio_id: int) -> Sequence[Portfolio]:
    """Copies of all that it has ever been in, oldest first, whichever desk is asking."""
    rows, names = _ABOVE.run(session, {"id": portfolio_id}).fetchall(), Portfolio.__table__.c.keys()
    return [Portfolio(**dict(zip(names, row, strict=True))) for row in rows]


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
