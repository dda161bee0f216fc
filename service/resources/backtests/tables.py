import datetime
from uuid import UUID

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Documents, Id, Table
from service.resources.access.desks import desk_key, desks_see


class Backtest(Table):
    """Its inputs are pinned when it is asked for: the positions here, the prices by revision."""

    __tablename__ = "backtests"

    number: Mapped[Id]
    id: Mapped[UUID] = mapped_column(unique=True)
    status: Mapped[str]
    error: Mapped[str | None]

    labels: Mapped[list[str]]
    specs: Mapped[Documents]
    portfolio: Mapped[str | None]
    # Set if a desk's key asked for it.
    key: Mapped[str | None] = mapped_column(default=desk_key)
    currency: Mapped[str | None]
    books: Mapped[Documents] = mapped_column(deferred=True)
    confidence: Mapped[list[float]]
    start: Mapped[datetime.date]
    end: Mapped[datetime.date]
    refit_every: Mapped[int | None]
    horizon_days: Mapped[int | None]
    time_decay: Mapped[bool | None]
    price_revision: Mapped[int]
    # From aligning the prices: the `label`, `code` and `message` of each.
    warnings: Mapped[Documents]

    # Of the final step, which turns the days into `results` and `comparison`.
    attempts: Mapped[int] = mapped_column(default=0)
    results: Mapped[Documents | None] = mapped_column(deferred=True)
    comparison: Mapped[Document | None] = mapped_column(deferred=True)
    code_version: Mapped[str]
    created_at: Mapped[CreatedAt]
    started_at: Mapped[datetime.datetime | None]
    finished_at: Mapped[datetime.datetime | None]


desks_see(
    Backtest,
    lambda reach: (
        Backtest.portfolio.in_(reach.names)
        | (Backtest.portfolio.is_(None) & (Backtest.key == reach.key))
    ),
)


class BacktestChunk(Table):
    """A few seconds of one spec's days, over which the book keeps the same symbols."""

    __tablename__ = "backtest_chunks"

    backtest_number: Mapped[int] = mapped_column(ForeignKey(Backtest.number), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    spec_index: Mapped[int]
    # When those symbols were taken up, and the P&L date that the refit schedule counts from.
    held_from: Mapped[datetime.date]
    anchor: Mapped[datetime.date]
    first: Mapped[datetime.date]
    last: Mapped[datetime.date]
    days: Mapped[int]
    attempts: Mapped[int] = mapped_column(default=0)
    done: Mapped[bool] = mapped_column(default=False)


class BacktestRow(Table):
    __tablename__ = "backtest_days"

    backtest_number: Mapped[int] = mapped_column(ForeignKey(Backtest.number), primary_key=True)
    spec_index: Mapped[int] = mapped_column(primary_key=True)
    date: Mapped[datetime.date] = mapped_column(primary_key=True)
    as_of: Mapped[datetime.date]
    fitted_on: Mapped[datetime.date]
    pnl: Mapped[float]
    forecasts: Mapped[Documents]
    probability: Mapped[float | None]
    variance: Mapped[float | None]
    gross_value: Mapped[float | None]
    warnings: Mapped[Documents]
    # Over several days `date` is the first, and this has the `end`, `first_pnl` and `first_var`.
    period: Mapped[Document | None]

    @property
    def end(self) -> datetime.date:
        return datetime.date.fromisoformat(self.period["end"]) if self.period else self.date
