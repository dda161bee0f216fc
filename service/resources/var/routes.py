from datetime import date
from typing import Annotated

from fastapi import Query, Request, Response
from sqlalchemy import select

from service.platform.web.fields import AppContext, Name
from service.platform.web.paging import Page
from service.platform.web.routing import lean, resource_router
from service.resources.access.callers import Caller
from service.resources.models.labels import SPEC_MARK
from service.resources.portfolios.store import require_active, require_portfolio
from service.resources.var.answering import answer_var, asker
from service.resources.var.batch import answer_batch
from service.resources.var.change import explain_change, previous
from service.resources.var.oversight import limits_now
from service.resources.var.pretrade import as_seen
from service.resources.var.replay import breakdown, replay, require_stored
from service.resources.var.schemas import (
    BatchAnswer,
    BatchRequest,
    Breakdown,
    BreakdownQuery,
    ChangeQuery,
    ForecastsQuery,
    LimitsAnswer,
    LimitsQuery,
    Replay,
    VarAnswer,
    VarChange,
    VarRequest,
)
from service.resources.var.tables import StoredForecast

router = resource_router("var")


@router.post("/var", response_model=VarAnswer)
@lean
def post_var(request: VarRequest, http: Request) -> Response:
    """VaR and ES. For a stored portfolio over one day, with no trades, it is the official one."""
    request.what_if |= not http.state.caller.has("write")
    run = answer_var(http.app.state.context, request, http.state.caller.key)
    return Response(run.text, media_type="application/json")


@router.post("/var/batch")
def post_var_batch(context: AppContext, request: BatchRequest, caller: Caller) -> BatchAnswer:
    """The same question for many portfolios. One that fails does not stop the others."""
    request.what_if |= not caller.has("write")
    return answer_batch(context, request, caller.key)


@router.get("/var/{id}")
def get_var(context: AppContext, id: str) -> VarAnswer:
    """An answer as it was given."""
    with context.transaction() as session:
        return as_seen(session, VarAnswer.model_validate(require_stored(session, id).answer))


@router.post("/var/{id}/replay")
def replay_var(context: AppContext, id: str) -> Replay:
    """Compute an answer again from the data as it then stood, and compare. Nothing is stored."""
    with context.transaction() as session:
        return replay(session, context, require_stored(session, id))


@router.get("/var/{id}/breakdown")
def get_breakdown(
    context: AppContext, id: str, query: Annotated[BreakdownQuery, Query()]
) -> Breakdown:
    """The contributions and the loss distribution behind a stored answer."""
    with context.transaction() as session:
        return breakdown(session, context, require_stored(session, id), query.group_by)


@router.get("/var/{id}/change")
def get_change(context: AppContext, id: str, query: Annotated[ChangeQuery, Query()]) -> VarChange:
    """Why VaR differs from an earlier answer's: positions, the market, or the model."""
    with context.transaction() as session:
        later = require_stored(session, id)
        earlier = require_stored(session, query.since) if query.since else previous(session, later)
        return explain_change(session, context, earlier, later)


@router.get("/portfolios/{name}/forecasts")
def list_forecasts(
    context: AppContext, name: Name, query: Annotated[ForecastsQuery, Query()]
) -> Page[VarAnswer]:
    """A portfolio's official forecasts."""
    with context.transaction() as session:
        wanted = select(StoredForecast).where(
            StoredForecast.portfolio_id == require_portfolio(session, name).id,
            StoredForecast.official == query.official,
            StoredForecast.as_of.between(query.start or date.min, query.end or date.max),
        )
        if query.model:
            label, on_demand = StoredForecast.label, StoredForecast.fit_id.is_(None)
            bare = query.model.removesuffix(SPEC_MARK)
            wanted = wanted.where((label == query.model) | ((label == bare) & on_demand))
        newest_first = query.order == "newest"
        rows = query.rows_by_id(session, wanted, StoredForecast.number, newest_first=newest_first)
        return query.page(
            rows,
            lambda row: row.number,
            lambda row: as_seen(session, VarAnswer.model_validate(row.answer)),
        )


@router.get("/portfolios/{name}/limits")
def get_limits(
    context: AppContext, name: Name, query: Annotated[LimitsQuery, Query()]
) -> LimitsAnswer:
    """The use of every limit at every horizon, with the latest prices and fills. Not stored."""
    with context.transaction() as session:
        return limits_now(session, require_active(session, name), query, asker(session, context))
