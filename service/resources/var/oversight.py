"""Every limit of a portfolio at once, each at its own horizon."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import JSON, column, select, table
from sqlalchemy.orm import Session

from service.platform.errors import RequestError
from service.platform.web.fields import NoticeAnswer, notice_answers
from service.resources.access.desks import firm_wide
from service.resources.models.store import require_active_model
from service.resources.portfolios.limits import bounds
from service.resources.portfolios.tables import Portfolio
from service.resources.var.limits import unchecked
from service.resources.var.schemas import (
    LimitsAnswer,
    LimitsQuery,
    LimitState,
    ModelChoice,
    VarAnswer,
    VarRequest,
)
from varcore import Spec, VarError

# Answers a request without storing it.
Ask = Callable[[VarRequest], VarAnswer]

# By name, since the routine is above this resource.
_ENROLMENTS = table(
    "enrolments", *map(column, ("id", "portfolio_id", "model_id", "label")), column("spec", JSON)
)


@dataclass
class Checked:
    states: list[LimitState]
    answers: list[VarAnswer] = field(default_factory=list)
    refusals: list[Exception] = field(default_factory=list)

    @property
    def breached(self) -> bool | None:
        return any_of(one.breached for one in self.states)

    @property
    def warnings(self) -> list[NoticeAnswer]:
        found = [one for answer in self.answers for one in answer.warnings]
        return found + notice_answers(map(unchecked, self.refusals))


def any_of(breaches: Iterable[bool | None]) -> bool | None:
    """None where nothing is breached, but something could not be checked."""
    found = set(breaches)
    return True if True in found else None if None in found else False


def enrolled_models(session: Session, portfolio: Portfolio) -> list[ModelChoice]:
    own = select(_ENROLMENTS).where(_ENROLMENTS.c.portfolio_id == portfolio.id)
    return [
        ModelChoice(model=one.label) if one.model_id else ModelChoice(spec=Spec(**one.spec))
        for one in session.execute(own.order_by(_ENROLMENTS.c.id))
    ]


def check_limits(
    ask: Ask,
    portfolio: Portfolio,
    models: Sequence[ModelChoice],
    *,
    but_horizon: int | None = None,
    **question: Any,
) -> Checked:
    """Under several models, a limit has the state that is worst for it."""
    wanted = [one for one in bounds(portfolio.limits) if one["horizon_days"] != but_horizon]
    checked, found = Checked([]), list[list[LimitState]]()
    for choice in models:
        states = [LimitState(**one) for one in wanted]
        for horizon in sorted({one.horizon_days for one in states}):
            # A level too high for the history must not keep the others from being checked.
            lowest = min(one.confidence for one in states if one.horizon_days == horizon)
            request = VarRequest.model_construct(
                portfolio=portfolio.name,
                model=choice.model,
                spec=choice.spec,
                confidence=[lowest],
                horizon_days=horizon,
                **question,
            )
            try:
                checked.answers.append(answer := ask(request))
            except (RequestError, VarError) as refusal:
                checked.refusals.append(refusal)
                continue
            states = [_after(answer, one) for one in states]
        found.append(states)
    checked.states = [max(each, key=_gravity) for each in zip(*found, strict=True)]
    return checked


def _after(answer: VarAnswer, state: LimitState) -> LimitState:
    bound = state.model_dump(include={"measure", "confidence", "horizon_days", "limit"}).items()
    for use in answer.limits:
        if bound <= vars(use).items():
            return LimitState(**vars(use), label=answer.label, as_of=answer.as_of)
    return state


def _gravity(state: LimitState) -> tuple[bool, bool, float]:
    return bool(state.breached), state.breached is None, state.use or 0


def distinct(warnings: Iterable[NoticeAnswer]) -> list[NoticeAnswer]:
    return list({(one.code, one.message): one for one in warnings}.values())


def limits_now(
    session: Session, portfolio: Portfolio, query: LimitsQuery, ask: Ask
) -> LimitsAnswer:
    if query.model and query.spec:
        raise RequestError("send ?model or ?spec, not both")
    if query.model or query.spec:
        if query.model:
            require_active_model(session, query.model)
        models = [ModelChoice(model=query.model, spec=query.spec)]
    else:
        models = enrolled_models(session, portfolio) or [ModelChoice()]
    with firm_wide():  # Its routine may use a model that its desk does not reach.
        checked = check_limits(ask, portfolio, models, what_if=True)
    return LimitsAnswer(
        items=checked.states,
        limit_breached=checked.breached,
        warnings=distinct(checked.warnings),
    )
