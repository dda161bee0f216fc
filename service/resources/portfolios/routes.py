from datetime import date
from typing import Annotated, Any, cast

from fastapi import Depends, Query, Request, Response
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import UnknownSymbolError
from service.platform.jobs.triggers import trigger_routine
from service.platform.web.bodies import UploadBody, json_or_file
from service.platform.web.fields import AppContext, Name, notice_answers
from service.platform.web.paging import ListingQuery, Page, PagingQuery
from service.platform.web.routing import resource_router
from service.resources.access.callers import Caller
from service.resources.portfolios.books import position_documents
from service.resources.portfolios.currencies import FindRecords
from service.resources.portfolios.fills import add_fills, carry_forward
from service.resources.portfolios.late_splits import follow_split
from service.resources.portfolios.navs import nav_of
from service.resources.portfolios.parents import put_members, set_retired
from service.resources.portfolios.schemas import (
    AsOfQuery,
    LimitChangeAnswer,
    PortfolioAnswer,
    PortfolioInput,
    PortfolioPatch,
    PortfolioQuery,
    PortfolioSummary,
    PositionFileAnswer,
    StoredPortfolioAnswer,
    Terms,
    TradeAnswer,
    TradesAnswer,
    TradesInput,
    VersionAnswer,
)
from service.resources.portfolios.store import (
    PortfolioSnapshot,
    newest_snapshot,
    require_active,
    require_portfolio,
    snapshot_at,
    snapshot_of,
)
from service.resources.portfolios.tables import LimitChange, Portfolio, PortfolioVersion, Trade
from service.resources.portfolios.terms import set_terms
from service.resources.portfolios.uploads import read_book
from service.resources.portfolios.versions import in_current_shares, put_version
from service.resources.prices.actions import SPLIT_FOLLOWERS
from varcore.notices import Notice

router = resource_router("portfolios")
SPLIT_FOLLOWERS.append(follow_split)


async def _find_records(request: Request) -> FindRecords:
    find: FindRecords = request.app.state.find_records
    return find


_FILE_ONLY = {
    "requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}
}
_Records = Annotated[FindRecords, Depends(_find_records)]
# Fills come in bursts, between pre-trade checks. One renewal of the forecasts serves a burst.
_FILLS_GATHER_SECONDS = 0.25


@router.put("/portfolios/{name}", openapi_extra=json_or_file(PortfolioInput))
def put_portfolio(
    context: AppContext,
    name: Name,
    body: UploadBody,
    query: Annotated[PortfolioQuery, Query()],
    records: _Records,
    caller: Caller,
) -> StoredPortfolioAnswer:
    """Create a portfolio, or give it new positions or members. Earlier ones are kept."""
    members, cache = None, context.cache
    if body.holds(PortfolioInput, query):
        request, file = body.parse(PortfolioInput, query), None
        book, effective, terms = request.book(), request.effective, cast(Terms, request)
        members = request.members
    else:
        file = read_book(context, name, body.content, query)
        book, effective = file.book, file.effective
        terms = Terms(effective=effective, **query.model_dump(include={"nav"}, exclude_none=True))
    cash = file.unrated_cash if file else frozenset[str]()
    with context.transaction() as session:
        try:
            version, notices = (
                put_members(session, cache, name, members, book.currency, effective, records)
                if members
                else put_version(session, cache, name, book, effective, records, cash)
            )
        except UnknownSymbolError as error:
            if not file:
                raise
            if not query.dry_run:
                raise file.explained(error) from error
            session.rollback()
            return file.preview(name, error)
        portfolio = require_portfolio(session, name)
        if effective:
            carry_forward(session, cache, portfolio, effective)
        notices += set_terms(session, context.cache, portfolio, terms, caller.key)
        held = snapshot_at(session, cache, portfolio, version)
        fields, notices = _fields(session, held, effective), notices + held.notices
        trigger_routine(session)
        if query.dry_run:
            session.rollback()
    return StoredPortfolioAnswer(
        **fields,
        warnings=notice_answers([*(file.notices if file else ()), *notices]),
        understood=file.understood if file else None,
        dry_run=query.dry_run,
    )


