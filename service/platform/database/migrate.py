"""Bringing the schema up to date."""

from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError, ProgrammingError

from service.platform.database.base import Lock, lock
from service.platform.database.failures import cause_of, is_temporary
from service.platform.database.sessions import NO_TIMEOUTS
from service.platform.errors import DatabaseUnavailableError, StartupError


def alembic_config() -> Config:
    package = Path(__file__).parents[2]
    # Inside the package in a wheel, beside it in a checkout.
    home = package if (package / "migrations").is_dir() else package.parent
    config = Config()
    config.set_main_option("script_location", str(home / "migrations").replace("%", "%%"))
    return config


def known_revisions() -> list[str]:
    """Oldest first."""
    scripts = ScriptDirectory.from_config(alembic_config()).walk_revisions()
    return [script.revision for script in scripts][::-1]


def revision_of(connection: Connection) -> str | None:
    return ",".join(MigrationContext.configure(connection).get_current_heads()) or None


def migrate(engine: Engine) -> None:
    """All or nothing, and safe when several processes start at once."""
    try:
        with engine.begin() as connection:
            # A backup holds the lock, and must not delay a start that has nothing to change.
            if revision_of(connection) != known_revisions()[-1]:
                connection.exec_driver_sql(NO_TIMEOUTS)
                lock(connection, Lock.MIGRATIONS)
                upgrade(connection, "head")
    except ProgrammingError as error:
        raise StartupError(
            f"cannot create the tables ({error.orig}); give varserve a database of its own, "
            f"owned by its user"
        ) from None
    except (DBAPIError, psycopg.Error) as error:
        if not is_temporary(error):
            raise
        raise DatabaseUnavailableError(
            f"cannot bring the tables up to date ({cause_of(error)}); start varserve once the "
            f"database takes writes"
        ) from None


def upgrade(connection: Connection, revision: str) -> None:
    """Within the caller's transaction, which holds `Lock.MIGRATIONS`."""
    config = alembic_config()
    config.attributes["connection"] = connection
    try:
        command.upgrade(config, revision)
    except CommandError as error:
        raise StartupError(
            f"the database was written by a newer release or another program ({error}); "
            f"upgrade varserve, or give it a database of its own"
        ) from None
