from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from procrastinate.schema import SchemaManager
from sqlalchemy import text

from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import migrate
from service.platform.errors import StartupError
from service.schema import METADATA, is_ours


@pytest.fixture
def engine(database_url):
    opened = open_engine(conninfo_of(database_url))
    yield opened
    opened.dispose()


def test_the_migrations_build_the_tables_that_the_code_describes(engine):
    migrate(engine)
    with engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"include_name": is_ours})
        assert compare_metadata(context, METADATA) == []


def test_simultaneous_migrations_take_turns(engine):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(migrate, [engine] * 3))
    with engine.connect() as connection:
        assert connection.scalar(text("SELECT count(*) FROM alembic_version")) == 1


def test_a_newer_release_s_database_is_left_alone(engine):
    migrate(engine)
    with engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StartupError, match="newer release"):
        migrate(engine)


def test_procrastinate_has_no_migration_that_ours_do_not_cover():
    """When this fails, add the revision that 0001_job_queue.py describes."""
    newest = max(path.name for path in Path(SchemaManager.get_migrations_path()).glob("*.sql"))
    assert newest == "03.04.00_50_post_add_retry_failed_job_procedure.sql"


def test_a_connection_that_the_server_has_ended_is_replaced(engine, database_url):
    with engine.connect() as connection:
        first = connection.scalar(text("SELECT pg_backend_pid()"))
    with psycopg.connect(database_url) as other:
        other.execute("SELECT pg_terminate_backend(%s, 60000)", [first])
    with engine.connect() as connection:
        assert connection.scalar(text("SELECT pg_backend_pid()")) != first
