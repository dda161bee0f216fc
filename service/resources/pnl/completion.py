"""The P&L that nobody sent: a parent's from its members, and hypothetical P&L from prices."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from service.platform.database.base import among
from service.platform.errors import RequestError
from service.resources.pnl.ledger import LedgerDay, read_ledger
from service.resources.pnl.markets import PositionHistory
from service.resources.pnl.pairing import REACH, Track
from service.resources.pnl.tables import PnlEntry
from service.resources.portfolios.holdings import Holding
from service.resources.portfolios.tables import Portfolio
from varcore import VarError
from varcore.notices import Notice, listed

_DAY = timedelta(days=1)


class _Amounts(NamedTuple):
    pnl: float
    hypothetical_pnl: float | None
    last_forecast: int


class _MissingError(Exception):
    """A member has no P&L for the day, or none that can be converted."""


def has_actual(session: Session, history: PositionHistory) -> bool:
    """Whether any P&L has been sent for the portfolio, or for one below it."""
    return bool(session.scalar(select(exists().where(among(PnlEntry.portfolio_id, history.ids)))))


def actual_days(
    session: Session,
    portfolio: Portfolio,
    history: PositionHistory,
    start: date = date.min,
    end: date = date.max,
) -> tuple[list[LedgerDay], list[Notice]]:
    """In order of date. A day that a parent was not sent is its members' sum, if all have one."""
    days = read_ledger(session, portfolio, start, end)
    below, sent, lacking = history.ids - {portfolio.id}, {day.date for day in days}, {}
    for day, entries in _of_members(session, below, start, end).items():
        if day in sent or day <= history.first_day:
            continue
        if not (holding := history.holding(day - _DAY)).members:
            continue
        try:
            days.append(LedgerDay(day, *_total(holding, entries, history, day), source="members"))
        except _MissingError as member:
            if any(head.portfolio_id in entries for head in history.tree(day - _DAY)):
                lacking[day] = f"{day} ({member})"
    message = (
        f"These days have no P&L, since a member's is missing: "
        f"{listed(lacking[day] for day in sorted(lacking, reverse=True))}. Send it, as 0 if its "
        f"market was shut, or send the parent's own."
    )
    days.sort(key=lambda day: day.date)
    return days, [Notice("member_pnl_missing", message)] if lacking else []


def _of_members(
    session: Session, ids: set[int], start: date, end: date
) -> dict[date, dict[int, _Amounts]]:
    found: dict[date, dict[int, _Amounts]] = defaultdict(dict)
    columns = (getattr(PnlEntry, name) for name in ("date", "portfolio_id", *_Amounts._fields))
    wanted = select(*columns).where(among(PnlEntry.portfolio_id, ids))
    wanted = wanted.where(PnlEntry.date.between(start, end)).order_by(PnlEntry.id)
    for day, member, pnl, hypothetical, last_forecast in session.execute(wanted) if ids else ():
        first = found[day].get(member)
        found[day][member] = _Amounts(
            pnl, hypothetical, first.last_forecast if first else last_forecast
        )
    return found


def _total(
    parent: Holding, entries: Mapping[int, _Amounts], history: PositionHistory, day: date
) -> _Amounts:
    parts = []
    for member, currency in zip(parent.members, parent.currencies, strict=True):
        if (own := entries.get(member.head.portfolio_id)) is None:
            if not member.members:
                raise _MissingError(member.head.name)
            own = _total(member, entries, history, day)
        try:
            parts.append((own, history.rate(currency, parent.book.currency, day)))
        except (RequestError, VarError):
            raise _MissingError(f"{member.head.name}, for want of an exchange rate") from None
    sent = [own.hypothetical_pnl * rate for own, rate in parts if own.hypothetical_pnl is not None]
    return _Amounts(
        math.fsum(own.pnl * rate for own, rate in parts),
        math.fsum(sent) if len(sent) == len(parts) else None,
        # The first P&L shows how the day went, so a later forecast is one of hindsight.
        min(own.last_forecast for own, _ in parts),
    )


def completed(days: Sequence[LedgerDay], history: PositionHistory) -> list[LedgerDay]:
    """With the hypothetical P&L that was not sent, wherever the prices give it."""

    def complete(day: LedgerDay) -> LedgerDay:
        if day.hypothetical_pnl is not None or (day.entries and not day.entries[-1].completed):
            return day
        pnl = history.final_pnl(day.date)
        return replace(day, hypothetical_pnl=pnl, hypothetical_computed=pnl is not None)

    return [complete(day) for day in days]


def hypothetical_days(
    tracks: Sequence[Track],
    history: PositionHistory,
    actual: Sequence[LedgerDay] = (),
    start: date = date.min,
    end: date = date.max,
) -> Iterator[LedgerDay]:
    """From the first forecast to the day after the last, with hypothetical P&L as their `pnl`."""
    if not tracks:
        return
    sent = {day.date: day.hypothetical_pnl for day in actual}
    day = max(min(track.first_as_of for track in tracks) + _DAY, start)
    last = max(track.last_as_of for track in tracks)
    while day <= min(last + REACH, end):
        if computed := (pnl := sent.get(day)) is None:
            pnl = history.final_pnl(day)
        if pnl is not None:
            in_time = max(track.last_in_time(day) for track in tracks)
            yield LedgerDay(day, pnl, pnl, in_time, (), "hypothetical", computed)
            if day > last:
                return
        day += _DAY
