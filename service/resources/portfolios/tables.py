from datetime import date

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Documents, Id, Table


class Portfolio(Table):
    __tablename__ = "portfolios"

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    limits: Mapped[Documents] = mapped_column(default=list)
    retired: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[CreatedAt]


class PortfolioVersion(Table):
    """Held from the close of `effective` on; null is all history. Never changed once stored."""

    __tablename__ = "portfolio_versions"

    id: Mapped[Id]
    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), index=True)
    effective: Mapped[date | None]
    # False where the caller gave no date and so meant "from now on".
    dated_by_caller: Mapped[bool]
    positions: Mapped[Documents]
    portfolio_value: Mapped[float | None]
    currency: Mapped[str | None]
    created_at: Mapped[CreatedAt]
