"""Splits and dividends. They are among a series' terms, so each change is a revision."""

import math
from collections.abc import Callable
from datetime import date

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import Document, Lock, lock
from service.platform.errors import NotFoundError, RequestError
from service.resources.prices.reading import find_versions, load, refuse_retired, require_series
from service.resources.prices.schemas import ActionAnswer, ActionInput
from service.resources.prices.terms import amend_terms
from varcore import PriceSeries
from varcore.notices import Notice

# In logs: how much larger an action may make its day's move before it looks mistaken.
_ROOM = 0.15

# Told of a split's symbol and date, in its transaction. The resources above this one add them.
SPLIT_FOLLOWERS: list[Callable[[Session, Cache, str, date], list[Notice]]] = []


def _answer(action: Document) -> ActionAnswer:
    kind = "split" if "split" in action else "dividend"
    return ActionAnswer(id=f"{action['date']}-{kind}", **action)


def list_actions(session: Session, symbol: str) -> list[ActionAnswer]:
    return [_answer(one) for one in require_series(session, symbol).actions or ()]


def add_action(
    session: Session, cache: Cache, symbol: str, sent: ActionInput
) -> tuple[ActionAnswer, list[Notice]]:
    lock(session, Lock.PRICES)
    added = _answer(sent.model_dump(mode="json", exclude_none=True))
    kept = [one for one in list_actions(session, symbol) if one.id != added.id]
    refuse_retired(heads := find_versions(session, [symbol]))
    series = load(session, cache, heads)[symbol]
    close = series.closes[max(int(series.dates.searchsorted(np.datetime64(sent.date))) - 1, 0)]
    if series.changes == "log" and sent.dividend and sent.dividend >= close:
        raise RequestError(
            f"a dividend of {sent.dividend:g} is not below the close of {symbol} before it, "
            f"{close:g}; send it for one share, in the unit of the price"
        )
    followed = _store(session, cache, symbol, [*kept, added], added)
    return added, _notices(symbol, series, sent) + followed


def withdraw_action(session: Session, cache: Cache, symbol: str, id: str) -> ActionAnswer:
    """A date serves for the id where it has one action."""
    lock(session, Lock.PRICES)
    actions = list_actions(session, symbol)
    if len(found := [one for one in actions if id in (one.id, str(one.date))]) != 1:
        raise NotFoundError(
            f"{symbol} has no action with the id {id!r}; see GET /v1/series/{symbol}/actions"
        )
    _store(session, cache, symbol, [one for one in actions if one not in found], found[0])
    return found[0]


def _store(
    session: Session, cache: Cache, symbol: str, actions: list[ActionAnswer], changed: ActionAnswer
) -> list[Notice]:
    ordered = sorted(actions, key=lambda one: one.id)
    documents = [one.model_dump(mode="json", exclude={"id"}, exclude_none=True) for one in ordered]
    amend_terms(session, cache, symbol, {"actions": documents or None})
    followers = SPLIT_FOLLOWERS if changed.split else ()
    return [one for follow in followers for one in follow(session, cache, symbol, changed.date)]


def _notices(symbol: str, series: PriceSeries, sent: ActionInput) -> list[Notice]:
    row = int(series.dates.searchsorted(np.datetime64(sent.date)))
    if not 0 < row < len(series.dates):
        return []
    before, after = series.closes[row - 1 : row + 1]
    adjusted = (after + (sent.dividend or 0)) * (sent.split or 1) / before
    if abs(math.log(adjusted)) < abs(math.log(after / before)) + _ROOM:
        return []
    message = (
        f"The closes of {symbol} go from {before:g} to {after:g} on {series.dates[row]}, so with "
        f"this action that day's return is {adjusted - 1:+.0%}. If the closes are already "
        f"adjusted, or the date or the ratio is wrong, withdraw it."
    )
    return [Notice("action_mismatch", message, "critical")]
