import datetime
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import Query, Response
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.files import ReturnSeries
from service.platform.context import Context
from service.platform.errors import NotFoundError
from service.platform.jobs.triggers import trigger_routine
from service.platform.web.bodies import UploadBody, json_or_file
from service.platform.web.fields import AppContext, Symbol, notice_answers
from service.platform.web.paging import ListingQuery, Page, PagingQuery
from service.platform.web.routing import resource_router
from service.resources.access.callers import Caller
from service.resources.prices.actions import add_action, list_actions, withdraw_action
from service.resources.prices.corrections import corrections_of
from service.resources.prices.reading import find_versions, load, require_series, versions_at
from service.resources.prices.schemas import (
    ActionAnswer,
    ActionInput,
    Correction,
    Price,
    PricesQuery,
    PriceUpload,
    SeriesAnswer,
    SeriesPatch,
    StoredActionAnswer,
    UploadAnswer,
    UploadQuery,
)
from service.resources.prices.statistics import (
    JointStatistics,
    JointStatisticsQuery,
    SeriesStatistics,
    StatisticsQuery,
    statistics_of,
)
from service.resources.prices.tables import Series
from service.resources.prices.terms import amend_terms, terms_of
from service.resources.prices.uploads import read_series
from service.resources.prices.writing import store_prices
from varcore import PriceSeries

router = resource_router("prices")


@router.post("/prices", response_model=UploadAnswer, openapi_extra=json_or_file(PriceUpload))
def upload_prices(
    context: AppContext, body: UploadBody, query: Annotated[UploadQuery, Query()]
) -> Response:
    """Register, append or correct closes, from JSON or a file. All or nothing."""
    upload: Mapping[str, PriceSeries | ReturnSeries]
    if body.holds(PriceUpload, query):
        request, file = body.parse(PriceUpload, query), None
        upload, declared = request.by_symbol(), request.declared()
    else:
        file, declared = read_series(context, body.content, query)
        upload = {**file.series, **file.returns}
    with context.transaction() as session:
        changes, faults = store_prices(
            session, context.cache, upload, declared, dry_run=query.dry_run
        )
        if not query.dry_run:
            trigger_routine(session)
    answer = UploadAnswer(
        series=changes,
        warnings=notice_answers([*(file.notices if file else ()), *faults]),
        understood=file.understood if file else None,
        dry_run=query.dry_run,
    )
    # Checking a wide day's answer against its model again would add a tenth to the time.
    return Response(answer.model_dump_json(), media_type="application/json")


@router.get("/series")
def list_series(context: AppContext, paging: ListingQuery) -> Page[SeriesAnswer]:
    """By symbol."""
    symbol = Series.symbol.collate("C")
    query = select(Series).where(symbol > (paging.after(Symbol) or "")).order_by(symbol)
    query = query.filter_by(retired=paging.retired)
    with context.transaction() as session:
        rows = session.scalars(query.limit(paging.limit + 1)).all()
    return paging.page(rows, lambda row: row.symbol, SeriesAnswer.model_validate)


@router.get("/series/{symbol:path}/prices")
def list_prices(
    context: AppContext, symbol: Symbol, query: Annotated[PricesQuery, Query()]
) -> Page[Price]:
    """Oldest first."""
    with context.transaction() as session:
        series = require_series(session, symbol)
        revision = min(query.revision or series.revision, series.revision)
        if revision < series.first_revision:
            raise NotFoundError(f"{symbol} has no prices before revision {series.first_revision}")
        own = [head for head in versions_at(session, [symbol], revision) if head.symbol == symbol]
        prices = load(session, context.cache, own)[symbol]
    after = query.after(datetime.date) or datetime.date.min
    start, end = query.start or datetime.date.min, query.end or datetime.date.max
    rows = [
        Price(date=day, close=close)
        for day, close in zip(prices.dates.tolist(), prices.closes.tolist(), strict=True)
        if day > after and start <= day <= end
    ]
    return query.page(rows, lambda row: row["date"], lambda row: row)


