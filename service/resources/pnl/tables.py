import datetime

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Id, Table
from service.resources.portfolios.tables import Portfolio


class PnlEntry(Table):
    """Only ever added: a day's last entry is its P&L, and its first fixes its forecasts."""

    __tablename__ = "pnl_entries"
    __table_args__ = (Index(None, "portfolio_id", "date"),)

    id: Mapped[Id]
    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id))
    date: Mapped[datetime.date]
    pnl: Mapped[float]
    hypothetical_pnl: Mapped[float | None]
    # The portfolio's official forecasts up to this number were stored before the entry arrived.
    last_forecast: Mapped[int]
    # Null on entries from before a missing hypothetical P&L was computed: their reports stand.
    completed: Mapped[bool | None]
    created_at: Mapped[CreatedAt]


class BacktestReview(Table):
    """What events have told of a running backtest so far."""

    __tablename__ = "backtest_reviews"

    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), primary_key=True)
    # Whether it was judged on actual P&L, rather than hypothetical.
    actual: Mapped[bool | None]
    # By source and level: for each day whether it was an exception, and the zone.
    verdicts: Mapped[Document]
    zones: Mapped[Document]
