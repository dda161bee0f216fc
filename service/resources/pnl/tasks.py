"""The job that reviews a running backtest. It tells only what is new, so it may run twice."""

from datetime import date

from procrastinate import JobContext

from service.platform.jobs.queue import MAX_ATTEMPTS, context_of, job_task
from service.resources.pnl.reviews import REVIEW_TASK, review
from service.resources.portfolios.tables import Portfolio


@job_task(REVIEW_TASK)
def review_backtest(job: JobContext, portfolio_id: int, since: str | None) -> None:
    if job.job.attempts >= MAX_ATTEMPTS:
        return  # The next review covers its days.
    context = context_of(job)
    with context.transaction() as session:
        portfolio = session.get_one(Portfolio, portfolio_id)
        review(session, context.cache, portfolio, date.fromisoformat(since) if since else None)
