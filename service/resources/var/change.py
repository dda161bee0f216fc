"""Why VaR changed between two stored answers.

One thing is changed at a time: first the market, then the positions, and last the model. So each
step's effect is measured on what the steps before it left, and the three add up to the whole.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import select, tuple_
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.errors import CurrencyError, NotFoundError, RequestError
from service.platform.web.fields import notice_answers
from service.resources.var.calculation import RiskResult, measure, measure_any
from service.resources.var.forecaster import FitFacts
from service.resources.var.inputs import VarInputs
from service.resources.var.replay import forecaster_of, inputs_of
from service.resources.var.schemas import LevelChange, RiskAnswer, VarAnswer, VarChange
from service.resources.var.tables import StoredForecast

_SYMBOLS_SHOWN = 10


def previous(session: Session, later: StoredForecast) -> StoredForecast:
    """The portfolio's official forecast before this one; from the same model, if there is one."""
    place = StoredForecast.as_of, StoredForecast.number
    found = later.portfolio_id and session.scalar(
        select(StoredForecast)
        .filter_by(portfolio_id=later.portfolio_id, official=True)
        .where(tuple_(*place) < (later.as_of, later.number))
        .order_by(StoredForecast.label != later.label, *(one.desc() for one in place))
        .limit(1)
    )
    if not found:
        raise NotFoundError(
            f"no official forecast of the same portfolio comes before {later.id}; name the answer "
            f"to compare with, as ?since=ID"
        )
    return found


def explain_change(
    session: Session, context: Context, earlier: StoredForecast, later: StoredForecast
) -> VarChange:
    then, now = (VarAnswer.model_validate(one.answer) for one in (earlier, later))
    levels = _shared_levels(then, now)
    old, new = (_attributed(inputs_of(session, context, one), levels) for one in (earlier, later))
    first, last = (
        replace(forecaster_of(session, context, one), confidences=levels) for one in (then, now)
    )
    # The later answer's revision pins only its own series, and the earlier book may have others.
    moved = replace(last, model=first.model, revision=max(first.revision, last.revision))
    if isinstance(first.model, FitFacts) and first.model.as_of > now.as_of:
        moved = replace(moved, model=then.spec)  # That fit would look ahead.
    start, end = measure(old, first), measure(new, last)
    market, of_market = measure_any(old, moved, then.spec)
    same_options = replace(new, time_decay=old.time_decay, format=old.format)
    both, of_positions = measure_any(
        same_options, replace(moved, revision=last.revision), then.spec
    )
    steps = (start, market, both, end)
    return VarChange(
        id=now.id,
        as_of=now.as_of,
        since=then.id,
        since_as_of=then.as_of,
        results=[_level(level, then, now, steps) for level in levels],
        warnings=notice_answers([*of_market, *of_positions]),
    )


def _shared_levels(then: VarAnswer, now: VarAnswer) -> tuple[float, ...]:
    if then.horizon_days != now.horizon_days:
        raise RequestError(
            f"the answers are over {then.horizon_days} and {now.horizon_days} days; compare two "
            f"with one horizon"
        )
    if then.currency and now.currency and then.currency != now.currency:
        raise CurrencyError(
            f"the answers are in {then.currency} and {now.currency}; compare two in one currency"
        )
    earlier = {one.confidence for one in then.results}
    if not (levels := tuple(one.confidence for one in now.results if one.confidence in earlier)):
        raise RequestError("the answers have no confidence in common; compare two that have")
    return levels


def _attributed(inputs: VarInputs, levels: tuple[float, ...]) -> VarInputs:
    return replace(
        inputs, confidence=levels, contributions=True, worst_scenarios=0, members=(), group_by=None
    )


def _level(
    confidence: float, then: VarAnswer, now: VarAnswer, steps: Sequence[RiskResult]
) -> LevelChange:
    def at_level(results: Sequence[RiskAnswer]) -> RiskAnswer:
        return next(one for one in results if one.confidence == confidence)

    before, after = at_level(then.results).var, at_level(now.results).var
    results = [at_level(step.results) for step in steps]
    parts = _parts(*(one.var for one in results))
    # What another release computes differently is a change of model too.
    parts["model"] += (after - results[-1].var) - (before - results[0].var)
    by_symbol: Mapping[str, list[float]] = defaultdict(lambda: [0.0] * len(steps))
    for place, result in enumerate(results):
        for one in result.contributions or ():
            by_symbol[one.symbol][place] = one.var
    symbols: list[Any] = [{"symbol": name, **_parts(*own)} for name, own in by_symbol.items()]
    symbols.sort(key=lambda one: -abs(one["total"]))
    return LevelChange(
        confidence=confidence,
        before=before,
        after=after,
        symbols=[one for one in symbols[:_SYMBOLS_SHOWN] if one["total"]],
        **parts | {"total": after - before},
    )


def _parts(start: float, market: float, both: float, end: float) -> dict[str, float]:
    return {
        "total": end - start,
        "market": market - start,
        "positions": both - market,
        "model": end - both,
    }
