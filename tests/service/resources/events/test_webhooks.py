"""Every receiver here is started by its test, on loopback."""

import json
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psycopg
import pytest
import standardwebhooks
from sqlalchemy import text

from tests.service.calls import (
    ask,
    by_value,
    every_item,
    ok,
    put_portfolio,
    real_closes,
    refused,
    upload,
)
from tests.service.servers import Process, Server, until


class Receiver(ThreadingHTTPServer):
    """Answers with `status`, once `gate` is open. With None it hangs up."""

    def __init__(self, status=204, location=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.status, self.location, self.calls, self.gate = status, location, [], threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.gate.set()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *error):
        self.gate.set()
        self.shutdown()
        super().__exit__(*error)

    def handle_error(self, *_):
        """The sender may have been killed."""

    def about(self, portfolio):
        events = [json.loads(body) for _, body in self.calls]
        return [one for one in events if one["data"]["portfolio"] == portfolio]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        status, body = self.server.status, self.rfile.read(int(self.headers["content-length"]))
        self.server.calls.append((dict(self.headers), body))
        self.server.gate.wait()
        if status is None:
            return
        self.send_response(status)
        if self.server.location:
            self.send_header("Location", self.server.location)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def subscribe(firm):
    with ExitStack() as stack:

        def subscribed(status=204, location=None, **fields):
            receiver = stack.enter_context(Receiver(status, location))
            webhook = ok(firm.admin.post("/v1/webhooks", json={"url": receiver.url, **fields}))
            receiver.secret, receiver.path = webhook["secret"], f"/v1/webhooks/{webhook['id']}"
            stack.callback(lambda: ok(firm.admin.delete(receiver.path)))
            return receiver

        yield subscribed


@pytest.fixture
def name(firm):
    return put_portfolio(firm.admin, by_value(firm.closes))


def deliveries(api, receiver, **query):
    return every_item(api, f"{receiver.path}/deliveries", **query)


def test_a_delivery_is_the_event_with_a_standard_signature(firm, subscribe, name):
    ask(firm.admin, portfolio=name, spec="hs")  # Before the webhook, so not owed to it.
    receiver, choosy = subscribe(types=["forecast.created"]), subscribe(types=["limit.cleared"])
    ask(firm.admin, portfolio=name, spec="hs")
    until(lambda: deliveries(firm.admin, receiver, status="delivered"), "the delivery")
    ((headers, body),) = receiver.calls
    event = standardwebhooks.Webhook(receiver.secret).verify(body, headers)
    assert event == every_item(firm.admin, "/v1/events", portfolio=name)[1]
    assert headers["webhook-id"] == event["id"]
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        standardwebhooks.Webhook(choosy.secret).verify(body, headers)
    assert deliveries(firm.admin, choosy) == []
    shown = firm.admin.get("/v1/webhooks").text + firm.admin.get(receiver.path).text
    assert receiver.url in shown
    assert receiver.secret not in shown + firm.server.output


def let_pass(firm, span):
    """Move all that is stored about deliveries so far into the past."""
    times = {"events": "created_at", "deliveries": "next_attempt_at", "webhooks": "held_until"}
    with firm.engine.begin() as connection:
        for table, column in reversed(times.items()):
            connection.execute(text(f"UPDATE {table} SET {column} = {column} - interval '{span}'"))


def test_a_receiver_that_was_down_for_an_hour_misses_nothing(firm, subscribe, name):
    receiver, ids = subscribe(None, types=["forecast.created"]), set()

    def attempts():
        return sum(one["attempts"] for one in deliveries(firm.admin, receiver))

    for failures in range(12):  # Each wait must be over after five minutes.
        ids.add(ask(firm.admin, portfolio=name, spec="hs")["id"])
        until(lambda: attempts() > failures, "an attempt", patience=20)  # noqa: B023
        receiver.status = 503 if failures < 11 else 200
        let_pass(firm, "5 minutes")
    until(lambda: len(deliveries(firm.admin, receiver, status="delivered")) == 12, "all", 20)
    assert {one["data"]["id"] for one in receiver.about(name)} == ids
    log = deliveries(firm.admin, receiver)[0]["log"]
    assert (log[0]["status"], log[-1]["status"], log[-1]["error"]) == (None, 200, None)


