"""Making the official forecasts that an enrolment is owed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Select,
    Text,
    all_,
    any_,
    bindparam,
    func,
    literal_column,
    select,
)
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.database.base import Documents
from service.platform.errors import RequestError
from service.platform.jobs.queue import UNFINISHED, Checkpoint
from service.resources.events.store import emit
from service.resources.models.tables import Model, ModelFit
from service.resources.pnl.reviews import request_review
from service.resources.portfolios.tables import Portfolio
from service.resources.routine.agenda import failed
from service.resources.routine.days import forecast_spans, settled_days
from service.resources.routine.limits import DayChecked, check_day
from service.resources.routine.records import days_made, has_positions, latest_made, was_early
from service.resources.routine.refits import request_due_fits
from service.resources.routine.tables import Enrolment
from service.resources.var.answering import compute, levels_of, store
from service.resources.var.events import record_limits
from service.resources.var.schemas import VarRequest
from varcore import Spec, VarError

# A day this far behind the latest forecast is no longer filled in.
_GAPS_FILLED_FOR = timedelta(days=60)

# The next to do is looked for among so many.
_AHEAD = 16

_IDS, _STATES = bindparam("ids", type_=ARRAY(BigInteger)), bindparam("states", type_=ARRAY(Text))
_NEXT_DUE = (
    select(Enrolment, Portfolio)
    .join_from(Enrolment, Portfolio)
    .where(Enrolment.id == any_(_IDS), func.coalesce(Enrolment.last_state, "") != all_(_STATES))
    .order_by(func.array_position(_IDS, Enrolment.id))
    .limit(literal_column("1"))
)
_NEXT_FREE = _NEXT_DUE.with_for_update(of=Enrolment, skip_locked=True)
_NEXT = _NEXT_DUE.with_for_update(of=Enrolment)


@dataclass
class _Faults:
    """Why days have no forecast, and why a limit of the latest could not be checked."""

    refused: dict[date, str] = field(default_factory=dict)
    unchecked: str | None = None


def catch_up(context: Context, due: Mapping[int, str], checkpoint: Checkpoint) -> None:
    """Bring each enrolment up to its state. Runs at the same time share them out.

    Those that another run holds are looked at again in the end, since it may know less.
    """
    waiting = list(due)
    for statement in (_NEXT_FREE, _NEXT):
        passed = []
        while some := waiting[:_AHEAD]:
            done = _do_next(context, statement, {id: due[id] for id in some}, checkpoint)
            place = some.index(done) if done else len(some)
            passed += some[:place]
            del waiting[: place + bool(done)]
        waiting = passed


def _do_next(
    context: Context,
    statement: Select[Enrolment, Portfolio],
    due: Mapping[int, str],
    checkpoint: Checkpoint,
) -> int | None:
    """Returns the one that it took. Each of its days has a transaction."""
    faults, days, taken = _Faults(), None, None
    while True:
        checkpoint()
        with context.transaction() as session:
            wanted = {"ids": list(due), "states": list(due.values())}
            if (row := session.execute(statement, wanted).first()) is None:
                return taken
            turn = _Turn(session, context, *row)
            taken = turn.enrolment.id
            # A refusal comes before any write, so the transaction can go on.
            try:
                days = turn.days_owed() if days is None else days
            except (RequestError, VarError) as refusal:
                faults.refused[date.max] = str(refusal)
            if days:
                try:
                    faults.unchecked = turn.forecast(day := days.pop(0))
                except (RequestError, VarError) as refusal:
                    faults.refused[day] = f"as of {day}: {refusal}"
            if not days:
                turn.finish(faults, due[taken])
                return taken
        statement, due = _NEXT, {taken: due[taken]}


def set_error(session: Session, enrolment: Enrolment, error: str | None) -> None:
    if error and error != enrolment.error:
        name = session.get_one(Portfolio, enrolment.portfolio_id).name
        emit(session, "routine.failed", name, label=enrolment.label, error=error)
    enrolment.error = error


def source_of(session: Session, enrolment: Enrolment) -> Model | Spec:
    if enrolment.model_id is None:
        return Spec.model_validate(enrolment.spec)
    return session.get_one(Model, enrolment.model_id)


def _agree(old: Documents, new: Documents) -> bool:
    """To rounding, since a later close of one series changes the order of the sums."""
    return len(old) == len(new) and all(
        math.isclose(one[name], other[name], rel_tol=1e-12)
        for one, other in zip(old, new, strict=True)
        for name in other
    )


class _Turn:
    """One transaction, which holds the enrolment's row."""

    def __init__(
        self, session: Session, context: Context, enrolment: Enrolment, portfolio: Portfolio
    ) -> None:
        self.session, self.context = session, context
        self.enrolment, self.portfolio = enrolment, portfolio
        self.source = source_of(session, enrolment)
        self._made: set[date] | None = None

    def days_owed(self) -> list[date]:
        session, cache, enrolment = self.session, self.context.cache, self.enrolment
        since = max(enrolment.start, (enrolment.last_as_of or enrolment.start) - _GAPS_FILLED_FOR)
        self._made = made = days_made(session, enrolment, since)
        spans, calendar = forecast_spans(session, cache, self.portfolio, self.source, since, made)
        if since < spans[0].first and enrolment.last_as_of is None:
            # Such days are refused one by one, which tells the user why they have no forecast.
            spans[0] = spans[0]._replace(first=since)
        days = settled_days(session, cache, spans, calendar, since)
        # The latest day stays open to new positions and corrections; an earlier one is history.
        owed = [day for day in days if day not in made or day == days[-1]]
        if calendar == "book" and len(days) > 1 and was_early(session, enrolment, days[-2]):
            owed = sorted({*owed, days[-2]})
        if enrolment.model_id is None:
            return owed
        # After the days were read, so that no day gets ahead of its own refit.
        with session.begin_nested():
            request_due_fits(session, cache, enrolment.model_id)
        unfinished = select(func.min(ModelFit.as_of)).where(
            ModelFit.model_id == enrolment.model_id, ModelFit.status.in_(UNFINISHED)
        )
        waiting_from = session.scalar(unfinished) or date.max  # Its end wakes the routine.
        return [day for day in owed if day < waiting_from]

    def forecast(self, day: date) -> str | None:
        """Returns why a limit could not be checked."""
        session, context, enrolment = self.session, self.context, self.enrolment
        made = day in (
            days_made(session, enrolment, day, day) if self._made is None else self._made
        )
        newest = day >= (enrolment.last_as_of or date.min)
        if made and not (newest or was_early(session, enrolment, day)):
            return None  # Another run was quicker.
        request = VarRequest.model_construct(
            portfolio=self.portfolio.name,
            model=self.source.name if isinstance(self.source, Model) else None,
            spec=self.source if isinstance(self.source, Spec) else None,
            confidence=enrolment.confidence,
            as_of=day,
        )
        run = compute(session, context, request, enrolment.key, exact=True)
        answer, held = run.answer, run.snapshot
        if not answer.official:
            raise RequestError(" ".join(warning.message for warning in answer.warnings[:1]))
        levels = levels_of(answer)
        newest = answer.as_of >= (enrolment.last_as_of or date.min)
        checked = (
            check_day(session, context, self.portfolio, request, day, enrolment.key, answer)
            if newest
            else DayChecked([], None)
        )
        before = latest_made(session, enrolment, day) if made else None
        same = before and before.version_ids == held.version_ids and _agree(before.levels, levels)
        known = answer.as_of == enrolment.last_as_of and _agree(enrolment.last_levels or [], levels)
        if not (same or (known and has_positions(session, context.cache, enrolment, held))):
            store(session, run)
            again = made or self._made is None  # A renewal, or a later day of a backlog.
            since = None if newest else day
            # This worker takes it up when the routine is done, so none need be woken.
            request_review(session, self.portfolio.id, since, again=again, delay=0)
        elif record_limits(session, self.portfolio.id, answer):
            # Only its limits have changed, and their events must name an answer that can be read.
            store(session, replace(run, answer=answer.model_copy(update={"official": False})))
        checked.record(session, self.portfolio)
        if newest:
            enrolment.last_as_of, enrolment.last_levels = answer.as_of, levels
        return checked.unchecked

    def finish(self, faults: _Faults, state: str) -> None:
        enrolment, refused = self.enrolment, faults.refused
        made = days_made(self.session, enrolment, enrolment.start) if refused else set()
        # A day with forecasts on both sides is past curing, and must not hide a new fault.
        past = {day for day in refused if made and min(made) < day < max(made)}
        enrolment.missed = refused[max(past)] if past else None
        error = next((refused[day] for day in refused if day not in past), faults.unchecked)
        set_error(self.session, enrolment, error)
        enrolment.last_state = failed(state) if error else state
