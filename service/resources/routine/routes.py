from collections.abc import Sequence
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.platform.jobs.triggers import trigger_routine
from service.platform.web.fields import AppContext, Name
from service.platform.web.routing import resource_router
from service.resources.access.callers import Caller
from service.resources.models.labels import label_of
from service.resources.models.store import last_requested_fit, require_active_model
from service.resources.models.tables import Model
from service.resources.portfolios.factors import at_risk
from service.resources.portfolios.store import (
    newest_snapshot,
    require_active,
    require_portfolio,
    snapshot_of,
)
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision
from service.resources.routine.agenda import pending
from service.resources.routine.days import forecast_spans, lagging_series, settled_days
from service.resources.routine.forecasts import source_of
from service.resources.routine.records import has_positions
from service.resources.routine.schemas import (
    EnrolmentAnswer,
    EnrolmentInput,
    RoutineAnswer,
    RoutineInput,
)
from service.resources.routine.tables import Enrolment
from varcore import VarError, resolve_spec
from varcore.notices import listed

router = resource_router("routine")


@router.put("/portfolios/{name}/routine")
def put_routine(
    context: AppContext, name: Name, request: RoutineInput, caller: Caller
) -> RoutineAnswer:
    """Enrol the portfolio: each new day's prices then produce its official forecasts."""
    with context.transaction() as session:
        portfolio = require_active(session, name)
        # Weaker than P&L's lock: a forecast being stored holds its enrolment and needs this row.
        session.refresh(portfolio, with_for_update={"key_share": True})
        before = {(one.label, one.model_id): one for one in _enrolments(session, portfolio)}
        wanted = [_enrolment(session, context.cache, portfolio, one) for one in request.forecasts]
        if len({(one.label, one.model_id) for one in wanted}) < len(wanted):
            raise RequestError("forecasts names a model twice; send it once, with all its levels")
        for given, new in zip(request.forecasts, wanted, strict=True):
            if kept := before.pop((new.label, new.model_id), None):
                kept.confidence, kept.key = new.confidence, caller.key
                if given.start and given.start != kept.start:
                    kept.start, kept.last_as_of = given.start, None
            else:
                new.key = caller.key
                session.add(new)
        for ended in before.values():
            session.delete(ended)
        session.flush()
        trigger_routine(session)
        return _answer(session, context.cache, portfolio)


@router.get("/portfolios/{name}/routine")
def get_routine(context: AppContext, name: Name) -> RoutineAnswer:
    """What the portfolio is enrolled with, and how far each has got."""
    with context.transaction() as session:
        return _answer(session, context.cache, require_portfolio(session, name))


def _enrolment(
    session: Session, cache: Cache, portfolio: Portfolio, given: EnrolmentInput
) -> Enrolment:
    model = require_active_model(session, given.model) if given.model else None
    spec = given.spec or resolve_spec()
    if model and model.portfolio_id != portfolio.id:
        held = snapshot_of(session, portfolio, None, model.spec["calendar"], cache=cache).book
        book = at_risk(session, cache, held, latest_revision(session))
        if outside := sorted(book.factors - set(last_requested_fit(session, model).symbols)):
            raise RequestError(
                f"model {model.name!r} does not cover {listed(outside)}; enrol one that does"
            )
    spans, calendar = forecast_spans(session, cache, portfolio, model or spec, date.min)
    if not (
        days := settled_days(session, cache, spans[-1:], calendar, date.min)
        or settled_days(session, cache, spans, calendar, date.min)
    ):
        raise RequestError("the series share no trading day; add their prices first")
    return Enrolment(
        portfolio_id=portfolio.id,
        label=model.name if model else label_of(spec),
        model_id=model.id if model else None,
        spec=None if model else spec.model_dump(mode="json"),
        confidence=given.confidence,
        start=given.start or days[-1],
    )


def _enrolments(session: Session, portfolio: Portfolio) -> Sequence[Enrolment]:
    own = select(Enrolment).filter_by(portfolio_id=portfolio.id)
    return session.scalars(own.order_by(Enrolment.id)).all()


def _answer(session: Session, cache: Cache, portfolio: Portfolio) -> RoutineAnswer:
    stored = EnrolmentAnswer.model_fields.keys() & Enrolment.__table__.c.keys()
    # In this order, so that one that is no longer pending shows the outcome of its run.
    behind = pending(session, portfolio)
    enrolments = _enrolments(session, portfolio)
    newest = newest_snapshot(session, cache, portfolio)
    return RoutineAnswer(
        forecasts=[
            EnrolmentAnswer(
                model=one.label if one.model_id else None,
                pending=one.id in behind,
                waiting_for=_waiting_for(session, cache, portfolio, one),
                has_latest_positions=has_positions(session, cache, one, newest),
                **{field: getattr(one, field) for field in stored},
            )
            for one in enrolments
        ]
    )


def _waiting_for(
    session: Session, cache: Cache, portfolio: Portfolio, enrolment: Enrolment
) -> list[str]:
    if enrolment.model_id and session.get(Model, enrolment.model_id) is None:
        return []  # The model is beyond this desk's reach, and so are its symbols.
    try:
        spans, _ = forecast_spans(
            session, cache, portfolio, source_of(session, enrolment), date.max
        )
        return lagging_series(session, cache, spans[-1])
    except (RequestError, VarError):  # The enrolment's own error tells of this.
        return []
