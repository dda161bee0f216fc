"""Every table, for Alembic to compare with the migrations."""

from typing import Any

from service.platform.database.base import Table

METADATA = Table.metadata


def is_ours(name: str | None, kind: str, parents: Any) -> bool:
    """The job queue's tables belong to Procrastinate."""
    return not (kind == "table" and (name or "").startswith("procrastinate_"))
