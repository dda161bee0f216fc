"""Computing a stored answer again, from the data as it then stood."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.context import Context
from service.errors import NotFoundError
from service.portfolios.books import position_documents
from service.portfolios.store import book_of
from service.portfolios.tables import PortfolioVersion
from service.var.measuring import Measured, measure
from service.var.outlooks import FitFacts, Outlooks
from service.var.questions import Question
from service.var.schemas import Breakdown, Inputs, LossBin, Replay, VarAnswer
from service.var.tables import StoredForecast
from service.version import VERSION
from service.web.fields import parse_id

_BINS = 60


def require_stored(session: Session, id: str) -> StoredForecast:
    if (stored := session.scalar(select(StoredForecast).filter_by(id=parse_id(id)))) is None:
        raise NotFoundError(
            f"no answer has the id {id!r}; use the `id` that POST /v1/var gave (a what-if answer "
            f"may have passed its retention)"
        )
    return stored


def replay(session: Session, context: Context, stored: StoredForecast) -> Replay:
    original, question = VarAnswer.model_validate(stored.answer), _question(session, stored)
    again = _measure(session, context, original, question, afresh=True)
    pairs = [
        (getattr(then, name), getattr(now, name))
        for then, now in zip(original.results, again.results, strict=True)
        for name in ("var", "es")
    ]
    return Replay(
        identical=(again.results, again.worst_scenarios, again.outlook.as_of)
        == (original.results, original.worst_scenarios, original.as_of),
        largest_relative_difference=max(abs(a - b) / (max(abs(a), abs(b)) or 1) for a, b in pairs),
        results=again.results,
        code_version=VERSION,
        inputs=Inputs(**question.book.to_dict(), trades=position_documents(question.trades)),
        original=original,
    )


def breakdown(session: Session, context: Context, stored: StoredForecast) -> Breakdown:
    question = replace(_question(session, stored), contributions=True, worst_scenarios=0)
    original = VarAnswer.model_validate(stored.answer)
    measured = _measure(session, context, original, question, afresh=False)
    losses = measured.losses
    reach = max(5 * math.sqrt(losses.variance), *(1.1 * abs(one.es) for one in measured.results))
    edges = np.linspace(-reach, reach, _BINS + 1).tolist() if reach else []
    steps = pairwise((edge, losses.cdf(edge)) for edge in edges)
    bins = [LossBin(low=a, high=b, probability=max(q - p, 0)) for (a, p), (b, q) in steps]
    return Breakdown(results=measured.results, distribution=bins)


def _question(session: Session, stored: StoredForecast) -> Question:
    version_id = stored.portfolio_version_id
    book = book_of(session.get_one(PortfolioVersion, version_id)) if version_id else None
    return Question.from_dict(stored.question, book)


def _measure(
    session: Session, context: Context, original: VarAnswer, question: Question, *, afresh: bool
) -> Measured:
    outlooks = Outlooks(
        session,
        context,
        FitFacts.of(session, context, original.fit.id) if original.fit else original.spec,
        original.price_revision,
        original.as_of,
        question.horizon_days,
        question.confidence,
        afresh,
    )
    return measure(question, outlooks)
