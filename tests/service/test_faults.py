"""Killing and stopping real processes, at the worst moment."""

import signal
import threading
from contextlib import ExitStack, contextmanager, suppress

import httpx
import psutil
import pytest

from service.platform.database.base import Lock
from service.platform.database.embedded import running_postgres
from service.platform.database.migrate import known_revisions
from tests.service.calls import (
    ask,
    by_value,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    real_closes,
    refused,
    series,
    upload,
    var_of,
)
from tests.service.locking import holding, in_background, no_writes_to, query, until_blocked
from tests.service.neighbours import Cluster, is_listening
from tests.service.servers import PATIENCE, Process, Server, is_alive, until

JOBS = "SELECT status::text FROM procrastinate_jobs WHERE task_name = %s"
LIVE_WORKERS = "SELECT id FROM procrastinate_workers WHERE last_heartbeat > now() - interval '5 s'"


class Site:
    """API processes and lone workers on a Postgres that none of them owns."""

    def __init__(self, stack, directory):
        self._stack, self._servers, self._workers = stack, [], []
        self.cluster = Cluster(stack, directory)
        self.url = self.cluster.url

    def start_server(self):
        self._servers.append(self._stack.enter_context(Server(workers=0, database_url=self.url)))

    def start_worker(self):
        self._workers.append(self._stack.enter_context(Process("worker", database_url=self.url)))

    def servers(self, count):
        while len(_running(self._servers)) < count:
            self.start_server()
        return _running(self._servers)[:count]

    def workers(self, count):
        """Exactly so many."""
        for spare in _running(self._workers)[count:]:
            spare.stop()
        while len(_running(self._workers)) < count:
            self.start_worker()
        return _running(self._workers)


