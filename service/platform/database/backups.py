"""Copying a database to an archive, and back."""

import io
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast
from zipfile import ZipFile

import psycopg
from psycopg.sql import SQL, Composable, Identifier
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from service.platform.database.archive import MANIFEST, Manifest, SavedTable, member
from service.platform.database.base import Lock, lock
from service.platform.database.engine import driver_of, has_pooler
from service.platform.database.failures import cause_of
from service.platform.database.history import begin_new_history
from service.platform.database.migrate import known_revisions, revision_of, upgrade
from service.platform.database.sessions import NO_TIMEOUTS
from service.platform.errors import StartupError
from service.platform.version import VERSION

_Driver = psycopg.Connection[Any]

# The queue's schema follows the installed Procrastinate rather than our revision, so only what
# defines a job is kept. One that was running comes back as waiting; periodic ones recur anyway.
_JOBS = "procrastinate_jobs"
_JOB_COLUMNS = ["queue_name", "task_name", "priority", "args", "attempts"]
_UNFINISHED_JOBS = SQL("WHERE status IN ('todo', 'doing') AND queueing_lock IS NULL ORDER BY id")

_SETTINGS = f"{NO_TIMEOUTS}; SET LOCAL client_encoding = 'UTF8'; SET LOCAL row_security = off"
_RELATIONS = """
    SELECT relname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE nspname = current_schema() AND relkind = %s AND relname <> 'alembic_version'
        AND NOT starts_with(relname, 'procrastinate_')
    ORDER BY relname
"""
_COLUMNS = """
    SELECT attname FROM pg_attribute
    WHERE attrelid = quote_ident(%s)::regclass AND attnum > 0 AND NOT attisdropped
        AND attgenerated = ''
    ORDER BY attnum
"""
_FOREIGN_KEYS = """
    SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint
    WHERE contype = 'f' AND conrelid = quote_ident(%s)::regclass
"""
_OTHER_CONNECTIONS = """
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid()
        AND application_name = current_setting('application_name')
"""
_BLOCK_BYTES = 2**20


def back_up(engine: Engine, archive: ZipFile) -> Manifest:
    """Every table as of one instant, while others go on writing."""
    snapshots = engine.execution_options(isolation_level="REPEATABLE READ")
    with (
        _explained("the backup failed"),
        _without_migrations(engine),
        _transaction(snapshots) as (connection, driver),
    ):
        revision, names = revision_of(connection), _relations(driver, "r")
        if revision is None or not any(_has_rows(driver, name) for name in names):
            raise StartupError(
                "this database holds no data of varserve; check --data-dir or VARSERVE_DATABASE_URL"
            )
        tables = {name: _save(driver, archive, name, _columns(driver, name)) for name in names}
        tables[_JOBS] = _save(driver, archive, _JOBS, _JOB_COLUMNS, _UNFINISHED_JOBS)
        # Sequences ignore snapshots, so these are at or past every saved row's number.
        last = SQL("SELECT last_value FROM {} WHERE is_called")
        sequences = {
            name: value
            for name in _relations(driver, "S")
            for (value,) in driver.execute(last.format(Identifier(name)))
        }
        ((taken_at,),) = driver.execute("SELECT now()")
    manifest = Manifest(
        release=VERSION, revision=revision, taken_at=taken_at, tables=tables, sequences=sequences
    )
    archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


def restore(engine: Engine, archive: ZipFile, manifest: Manifest) -> list[str]:
    """Build the backup's schema, fill it and migrate it, in one transaction.

    Returns the tables left out, which someone else had added to the database.
    """
    with _explained("the restore failed"):
        if not has_pooler(engine):  # A pooler's sessions do not show who is still there.
            _require_unused(engine)
        with _transaction(engine) as (connection, driver):
            lock(connection, Lock.MIGRATIONS)
            _require_empty(driver, revision_of(connection), manifest.revision)
            upgrade(connection, manifest.revision)
            ours = [name for name in (*_relations(driver, "r"), _JOBS) if name in manifest.tables]
            with _without_foreign_keys(driver, [name for name in ours if name != _JOBS]):
                for name in ours:
                    _load(driver, archive, name, manifest.tables[name])
            for name in manifest.sequences.keys() & _relations(driver, "S"):
                value = manifest.sequences[name]
                driver.execute("SELECT setval(quote_ident(%s), %s)", [name, value])
            for name in ours:
                driver.execute(SQL("ANALYZE {}").format(Identifier(name)))
            upgrade(connection, "head")
            begin_new_history(driver)
    return sorted(manifest.tables.keys() - ours)


