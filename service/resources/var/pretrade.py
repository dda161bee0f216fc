"""The limits that a trade must also meet: those at other horizons, and those of parents."""

from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.platform.web.fields import notice_answers
from service.resources.access.desks import firm_wide, reaches
from service.resources.portfolios.books import Book
from service.resources.portfolios.limits import bounds
from service.resources.portfolios.memberships import above
from service.resources.portfolios.merging import apart_from, converted
from service.resources.portfolios.requested import requested_snapshot
from service.resources.portfolios.schemas import BookRequest
from service.resources.portfolios.tables import Portfolio
from service.resources.var.forecaster import UncoveredError
from service.resources.var.oversight import Ask, any_of, check_limits, distinct, enrolled_models
from service.resources.var.schemas import (
    LimitsAbove,
    LimitState,
    LimitUse,
    ModelChoice,
    VarAnswer,
    VarRequest,
)
from varcore import VarError
from varcore.notices import Notice

# Without names or figures, since a desk reads them.
_ABOVE = {
    True: Notice("limit_breached", "After these trades, a limit of a portfolio above is breached."),
    None: Notice("limit_unchecked", "A limit of a portfolio above could not be checked."),
}


def check_horizons(ask: Ask, portfolio: Portfolio, request: VarRequest, answer: VarAnswer) -> None:
    """Add the portfolio's own limits at the horizons that were not asked for."""
    if all(one["horizon_days"] == request.horizon_days for one in portfolio.limits):
        return
    question = {name: getattr(request, name) for name in ("trades", "as_of", "currency")}
    own = check_limits(ask, portfolio, [request], but_horizon=request.horizon_days, **question)
    answer.limits += [LimitUse.model_validate(one) for one in own.states if one.use is not None]
    answer.limit_breached = any_of([answer.limit_breached, own.breached])
    of_limits = (one for one in own.warnings if one.code.startswith("limit_"))
    answer.warnings = distinct([*answer.warnings, *of_limits])


def check_above(
    session: Session,
    cache: Cache,
    ask: Ask,
    portfolio: Portfolio,
    request: VarRequest,
    trades: Book,
    answer: VarAnswer,
) -> None:
    """Add the limits of the portfolios that hold this one."""
    parents = (one for one in above(session, portfolio.id) if one.limits and not one.retired)
    with firm_wide():
        checks = (_check(session, cache, ask, one, request, trades, answer) for one in parents)
        answer.limits_above = [one for one in checks if one]
    breaches = [one.breached for one in answer.limits_above]
    answer.limit_breached = any_of([answer.limit_breached, *breaches])
    answer.warnings += notice_answers(_ABOVE[one] for one in breaches if one is not False)


def _check(
    session: Session,
    cache: Cache,
    ask: Ask,
    parent: Portfolio,
    request: VarRequest,
    trades: Book,
    answer: VarAnswer,
) -> LimitsAbove | None:
    """Under the models of its routine, or else that of the request."""
    try:
        stored = BookRequest(portfolio=parent.name)
        held = requested_snapshot(session, cache, stored, request.as_of, intraday=True)
    except (RequestError, VarError):
        states = [LimitState(**one) for one in bounds(parent.limits)]
        return LimitsAbove(portfolio=parent.name, breached=None, limits=states)
    if not (held.tree and any(head.name == request.portfolio for head in held.tree)):
        return None
    # With their own multipliers, or they would take those of another desk's contracts.
    positions = [
        one if one.quantity is None else one.changed(multiplier=one.multiplier or 1.0)
        for one in converted(trades, held.book.currency or trades.currency).positions
    ]
    question = {"trades": apart_from(held.book, positions, "trade"), "as_of": request.as_of}
    enrolled = enrolled_models(session, parent)
    checked = check_limits(ask, parent, enrolled or [request], but_horizon=None, **question)
    if not enrolled and any(isinstance(one, UncoveredError) for one in checked.refusals):
        models = [ModelChoice(spec=answer.spec)]
        checked = check_limits(ask, parent, models, but_horizon=None, **question)
    return LimitsAbove(portfolio=parent.name, breached=checked.breached, limits=checked.states)


def as_seen(session: Session, answer: VarAnswer) -> VarAnswer:
    """Of the portfolios beyond its reach, a desk learns only whether a limit is breached."""
    hidden = [one for one in answer.limits_above if not reaches(session, one.portfolio or "")]
    if not hidden:
        return answer
    rest = LimitsAbove(portfolio=None, breached=any_of(one.breached for one in hidden), limits=None)
    shown = [one for one in answer.limits_above if one not in hidden]
    return answer.model_copy(update={"limits_above": [*shown, rest]})