def test_a_delivery_is_given_up_after_a_week_and_its_event_stays(firm, subscribe, name):
    receiver = subscribe(400, types=["forecast.created"])
    ask(firm.admin, portfolio=name, spec="hs")
    until(lambda: deliveries(firm.admin, receiver)[0]["attempts"], "an attempt")
    let_pass(firm, "7 days")
    (failed,) = until(lambda: deliveries(firm.admin, receiver, status="failed"), "the last one")
    assert every_item(firm.admin, "/v1/events", portfolio=name)[0]["id"] == failed["event_id"]


def test_a_slow_receiver_delays_no_forecast_and_no_other_receiver(firm, subscribe, name):
    slow, quick = subscribe(), subscribe()
    slow.gate.clear()
    ask(firm.admin, portfolio=name, spec="normal")
    until(lambda: slow.calls, "the slow receiver's call")
    routine = {"forecasts": [{"spec": "hs", "start": firm.closes.index[-3]}]}
    ok(firm.admin.put(f"/v1/portfolios/{name}/routine", json=routine))
    until(lambda: len(quick.about(name)) == 4, "the routine's forecasts")
    assert len(slow.calls) == 1
    assert deliveries(firm.admin, slow)[0]["attempts"] == 0  # Its first call has not timed out.


def test_a_redirect_is_a_failure_and_is_not_followed(firm, subscribe, name):
    with Receiver() as elsewhere:
        receiver = subscribe(307, elsewhere.url)
        ask(firm.admin, portfolio=name, spec="hs")
        (attempt, *_) = until(lambda: deliveries(firm.admin, receiver)[0]["log"], "an attempt")
        assert (attempt["status"], attempt["error"]) == (307, "redirects are not followed")
        assert deliveries(firm.admin, receiver)[0]["status"] == "pending"
        assert not elsewhere.calls


def test_only_an_admin_may_have_only_the_allowed_hosts_called(firm, api):
    with Receiver() as receiver:
        body, port = {"url": receiver.url}, receiver.server_port
        assert "VARSERVE_WEBHOOK_HOSTS" in refused(api.post("/v1/webhooks", json=body))
        writer = firm.client("write")
        refused(writer.post("/v1/webhooks", json=body), 403)
        refused(writer.get("/v1/webhooks"), 403)
        for url in (
            f"http://localhost:{port}/hook",
            f"http://127.0.0.1@localhost:{port}/hook",
            f"http://user:password@127.0.0.1:{port}/hook",
            f"ftp://127.0.0.1:{port}/hook",
            f"127.0.0.1:{port}",
            "",
        ):
            refused(firm.admin.post("/v1/webhooks", json={"url": url}))
        assert every_item(firm.admin, "/v1/webhooks") == []
        assert not receiver.calls


def test_a_delivery_outlives_its_worker_and_the_allowed_hosts_are_checked_again(database_url):
    settings = {"database_url": database_url}
    with Receiver() as receiver, Receiver() as barred, ExitStack() as stack:
        api = stack.enter_context(Server(workers=0, webhook_hosts="127.0.0.1", **settings)).client
        for one in (receiver, barred):
            one.path = f"/v1/webhooks/{ok(api.post('/v1/webhooks', json={'url': one.url}))['id']}"
        upload(api, closes := real_closes(days=300))
        ask(api, portfolio=put_portfolio(api, by_value(closes)), spec="hs")
        receiver.gate.clear()
        settings["webhook_hosts"] = f"127.0.0.1:{receiver.server_port}"
        with Process("worker", **settings) as doomed:
            until(lambda: receiver.calls, "the first call")
            doomed.process.kill()
            doomed.process.wait()
        receiver.gate.set()
        with psycopg.connect(database_url) as connection:  # Rather than wait for the lease.
            connection.execute("UPDATE webhooks SET held_until = held_until - interval '20 s'")
        stack.enter_context(Process("worker", **settings))
        until(lambda: deliveries(api, receiver, status="delivered"), "the second call")
        first, second = (headers["webhook-id"] for headers, _ in receiver.calls)
        assert first == second
        log = until(lambda: deliveries(api, barred)[0]["log"], "the refusal")
        assert "VARSERVE_WEBHOOK_HOSTS" in log[0]["error"]
        assert not barred.calls
