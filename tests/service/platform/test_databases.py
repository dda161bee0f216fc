"""Among a Postgres with unhelpful settings, its standby, and PgBouncer.

The tests share one site and run in order: the last of them leaves it without its primary.
"""

import re
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from psycopg.conninfo import make_conninfo

from service.platform.database.archive import checked_archive, new_archive
from service.platform.database.backups import back_up, restore
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import known_revisions
from service.platform.errors import StartupError
from tests.service.calls import (
    ask,
    by_value,
    every_item,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    real_closes,
    refused,
    submit,
    together,
    upload,
)
from tests.service.locking import holding, in_background, query, until_blocked
from tests.service.neighbours import Cluster, PgBouncer, program, run
from tests.service.scraping import metric
from tests.service.servers import Process, Server, until

UNHELPFUL = {
    "default_transaction_isolation": "repeatable read",
    "extra_float_digits": "0",
    "DateStyle": "SQL, DMY",
    "IntervalStyle": "sql_standard",
    "TimeZone": "Pacific/Kiritimati",
    "bytea_output": "escape",
    "standard_conforming_strings": "off",
    "synchronous_commit": "off",
    "idle_in_transaction_session_timeout": "30s",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    program("pgbouncer"), program("pg_basebackup")
    with ExitStack() as stack:
        primary = Cluster(stack, tmp_path_factory.mktemp("primary"))
        query(primary.url, "CREATE DATABASE risk")
        for name, value in UNHELPFUL.items():
            query(primary.url, f"ALTER DATABASE risk SET {name} = '{value}'")
        standby = primary.standby(stack, tmp_path_factory.mktemp("standby"))
        pooler = PgBouncer(stack, primary, "risk")
        url = make_conninfo(primary.url, dbname="risk")
        # The standby comes first, and must be passed over.
        either = make_conninfo(url, host=f"{standby.host},{primary.host}")
        starting = [
            in_background(Server, workers=0, database_url=one) for one in (either, pooler.url)
        ]
        direct, pooled = (stack.enter_context(one.result()) for one in starting)
        yield SimpleNamespace(**locals(), apis=[direct.client, pooled.client])
        if faults := re.findall(".*Traceback.*", direct.output + pooled.output):
            pytest.fail(f"a service logged a fault:\n{faults[0]}", pytrace=False)


@pytest.fixture(params=["direct", "pooled"])
def api(site, request):
    return getattr(site, request.param).client


def stored_book(api, days=300):
    closes = real_closes(days)
    upload(api, closes)
    return closes, put_portfolio(api, by_value(closes))


def test_identical_writes_that_arrive_together_count_once(site, api):
    closes, book = stored_book(api)
    day = {closes.index[-1]: 5.0}
    with holding(site.url, f"SELECT FROM portfolios WHERE name = '{book}' FOR UPDATE"):
        body = {"positions": by_value(closes, (1, 2))}
        posts = [in_background(submit, api, book, day) for _ in range(8)]
        puts = [in_background(api.put, f"/v1/portfolios/{book}", json=body) for _ in range(8)]
        until_blocked(site.url, 4)
    changes = sorted(post.result()["days"][0]["change"] for post in posts)
    assert changes == ["added"] + ["unchanged"] * 7
    assert {put.result().status_code for put in puts} == {200}
    assert len(every_item(api, f"/v1/portfolios/{book}/versions")) == 2


def test_numbers_and_dates_come_back_as_they_were_sent(api):
    closes, book = stored_book(api)
    days = {closes.index[-2]: 0.1 + 0.2, closes.index[-1]: -123456.78901234567}
    submit(api, book, days)
    assert {
        day["date"]: day["pnl"] for day in every_item(api, f"/v1/portfolios/{book}/pnl")
    } == days
    request = {"json": {"portfolio": book}, "headers": {"Idempotency-Key": fresh("key")}}
    assert ok(api.post("/v1/var", **request)) == ok(api.post("/v1/var", **request))
    created = datetime.fromisoformat(ok(api.get(f"/v1/portfolios/{book}"))["created_at"])
    assert abs(created - datetime.now(UTC)) < timedelta(minutes=10)


@pytest.mark.parametrize("through", ["url", "pooler"])
def test_a_commit_waits_for_the_disk_and_a_long_estimate_is_not_cut_off(site, through):
    engine = open_engine(conninfo_of(site.url if through == "url" else site.pooler.url))
    wanted = {"synchronous_commit": "on", "idle_in_transaction_session_timeout": "0"}
    for _ in range(2):
        with engine.begin() as connection:
            found = {name: connection.exec_driver_sql(f"SHOW {name}").scalar() for name in wanted}
        assert found == wanted
    engine.dispose()


def test_a_hundred_requests_pass_through_the_pooler(site):
    api = site.pooled.client
    closes, book = stored_book(api)
    expected = ask(site.direct.client, portfolio=book, spec="hs")["results"]

    def ten():
        books = [{"portfolio": book}, {"positions": by_value(closes)}] * 5
        return [ask(api, **one, spec="hs")["results"] for one in books]

    assert together([ten] * 10) == [[expected] * 10] * 10


def test_a_pooler_that_allows_no_transactions_is_refused_with_the_cure(site):
    with pytest.raises(StartupError, match="pool_mode"):
        open_engine(make_conninfo(site.pooler.url, dbname="statements"))


def test_an_outage_is_reported_and_a_worker_started_in_it_waits(site):
    closes, _ = stored_book(site.pooled.client)
    with ExitStack() as stack:
        with site.primary.outage():
            until(lambda: not site.primary.answers(), "the outage")
            stack.enter_context(worker := Process("worker", database_url=site.pooler.url))
            for api in site.apis:
                assert metric(api, "varserve_database_up") == 0
            refused(site.direct.client.get("/v1/series"), 503)
            worker.wait_for("Waiting for the database")
        for api in site.apis:
            until(lambda api=api: api.get("/readyz").status_code == 200, "the service")
            assert metric(api, "varserve_database_up") == 1
        fit_model(site.pooled.client, spec="hs", symbols=list(closes))
        assert "Traceback" not in worker.output


def historical_var(closes, values):
    """Of 200 days at 0.99, by a plain sort: with no interpolation, the second or third worst."""
    losses = np.sort(-(closes.pct_change().dropna() @ values))
    return losses[-3], losses[-2]


def check_forgets(site, lose_history):
    """The same revision, portfolio version and names then stand for other data."""
    closes, writer = real_closes(201), site.direct.client
    upload(writer, closes)
    crashed, shaken = closes.copy(), closes.copy()
    crashed.iloc[[50, 90, 130], 0] *= 0.7
    shaken.iloc[[60, 100, 140], 0] *= 0.9
    book = fresh("book")

    def write_and_ask(prices, values):
        revised = upload(writer, prices)["series"][0]["revised"]
        put_portfolio(writer, by_value(closes, values), book)
        answers = [ask(api, portfolio=book, spec="hs") for api in site.apis]
        low, high = historical_var(prices, values)
        for answer in answers:
            assert low * (1 - 1e-12) <= answer["results"][0]["var"] <= high * (1 + 1e-12)
        assert revised == 3
        return answers[0]["price_revision"]

    with lose_history():
        lost = write_and_ask(crashed, (1e6, -4e5))
    assert write_and_ask(shaken, (2e6, 1e5)) == lost
    upload(writer, closes)
    assert [upload(api, crashed)["series"][0]["revised"] for api in site.apis[::-1]] == [3, 0]


def test_a_restore_under_running_services_leaves_nothing_in_their_caches(site, tmp_path):
    @contextmanager
    def restoring():
        run("pg_dump", "-d", site.url, "-Fc", "-f", dump := tmp_path / "dump")
        yield
        query(site.url, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        # Until the very last step: a write before a unique key is back could keep it from being so.
        steps = run("pg_restore", "--list", dump).splitlines()
        data = next(place for place, step in enumerate(steps) if "TABLE DATA" in step)
        for some in (steps[:data], steps[data:-1], steps[-1:]):
            for api in site.apis:
                refused(api.get("/readyz"), 503)
            (chosen := tmp_path / "steps").write_text("\n".join(some))
            run("pg_restore", "-d", site.url, "--use-list", chosen, dump)

    check_forgets(site, restoring)


def test_our_own_backup_and_restore_work_through_the_pooler(site, tmp_path):
    engine = open_engine(conninfo_of(site.pooler.url))

    @contextmanager
    def restoring():
        with new_archive(tmp_path / "backup") as archive:
            tables = back_up(engine, archive).tables
        yield
        query(site.url, f"TRUNCATE {', '.join(tables)} CASCADE")
        with checked_archive(tmp_path / "backup", known_revisions()) as opened:
            restore(engine, *opened)

    check_forgets(site, restoring)
    engine.dispose()


def test_a_failover_to_a_standby_that_lacks_the_last_commits(site):
    standby = make_conninfo(site.standby.url, dbname="risk")
    numbered = ("price_revisions", "portfolios_id_seq", "portfolio_versions_id_seq")

    @contextmanager
    def failing_over():
        # Sequences are logged in steps of 32. This makes the standby resume where the primary does.
        for name in numbered:
            query(site.url, f"SELECT setval('{name}', nextval('{name}'))")
        (written,) = query(site.url, "SELECT pg_current_wal_insert_lsn()::text")
        replayed = f"SELECT pg_last_wal_replay_lsn() >= '{written}'"
        until(lambda: query(standby, replayed) == [True], "the standby")
        query(standby, "ALTER SYSTEM SET primary_conninfo = ''")
        query(standby, "SELECT pg_reload_conf()")
        until(lambda: not query(site.url, "SELECT pid FROM pg_stat_replication"), "the break")
        yield
        site.primary.stop()
        site.pooler.point_to(site.standby)

        api = site.pooled.client
        until(lambda: api.get("/v1/series").status_code == 200, "the standby to be read")
        prices = {"content": "date,NEW\n2024-01-02,1\n"}
        for response in (
            api.get("/readyz"),
            api.post("/v1/prices", **prices),
            api.post("/v1/prices", **prices, headers={"Idempotency-Key": fresh("key")}),
        ):
            assert "read-only" in refused(response, 503)
            assert int(response.headers["retry-after"]) > 0
        assert metric(api, "varserve_database_writable") == 0

        assert query(standby, "SELECT pg_promote()") == [True]
        for api in site.apis:
            until(lambda api=api: api.get("/readyz").status_code == 200, "the new primary")

    check_forgets(site, failing_over)
