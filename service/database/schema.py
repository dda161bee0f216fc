"""Every table, for Alembic to compare with the migrations."""

from typing import Any

import service.access.tables
import service.backtests.tables
import service.models.tables
import service.pnl.tables
import service.portfolios.tables
import service.prices.tables
import service.routine.tables
import service.var.tables
import service.web.idempotency  # noqa: F401
from service.database.base import Table

METADATA = Table.metadata


def is_ours(name: str | None, kind: str, parents: Any) -> bool:
    """The job queue's tables belong to Procrastinate."""
    return not (kind == "table" and (name or "").startswith("procrastinate_"))
