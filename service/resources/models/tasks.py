"""The job that estimates a named model."""

from dataclasses import asdict
from typing import Any

from procrastinate import JobContext
from procrastinate.exceptions import JobAborted
from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from service.platform.jobs.queue import (
    GAVE_UP,
    MAX_ATTEMPTS,
    UNFINISHED,
    checkpoint_of,
    context_of,
    job_task,
)
from service.platform.jobs.triggers import trigger_routine
from service.platform.version import VERSION
from service.resources.events.store import emit
from service.resources.models.samples import fit_table
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import quote
from varcore import Spec, VarError, estimate


@job_task("fit_model")
def fit_model(job: JobContext, fit_id: int) -> None:
    context = context_of(job)
    with context.transaction() as session:
        fit = session.get_one(ModelFit, fit_id, with_for_update={"key_share": True})
        if fit.status not in UNFINISHED:
            return
        if fit.attempts >= MAX_ATTEMPTS:
            _finish(session, fit_id, status="failed", error=GAVE_UP)
            return
        fit.status, fit.attempts = "running", fit.attempts + 1
    with context.transaction() as session:
        spec = Spec.model_validate(session.get_one(Model, fit.model_id).spec)
        symbols = frozenset(fit.symbols)
        quotes = quote(session, context.cache, symbols, fit.currency, fit.price_revision)
        market = quotes.market(session, context.cache)

    outcome: dict[str, Any]
    try:
        returns = fit_table(fit, spec, market, fit.as_of, exact=True).returns()
        fitted = estimate(spec, returns, exposures=fit.exposures, checkpoint=checkpoint_of(job))
        warnings = [*fit.warnings, *map(asdict, fitted.estimates.notices)]
        outcome = {"estimates": fitted.estimates.to_dict(), "warnings": warnings}
    except VarError as error:
        outcome = {"error": str(error)}
    except JobAborted:
        with context.transaction() as session:
            # An orderly shutdown is not a failed attempt.
            _update(session, fit_id, status="queued", attempts=ModelFit.attempts - 1)
        raise
    with context.transaction() as session:
        _finish(session, fit_id, status="failed" if "error" in outcome else "succeeded", **outcome)


def _finish(session: Session, fit_id: int, **values: Any) -> None:
    if model_id := _update(session, fit_id, finished_at=func.now(), code_version=VERSION, **values):
        model = session.get_one(Model, model_id)
        portfolio = session.scalar(select(Portfolio.name).filter_by(id=model.portfolio_id))
        job = {"kind": "fit", "id": fit_id, "model": model.name}
        outcome = {"status": values["status"], "error": values.get("error")}
        emit(session, "job.finished", portfolio, model.key, **job, **outcome)
    trigger_routine(session)


def _update(session: Session, fit_id: int, **values: Any) -> int | None:
    """A finished fit never changes, even if the task runs twice. Returns its model if it did."""
    unfinished = update(ModelFit).where(ModelFit.id == fit_id, ModelFit.status.in_(UNFINISHED))
    return session.scalar(unfinished.values(**values).returning(ModelFit.model_id))
