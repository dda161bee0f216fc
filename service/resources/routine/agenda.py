"""What a run of the routine has to look at.

Every fill wakes it, so it passes over each enrolment for which nothing has changed.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import ColumnElement, Text, cast, func, select, true
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.platform.database.base import among
from service.platform.jobs.queue import UNFINISHED
from service.platform.version import VERSION
from service.resources.access.desks import firm_wide
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.memberships import ids_below
from service.resources.portfolios.tables import Membership, Nav, Portfolio, PortfolioVersion
from service.resources.prices.market_data import latest_revision
from service.resources.routine.tables import Enrolment


class Agenda(NamedTuple):
    """`enrolments` has the state that each is to be brought up to, the longest work first.

    Of those, the `untried` have not already failed in that very state.
    `parents` are not enrolled, but have limits and an enrolled portfolio below them.
    """

    enrolments: Mapping[int, str]
    untried: frozenset[int]
    parents: list[int]


class _Enrolled(NamedTuple):
    id: int
    portfolio_id: int
    model_id: int | None
    start: date
    last_state: str | None
    confidence: str


# Plain rows, with JSON left as text: every fill has them all read.
_ENROLMENTS = select(
    *(getattr(Enrolment, name) for name in _Enrolled._fields[:-1]), cast(Enrolment.confidence, Text)
)
_PORTFOLIOS = select(
    Portfolio.id, Portfolio.name, cast(Portfolio.limits, Text), Portfolio.benchmark
).where(~Portfolio.retired)


def failed(state: str) -> str:
    """Noted in its place, so that the next run tries again."""
    return f"failed {state}"


def pending(session: Session, portfolio: Portfolio) -> set[int]:
    """The ids of its enrolments that the routine has yet to get to, or that wait for a fit."""
    with firm_wide():
        benchmark = session.scalars(select(Portfolio.id).filter_by(name=portfolio.benchmark)).all()
        related = [id for root in (portfolio.id, *benchmark) for id in ids_below(session, root)]
        due = read_agenda(session, related).untried
        fitting = select(ModelFit.model_id).where(ModelFit.status.in_(UNFINISHED))
        own = select(Enrolment.id).filter_by(portfolio_id=portfolio.id)
        return set(
            session.scalars(own.where(Enrolment.id.in_(due) | Enrolment.model_id.in_(fitting)))
        )


def read_agenda(session: Session, only: Sequence[int] | None = None) -> Agenda:
    """Of all portfolios, or as if there were `only` these.

    Rows are only ever added, so their counts tell of a change in whatever order they commit.
    """

    def wanted(column: InstrumentedAttribute[int]) -> ColumnElement[bool]:
        return true() if only is None else among(column, only)

    def counts(owner: InstrumentedAttribute[int]) -> dict[int, int]:
        counted = select(owner, func.count()).where(wanted(owner)).group_by(owner)
        return dict(session.execute(counted).all())

    versions, navs = counts(PortfolioVersion.portfolio_id), counts(Nav.portfolio_id)
    fitted = select(
        ModelFit.model_id, func.count(), func.count(ModelFit.finished_at), Model.retired
    )
    fits = {
        row[0]: row
        for row in session.execute(fitted.join(Model).group_by(ModelFit.model_id, Model.retired))
    }
    revision, members = latest_revision(session), defaultdict(list)
    links = select(Membership.parent_id, Membership.member_id).where(wanted(Membership.parent_id))
    for parent, member in session.execute(links):
        members[parent].append(member)
    in_use = session.execute(_PORTFOLIOS.where(wanted(Portfolio.id))).all()
    portfolios = {id: (limits, benchmark) for id, _, limits, benchmark in in_use}
    ids = {name: id for id, name, _, _ in in_use}

    def below(*roots: int | None) -> list[int]:
        found = {root for root in roots if root}
        waiting = list(found)
        while waiting:
            waiting += (new := set(members[waiting.pop()]) - found)
            found |= new
        return sorted(found)

    def state(enrolment: _Enrolled) -> str:
        limits, benchmark = portfolios[enrolment.portfolio_id]
        related = [
            (id, versions.get(id), navs.get(id))
            for id in below(enrolment.portfolio_id, ids.get(benchmark or ""))
        ]
        terms = (enrolment.id, limits, benchmark, enrolment.confidence, enrolment.start)
        basis = (VERSION, revision, related, terms, fits.get(enrolment.model_id or 0))
        return hashlib.sha256(repr(basis).encode()).hexdigest()

    enrolments = session.execute(_ENROLMENTS.where(wanted(Enrolment.portfolio_id))).all()
    active = [one for one in map(_Enrolled._make, enrolments) if one.portfolio_id in portfolios]
    active.sort(key=lambda one: (-len(below(one.portfolio_id)), one.id))
    enrolled = {one.portfolio_id for one in active}
    due = {one.id: new for one in active if (new := state(one)) != one.last_state}
    return Agenda(
        due,
        frozenset(
            one.id for one in active if one.id in due and one.last_state != failed(due[one.id])
        ),
        [
            id
            for id, (limits, _) in portfolios.items()
            if id not in enrolled and json.loads(limits) and not enrolled.isdisjoint(below(id))
        ],
    )
