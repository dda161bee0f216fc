"""`varserve backup` and `varserve restore`."""

import json
import shutil
import stat
import zipfile
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from psycopg.conninfo import make_conninfo

from service.platform.database import migrate
from service.platform.database.archive import MANIFEST, checked_archive, member, new_archive
from service.platform.database.backups import back_up, restore
from service.platform.database.embedded import running_postgres
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.errors import StartupError
from tests.service.calls import (
    ask,
    by_value,
    finished,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    real_closes,
    refused,
    submit,
    upload,
)
from tests.service.locking import holding, no_writes_to, query, until_blocked
from tests.service.servers import PATIENCE, Process, Server

TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
# Every character that the format of COPY must escape.
AWKWARD = 'tab\t line\n back\\slash \\N "é€"\r\n\\.\n'


def run(*arguments, code=0, **settings):
    with Process(*arguments, **settings) as command:
        assert command.process.wait(PATIENCE) == code, command.output
        assert "Traceback" not in command.output
        return command.output


@contextmanager
def engine_on(url):
    engine = open_engine(conninfo_of(url))
    try:
        yield engine
    finally:
        engine.dispose()


def restore_here(file, url):
    with checked_archive(file, migrate.known_revisions()) as opened, engine_on(url) as engine:
        return restore(engine, *opened)


def contents(url):
    ours = [name for name in query(url, TABLES) if not name.startswith("procrastinate_")]
    return {name: sorted(query(url, f"SELECT t::text FROM {name} t")) for name in ours}


