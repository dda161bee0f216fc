"""Asking for the refits that have fallen due."""

from bisect import bisect_right
from dataclasses import replace
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.resources.models.fitting import book_to_fit, request_fit
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision
from service.resources.routine.days import settled_days, span_of_symbols, spans_of_portfolio
from varcore import Spec, VarError


def request_due_fits(session: Session, cache: Cache, model_id: int) -> str | None:
    """One for every `refit_every` days, so several days at once end as they would one by one.

    A refit that is refused stays due on the next day. Returns the reason, if one is still due.
    """
    model = session.get_one(Model, model_id, with_for_update={"key_share": True})
    if model.refit_every is None or model.retired:
        return None
    own = select(ModelFit).filter_by(model_id=model.id)
    latest = session.scalars(own.order_by(ModelFit.as_of.desc(), ModelFit.id.desc()).limit(1)).one()
    revision, calendar = latest_revision(session), Spec.model_validate(model.spec).calendar
    if model.symbols is None:
        portfolio = session.get_one(Portfolio, model.portfolio_id)
        spans = [
            span._replace(book=replace(span.book, currency=model.currency or span.book.currency))
            for span in spans_of_portfolio(session, cache, portfolio, latest.as_of)
        ]
    else:
        spans = [span_of_symbols(date.min, model.symbols, model.currency)]
    covered, age, checked, error = set(latest.symbols), 0, None, None
    for day in settled_days(session, cache, spans, calendar, latest.as_of):
        age += day > latest.as_of
        span = spans[max(bisect_right(spans, day, key=lambda one: one.first) - 1, 0)]
        # A new symbol needs covering, and one that has left may hold the model back.
        changed = (
            span is not checked
            and book_to_fit(session, cache, model, day, revision)[0].factors != covered
        )
        try:
            if changed or age >= model.refit_every:
                covered, age = set(request_fit(session, cache, model, day).symbols), 0
            checked, error = span, None
        except (RequestError, VarError) as refusal:
            error = f"as of {day}: {refusal}"
    return error
