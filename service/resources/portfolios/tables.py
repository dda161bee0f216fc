import datetime
from datetime import date

from sqlalchemy import ForeignKey, Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Documents, Id, Table
from service.resources.access.desks import desks_see


class Portfolio(Table):
    __tablename__ = "portfolios"

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    limits: Mapped[Documents] = mapped_column(default=list)
    benchmark: Mapped[str | None]
    retired: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[CreatedAt]


desks_see(Portfolio, lambda reach: Portfolio.name.in_(reach.names))


class PortfolioVersion(Table):
    """Held from the close of `effective` on; null is all history. Never changed once stored."""

    __tablename__ = "portfolio_versions"
    # Each fill adds a version, so finding the one in force must not sort them all.
    __table_args__ = (
        Index(
            "portfolio_versions_in_force_idx",
            "portfolio_id",
            text("COALESCE(effective, '0001-01-01'::date)"),
            "id",
        ),
    )

    id: Mapped[Id]
    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), index=True)
    effective: Mapped[date | None]
    # False where the caller gave no date and so meant "from now on".
    dated_by_caller: Mapped[bool]
    positions: Mapped[Documents]
    portfolio_value: Mapped[float | None]
    currency: Mapped[str | None]
    # A parent has these names, and no positions of its own.
    members: Mapped[list[str] | None]
    # True where it is the version before it plus fills; null where all positions were sent.
    from_trades: Mapped[bool | None]
    # Without an `effective`, the day in whose shares its quantities are.
    counted_on: Mapped[date | None]
    created_at: Mapped[CreatedAt]


class Nav(Table):
    """A net asset value, dated as a version is. One of null ends the one before it."""

    __tablename__ = "navs"
    __table_args__ = (Index(None, "portfolio_id", "effective", "id"),)

    id: Mapped[Id]
    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id))
    effective: Mapped[date]
    dated_by_caller: Mapped[bool]
    nav: Mapped[float | None]
    key: Mapped[str | None]
    created_at: Mapped[CreatedAt]


class Membership(Table):
    """An index of the versions' members. It is `ongoing` if the parent's newest version has it."""

    __tablename__ = "memberships"

    parent_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), primary_key=True)
    member_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), primary_key=True, index=True)
    ongoing: Mapped[bool]


class Trade(Table):
    """A fill as it was `sent`, and the `position` that it added from the close of `date`."""

    __tablename__ = "trades"
    __table_args__ = (UniqueConstraint("portfolio_id", "id"), Index(None, "portfolio_id", "date"))

    number: Mapped[Id]
    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id))
    id: Mapped[str]
    date: Mapped[datetime.date]
    sent: Mapped[Document]
    position: Mapped[Document]
    key: Mapped[str | None]
    created_at: Mapped[CreatedAt]


class LimitChange(Table):
    __tablename__ = "limit_changes"

    id: Mapped[Id]
    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), index=True)
    before: Mapped[Documents]
    after: Mapped[Documents]
    key: Mapped[str | None]
    created_at: Mapped[CreatedAt]


class LimitCheck(Table):
    """The latest use of a horizon's limits under one model, from which events tell the changes."""

    __tablename__ = "limit_checks"

    portfolio_id: Mapped[int] = mapped_column(ForeignKey(Portfolio.id), primary_key=True)
    label: Mapped[str] = mapped_column(primary_key=True)
    horizon_days: Mapped[int] = mapped_column(primary_key=True)
    as_of: Mapped[date]
    uses: Mapped[Documents]
