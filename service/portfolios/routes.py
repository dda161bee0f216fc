from typing import Annotated, Any

from fastapi import APIRouter, Query
from sqlalchemy import select

from service.errors import RequestError
from service.files import Limits, read_positions
from service.portfolios.books import Book
from service.portfolios.schemas import (
    MAX_POSITIONS,
    AsOfQuery,
    PortfolioAnswer,
    PortfolioInput,
    PortfolioQuery,
    PortfolioSummary,
    StoredPortfolioAnswer,
    VersionAnswer,
)
from service.portfolios.store import holding_of, newest_version, put_version, require_portfolio
from service.portfolios.tables import Portfolio, PortfolioVersion
from service.web.bodies import UploadBody, json_or_file
from service.web.fields import AppContext, Name, caveats
from service.web.paging import Page, PagingQuery

router = APIRouter(tags=["portfolios"])


@router.put("/portfolios/{name}", openapi_extra=json_or_file(PortfolioInput))
def put_portfolio(
    context: AppContext, name: Name, body: UploadBody, query: Annotated[PortfolioQuery, Query()]
) -> StoredPortfolioAnswer:
    """Create a portfolio, or give it new positions from a date on. Earlier ones are kept."""
    if body.is_json:
        request, file = body.parse(PortfolioInput, query), None
        book, effective = request.book(), request.effective
    else:
        limits = Limits(max_bytes=context.settings.max_body_bytes)
        file = read_positions(body.content, query, limits)
        if len(file.positions) > MAX_POSITIONS:
            raise RequestError(f"a portfolio holds at most {MAX_POSITIONS} positions")
        book = Book(tuple(file.positions), query.portfolio_value, query.currency)
        effective = query.effective
    with context.transaction() as session:
        fields = _fields(name, put_version(session, context.cache, name, book, effective))
        if query.dry_run:
            session.rollback()
    return StoredPortfolioAnswer(
        **fields,
        warnings=caveats([*(file.notices if file else ()), *book.notices]),
        understood=file.understood if file else None,
        dry_run=query.dry_run,
    )


@router.get("/portfolios")
def list_portfolios(context: AppContext, paging: PagingQuery) -> Page[PortfolioSummary]:
    """Oldest first."""
    with context.transaction() as session:
        rows = paging.rows_by_id(session, select(Portfolio), Portfolio.id)
    return paging.page(rows, lambda row: row.id, PortfolioSummary.model_validate)


@router.get("/portfolios/{name}")
def get_portfolio(
    context: AppContext, name: Name, query: Annotated[AsOfQuery, Query()]
) -> PortfolioAnswer:
    """The newest positions, or those in force at the close of `as_of`."""
    with context.transaction() as session:
        dated = holding_of(session, name, query.as_of).version if query.as_of else None
        version = dated or newest_version(session, require_portfolio(session, name))
    return PortfolioAnswer(**_fields(name, version))


@router.get("/portfolios/{name}/versions")
def list_versions(context: AppContext, name: Name, paging: PagingQuery) -> Page[VersionAnswer]:
    """In the order stored."""
    with context.transaction() as session:
        own = PortfolioVersion.portfolio_id == require_portfolio(session, name).id
        rows = paging.rows_by_id(session, select(PortfolioVersion).where(own), PortfolioVersion.id)
    return paging.page(rows, lambda row: row.id, VersionAnswer.model_validate)


def _fields(name: str, version: PortfolioVersion) -> dict[str, Any]:
    return {"name": name, **dict(VersionAnswer.model_validate(version))}
