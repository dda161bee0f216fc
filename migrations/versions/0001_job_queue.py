"""The job queue's schema, as the installed Procrastinate defines it.

The table comment records the last of Procrastinate's own migrations that this schema includes.
When a newer series is adopted, add a revision that runs its migration files after the recorded
one and updates the comment; on a new database it then has nothing to do.
"""

from pathlib import Path

from alembic import op
from procrastinate.schema import SchemaManager

revision = "0001"
down_revision = None


def upgrade() -> None:
    connection = op.get_bind()
    # Without parameters the driver leaves the SQL's percent signs alone.
    connection.exec_driver_sql(
        SchemaManager.get_schema(), execution_options={"no_parameters": True}
    )
    included = max(path.name for path in Path(SchemaManager.get_migrations_path()).glob("*.sql"))
    op.create_table_comment("procrastinate_jobs", included)
