from typing import Annotated

from fastapi import Query
from sqlalchemy import select

from service.platform.web.fields import AppContext
from service.platform.web.routing import resource_router
from service.resources.access.callers import Caller
from service.resources.overview.schemas import Overview, OverviewQuery, Reader
from service.resources.overview.standings import Standings
from service.resources.portfolios.store import require_portfolio
from service.resources.portfolios.tables import Portfolio

router = resource_router("routine")


@router.get("/overview")
def get_overview(
    context: AppContext, query: Annotated[OverviewQuery, Query()], caller: Caller
) -> Overview:
    """Each portfolio's latest official VaR, its change, limits, traffic light and warnings."""
    with context.transaction() as session:
        named = [require_portfolio(session, name).id for name in query.portfolio]
        wanted = select(Portfolio).where(Portfolio.id.in_(named) if named else ~Portfolio.retired)
        rows = query.rows_by_id(session, wanted, Portfolio.id)
        standings = Standings(session, context.cache, rows, query)
        page = query.page(rows, lambda row: row.id, standings.of)
    return Overview(items=page.items, next=page.next, key=Reader.model_validate(caller))
