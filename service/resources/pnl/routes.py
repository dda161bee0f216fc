from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import islice
from typing import Annotated

from fastapi import Query

from service.platform.web.bodies import UploadBody, json_or_file
from service.platform.web.fields import AppContext, Name, notice_answers
from service.platform.web.paging import Page
from service.platform.web.routing import resource_router
from service.resources.pnl.backtest import (
    changed_position_notices,
    judge_days,
    running_backtest,
)
from service.resources.pnl.completion import actual_days, hypothetical_days
from service.resources.pnl.ledger import LedgerDay, Submission, read_ledger, record
from service.resources.pnl.markets import PositionHistory
from service.resources.pnl.pairing import load_tracks
from service.resources.pnl.plausibility import future_notices, pnl_notices
from service.resources.pnl.reviews import request_review, review
from service.resources.pnl.schemas import (
    PnlAnswer,
    PnlDay,
    PnlInput,
    PnlListQuery,
    PnlQuery,
    RunningBacktest,
    RunningQuery,
    SubmittedDay,
)
from service.resources.pnl.uploads import read_days
from service.resources.portfolios.memberships import above
from service.resources.portfolios.store import require_active, require_portfolio

router = resource_router("pnl")

# One day alone cannot show a wrong sign or scale, so recent ones are checked with it.
_RECENT = timedelta(days=30)


@router.post("/portfolios/{name}/pnl", openapi_extra=json_or_file(PnlInput))
def post_pnl(
    context: AppContext, name: Name, body: UploadBody, query: Annotated[PnlQuery, Query()]
) -> PnlAnswer:
    """Submit or correct realised P&L, from JSON or a file. All or nothing."""
    sent: Sequence[Submission]
    if body.holds(PnlInput, query):
        sent, file = body.parse(PnlInput, query).days, None
    else:
        file = read_days(context, body.content, query)
        sent = file.days
    with context.transaction() as session:
        portfolio = require_active(session, name, for_update=True)
        changes = record(session, portfolio, sent)
        first, last = min(changes), max(changes)
        recent = read_ledger(session, portfolio, min(first, last - _RECENT), last)
        history = PositionHistory(session, context.cache, portfolio)
        days = judge_days(session, portfolio, history, [d for d in recent if d.date in changes])
        notices = [*(file.notices if file else ()), *pnl_notices(recent, history)]
        notices += changed_position_notices(one for day in days for one in day.forecasts)
        notices += future_notices(changes, date.today())
        if changed := [day for day, change in changes.items() if change != "unchanged"]:
            review(session, context.cache, portfolio, min(changed))
            for parent in above(session, portfolio.id):
                request_review(session, parent.id, min(changed))
        if query.dry_run:
            session.rollback()
    return PnlAnswer(
        days=[SubmittedDay(**dict(day), change=changes[day.date]) for day in days],
        warnings=notice_answers(notices),
        understood=file.understood if file else None,
        dry_run=query.dry_run,
    )


@router.get("/portfolios/{name}/pnl")
def list_pnl(
    context: AppContext, name: Name, query: Annotated[PnlListQuery, Query()]
) -> Page[PnlDay]:
    """Each day's P&L, its earlier values and the forecasts that it is judged against."""
    after = query.after(date) or date.min
    with context.transaction() as session:
        portfolio = require_portfolio(session, name)
        history = PositionHistory(session, context.cache, portfolio)
        start, end = max(query.start or after, after), query.end or date.max
        ledger: Iterable[LedgerDay]
        ledger, _ = actual_days(session, portfolio, history, start, end)
        if query.pnl == "hypothetical":
            ledger = hypothetical_days(load_tracks(session, portfolio), history, ledger, start, end)
        wanted = islice((day for day in ledger if day.date > after), query.limit + 1)
        days = judge_days(session, portfolio, history, list(wanted))
    return query.page(days, lambda day: day.date, lambda day: day)


@router.get("/portfolios/{name}/backtest")
def get_running_backtest(
    context: AppContext, name: Name, query: Annotated[RunningQuery, Query()]
) -> RunningBacktest:
    """Whether each model's forecasts for it have held, by actual or hypothetical P&L."""
    with context.transaction() as session:
        portfolio = require_portfolio(session, name)
        history = PositionHistory(session, context.cache, portfolio)
        return running_backtest(session, portfolio, history, query)
