"""`varserve backup` and `varserve restore`."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from service.cli.common import Commands, add_data_dir, database, read_settings
from service.platform.errors import StartupError
from service.platform.processes.environment import default_data_dir

if TYPE_CHECKING:
    from sqlalchemy import Engine


def add_commands(commands: Commands) -> None:
    backup = commands.add_parser("backup", help="copy the database to a new file, even in use")
    restore = commands.add_parser("restore", help="fill an empty database from a backup")
    for parser, command in ((backup, _backup), (restore, _restore)):
        parser.add_argument("file", type=Path, metavar="FILE")
        add_data_dir(parser)
        parser.set_defaults(command=command)


def _data_dir(arguments: argparse.Namespace) -> Path | None:
    """None for an external database."""
    return None if read_settings().database_url else arguments.data_dir or default_data_dir()


@contextmanager
def _engine(arguments: argparse.Namespace) -> Iterator["Engine"]:
    from service.platform.database.engine import open_engine

    # Unwind as for Ctrl-C, leaving no partial file.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with database(arguments) as conninfo:
        engine = open_engine(conninfo)
        try:
            yield engine
        finally:
            engine.dispose()


def _backup(arguments: argparse.Namespace) -> None:
    from service.platform.database.archive import new_archive, require_free
    from service.platform.database.backups import back_up
    from service.platform.database.embedded import has_database

    require_free(arguments.file)
    if (data_dir := _data_dir(arguments)) and not has_database(data_dir):
        raise StartupError(
            f"there is no database in {data_dir}; give the service's --data-dir, or set "
            f"VARSERVE_DATABASE_URL"
        )
    with _engine(arguments) as engine, new_archive(arguments.file) as archive:
        back_up(engine, archive)
    source = data_dir or "the external database"
    print(f"Backed up {source} to {arguments.file}.")


def _restore(arguments: argparse.Namespace) -> None:
    from service.platform.database.archive import checked_archive
    from service.platform.database.backups import restore
    from service.platform.database.migrate import known_revisions

    with (
        checked_archive(arguments.file, known_revisions()) as (archive, manifest),
        _engine(arguments) as engine,
    ):
        left_out = restore(engine, archive, manifest)
    for table in left_out:
        del manifest.tables[table]
        print(f"Left out the table {table}, which is not varserve's.", file=sys.stderr)
    print(
        f"Restored the data as of {manifest.taken_at:%Y-%m-%d %H:%M:%S %Z} to "
        f"{_data_dir(arguments) or 'the external database'}."
    )
