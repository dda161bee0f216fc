"""From a request to a stored answer."""

import math
from datetime import UTC, datetime
from uuid import uuid4

from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from service.context import Context
from service.models.labels import label_of
from service.models.store import require_fit, require_model
from service.portfolios.store import Holding, holding_of
from service.portfolios.tables import Portfolio
from service.var.outlooks import outlook_of_model, outlook_of_spec
from service.var.schemas import FitReference, RiskAnswer, VarAnswer, VarRequest
from service.var.tables import StoredForecast
from service.version import VERSION
from service.web.fields import caveats
from varcore import resolve_spec


def answer_var(session: Session, context: Context, request: VarRequest) -> VarAnswer:
    holding = (
        holding_of(session, request.portfolio, request.as_of)
        if request.portfolio
        else Holding(request.posted_book())
    )
    book, as_of, fit = holding.book, request.as_of, None
    if request.model:
        model = require_model(session, request.model)
        fit = require_fit(session, model, as_of)
        outlook = outlook_of_model(session, context, model, fit, book, as_of)
    else:
        spec = request.spec or resolve_spec()
        outlook = outlook_of_spec(session, context, spec, book, as_of, request.confidence)
    exposures = book.exposures(outlook.closes)
    losses = outlook.forecast.losses(exposures)
    answer = VarAnswer(
        id=uuid4(),
        as_of=outlook.as_of,
        horizon_days=request.horizon_days,
        results=[RiskAnswer.model_validate(losses.risk(level)) for level in request.confidence],
        portfolio_value=book.value(exposures),
        net_value=math.fsum(exposures.values()),
        gross_value=math.fsum(map(abs, exposures.values())),
        currency=book.currency,
        portfolio=request.portfolio,
        label=request.model or label_of(outlook.spec),
        model=request.model,
        fit=FitReference.model_validate(fit) if fit else None,
        spec=outlook.spec,
        observations=outlook.observations,
        price_revision=outlook.price_revision,
        code_version=VERSION,
        created_at=datetime.now(UTC),
        warnings=caveats([*holding.notices, *book.notices, *outlook.notices, *losses.notices]),
    )
    _store(session, answer, holding, losses.variance)
    return answer


def _store(session: Session, answer: VarAnswer, holding: Holding, variance: float) -> None:
    version = holding.version
    if version:
        # P&L takes this row for itself, so a forecast is wholly before it or wholly after.
        portfolio = select(Portfolio.id).where(Portfolio.id == version.portfolio_id)
        session.execute(portfolio.with_for_update(read=True, key_share=True))
    session.connection().execute(
        insert(StoredForecast),
        {
            "id": answer.id,
            "as_of": answer.as_of,
            "label": answer.label,
            "fit_id": answer.fit.id if answer.fit else None,
            "portfolio_id": version.portfolio_id if version else None,
            "portfolio_version_id": version.id if version else None,
            "posted_book": None if version else holding.book.to_dict(),
            "calendar": answer.spec.calendar,
            "levels": [
                one.model_dump(include={"confidence", "var", "es"}) for one in answer.results
            ],
            "variance": variance,
            "gross_value": answer.gross_value,
            "answer": answer.model_dump(mode="json"),
        },
    )
