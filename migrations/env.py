"""Run by Alembic: from the service on its own connection, or by hand on VARSERVE_DATABASE_URL."""

import os

from alembic import context

from service.platform.database.engine import conninfo_of, open_engine

if given := context.config.attributes.get("connection"):
    context.configure(connection=given)
    context.run_migrations()
else:
    # Only autogenerate needs the tables, and importing them loads the compiled models.
    from service.schema import METADATA, is_ours

    with open_engine(conninfo_of(os.environ["VARSERVE_DATABASE_URL"])).begin() as own:
        context.configure(connection=own, target_metadata=METADATA, include_name=is_ours)
        context.run_migrations()