def rewritten(file, to, changes):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(to, "w") as new:
        for name in old.namelist():
            new.writestr(name, changes.get(name, lambda same: same)(old.read(name)))
    return to


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A backup taken beside a running job and an upload, and what the service held before."""
    home = tmp_path_factory.mktemp("source")
    file, closes = home / "backup.zip", real_closes(320)
    with Server("--data-dir", home / "data") as server:
        api, url = server.client, running_postgres(home / "data")
        key = run("keys", "create", "desk", "--scope", "admin", "--data-dir", home / "data")
        api.headers["Authorization"] = f"Bearer {key.split()[-1]}"
        upload(api, closes[:-4])
        book = put_portfolio(api, by_value(closes))
        model = fit_model(api, spec="fhs", portfolio=book)["name"]
        for day in closes.index[-4:-1]:
            answer = ask(api, portfolio=book, model=model)
            upload(api, closes.loc[[day]])
            submit(api, book, {day: -1234.56})
        upload(api, closes[-10:-5] * 1.01)
        query(url, "UPDATE models SET refit_error = %s", AWKWARD)
        paths = [f"/v1/var/{answer['id']}", f"/v1/models/{model}", "/v1/series"]
        paths += [f"/v1/portfolios/{book}/{part}" for part in ("backtest", "forecasts")]
        seen = {path: ok(api.get(path)) for path in paths}
        request = {"portfolio": book, "specs": ["hs", "fhs"], "start": closes.index[-10]}
        with no_writes_to(url, "backtest_days"):
            accepted = api.post("/v1/backtests", json=request)
            until_blocked(url)
            stored = contents(url)
            # This table is copied before those of prices.
            with holding(url, "LOCK TABLE pnl_entries"):
                backup = Process("backup", file, "--data-dir", home / "data")
                until_blocked(url, 2)
                upload(api, closes[-1:])
            assert backup.process.wait(PATIENCE) == 0, backup.output
        results = finished(api, accepted)["results"]
    return SimpleNamespace(
        file=file,
        headers=api.headers,
        closes=closes,
        book=book,
        model=model,
        answer=answer,
        seen=seen,
        stored=stored,
        accepted=accepted,
        results=results,
    )


def test_a_backup_is_private_and_holds_every_row_of_one_instant(source, database_url):
    assert stat.S_IMODE(source.file.stat().st_mode) == 0o600
    assert sorted(path.name for path in source.file.parent.iterdir()) == ["backup.zip", "data"]
    assert restore_here(source.file, database_url) == []
    assert contents(database_url) == source.stored


def test_the_service_carries_on_after_a_move_to_another_owner_s_postgres(
    source, postgres, tmp_path
):
    name = fresh("bank")
    query(postgres, f"CREATE ROLE {name} LOGIN")
    query(postgres, f"CREATE DATABASE {name} OWNER {name}")
    url = make_conninfo(postgres, user=name, dbname=name)
    run("restore", source.file, "--data-dir", tmp_path / "embedded")
    run("backup", tmp_path / "again", "--data-dir", tmp_path / "embedded")
    assert "external" in run("restore", tmp_path / "again", database_url=url)

    with Server(database_url=url) as server:
        api = server.client
        refused(api.get("/v1/series"), 401)
        api.headers["Authorization"] = source.headers["Authorization"]
        assert {path: ok(api.get(path)) for path in source.seen} == source.seen
        assert finished(api, source.accepted)["results"] == source.results

        added = upload(api, source.closes[-1:])["series"]
        assert [one["added"] for one in added] == [1, 1]
        submit(api, source.book, {source.closes.index[-1]: 1.0})
        later = ask(api, portfolio=source.book, model=source.model)
        assert later["price_revision"] > source.answer["price_revision"]
        upload(api, other := real_closes(300))
        fit_model(api, spec="hs", portfolio=put_portfolio(api, by_value(other)))
        assert ok(api.post(f"/v1/var/{source.answer['id']}/replay"))["identical"]

        assert "running" in run("restore", source.file, code=1, database_url=url)


def test_a_backup_replaces_no_file_and_needs_a_database(source, tmp_path):
    before = source.file.read_bytes()
    assert "exists" in run("backup", source.file, "--data-dir", tmp_path, code=1)
    assert source.file.read_bytes() == before
    assert "no database" in run("backup", tmp_path / "b", "--data-dir", tmp_path / "typo", code=1)
    assert list(tmp_path.iterdir()) == []

    with pytest.raises(StartupError, match="exists"), new_archive(tmp_path / "raced"):
        (tmp_path / "raced").write_text("another's")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["another's"]


def test_an_empty_database_is_not_backed_up(database_url, tmp_path):
    with engine_on(database_url) as engine:
        for _ in ("without tables", "with tables"):
            with pytest.raises(StartupError, match="no data"), new_archive(tmp_path / "b") as file:
                back_up(engine, file)
            migrate.migrate(engine)
    assert list(tmp_path.iterdir()) == []


def test_only_a_database_without_data_is_restored_into(source, database_url):
    with engine_on(database_url) as engine:
        migrate.migrate(engine)
    restore_here(source.file, database_url)
    with pytest.raises(StartupError, match="already holds data"):
        restore_here(source.file, database_url)
    assert contents(database_url) == source.stored


def test_a_damaged_foreign_or_newer_file_is_refused(source, database_url, tmp_path):
    whole, bad = source.file.read_bytes(), tmp_path / "bad"
    with closing(zipfile.ZipFile(source.file)) as archive:
        inside = archive.getinfo(member("price_batches")).header_offset + 500
    flipped = whole[:inside] + bytes([whole[inside] ^ 1]) + whole[inside + 1 :]
    empty_zip = b"PK\x05\x06" + bytes(18)
    for content in (b"", whole[: len(whole) // 2], whole[:-1], flipped, b"date,close\n", empty_zip):
        bad.write_bytes(content)
        with pytest.raises(StartupError, match="truncated, damaged or not"):
            restore_here(bad, database_url)
    for change in ({"revision": "9999"}, {"format": 2}):
        rewritten(source.file, bad, {MANIFEST: lambda m, c=change: json.dumps(json.loads(m) | c)})
        with pytest.raises(StartupError, match="newer release"):
            restore_here(bad, database_url)
    assert query(database_url, TABLES) == []
    assert "newer" in run("restore", bad, "--data-dir", tmp_path / "data", code=1)
    assert not (tmp_path / "data").exists()


def test_a_restore_that_fails_at_its_last_table_leaves_nothing(source, database_url, tmp_path):
    for spoil, message in ((lambda rows: rows + b"x\n", "restore failed"), (lambda _: b"", "rows")):
        bad = rewritten(source.file, tmp_path / "bad", {member("procrastinate_jobs"): spoil})
        with pytest.raises(StartupError, match=message):
            restore_here(bad, database_url)
        assert query(database_url, TABLES) == []


def test_an_older_release_s_backup_is_restored_and_then_migrated(
    source, database_url, tmp_path, monkeypatch
):
    config, head = migrate.alembic_config(), migrate.known_revisions()[-1]
    later = Path(shutil.copytree(config.get_main_option("script_location"), tmp_path / "later"))
    (later / "versions" / "next.py").write_text(
        f"from alembic import op\nrevision, down_revision = 'next', {head!r}\n"
        "def upgrade():\n"
        "    op.execute('ALTER TABLE series RENAME symbol TO ticker')\n"
        "    op.execute('UPDATE series SET ticker = lower(ticker)')\n"
    )
    config.set_main_option("script_location", str(later))
    monkeypatch.setattr(migrate, "alembic_config", lambda: config)
    restore_here(source.file, database_url)
    assert query(database_url, "SELECT * FROM alembic_version") == ["next"]
    assert set(query(database_url, "SELECT ticker FROM series")) == set(
        map(str.lower, source.closes)
    )


def test_someone_else_s_table_does_not_make_a_backup_useless(
    source, postgres, database_url, tmp_path
):
    restore_here(source.file, database_url)
    query(database_url, "CREATE TABLE notes AS SELECT 1 AS n")
    with engine_on(database_url) as engine, new_archive(tmp_path / "b") as file:
        back_up(engine, file)
    query(postgres, f"CREATE DATABASE {(name := fresh('database'))}")
    assert restore_here(tmp_path / "b", url := make_conninfo(postgres, dbname=name)) == ["notes"]
    assert contents(url) == source.stored