def _running(processes):
    return [one for one in processes if one.process.poll() is None]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Two of each, which all find the database empty and are let loose on it together."""
    with ExitStack() as stack:
        site = Site(stack, tmp_path_factory.mktemp("site"))
        with holding(site.url, f"SELECT pg_advisory_lock({int(Lock.MIGRATIONS)})"):
            starting = [in_background(site.start_server) for _ in range(2)]
            site.workers(2)
            until_blocked(site.url, 4)
        for one in starting:
            one.result()
        yield site


class Load:
    """Clients that write without pause, and keep what the service acknowledged."""

    def __init__(self, *servers):
        self.acknowledged, self.refusals, self.unanswered = {}, [], 0
        self._servers, self._done = servers, threading.Event()

    def __enter__(self):
        self._writers = [in_background(self._write, one.address) for one in self._servers * 2]
        self.until_more()
        return self

    def __exit__(self, *error):
        self._done.set()
        for writer in self._writers:
            writer.result()

    def _write(self, address):
        with httpx.Client(base_url=address, timeout=PATIENCE, trust_env=False) as client:
            while not self._done.wait(0.1):
                symbol, close = fresh("LOAD"), 100.0 + len(self.acknowledged)
                body = {"series": [series(symbol, {"2024-01-02": close})]}
                try:
                    response = client.post("/v1/prices", json=body)
                except httpx.TransportError:
                    self.unanswered += 1
                    continue
                if response.status_code == 200:
                    self.acknowledged[symbol] = close
                else:
                    self.refusals.append(response)

    def until_more(self):
        wanted = len(self.acknowledged) + 5
        until(lambda: len(self.acknowledged) >= wanted, "writes to succeed")

    def check(self, api):
        for symbol, close in self.acknowledged.items():
            stored = ok(api.get(f"/v1/series/{symbol}/prices"))["items"]
            assert [price["close"] for price in stored] == [close]
        for response in self.refusals:
            assert "database" in refused(response, 503)
            assert int(response.headers["retry-after"]) > 0


@contextmanager
def paused(one):
    one.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        one.process.send_signal(signal.SIGCONT)


def backtest_of(closes, *specs):
    """One chunk for each spec."""
    return {"positions": by_value(closes), "specs": specs, "start": closes.index[-10]}


def outcome(api, accepted):
    backtest = finished(api, accepted)
    return backtest["results"], every_item(api, f"/v1/backtests/{backtest['id']}/days")


def test_instances_that_migrate_at_once_all_come_up(site):
    assert query(site.url, "SELECT * FROM alembic_version") == known_revisions()[-1:]
    for server in site.servers(2):
        ok(server.client.get("/v1/series"))
        assert "Traceback" not in server.output


def test_a_correction_through_one_api_is_seen_at_once_by_the_other(site):
    one, other = (server.client for server in site.servers(2))
    site.workers(2)
    closes = real_closes(300)
    upload(one, closes)
    model = fit_model(other, spec="fhs", symbols=list(closes))["name"]
    for method in ({"model": model}, {"spec": "fhs"}):
        request = {"positions": by_value(closes), **method}
        before = ask(other, **request)
        assert ask(one, **request)["results"] == before["results"]
        closes.iloc[-1, 0] *= 0.95
        upload(one, closes[-1:])
        assert var_of(other, **request) == var_of(one, **request) > before["results"][0]["var"]
        assert ok(one.post(f"/v1/var/{before['id']}/replay"))["identical"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_restart_of_postgres_under_load_gives_503_and_then_all_recovers(site, number):
    servers, workers = site.servers(2), site.workers(2)
    api, closes = servers[0].client, real_closes(300)
    upload(api, closes)
    request = backtest_of(closes, "fhs", "hs")
    undisturbed = outcome(api, api.post("/v1/backtests", json=request))
    with Load(*servers) as load:
        with ExitStack() as held:
            held.enter_context(no_writes_to(site.url, "backtest_days"))
            accepted = api.post("/v1/backtests", json=request)
            until(lambda: query(site.url, JOBS, "run_backtest_chunk") == ["doing"] * 2, "both")
            (newest,) = query(site.url, "SELECT max(id) FROM procrastinate_workers")
            with site.cluster.outage(number):
                until(lambda: len(load.refusals) >= 8, "refusals")
                held.close()
                refused(api.get("/readyz"), 503)
                ok(api.get("/healthz"))
        load.until_more()
    load.check(api)
    assert load.unanswered == 0
    assert outcome(api, accepted) == undisturbed
    until(lambda: sum(id > newest for id in query(site.url, LIVE_WORKERS)) == 2, "both workers")
    assert _running(workers) == workers


def test_an_upload_killed_half_way_stores_nothing_and_can_be_sent_again(site):
    other, doomed = site.servers(2)
    closes = real_closes(300)
    old, new = closes.columns
    upload(doomed.client, closes[[old]][:-100])
    acknowledged = every_item(other.client, f"/v1/series/{old}/prices")
    request = {"content": closes.to_csv(), "headers": {"Idempotency-Key": fresh("key")}}
    # The rows of the series are written first, and then their prices.
    with no_writes_to(site.url, "price_batches"):
        sending = in_background(doomed.client.post, "/v1/prices", **request)
        until_blocked(site.url)
        doomed.stop(signal.SIGKILL)
    assert isinstance(sending.exception(), httpx.TransportError)
    refused(other.client.get(f"/v1/series/{new}"), 404)
    assert every_item(other.client, f"/v1/series/{old}/prices") == acknowledged
    again = ok(other.client.post("/v1/prices", **request))
    assert {one["symbol"]: one["added"] for one in again["series"]} == {old: 100, new: 300}


def test_a_job_whose_end_could_not_be_recorded_is_not_left_running(site):
    api, closes = site.servers(1)[0].client, real_closes(300)
    site.workers(2)
    upload(api, closes)
    with ExitStack() as saving:
        saving.enter_context(no_writes_to(site.url, "backtest_days"))
        accepted = api.post("/v1/backtests", json=backtest_of(closes, "hs"))
        until_blocked(site.url)
        row = "SELECT FROM procrastinate_jobs WHERE task_name = 'run_backtest_chunk' FOR UPDATE"
        with holding(site.url, row):
            saving.close()
            cut = (
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE "
                "wait_event_type = 'Lock' AND strpos(query, 'procrastinate_finish_job') > 0"
            )
            until(lambda: query(site.url, cut), "the worker to report")
    finished(api, accepted)
    until(lambda: not query(site.url, JOBS, "run_backtest_chunk"), "the job to leave the queue")


def test_a_killed_worker_s_job_is_taken_over_and_ends_as_an_undisturbed_one(site):
    api, closes = site.servers(1)[0].client, real_closes(300)
    doomed, _ = site.workers(2)
    upload(api, closes)
    request = backtest_of(closes, {"preset": "copula-t-gjr", "paths": 10_000}, "fhs")
    request["refit_every"] = 5
    undisturbed = outcome(api, api.post("/v1/backtests", json=request))
    with no_writes_to(site.url, "backtest_days"):
        accepted = api.post("/v1/backtests", json=request)
        until(lambda: query(site.url, JOBS, "run_backtest_chunk") == ["doing"] * 2, "both")
        doomed.stop(signal.SIGKILL)
        upload(api, closes[-5:] * 1.1)  # The job keeps the prices that it was accepted with.
    assert outcome(api, accepted) == undisturbed


def test_a_job_that_kills_every_worker_fails_with_a_reason(site):
    api, closes = site.servers(1)[0].client, real_closes(300)
    (worker,) = site.workers(1)
    upload(api, closes)
    with ExitStack() as held:
        with paused(worker):
            accepted = api.post("/v1/models", json={"name": "fatal", "symbols": list(closes)})
            # The fit gets as far as reading its prices, and there each worker dies.
            held.enter_context(holding(site.url, "LOCK TABLE price_batches"))
        attempts = "SELECT attempts FROM fits ORDER BY id DESC LIMIT 1"
        for attempt in (1, 2, 3):
            (worker,) = site.workers(1)
            until(lambda n=attempt: query(site.url, attempts) == [n], "the next attempt")
            worker.stop(signal.SIGKILL)
            # Spares the test the wait for the heartbeat to be missed.
            query(site.url, "UPDATE procrastinate_workers SET last_heartbeat = '2000-01-01'")
    site.workers(1)
    assert "tried 3 times" in finished(api, accepted, "failed")["error"]
    fit_model(api, spec="hs", symbols=list(closes))


def test_a_stopped_worker_hands_back_even_a_job_that_is_stuck(site):
    api, closes = site.servers(1)[0].client, real_closes(300)
    (worker,) = site.workers(1)
    upload(api, closes)
    with no_writes_to(site.url, "backtest_days"):
        accepted = api.post("/v1/backtests", json=backtest_of(closes, "hs"))
        until_blocked(site.url)
        assert worker.stop(signal.SIGTERM) == 0
        owners = "SELECT worker_id FROM procrastinate_jobs WHERE task_name = 'run_backtest_chunk'"
        assert query(site.url, owners) == [None]
    ok(api.post(f"{accepted.headers['location']}/cancel"))


def test_the_whole_service_loses_nothing_however_it_ends(tmp_path):
    closes = real_closes(300)
    request = backtest_of(closes, "fhs")
    with Server("--data-dir", tmp_path) as first:
        # Its parts are restarted.
        api = first.client
        upload(api, closes)
        until(first.workers, "the worker")[0].kill()
        crashed = first.postgres()
        crashed.send_signal(signal.SIGQUIT)
        until(lambda: not is_alive(crashed), "Postgres to end")
        until(lambda: api.get("/readyz").status_code == 200, "Postgres")
        undisturbed = outcome(api, api.post("/v1/backtests", json=request))

        # Everything is killed at once, in the middle of writes and of a job.
        answer = ask(api, positions=by_value(closes), spec="hs")
        url = running_postgres(tmp_path)
        with no_writes_to(url, "backtest_days"), Load(first) as load:
            accepted = api.post("/v1/backtests", json=request)
            until(lambda: query(url, JOBS, "run_backtest_chunk") == ["doing"], "the job")
            everything = [psutil.Process(first.process.pid), *first.descendants()]
            for act in (psutil.Process.suspend, psutil.Process.kill):
                for process in everything:
                    with suppress(psutil.NoSuchProcess):
                        act(process)
            first.process.wait()

    with Server("--data-dir", tmp_path) as second:
        api, url = second.client, running_postgres(tmp_path)
        load.check(api)
        assert ok(api.get(f"/v1/var/{answer['id']}")) == answer
        assert outcome(api, accepted) == undisturbed

        # On SIGTERM the request in flight finishes, and the job is handed back.
        slow = backtest_of(closes, {"preset": "copula-t-gjr", "paths": 500_000})
        interrupted = api.post("/v1/backtests", json=slow | {"start": closes.index[-40]})
        with no_writes_to(url, "portfolios"):
            body = {"positions": by_value(closes)}
            in_flight = in_background(api.put, "/v1/portfolios/late", json=body)
            until_blocked(url)
            begun = "SELECT number FROM backtest_chunks WHERE attempts > 0 AND NOT done"
            until(lambda: query(url, begun), "the job")
            children, (worker,) = second.descendants(), second.workers()
            second.process.send_signal(signal.SIGTERM)
            until(lambda: not is_listening(httpx.URL(second.address).port), "the port to close")
            until(lambda: not is_alive(worker), "the worker to stop")
            assert set(query(url, JOBS, "run_backtest_chunk")) == {"todo"}
            assert query(url, begun) == []
            assert not in_flight.done()
        ok(in_flight.result())
        assert second.process.wait(PATIENCE) == 0
        assert not any(map(is_alive, children))
        assert "Traceback" not in second.output

    with Server("--data-dir", tmp_path) as third:
        ok(third.client.get("/v1/portfolios/late"))
        assert ok(third.client.get(interrupted.headers["location"]))["status"] == "running"

        # Killed alone, it takes its children with it.
        children = third.descendants()
        third.stop(signal.SIGKILL)
        until(lambda: not any(map(is_alive, children)), "the children to end")


@pytest.mark.parametrize("moment", ["Starting varserve", "compiles its models"])
def test_a_service_stopped_while_it_starts_exits_cleanly(tmp_path, moment):
    fresh_install = {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    with Process("serve", "--port", 0, "--data-dir", tmp_path, env=fresh_install) as starting:
        starting.wait_for(moment)
        children = starting.descendants()
        assert starting.stop(signal.SIGTERM) == 0
        assert not any(map(is_alive, children))
