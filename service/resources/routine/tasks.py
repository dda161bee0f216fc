"""The job that runs the routine. It works out what is due, so running it twice does no harm."""

import logging

from procrastinate import JobContext
from procrastinate.exceptions import JobAborted
from sqlalchemy import select, update

from service.platform.errors import RequestError
from service.platform.jobs.queue import (
    GAVE_UP,
    MAX_ATTEMPTS,
    checkpoint_of,
    context_of,
    job_task,
    withdraw,
)
from service.platform.jobs.triggers import ROUTINE_TASK, trigger_routine
from service.resources.models.tables import Model
from service.resources.routine.agenda import failed, read_agenda
from service.resources.routine.forecasts import catch_up, set_error
from service.resources.routine.limits import check_relatives
from service.resources.routine.refits import request_due_fits
from service.resources.routine.tables import Enrolment
from varcore import VarError

_log = logging.getLogger(__name__)

_WORTH_SHARING = 8


@job_task(ROUTINE_TASK)
def run_routine(job: JobContext) -> None:
    try:
        _run(job)
    except JobAborted:
        # An orderly shutdown is not a failed attempt, so a new job carries on.
        with context_of(job).transaction() as session:
            trigger_routine(session)


def _run(job: JobContext) -> None:
    context, checkpoint = context_of(job), checkpoint_of(job)
    with context.transaction() as session:
        if job.job.attempts >= MAX_ATTEMPTS:
            due = read_agenda(session).enrolments
            for enrolment in session.scalars(select(Enrolment)).all():
                set_error(session, enrolment, f"the routine stopped: {GAVE_UP}")
                enrolment.last_state = failed(due.get(enrolment.id) or enrolment.last_state or "")
            return
        # This run sees every change that the waiting ones were enqueued for.
        withdraw(session, ROUTINE_TASK)
        models = select(Model.id).where(Model.refit_every.is_not(None), ~Model.retired)
        model_ids = session.scalars(models).all()
    for model_id in model_ids:
        checkpoint()
        try:
            with context.transaction() as session:
                error = request_due_fits(session, context.cache, model_id)
        except (RequestError, VarError) as refusal:
            error = str(refusal)
        if error:
            _log.warning("Model %s cannot refit itself: %s", model_id, error)
        with context.transaction() as session:
            changed = Model.refit_error.is_distinct_from(error)
            own = update(Model).where(Model.id == model_id, changed)
            session.execute(own.values(refit_error=error))
    with context.transaction() as session:
        agenda = read_agenda(session)
        if len(agenda.untried) > _WORTH_SHARING:
            trigger_routine(session)  # For any worker that is free to join in.
    catch_up(context, agenda.enrolments, checkpoint)
    check_relatives(context, agenda.relatives, checkpoint)
    if agenda.enrolments:
        with context.transaction() as session:
            # This run may have noted an older state over another's newer one.
            if read_agenda(session).untried:
                trigger_routine(session)
