"""From a request to a stored answer."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from uuid import uuid4

from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from service.context import Context
from service.models.labels import label_of
from service.models.store import choose_fit
from service.portfolios.store import Holding, requested_holding
from service.portfolios.tables import Portfolio
from service.prices.quotes import latest_revision
from service.var.limits import any_breached, limit_use
from service.var.measuring import measure
from service.var.outlooks import FitFacts, Outlooks
from service.var.questions import Question
from service.var.schemas import FitReference, LimitUse, VarAnswer, VarRequest
from service.var.tables import StoredForecast
from service.version import VERSION
from service.web.fields import caveats
from varcore import Spec, resolve_spec
from varcore.notices import Notice

_INSERT = insert(StoredForecast).inline()


@dataclass(frozen=True)
class Computed:
    answer: VarAnswer
    question: Question
    holding: Holding
    variance: float


def answer_var(context: Context, request: VarRequest, key: str | None) -> VarAnswer:
    # Only an official forecast takes a lock.
    what_if = request.portfolio is None or bool(request.trades)
    with context.transaction(one_write=what_if) as session:
        computed = compute(session, context, request, key)
        store(session, computed)
    return computed.answer


def compute(session: Session, context: Context, request: VarRequest, key: str | None) -> Computed:
    holding = requested_holding(session, request, request.as_of)
    question = Question(
        book=holding.book,
        confidence=tuple(request.confidence),
        horizon_days=request.horizon_days,
        trades=tuple(request.trades or ()),
        contributions=request.contributions,
        worst_scenarios=request.worst_scenarios,
    )
    model: Spec | FitFacts
    if request.model:
        fit_id, revision, of_fit = choose_fit(session, request.model, request.as_of)
        model = FitFacts.of(session, context, fit_id)
    else:
        model, revision, of_fit = request.spec or resolve_spec(), latest_revision(session), ()
    outlooks = Outlooks(
        session, context, model, revision, request.as_of, request.horizon_days, request.confidence
    )
    measured = measure(question, outlooks)
    outlook, values = measured.outlook, measured.values

    limits: list[LimitUse] = []
    of_portfolio, official = list(holding.notices), False
    if holding.portfolio and holding.version:
        if request.currency not in (None, holding.version.currency) and outlook.quotes.recipes:
            of_portfolio.append(_other_currency(request.currency))
            if holding.portfolio.limits:
                of_portfolio.append(Notice("limit_unchecked", "Its limits were not checked."))
        else:
            official = request.horizon_days == 1 and not question.trades
            limits, notices = limit_use(
                holding.portfolio.limits, measured.losses, request.horizon_days
            )
            of_portfolio += notices
    answer = VarAnswer(
        id=uuid4(),
        as_of=outlook.as_of,
        horizon_days=request.horizon_days,
        horizon_method=outlook.horizon_method,
        results=measured.results,
        limits=limits,
        limit_breached=any_breached(limits, of_portfolio),
        worst_scenarios=measured.worst_scenarios,
        portfolio_value=measured.book.value(values),
        net_value=math.fsum(values.values()),
        gross_value=math.fsum(map(abs, values.values())),
        currency=outlook.quotes.currency,
        exchange_rates=outlook.quotes.rates,
        portfolio=request.portfolio,
        official=official,
        label=request.model or label_of(outlook.spec),
        model=request.model,
        fit=FitReference.model_validate(model) if isinstance(model, FitFacts) else None,
        spec=outlook.spec,
        observations=outlook.observations,
        price_revision=outlook.quotes.revision,
        code_version=VERSION,
        key=key,
        created_at=datetime.now(UTC),
        warnings=caveats(
            [
                *of_portfolio,
                *measured.book.notices,
                *of_fit,
                *outlook.notices,
                *measured.losses.notices,
            ]
        ),
    )
    return Computed(answer, question, holding, measured.losses.variance)


def _other_currency(currency: str | None) -> Notice:
    message = (
        f"The portfolio is not stored with the currency {currency}, so this is a what-if answer."
    )
    return Notice("other_currency", message)


def store(session: Session, computed: Computed) -> None:
    answer, version = computed.answer, computed.holding.version
    if version and answer.official:
        # P&L takes this row for itself, so a forecast is wholly before it or wholly after.
        portfolio = select(Portfolio.id).where(Portfolio.id == version.portfolio_id)
        session.execute(portfolio.with_for_update(read=True, key_share=True))
    session.connection().execute(
        _INSERT,
        {
            "id": answer.id,
            "as_of": answer.as_of,
            "label": answer.label,
            "fit_id": answer.fit.id if answer.fit else None,
            "portfolio_id": version.portfolio_id if version else None,
            "portfolio_version_id": version.id if version else None,
            "question": computed.question.to_dict(with_book=version is None),
            "official": answer.official,
            "calendar": answer.spec.calendar,
            "levels": levels_of(answer),
            "variance": computed.variance,
            "gross_value": answer.gross_value,
            "answer": answer,
        },
    )


def levels_of(answer: VarAnswer) -> list[dict[str, float]]:
    return [{"confidence": one.confidence, "var": one.var, "es": one.es} for one in answer.results]
