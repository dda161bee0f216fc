from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from sqlalchemy import select

from service.platform.errors import UnknownSymbolError
from service.platform.jobs.triggers import trigger_routine
from service.platform.web.bodies import UploadBody, json_or_file
from service.platform.web.fields import AppContext, Name, notice_answers
from service.platform.web.paging import ListingQuery, Page, PagingQuery
from service.platform.web.routing import resource_router
from service.resources.access.callers import Caller
from service.resources.portfolios.currencies import FindRecords
from service.resources.portfolios.schemas import (
    AsOfQuery,
    Limit,
    PortfolioAnswer,
    PortfolioInput,
    PortfolioPatch,
    PortfolioQuery,
    PortfolioSummary,
    StoredPortfolioAnswer,
    VersionAnswer,
)
from service.resources.portfolios.store import (
    newest_version,
    put_version,
    require_portfolio,
    snapshot_of,
)
from service.resources.portfolios.tables import Portfolio, PortfolioVersion
from service.resources.portfolios.uploads import read_book

router = resource_router("portfolios")


async def _find_records(request: Request) -> FindRecords:
    find: FindRecords = request.app.state.find_records
    return find


@router.put("/portfolios/{name}", openapi_extra=json_or_file(PortfolioInput))
def put_portfolio(
    context: AppContext,
    name: Name,
    body: UploadBody,
    query: Annotated[PortfolioQuery, Query()],
    records: Annotated[FindRecords, Depends(_find_records)],
) -> StoredPortfolioAnswer:
    """Create a portfolio, or give it new positions from a date on. Earlier ones are kept."""
    if body.is_json:
        request, file = body.parse(PortfolioInput, query), None
        book, effective, limits = request.book(), request.effective, request.limits
    else:
        file = read_book(context, name, body.content, query)
        book, effective, limits = file.book, file.effective, None
    with context.transaction() as session:
        try:
            version, notices = put_version(session, context.cache, name, book, effective, records)
        except UnknownSymbolError as error:
            if not (file and query.dry_run):
                raise
            session.rollback()
            return file.preview(name, error)
        portfolio = require_portfolio(session, name)
        _set_limits(portfolio, limits)
        fields = _fields(portfolio, version)
        trigger_routine(session)
        if query.dry_run:
            session.rollback()
    return StoredPortfolioAnswer(
        **fields,
        warnings=notice_answers([*(file.notices if file else ()), *notices]),
        understood=file.understood if file else None,
        dry_run=query.dry_run,
    )


@router.get("/portfolios")
def list_portfolios(context: AppContext, paging: ListingQuery) -> Page[PortfolioSummary]:
    """Oldest first."""
    with context.transaction() as session:
        wanted = select(Portfolio).filter_by(retired=paging.retired)
        rows = paging.rows_by_id(session, wanted, Portfolio.id)
    return paging.page(rows, lambda row: row.id, PortfolioSummary.model_validate)


@router.get("/portfolios/{name}")
def get_portfolio(
    context: AppContext, name: Name, query: Annotated[AsOfQuery, Query()]
) -> PortfolioAnswer:
    """The newest positions, or those in force at the close of `as_of`."""
    with context.transaction() as session:
        portfolio = require_portfolio(session, name)
        dated = snapshot_of(session, portfolio, query.as_of).version if query.as_of else None
        return PortfolioAnswer(**_fields(portfolio, dated or newest_version(session, portfolio)))


@router.patch("/portfolios/{name}")
def patch_portfolio(
    context: AppContext, name: Name, request: PortfolioPatch, caller: Caller
) -> PortfolioAnswer:
    """Change its limits, or bring it back from retirement."""
    with context.transaction() as session:
        portfolio = require_portfolio(session, name, for_update=True)
        _set_limits(portfolio, request.limits)
        if request.retired is not None:
            caller.require("admin")
            portfolio.retired = request.retired
            trigger_routine(session)
        return PortfolioAnswer(**_fields(portfolio, newest_version(session, portfolio)))


@router.delete("/portfolios/{name}")
def retire_portfolio(context: AppContext, name: Name, caller: Caller) -> PortfolioAnswer:
    """Take it out of use. Its positions, forecasts, P&L and backtest stay readable."""
    return patch_portfolio(context, name, PortfolioPatch(retired=True), caller)


@router.get("/portfolios/{name}/versions")
def list_versions(context: AppContext, name: Name, paging: PagingQuery) -> Page[VersionAnswer]:
    """In the order stored."""
    with context.transaction() as session:
        own = PortfolioVersion.portfolio_id == require_portfolio(session, name).id
        rows = paging.rows_by_id(session, select(PortfolioVersion).where(own), PortfolioVersion.id)
    return paging.page(rows, lambda row: row.id, VersionAnswer.model_validate)


def _set_limits(portfolio: Portfolio, limits: Sequence[Limit] | None) -> None:
    if limits is not None:
        portfolio.limits = [limit.model_dump() for limit in limits]


def _fields(portfolio: Portfolio, version: PortfolioVersion) -> dict[str, Any]:
    own = {"name": portfolio.name, "limits": portfolio.limits, "retired": portfolio.retired}
    return own | dict(VersionAnswer.model_validate(version))
