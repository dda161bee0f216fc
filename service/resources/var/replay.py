"""Computing a stored answer again, from the data as it then stood."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.errors import NotFoundError
from service.platform.version import VERSION
from service.platform.web.fields import parse_id
from service.resources.access.desks import firm_wide
from service.resources.portfolios.books import position_documents
from service.resources.portfolios.holdings import pinned_holding
from service.resources.var.calculation import RiskResult, measure
from service.resources.var.forecaster import FitFacts, Forecaster
from service.resources.var.funds import Fund
from service.resources.var.inputs import VarInputs
from service.resources.var.pretrade import as_seen
from service.resources.var.schemas import Breakdown, Inputs, LossBin, Replay, VarAnswer
from service.resources.var.tables import StoredForecast

_BINS = 60


def require_stored(session: Session, id: str) -> StoredForecast:
    if (stored := session.scalar(select(StoredForecast).filter_by(id=parse_id(id)))) is None:
        raise NotFoundError(
            f"no answer has the id {id!r}; use the `id` that POST /v1/var gave (a what-if answer "
            f"may have passed its retention)"
        )
    return stored


def replay(session: Session, context: Context, stored: StoredForecast) -> Replay:
    original, inputs = VarAnswer.model_validate(stored.answer), inputs_of(session, context, stored)
    again = _measure(session, context, original, inputs, afresh=True)
    pairs = [
        (getattr(then, name), getattr(now, name))
        for then, now in zip(original.results, again.results, strict=True)
        for name in ("var", "es")
    ]
    return Replay(
        identical=_repeats(
            [original.results, original.worst_scenarios, original.as_of],
            [again.results, again.worst_scenarios, again.market.as_of],
        ),
        largest_relative_difference=max(abs(a - b) / (max(abs(a), abs(b)) or 1) for a, b in pairs),
        results=again.results,
        code_version=VERSION,
        inputs=Inputs(
            **inputs.book.to_dict(),
            trades=position_documents(inputs.trades),
            time_decay=inputs.time_decay,
        ),
        original=as_seen(session, original),
    )


def breakdown(
    session: Session, context: Context, stored: StoredForecast, group_by: str | None
) -> Breakdown:
    inputs = replace(inputs_of(session, context, stored), contributions=True, worst_scenarios=0)
    inputs = replace(inputs, group_by=group_by or inputs.group_by)
    original = VarAnswer.model_validate(stored.answer)
    risk = _measure(session, context, original, inputs, afresh=False)
    losses = risk.losses
    reach = max(5 * math.sqrt(losses.variance), *(1.1 * abs(one.es) for one in risk.results))
    edges = np.linspace(-reach, reach, _BINS + 1).tolist() if reach else []
    steps = pairwise((edge, losses.cdf(edge)) for edge in edges)
    bins = [LossBin(low=a, high=b, probability=max(q - p, 0)) for (a, p), (b, q) in steps]
    return Breakdown(group_by=inputs.group_by, results=risk.results, distribution=bins)


def inputs_of(session: Session, context: Context, stored: StoredForecast) -> VarInputs:
    ids, revision = stored.version_ids, stored.answer["price_revision"]
    holding = pinned_holding(session, context.cache, ids, revision) if ids else None
    return VarInputs.from_dict(stored.question, holding)


def forecaster_of(
    session: Session, context: Context, original: VarAnswer, *, afresh: bool = False
) -> Forecaster:
    with firm_wide():  # A desk's own forecast may come from a model that it does not reach.
        fit = FitFacts.of(session, context, original.fit.id) if original.fit else None
    return Forecaster(
        session,
        context,
        fit or original.spec,
        original.price_revision,
        original.as_of,
        original.horizon_days,
        [one.confidence for one in original.results],
        afresh,
        exact=True,
    )


def _repeats(then: object, now: object) -> bool:
    """Figures that an answer did not have are no difference."""
    if isinstance(then, BaseModel):
        return all(_repeats(value, getattr(now, name)) for name, value in then)
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_repeats, then, now))
    return then is None or then == now


def _measure(
    session: Session, context: Context, original: VarAnswer, inputs: VarInputs, *, afresh: bool
) -> RiskResult:
    forecaster = forecaster_of(session, context, original, afresh=afresh)
    risk = measure(inputs, forecaster)
    return replace(risk, results=Fund(forecaster, risk, inputs.time_decay).results(inputs))
