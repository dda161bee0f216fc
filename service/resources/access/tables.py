from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Id, Table


class ApiKey(Table):
    """Never deleted: answers name their key, and revoking the last must not open the service."""

    __tablename__ = "api_keys"

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    scope: Mapped[str]
    # Null reaches every portfolio.
    portfolios: Mapped[list[str] | None]
    digest: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[CreatedAt]
    revoked_at: Mapped[datetime | None]