@router.get("/series/{symbol:path}/corrections")
def list_corrections(context: AppContext, symbol: Symbol, paging: PagingQuery) -> Page[Correction]:
    """Every close that was replaced, with its earlier value."""
    with context.transaction() as session:
        corrections = corrections_of(session, require_series(session, symbol).id)
    after = paging.after(tuple[int, datetime.date]) or (0, datetime.date.min)
    rows = [one for one in corrections if (one.revision, one.date) > after]
    return paging.page(rows, lambda row: (row.revision, row.date), lambda row: row)


@router.post("/series/{symbol:path}/actions")
def add_series_action(
    context: AppContext, symbol: Symbol, request: ActionInput
) -> StoredActionAnswer:
    """Declare a split or a dividend. Closes stay as sent; returns, P&L and quantities follow it."""
    with context.transaction() as session:
        action, notices = add_action(session, context.cache, symbol, request)
        trigger_routine(session)
        session.expire_all()
        revision = require_series(session, symbol).revision
    return StoredActionAnswer(**dict(action), revision=revision, warnings=notice_answers(notices))


@router.get("/series/{symbol:path}/actions")
def list_series_actions(
    context: AppContext, symbol: Symbol, paging: PagingQuery
) -> Page[ActionAnswer]:
    """Oldest first."""
    with context.transaction() as session:
        after = paging.after(str) or ""
        rows = [one for one in list_actions(session, symbol) if one.id > after]
    return paging.page(rows, lambda row: row.id, lambda row: row)


@router.delete("/series/{symbol:path}/actions/{id}")
def withdraw_series_action(context: AppContext, symbol: Symbol, id: str) -> ActionAnswer:
    """Stored answers keep the actions that they were computed with."""
    with context.transaction() as session:
        action = withdraw_action(session, context.cache, symbol, id)
        trigger_routine(session)
    return action


@router.get("/series/{symbol:path}/statistics")
def get_series_statistics(
    context: AppContext, symbol: Symbol, query: Annotated[StatisticsQuery, Query()]
) -> SeriesStatistics:
    """Moments and tests of one series' daily log returns."""
    with context.transaction() as session:
        require_series(session, symbol)
        joint = statistics_of(session, context.cache, [symbol], query)
    return SeriesStatistics.model_validate(
        {**dict(joint), **dict(joint.series[symbol]), "symbol": symbol}
    )


@router.get("/statistics")
def get_statistics(
    context: AppContext, query: Annotated[JointStatisticsQuery, Query()]
) -> JointStatistics:
    """The same for several series on one calendar, and their dependence."""
    with context.transaction() as session:
        return statistics_of(session, context.cache, query.symbol, query)


# Last, because a symbol may hold a slash and so this path matches the ones above.
@router.get("/series/{symbol:path}")
def get_series(context: AppContext, symbol: Symbol) -> SeriesAnswer:
    with context.transaction() as session:
        return _series(session, symbol)


@router.patch("/series/{symbol:path}")
def patch_series(
    context: AppContext, symbol: Symbol, request: SeriesPatch, caller: Caller
) -> SeriesAnswer:
    """Set a series' terms. Stored answers keep those that they were computed with."""
    if "retired" in request.model_fields_set:
        caller.require("admin")
    return _amend(context, symbol, request.sent())


@router.delete("/series/{symbol:path}")
def retire_series(context: AppContext, symbol: Symbol) -> SeriesAnswer:
    """Take a series out of use. Its prices stay readable, and old answers still replay."""
    return _amend(context, symbol, {"retired": True})


def _amend(context: Context, symbol: str, changes: Mapping[str, Any]) -> SeriesAnswer:
    with context.transaction() as session:
        if "retired" in changes:
            require_series(session, symbol)
        amend_terms(session, context.cache, symbol, changes)
        trigger_routine(session)
        session.expire_all()
        return _series(session, symbol, declared=True)


def _series(session: Session, symbol: str, *, declared: bool = False) -> SeriesAnswer:
    """One without prices exists once it has a proxy."""
    terms = None if find_versions(session, [symbol]) else terms_of(session, [symbol]).get(symbol)
    if terms and (declared or terms.proxy):
        return SeriesAnswer(symbol=symbol, **asdict(terms))
    return SeriesAnswer.model_validate(require_series(session, symbol))
