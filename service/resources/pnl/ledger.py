"""Storing and reading a portfolio's P&L."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Protocol

from sqlalchemy import func, insert, select
from sqlalchemy.orm import Session

from service.resources.pnl.schemas import Change, PnlSource
from service.resources.pnl.tables import PnlEntry
from service.resources.portfolios.tables import Portfolio
from service.resources.var.tables import StoredForecast


class Submission(Protocol):
    @property
    def date(self) -> date: ...

    @property
    def pnl(self) -> float: ...

    @property
    def hypothetical_pnl(self) -> float | None: ...


@dataclass(frozen=True)
class LedgerDay:
    """`last_forecast` is the number of the last forecast that came before the P&L was known.

    `entries` are those sent for the portfolio itself, oldest first.
    """

    date: date
    pnl: float
    hypothetical_pnl: float | None
    last_forecast: int
    entries: tuple[PnlEntry, ...] = ()
    source: PnlSource = "sent"
    hypothetical_computed: bool = False

    @staticmethod
    def of(entries: tuple[PnlEntry, ...]) -> "LedgerDay":
        """The first entry fixes the forecast, so that a correction cannot bring in a better one."""
        first, last = entries[0], entries[-1]
        return LedgerDay(last.date, last.pnl, last.hypothetical_pnl, first.last_forecast, entries)


def read_ledger(
    session: Session, portfolio: Portfolio, start: date = date.min, end: date = date.max
) -> list[LedgerDay]:
    entries = session.scalars(
        select(PnlEntry)
        .where(PnlEntry.portfolio_id == portfolio.id, PnlEntry.date.between(start, end))
        .order_by(PnlEntry.date, PnlEntry.id)
    )
    return [LedgerDay.of(tuple(own)) for _, own in groupby(entries, lambda one: one.date)]


def record(
    session: Session, portfolio: Portfolio, days: Sequence[Submission]
) -> dict[date, Change]:
    """Add what is new or different. The caller holds the portfolio's row for update."""
    dates = [day.date for day in days]
    known = {day.date: day for day in read_ledger(session, portfolio, min(dates), max(dates))}
    last_forecast = session.scalar(select(func.max(StoredForecast.number)))
    changes: dict[date, Change] = {}
    rows = []
    for day in days:
        before, hypothetical = known.get(day.date), day.hypothetical_pnl
        if before and hypothetical is None:
            hypothetical = before.hypothetical_pnl
        if before and (before.pnl, before.hypothetical_pnl) == (day.pnl, hypothetical):
            changes[day.date] = "unchanged"
            continue
        changes[day.date] = "revised" if before else "added"
        rows.append({"date": day.date, "pnl": day.pnl, "hypothetical_pnl": hypothetical})
    if rows:
        shared = insert(PnlEntry).values(
            portfolio_id=portfolio.id, last_forecast=last_forecast or 0, completed=True
        )
        session.connection().execute(shared, rows)
    return changes
