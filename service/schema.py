"""Every table, for Alembic to compare with the migrations."""

from importlib import import_module
from pathlib import Path
from typing import Any

from service.platform.database.base import Table

# Importing a module registers its tables. A resource keeps them in `tables.py`.
import_module("service.platform.web.idempotency")
for _path in sorted(Path(__file__).with_name("resources").glob("*/tables.py")):
    import_module(f"service.resources.{_path.parent.name}.tables")

METADATA = Table.metadata


def is_ours(name: str | None, kind: str, parents: Any) -> bool:
    """The job queue's tables belong to Procrastinate."""
    return not (kind == "table" and (name or "").startswith("procrastinate_"))