@router.post("/position-files", openapi_extra=_FILE_ONLY)
def read_position_file(
    context: AppContext, body: UploadBody, query: Annotated[PortfolioQuery, Query()]
) -> PositionFileAnswer:
    """The positions in a file, in the form that other routes take. Nothing is stored."""
    file = read_book(context, "", body.content, query)
    return PositionFileAnswer(
        positions=position_documents(file.book.positions),
        currency=file.book.currency,
        warnings=notice_answers(file.notices),
        understood=file.understood,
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
        if query.as_of:
            held = snapshot_of(session, portfolio, query.as_of, cache=context.cache)
        else:
            held = newest_snapshot(session, context.cache, portfolio)
        return _as_held(session, context.cache, held, query.as_of)


@router.patch("/portfolios/{name}")
def patch_portfolio(
    context: AppContext, name: Name, request: PortfolioPatch, caller: Caller
) -> PortfolioAnswer:
    """Change its limits, NAV or benchmark, or bring it back from retirement."""
    with context.transaction() as session:
        portfolio = require_portfolio(session, name, for_update=True)
        notices = set_terms(session, context.cache, portfolio, request, caller.key)
        if request.retired is not None:
            caller.require("admin")
            set_retired(session, portfolio, request.retired)
        trigger_routine(session)
        held = newest_snapshot(session, context.cache, portfolio)
        return _as_held(session, context.cache, held, None, *notices)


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


@router.post("/portfolios/{name}/trades", response_model=TradesAnswer)
def post_trades(name: Name, request: TradesInput, http: Request) -> Response:
    """Add fills to its positions. All or nothing; an `id` that it has seen changes nothing."""
    context, records = http.app.state.context, http.app.state.find_records
    with context.transaction() as session:
        portfolio = require_active(session, name, for_update=True)
        trades, notices = add_fills(
            session, context, portfolio, request.trades, records, http.state.caller.key
        )
        if any(one.change == "added" for one in trades):
            trigger_routine(session, delay=_FILLS_GATHER_SECONDS)
    answer = TradesAnswer(trades=trades, warnings=notice_answers(notices))
    return Response(answer.model_dump_json(), media_type="application/json")


@router.get("/portfolios/{name}/trades")
def list_trades(context: AppContext, name: Name, paging: PagingQuery) -> Page[TradeAnswer]:
    """In the order stored."""
    with context.transaction() as session:
        own = select(Trade).filter_by(portfolio_id=require_portfolio(session, name).id)
        rows = paging.rows_by_id(session, own, Trade.number)
    return paging.page(rows, lambda row: row.number, TradeAnswer.model_validate)


@router.get("/portfolios/{name}/limits/history")
def list_limit_changes(
    context: AppContext, name: Name, paging: PagingQuery
) -> Page[LimitChangeAnswer]:
    """Who changed its limits, and how. Oldest first."""
    with context.transaction() as session:
        own = select(LimitChange).filter_by(portfolio_id=require_portfolio(session, name).id)
        rows = paging.rows_by_id(session, own, LimitChange.id)
    return paging.page(rows, lambda row: row.id, LimitChangeAnswer.model_validate)


def _as_held(
    session: Session, cache: Cache, held: PortfolioSnapshot, as_of: date | None, *notices: Notice
) -> PortfolioAnswer:
    held, day = in_current_shares(session, cache, held, as_of)
    fields = _fields(session, held, as_of)
    if day and not fields["members"]:
        fields["effective"] = day  # Sent back with their first date, they would be split again.
    return PortfolioAnswer(**fields, warnings=notice_answers([*notices, *held.notices]))


def _fields(session: Session, held: PortfolioSnapshot, as_of: date | None) -> dict[str, Any]:
    assert held.portfolio is not None, "it is stored"
    names = ("name", "limits", "benchmark", "retired")
    fields = {name: getattr(held.portfolio, name) for name in names}
    fields["nav"] = nav_of(session, held.portfolio.id, held.holding, as_of or date.max)
    fields |= dict(VersionAnswer.model_validate(held.version))
    return fields | {"positions": position_documents(held.book.positions)}
