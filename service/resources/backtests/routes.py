from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import Query, Request, Response
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.platform.errors import ConflictError, NotFoundError
from service.platform.jobs.queue import withdraw
from service.platform.web.fields import AppContext, parse_id
from service.platform.web.paging import Page, PagingQuery
from service.platform.web.routing import resource_router
from service.resources.backtests.days import as_csv, day_answer, read_rows
from service.resources.backtests.planning import start_backtest
from service.resources.backtests.scale import scale_warnings
from service.resources.backtests.schemas import (
    BacktestAnswer,
    BacktestDayAnswer,
    BacktestRequest,
    BacktestSummary,
    DaysQuery,
    EvaluationRequest,
    Progress,
)
from service.resources.backtests.tables import Backtest, BacktestChunk
from service.resources.backtests.tasks import end_backtest, lock_backtest, run_backtest_chunk
from varcore.backtesting import Report, evaluate

router = resource_router("backtests")


@router.post("/backtests", status_code=202)
def post_backtest(
    context: AppContext, request: BacktestRequest, response: Response
) -> BacktestAnswer:
    """Replay history under each spec, on the prices as they now stand. Poll `Location`."""
    with context.transaction() as session:
        backtest = start_backtest(session, context, request)
        response.headers["Location"] = f"/v1/backtests/{backtest.id}"
        return _answer(session, backtest)


@router.get("/backtests")
def list_backtests(context: AppContext, paging: PagingQuery) -> Page[BacktestSummary]:
    """Oldest first."""
    with context.transaction() as session:
        rows = paging.rows_by_id(session, select(Backtest), Backtest.number)
        return paging.page(
            rows, lambda row: row.number, lambda row: BacktestSummary(**_summary(session, row))
        )


@router.get("/backtests/{id}")
def get_backtest(context: AppContext, id: str) -> BacktestAnswer:
    with context.transaction() as session:
        return _answer(session, _require(session, id))


@router.get(
    "/backtests/{id}/days",
    response_model=Page[BacktestDayAnswer],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def list_days(
    context: AppContext, id: str, query: Annotated[DaysQuery, Query()], request: Request
) -> Page[BacktestDayAnswer] | Response:
    """The days computed so far, spec by spec. With `Accept: text/csv`, all of them in one file."""
    wants_csv = "text/csv" in request.headers.get("accept", "").lower()
    with context.transaction() as session:
        backtest = _require(session, id)
        if wants_csv:
            limit = query.limit if "limit" in request.query_params else None
            text = as_csv(backtest, read_rows(session, backtest, query, limit))
            return Response(text, media_type="text/csv")
        rows = read_rows(session, backtest, query, query.limit + 1)
    return query.page(
        rows, lambda row: (row.spec_index, row.date), lambda row: day_answer(backtest, row)
    )


@router.post("/backtests/{id}/cancel")
def cancel_backtest(context: AppContext, id: str) -> BacktestAnswer:
    """Stop the job. The days computed so far stay readable."""
    with context.transaction() as session:
        backtest = lock_backtest(session, _require(session, id).number)
        end_backtest(backtest, "cancelled")
        if backtest.status != "cancelled":
            raise ConflictError(f"this backtest has already {backtest.status}; nothing to cancel")
        withdraw(session, run_backtest_chunk.name, backtest=backtest.number)
        return _answer(session, backtest)


@router.post("/evaluations")
def post_evaluation(request: EvaluationRequest) -> Report:
    """A report on anyone's forecasts. Nothing is stored."""
    days = [day.day() for day in request.days]
    report = evaluate(days)
    return report.model_copy(update={"warnings": [*scale_warnings(days), *report.warnings]})


def _require(session: Session, id: str) -> Backtest:
    if (backtest := session.scalar(select(Backtest).filter_by(id=parse_id(id)))) is None:
        raise NotFoundError(f"no backtest has the id {id!r}; see GET /v1/backtests")
    return backtest


def _answer(session: Session, backtest: Backtest) -> BacktestAnswer:
    succeeded = backtest.status == "succeeded"
    outcome = {
        "results": backtest.results if succeeded else [],
        "comparison": backtest.comparison if succeeded else None,
    }
    return BacktestAnswer.model_validate(_summary(session, backtest) | outcome)


def _summary(session: Session, backtest: Backtest) -> dict[str, Any]:
    stored = BacktestSummary.model_fields.keys() - {"progress"}
    return {name: getattr(backtest, name) for name in stored} | {
        "progress": _progress(session, backtest),
        "horizon_days": backtest.horizon_days or 1,
    }


def _progress(session: Session, backtest: Backtest) -> Progress:
    days = func.sum(BacktestChunk.days)
    counts = select(days.filter(BacktestChunk.done), days).where(
        BacktestChunk.backtest_number == backtest.number
    )
    done, total = (int(count or 0) for count in session.execute(counts).one())
    seconds_left = 0.0 if backtest.status == "succeeded" else None
    if backtest.status == "running" and backtest.started_at and done:
        elapsed = max((datetime.now(UTC) - backtest.started_at).total_seconds(), 0)
        seconds_left = round(elapsed * (total - done) / done, 1)
    return Progress(done=done, total=total, seconds_left=seconds_left)
