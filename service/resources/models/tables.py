from datetime import date, datetime

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Documents, Id, Table
from service.resources.access.desks import desk_key, desks_see
from service.resources.portfolios.tables import Portfolio


class Model(Table):
    """Either `symbols` is fixed, or each fit takes those that the portfolio then holds."""

    __tablename__ = "models"

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    spec: Mapped[Document]
    symbols: Mapped[list[str] | None]
    portfolio_id: Mapped[int | None] = mapped_column(ForeignKey(Portfolio.id))
    currency: Mapped[str | None]
    refit_every: Mapped[int | None]
    refit_error: Mapped[str | None]
    # Set if a desk's key made it.
    key: Mapped[str | None] = mapped_column(default=desk_key)
    retired: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[CreatedAt]


# A model of symbols is shared, unless a desk made it.
desks_see(
    Model,
    lambda reach: (
        Model.portfolio_id.in_(reach.ids)
        | (Model.portfolio_id.is_(None) & (Model.key.is_(None) | (Model.key == reach.key)))
    ),
)


class ModelFit(Table):
    """One estimation. Its sample is pinned when it is asked for, not when a worker takes it."""

    __tablename__ = "fits"
    __table_args__ = (Index(None, "model_id", "as_of", "id"),)

    id: Mapped[Id]
    model_id: Mapped[int] = mapped_column(ForeignKey(Model.id))
    status: Mapped[str]
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]

    symbols: Mapped[list[str]]
    currency: Mapped[str | None]
    exposures: Mapped[Document | None]
    # What the calendar goes by, and the factors that do not set it: see `samples.py`.
    sizes: Mapped[Document | None]
    start: Mapped[date]
    as_of: Mapped[date]
    price_revision: Mapped[int]
    sample_digest: Mapped[str]

    estimates: Mapped[Document | None] = mapped_column(deferred=True)
    warnings: Mapped[Documents]
    code_version: Mapped[str | None]
    created_at: Mapped[CreatedAt]
    finished_at: Mapped[datetime | None]