@contextmanager
def _transaction(engine: Engine) -> Iterator[tuple[Connection, _Driver]]:
    with engine.begin() as connection:
        connection.exec_driver_sql(_SETTINGS)
        yield connection, driver_of(connection)


@contextmanager
def _without_migrations(engine: Engine) -> Iterator[None]:
    """From before a snapshot, which would not show a table that a migration had rewritten."""
    with _transaction(engine) as (_, driver):
        driver.execute("SELECT pg_advisory_xact_lock_shared(%s)", [int(Lock.MIGRATIONS)])
        yield


@contextmanager
def _explained(failure: str) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause: object = cause_of(error)
        if isinstance(cause, psycopg.errors.InsufficientPrivilege):
            cause = f"{cause.diag.message_primary}; connect as the database's owner"
        raise StartupError(f"{failure}: {cause}") from None


def _relations(driver: _Driver, kind: str) -> list[str]:
    return [name for (name,) in driver.execute(_RELATIONS, [kind])]


def _columns(driver: _Driver, table: str) -> list[str]:
    return [name for (name,) in driver.execute(_COLUMNS, [table])]


def _has_rows(driver: _Driver, table: str) -> bool:
    return driver.execute(SQL("SELECT 1 FROM {} LIMIT 1").format(Identifier(table))).rowcount > 0


def _listed(columns: list[str]) -> Composable:
    return SQL(", ").join(map(Identifier, columns))


def _save(
    driver: _Driver, archive: ZipFile, table: str, columns: list[str], which: SQL | None = None
) -> SavedTable:
    statement = SQL("COPY (SELECT {} FROM {} {}) TO STDOUT").format(
        _listed(columns), Identifier(table), which or SQL("")
    )
    entry = cast(io.RawIOBase, archive.open(member(table), "w", force_zip64=True))
    with io.BufferedWriter(entry, _BLOCK_BYTES) as file, driver.cursor() as cursor:
        with cursor.copy(statement) as copy:
            for row in copy:
                file.write(row)
        return SavedTable(columns=columns, rows=cursor.rowcount)


def _load(driver: _Driver, archive: ZipFile, table: str, saved: SavedTable) -> None:
    statement = SQL("COPY {} ({}) FROM STDIN").format(Identifier(table), _listed(saved.columns))
    with archive.open(member(table)) as file, driver.cursor() as cursor:
        with cursor.copy(statement) as copy:
            while block := file.read(_BLOCK_BYTES):
                copy.write(block)
        if cursor.rowcount != saved.rows:
            raise StartupError(
                f"the backup has {cursor.rowcount} rows of {table} and should have {saved.rows}; "
                f"use another copy"
            )


def _require_unused(engine: Engine) -> None:
    """A service that is running on it may be about to store data of its own."""
    deadline = time.monotonic() + 3  # A connection is listed for a moment after it closes.
    while True:
        with _transaction(engine) as (_, driver):
            ((others,),) = driver.execute(_OTHER_CONNECTIONS)
        if not others:
            return
        if time.monotonic() > deadline:
            raise StartupError(
                "varserve is running on this database; restore into a new one, or stop it first"
            )
        time.sleep(0.1)


def _require_empty(driver: _Driver, present: str | None, wanted: str) -> None:
    cure = "restore into a new database or data directory"
    for name in _relations(driver, "r"):
        driver.execute(SQL("LOCK TABLE {} IN EXCLUSIVE MODE").format(Identifier(name)))
        if _has_rows(driver, name):
            raise StartupError(f"this database already holds data, in the table {name}; {cure}")
    revisions = known_revisions()
    if present is not None and present not in revisions[: revisions.index(wanted) + 1]:
        raise StartupError(f"this database has the tables of a later release; {cure}")


@contextmanager
def _without_foreign_keys(driver: _Driver, tables: list[str]) -> Iterator[None]:
    """Tables then load in any order, and each key is checked once, when it is put back."""
    keys = [
        (Identifier(table), Identifier(name), SQL(definition))
        for table in tables
        for name, definition in driver.execute(_FOREIGN_KEYS, [table])
    ]
    for table, name, _ in keys:
        driver.execute(SQL("ALTER TABLE {} DROP CONSTRAINT {}").format(table, name))
    yield
    for key in keys:
        driver.execute(SQL("ALTER TABLE {} ADD CONSTRAINT {} {}").format(*key))
