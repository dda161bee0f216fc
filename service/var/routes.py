from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query
from sqlalchemy import select

from service.errors import NotFoundError
from service.portfolios.store import require_portfolio
from service.var.answering import answer_var
from service.var.schemas import ForecastsQuery, VarAnswer, VarRequest
from service.var.tables import StoredForecast
from service.web.fields import AppContext, Name, parse_id
from service.web.paging import Page

router = APIRouter(tags=["var"])


@router.post("/var")
def post_var(context: AppContext, request: VarRequest) -> VarAnswer:
    """Next-day VaR and ES. For a stored portfolio, this is what its P&L will be judged against."""
    with context.transaction() as session:
        return answer_var(session, context, request)


@router.get("/var/{id}")
def get_var(context: AppContext, id: str) -> VarAnswer:
    """An answer as it was given."""
    with context.transaction() as session:
        query = select(StoredForecast.answer).where(StoredForecast.id == parse_id(id))
        if (answer := session.scalar(query)) is None:
            raise NotFoundError(f"no answer has the id {id!r}; use the `id` that POST /v1/var gave")
    return VarAnswer.model_validate(answer)


@router.get("/portfolios/{name}/forecasts")
def list_forecasts(
    context: AppContext, name: Name, query: Annotated[ForecastsQuery, Query()]
) -> Page[VarAnswer]:
    """A portfolio's answers, in the order given."""
    with context.transaction() as session:
        wanted = select(StoredForecast).where(
            StoredForecast.portfolio_id == require_portfolio(session, name).id,
            StoredForecast.as_of.between(query.start or date.min, query.end or date.max),
        )
        if query.model:
            wanted = wanted.where(StoredForecast.label == query.model)
        rows = query.rows_by_id(session, wanted, StoredForecast.number)
    return query.page(
        rows, lambda row: row.number, lambda row: VarAnswer.model_validate(row.answer)
    )
