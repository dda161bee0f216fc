from datetime import datetime
from uuid import UUID

from sqlalchemy import ForeignKey, Index, func
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Documents, Id, Table
from service.resources.access.desks import desks_see


class Event(Table):
    """Never changed, but for `position`: its place in the list, given after it has committed."""

    __tablename__ = "events"
    __table_args__ = (Index(None, "number", postgresql_where="position IS NULL"),)

    number: Mapped[Id]
    position: Mapped[int | None] = mapped_column(unique=True)
    id: Mapped[UUID]
    type: Mapped[str]
    data: Mapped[Document]
    # Whose it is: the portfolio's, or without one the key's that asked for the work.
    portfolio: Mapped[str | None]
    key: Mapped[str | None]
    created_at: Mapped[CreatedAt]


desks_see(
    Event,
    lambda reach: (
        Event.portfolio.in_(reach.names) | (Event.portfolio.is_(None) & (Event.key == reach.key))
    ),
)


class Webhook(Table):
    __tablename__ = "webhooks"

    number: Mapped[Id]
    id: Mapped[UUID] = mapped_column(unique=True)
    url: Mapped[str]
    types: Mapped[list[str] | None]
    # Signing needs the secret itself, so unlike an API key it cannot be stored as a digest.
    secret: Mapped[str]
    key: Mapped[str | None]
    # Nobody else sends to it before this time: a worker is at it, or the receiver is in trouble.
    held_until: Mapped[datetime] = mapped_column(server_default=func.now())
    failures: Mapped[int] = mapped_column(default=0)
    created_at: Mapped[CreatedAt]


class Delivery(Table):
    """The job of getting one event to one webhook, with the log of its latest attempts."""

    __tablename__ = "deliveries"
    __table_args__ = (
        Index(None, "webhook_number", "next_attempt_at", postgresql_where="status = 'pending'"),
    )

    webhook_number: Mapped[int] = mapped_column(
        ForeignKey(Webhook.number, ondelete="CASCADE"), primary_key=True
    )
    position: Mapped[int] = mapped_column(ForeignKey(Event.position), primary_key=True)
    status: Mapped[str] = mapped_column(server_default="pending")
    attempts: Mapped[int] = mapped_column(server_default="0")
    log: Mapped[Documents] = mapped_column(server_default="[]")
    next_attempt_at: Mapped[datetime | None] = mapped_column(
        server_default=func.statement_timestamp()
    )
