"""What a run of the routine has to look at.

Every fill wakes it, so it passes over each enrolment for which nothing has changed.
"""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.platform.version import VERSION
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.tables import Membership, Nav, Portfolio, PortfolioVersion
from service.resources.prices.market_data import latest_revision
from service.resources.routine.tables import Enrolment


class Agenda(NamedTuple):
    """`enrolments` has the state that each is to be brought up to, members before their parents.

    `parents` are not enrolled, but have limits and an enrolled portfolio below them.
    """

    enrolments: Mapping[int, str]
    parents: list[int]


def read_agenda(session: Session) -> Agenda:
    """Rows are only ever added, so their counts tell of a change in whatever order they commit."""
    versions, navs = (_counts(session, one.portfolio_id) for one in (PortfolioVersion, Nav))
    fitted = select(
        ModelFit.model_id, func.count(), func.count(ModelFit.finished_at), Model.retired
    )
    fits = {
        row[0]: row
        for row in session.execute(fitted.join(Model).group_by(ModelFit.model_id, Model.retired))
    }
    revision, members = latest_revision(session), defaultdict(list)
    for parent, member in session.execute(select(Membership.parent_id, Membership.member_id)):
        members[parent].append(member)
    portfolios = {
        one.id: one for one in session.scalars(select(Portfolio).filter_by(retired=False))
    }
    ids = {one.name: one.id for one in portfolios.values()}

    def below(*roots: int | None) -> list[int]:
        found = {root for root in roots if root}
        waiting = list(found)
        while waiting:
            waiting += (new := set(members[waiting.pop()]) - found)
            found |= new
        return sorted(found)

    def state(enrolment: Enrolment) -> str:
        own = portfolios[enrolment.portfolio_id]
        related = [
            (id, versions.get(id), navs.get(id))
            for id in below(own.id, ids.get(own.benchmark or ""))
        ]
        terms = (own.limits, own.benchmark, enrolment.confidence, enrolment.start)
        basis = (VERSION, revision, related, terms, fits.get(enrolment.model_id or 0))
        return hashlib.sha256(repr(basis).encode()).hexdigest()

    active = [one for one in session.scalars(select(Enrolment)) if one.portfolio_id in portfolios]
    active.sort(key=lambda one: (len(below(one.portfolio_id)), one.id))
    enrolled = {one.portfolio_id for one in active}
    return Agenda(
        {one.id: new for one in active if (new := state(one)) != one.last_state},
        [
            id
            for id, one in portfolios.items()
            if one.limits and id not in enrolled and not enrolled.isdisjoint(below(id))
        ],
    )


def _counts(session: Session, owner: InstrumentedAttribute[int]) -> dict[int, int]:
    return dict(session.execute(select(owner, func.count()).group_by(owner)).all())
