"""From a request to a stored answer."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from uuid import uuid4

from pydantic_core import to_json
from sqlalchemy import bindparam, insert, select
from sqlalchemy.orm import Session

from service.platform.context import OPENING_REVISION, Context
from service.platform.database.direct import Direct
from service.platform.version import VERSION
from service.platform.web.fields import notice_answers
from service.resources.models.labels import label_of
from service.resources.models.schemas import FitReference
from service.resources.models.store import choose_fit
from service.resources.portfolios.books import Book
from service.resources.portfolios.requested import requested_snapshot
from service.resources.portfolios.store import PortfolioSnapshot
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision
from service.resources.var.calculation import measure
from service.resources.var.events import announce
from service.resources.var.forecaster import FitFacts, Forecaster
from service.resources.var.funds import Fund
from service.resources.var.inputs import VarInputs
from service.resources.var.oversight import Ask
from service.resources.var.pretrade import as_seen, check_above, check_horizons
from service.resources.var.schemas import VarAnswer, VarRequest
from service.resources.var.status import status_of, with_own_currency
from service.resources.var.tables import StoredForecast
from varcore import Spec, resolve_spec

_GIVEN = (one.name for one in StoredForecast.__table__.c if one.server_default is None)
_INSERT = Direct(
    insert(StoredForecast).values({name: bindparam(name, None) for name in _GIVEN}).inline()
)
# P&L takes this row for itself, so a forecast is wholly before it or wholly after.
_SHARE_PORTFOLIO = Direct(
    select(Portfolio.id)
    .where(Portfolio.id == bindparam("id"))
    .with_for_update(read=True, key_share=True)
)


@dataclass(frozen=True)
class VarRun:
    answer: VarAnswer
    inputs: VarInputs
    snapshot: PortfolioSnapshot
    variance: float
    hindsight: bool
    # The request's, with their terms.
    trades: Book

    @cached_property
    def text(self) -> str:
        """The answer as it is stored and sent."""
        return self.answer.model_dump_json()


def answer_var(context: Context, request: VarRequest, key: str | None) -> VarRun:
    # Only an official forecast takes a lock.
    what_if = request.portfolio is None or bool(request.trades) or request.what_if
    with context.transaction(one_write=what_if) as session:
        run = compute(session, context, request, key)
        if request.trades and (portfolio := run.snapshot.portfolio):
            ask = asker(session, context)
            check_horizons(ask, portfolio, request, run.answer)
            check_above(session, context.cache, ask, portfolio, request, run.trades, run.answer)
        store(session, run)
        if (seen := as_seen(session, run.answer)) is not run.answer:
            return replace(run, answer=seen)
    return run


def asker(session: Session, context: Context) -> Ask:
    return lambda request: compute(session, context, request, None).answer


def compute(
    session: Session, context: Context, request: VarRequest, key: str | None, *, exact: bool = False
) -> VarRun:
    intraday = request.what_if or bool(request.trades)
    model: Spec | FitFacts
    if request.model:
        fit_id, revision, of_fit = choose_fit(session, request.model, request.as_of)
        model = FitFacts.of(session, context, fit_id)
    else:
        model, of_fit = request.spec or resolve_spec(), ()
        revision = session.info.get(OPENING_REVISION) or latest_revision(session)
    snapshot = requested_snapshot(
        session, context.cache, request, request.as_of, intraday=intraday, calendar=model.calendar
    )
    snapshot, in_own_currency = with_own_currency(session, context.cache, snapshot, revision)
    trades, of_trades = snapshot.book.completed(request.trades or ())
    inputs = VarInputs(
        book=snapshot.book,
        confidence=tuple(request.confidence),
        horizon_days=request.horizon_days,
        trades=trades,
        contributions=request.contributions or request.group_by is not None,
        group_by=request.group_by,
        members=snapshot.holding.named_parts if snapshot.holding else (),
        worst_scenarios=request.worst_scenarios,
        time_decay=request.time_decay,
    )
    forecaster = Forecaster(
        session,
        context,
        model,
        revision,
        request.as_of,
        request.horizon_days,
        request.confidence,
        exact=exact,
    )
    risk = measure(inputs, forecaster)
    market, values = risk.market, risk.values
    fund = Fund(forecaster, risk, inputs.time_decay, snapshot if in_own_currency else None)
    inputs, results = fund.answer(request, inputs)
    status = status_of(snapshot, inputs, fund, in_own_currency=in_own_currency)
    answer = VarAnswer(
        id=uuid4(),
        as_of=market.as_of,
        horizon_days=request.horizon_days,
        horizon_method=market.horizon_method,
        results=results,
        limits=list(status.limits),
        limit_breached=status.limit_breached,
        worst_scenarios=risk.worst_scenarios,
        portfolio_value=risk.book.value(values),
        net_value=math.fsum(values.values()),
        gross_value=math.fsum(map(abs, values.values())),
        nav=inputs.nav,
        benchmark=inputs.benchmark.name if inputs.benchmark else None,
        currency=market.quotes.currency,
        exchange_rates=market.quotes.rates,
        portfolio=request.portfolio,
        official=status.official and not request.what_if,
        label=request.model or label_of(market.spec),
        model=request.model,
        fit=FitReference.model_validate(model) if isinstance(model, FitFacts) else None,
        spec=market.spec,
        observations=market.observations,
        coverage=risk.coverage,
        price_revision=revision if snapshot.tree else risk.gathered.revision,
        code_version=VERSION,
        key=key,
        created_at=datetime.now(UTC),
        warnings=notice_answers(
            [
                *status.notices,
                *fund.notices,
                *of_trades,
                *risk.book.notices,
                *of_fit,
                *risk.notices,
            ]
        ),
    )
    traded = risk.book.positions[-len(trades) :] if trades else ()
    sent = Book(traded, risk.book.portfolio_value, answer.currency)
    return VarRun(answer, inputs, snapshot, risk.losses.variance, not market.is_latest, sent)


def store(session: Session, run: VarRun) -> None:
    answer, version, below = run.answer, run.snapshot.version, run.snapshot.version_ids[1:]
    if version and answer.official:
        _SHARE_PORTFOLIO.run(session, {"id": version.portfolio_id})
    _INSERT.run(
        session,
        {
            "id": answer.id,
            "as_of": answer.as_of,
            "label": answer.label,
            "fit_id": answer.fit.id if answer.fit else None,
            "portfolio_id": version.portfolio_id if version else None,
            "portfolio_version_id": version.id if version else None,
            "member_version_ids": to_json(below).decode() if below else None,
            "hindsight": run.hindsight,
            "question": run.inputs.to_json(with_book=version is None),
            "official": answer.official,
            "calendar": answer.spec.calendar,
            "levels": to_json(levels_of(answer)).decode(),
            "variance": run.variance,
            "gross_value": answer.gross_value,
            "answer": run.text,
        },
    )
    if version and answer.official:
        announce(session, version.portfolio_id, answer)


def levels_of(answer: VarAnswer) -> list[dict[str, float]]:
    return [{"confidence": one.confidence, "var": one.var, "es": one.es} for one in answer.results]
