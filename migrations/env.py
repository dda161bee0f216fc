"""Run by Alembic: from the service on its own connection, or by hand on VARSERVE_DATABASE_URL."""

import os

from alembic import context
from sqlalchemy import Connection

from service.database.engine import conninfo_of, open_engine
from service.database.schema import METADATA, is_ours


def run(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=METADATA, include_name=is_ours)
    context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with open_engine(conninfo_of(os.environ["VARSERVE_DATABASE_URL"])).begin() as own:
        run(own)
