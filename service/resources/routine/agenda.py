"""What a run of the routine has to look at.

Every fill wakes it, so it passes over each enrolment for which nothing has changed.
"""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import ColumnElement, Text, cast, func, literal_column, select, true
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.platform.database.base import among
from service.platform.version import VERSION
from service.resources.access.desks import firm_wide
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.memberships import ids_below
from service.resources.portfolios.tables import Membership, Nav, Portfolio, PortfolioVersion
from service.resources.prices.market_data import latest_revision
from service.resources.routine.tables import Enrolment


class Agenda(NamedTuple):
    """`enrolments` has the state that each is to be brought up to, the longest work first.

    Of those, the `untried` have not already failed in that very state. `fitting` wait for a fit.
    `relatives` has the state of each portfolio that has limits and is not enrolled, but is above or
    below one that is.
    """

    enrolments: Mapping[int, str]
    untried: frozenset[int]
    fitting: frozenset[int]
    relatives: Mapping[int, str]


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
# `xmin` differs after any change to the row, even if its limits were then put back as they were.
_PORTFOLIOS = select(
    Portfolio.id,
    Portfolio.name,
    Portfolio.benchmark,
    literal_column("portfolios.xmin::text", Text).label("stamp"),
    (func.json_array_length(Portfolio.limits) > 0).label("limited"),
).where(~Portfolio.retired)


def failed(state: str) -> str:
    """Noted in its place, so that the next run tries again."""
    return f"failed {state}"


def pending(session: Session, portfolio: Portfolio) -> frozenset[int]:
    """The enrolments in and below it that the routine has yet to get to, or that wait for a fit."""
    with firm_wide():
        benchmark = session.scalars(select(Portfolio.id).filter_by(name=portfolio.benchmark)).all()
        related = [id for root in (portfolio.id, *benchmark) for id in ids_below(session, root)]
        agenda = read_agenda(session, related)
    return agenda.untried | agenda.fitting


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
    portfolios, ids = {one.id: one for one in in_use}, {one.name: one.id for one in in_use}

    def below(*roots: int | None) -> list[int]:
        found = {root for root in roots if root}
        waiting = list(found)
        while waiting:
            waiting += (new := set(members[waiting.pop()]) - found)
            found |= new
        return sorted(found)

    def state(portfolio_id: int, *terms: object) -> str:
        own = portfolios[portfolio_id]
        related = [
            (id, versions.get(id), navs.get(id)) for id in below(own.id, ids.get(own.benchmark))
        ]
        basis = (VERSION, revision, related, own.stamp, terms)
        return hashlib.sha256(repr(basis).encode()).hexdigest()

    enrolments = session.execute(_ENROLMENTS.where(wanted(Enrolment.portfolio_id))).all()
    active = [one for one in map(_Enrolled._make, enrolments) if one.portfolio_id in portfolios]
    active.sort(key=lambda one: (-len(below(one.portfolio_id)), one.id))
    enrolled = {one.portfolio_id for one in active}
    due = {}
    for one in active:
        fit = fits.get(one.model_id or 0)
        new = state(one.portfolio_id, one.id, one.confidence, one.start, fit)
        if new != one.last_state:
            due[one.id] = new
    unfitted = {id for id, asked, finished, _ in fits.values() if finished < asked}
    under = set(below(*enrolled))
    return Agenda(
        due,
        frozenset(
            one.id for one in active if one.id in due and one.last_state != failed(due[one.id])
        ),
        frozenset(one.id for one in active if one.model_id in unfitted),
        {
            id: state(id)
            for id, one in portfolios.items()
            if one.limited and id not in enrolled
            if id in under or not enrolled.isdisjoint(below(id))
        },
    )
