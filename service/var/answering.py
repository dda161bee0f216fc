"""From a request to a stored answer."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from uuid import uuid4

from pydantic_core import to_json
from sqlalchemy import bindparam, insert, select
from sqlalchemy.orm import Session

from service.context import Context
from service.database.direct import Direct
from service.models.labels import label_of
from service.models.store import choose_fit
from service.portfolios.requested import requested_holding
from service.portfolios.store import Holding
from service.portfolios.tables import Portfolio
from service.prices.quotes import latest_revision
from service.var.measuring import measure
from service.var.outlooks import FitFacts, Outlooks
from service.var.questions import Question
from service.var.schemas import FitReference, VarAnswer, VarRequest
from service.var.standing import standing_of, with_own_currency
from service.var.tables import StoredForecast
from service.version import VERSION
from service.web.fields import caveats
from varcore import Spec, resolve_spec

_GIVEN = (one.name for one in StoredForecast.__table__.c if one.server_default is None)
_INSERT = Direct(
    insert(StoredForecast).values({name: bindparam(name, None) for name in _GIVEN}).inline()
)


@dataclass(frozen=True)
class Computed:
    answer: VarAnswer
    question: Question
    holding: Holding
    variance: float

    @cached_property
    def text(self) -> str:
        """The answer as it is stored and sent."""
        return self.answer.model_dump_json()


def answer_var(context: Context, request: VarRequest, key: str | None) -> Computed:
    # Only an official forecast takes a lock.
    what_if = request.portfolio is None or bool(request.trades)
    with context.transaction(one_write=what_if) as session:
        computed = compute(session, context, request, key)
        store(session, computed)
    return computed


def compute(session: Session, context: Context, request: VarRequest, key: str | None) -> Computed:
    holding = requested_holding(session, context.cache, request, request.as_of)
    model: Spec | FitFacts
    if request.model:
        fit_id, revision, of_fit = choose_fit(session, request.model, request.as_of)
        model = FitFacts.of(session, context, fit_id)
    else:
        model, revision, of_fit = request.spec or resolve_spec(), latest_revision(session), ()
    holding, in_own_currency = with_own_currency(session, context.cache, holding, revision)
    trades, of_trades = holding.book.completed(request.trades or ())
    question = Question(
        book=holding.book,
        confidence=tuple(request.confidence),
        horizon_days=request.horizon_days,
        trades=trades,
        contributions=request.contributions,
        worst_scenarios=request.worst_scenarios,
    )
    outlooks = Outlooks(
        session, context, model, revision, request.as_of, request.horizon_days, request.confidence
    )
    measured = measure(question, outlooks)
    outlook, values = measured.outlook, measured.values
    standing = standing_of(holding, question, measured, in_own_currency=in_own_currency)
    answer = VarAnswer(
        id=uuid4(),
        as_of=outlook.as_of,
        horizon_days=request.horizon_days,
        horizon_method=outlook.horizon_method,
        results=measured.results,
        limits=list(standing.limits),
        limit_breached=standing.limit_breached,
        worst_scenarios=measured.worst_scenarios,
        portfolio_value=measured.book.value(values),
        net_value=math.fsum(values.values()),
        gross_value=math.fsum(map(abs, values.values())),
        currency=outlook.quotes.currency,
        exchange_rates=outlook.quotes.rates,
        portfolio=request.portfolio,
        official=standing.official,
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
                *standing.notices,
                *of_trades,
                *measured.book.notices,
                *of_fit,
                *outlook.notices,
                *measured.losses.notices,
            ]
        ),
    )
    return Computed(answer, question, holding, measured.losses.variance)


def store(session: Session, computed: Computed) -> None:
    answer, version = computed.answer, computed.holding.version
    if version and answer.official:
        # P&L takes this row for itself, so a forecast is wholly before it or wholly after.
        portfolio = select(Portfolio.id).where(Portfolio.id == version.portfolio_id)
        session.execute(portfolio.with_for_update(read=True, key_share=True))
    _INSERT.run(
        session,
        {
            "id": answer.id,
            "as_of": answer.as_of,
            "label": answer.label,
            "fit_id": answer.fit.id if answer.fit else None,
            "portfolio_id": version.portfolio_id if version else None,
            "portfolio_version_id": version.id if version else None,
            "question": computed.question.to_json(with_book=version is None),
            "official": answer.official,
            "calendar": answer.spec.calendar,
            "levels": to_json(levels_of(answer)).decode(),
            "variance": computed.variance,
            "gross_value": answer.gross_value,
            "answer": computed.text,
        },
    )


def levels_of(answer: VarAnswer) -> list[dict[str, float]]:
    return [{"confidence": one.confidence, "var": one.var, "es": one.es} for one in answer.results]
