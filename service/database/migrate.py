"""Bringing the schema up to date."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Engine
from sqlalchemy.exc import ProgrammingError

from service.database.base import Lock, lock
from service.errors import StartupError


def alembic_config() -> Config:
    package = Path(__file__).parents[1]
    # Inside the package in a wheel, beside it in a checkout.
    home = package if (package / "migrations").is_dir() else package.parent
    config = Config()
    config.set_main_option("script_location", str(home / "migrations").replace("%", "%%"))
    return config


def migrate(engine: Engine) -> None:
    """All or nothing, and safe when several processes start at once."""
    config = alembic_config()
    with engine.begin() as connection:
        lock(connection, Lock.MIGRATIONS)
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise StartupError(
                f"the database was written by a newer release or another program ({error}); "
                f"upgrade varserve, or give it a database of its own"
            ) from None
        except ProgrammingError as error:
            raise StartupError(
                f"cannot create the tables ({error.orig}); give varserve a database of its own, "
                f"owned by its user"
            ) from None
