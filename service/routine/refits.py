"""Asking for the refits that have fallen due."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.cache import Cache
from service.models.fitting import book_to_fit, request_fit
from service.models.tables import Model, ModelFit
from service.prices.quotes import latest_revision
from service.routine.days import days_of_book
from varcore import Spec


def request_due_fits(session: Session, cache: Cache, model_id: int) -> None:
    """One for every `refit_every` days, so several days at once end as they would one by one."""
    model = session.get_one(Model, model_id, with_for_update={"key_share": True})
    if model.refit_every is None or model.retired:
        return
    own = select(ModelFit).filter_by(model_id=model.id)
    latest = session.scalars(own.order_by(ModelFit.as_of.desc(), ModelFit.id.desc()).limit(1)).one()
    revision = latest_revision(session)
    book, _ = book_to_fit(session, model, None, revision)
    days = days_of_book(session, cache, book, Spec.model_validate(model.spec).calendar)
    covered, age = set(latest.symbols), 0
    for day in (day for day in days if day >= latest.as_of):
        age += day > latest.as_of
        held = (
            book.symbols if model.symbols else book_to_fit(session, model, day, revision)[0].symbols
        )
        # A portfolio that has taken up a new symbol cannot wait for the schedule.
        if age >= model.refit_every or not held <= covered:
            covered, age = set(request_fit(session, cache, model, day).symbols), 0
