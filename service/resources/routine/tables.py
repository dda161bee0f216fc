from datetime import date

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Documents, Id, Table
from service.resources.models.tables import Model
from service.resources.portfolios.tables import Portfolio


class Enrolment(Table):
    """A portfolio's standing order for forecasts, from either a named model or a spec."""

    __tablename__ = "enrolments"

    id: Mapped[Id]
    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), index=True)
    label: Mapped[str]
    model_id: Mapped[int | None] = mapped_column(ForeignKey(Model.id))
    spec: Mapped[Document | None]
    confidence: Mapped[list[float]]
    start: Mapped[date]
    # Of whoever enrolled it, for its answers to record.
    key: Mapped[str | None]

    last_as_of: Mapped[date | None]
    # The last forecast's figures, to tell whether a change since then matters.
    last_levels: Mapped[Documents | None]
    # What the last run worked from. While that stands, there is nothing to do.
    last_state: Mapped[str | None]
    error: Mapped[str | None]
    missed: Mapped[str | None]
    created_at: Mapped[CreatedAt]
