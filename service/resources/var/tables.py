from datetime import date
from uuid import UUID

from sqlalchemy import JSON, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Documents, Id, Table
from service.resources.access.desks import desks_see
from service.resources.models.tables import ModelFit
from service.resources.portfolios.tables import Portfolio, PortfolioVersion


class StoredForecast(Table):
    """An answer as it was given, with what it was computed from. `number` orders them."""

    __tablename__ = "forecasts"
    __table_args__ = (
        Index(
            None, "portfolio_id", "official", "as_of", postgresql_where="portfolio_id IS NOT NULL"
        ),
        Index(None, "created_at", postgresql_where="NOT official"),
    )

    number: Mapped[Id]
    id: Mapped[UUID] = mapped_column(unique=True)
    as_of: Mapped[date]
    # The named model where there is a fit, and otherwise the spec's label.
    label: Mapped[str]
    fit_id: Mapped[int | None] = mapped_column(ForeignKey(ModelFit.id))
    portfolio_id: Mapped[int | None] = mapped_column(ForeignKey(Portfolio.id))
    portfolio_version_id: Mapped[int | None] = mapped_column(ForeignKey(PortfolioVersion.id))
    # For a parent, the versions of all the portfolios below it.
    member_version_ids: Mapped[list[int] | None] = mapped_column(JSON(none_as_null=True))
    # A `VarInputs`, without the book where the portfolio's version has it.
    question: Mapped[Document] = mapped_column(deferred=True)
    official: Mapped[bool]
    # The part of the answer that the running backtest reads.
    calendar: Mapped[str]
    levels: Mapped[Documents]
    variance: Mapped[float]
    gross_value: Mapped[float]
    # Whether the book already had prices after `as_of`.
    hindsight: Mapped[bool | None]
    answer: Mapped[Document]
    created_at: Mapped[CreatedAt]

    @property
    def version_ids(self) -> tuple[int, ...]:
        own = self.portfolio_version_id
        return (own, *(self.member_version_ids or ())) if own else ()


desks_see(
    StoredForecast,
    lambda reach: (
        StoredForecast.portfolio_id.in_(reach.ids)
        | (
            StoredForecast.portfolio_id.is_(None)
            & (StoredForecast.answer["key"].as_string() == reach.key)
        )
    ),
)
