"""Retries, settings and the wait for a job."""

import time
from email.utils import formatdate
from types import SimpleNamespace

import httpx
import pandas as pd
import pytest

from tests.service.calls import fresh
from varserve import (
    Client,
    InputError,
    JobError,
    JobTimeoutError,
    ProblemError,
    UnreachableError,
    connection,
)

pytestmark = pytest.mark.filterwarnings("ignore::varserve.ServiceWarning")


@pytest.fixture
def pauses(monkeypatch):
    """The client's sleeps, on a clock that only they advance."""
    taken = []
    clock = SimpleNamespace(sleep=taken.append, monotonic=lambda: sum(taken), time=time.time)
    monkeypatch.setattr(connection, "time", clock)
    return taken


class LosesAnswers(httpx.HTTPTransport):
    """Each write reaches the service, but only its third answer comes back."""

    def __init__(self):
        super().__init__()
        self.keys = []

    def handle_request(self, request):
        response = super().handle_request(request)
        if request.method != "GET":
            self.keys.append(request.headers.get("idempotency-key"))
            if len(self.keys) % 3:
                response.read()
                raise httpx.ReadError("connection reset")
        return response


def scripted(server, *replies, **options):
    """A client whose requests go nowhere and get these replies, the last one for ever."""
    requests = []

    def reply(request):
        requests.append(request)
        one = replies[min(len(requests), len(replies)) - 1]
        if isinstance(one, Exception):
            raise one
        return one

    url = options.pop("url", server.address)
    return Client(url, transport=httpx.MockTransport(reply), **options), requests


def problem(status, retry_after=None):
    headers = {"Retry-After": retry_after} if retry_after else {}
    return httpx.Response(status, json={"code": "some_code", "detail": "why"}, headers=headers)


def job(status, done=0, error=None):
    progress = {"done": done, "total": 9}
    body = {"status": status, "progress": progress, "error": error, "results": []}
    return httpx.Response(200, json=body)


def test_a_write_whose_answer_is_lost_happens_once(server, client, book, pauses, tmp_path):
    name, transport = fresh("retried"), LosesAnswers()
    client.put_portfolio(name, book)
    (tmp_path / "new.csv").write_text(f"date,{name}\n2024-01-02,10\n")
    with Client(server.address, transport=transport) as unlucky:
        answers = [unlucky.var(portfolio=name, spec="hs") for _ in range(2)]
        assert unlucky.upload_prices(tmp_path / "new.csv").series.added[name] == 1
    assert client.forecasts(name).id.tolist() == [one.id for one in answers]
    assert (len(transport.keys), len(set(transport.keys))) == (9, 3)


def test_retry_after_is_honoured_in_seconds_or_as_a_date(server, pauses):
    later = formatdate(time.time() + 50, usegmt=True)
    replies = problem(429, "7"), problem(503, later), problem(503, "soon"), job("queued")
    client, requests = scripted(server, *replies)
    assert client.request("POST", "/v1/backtests", {})["status"] == "queued"
    assert pauses[0] == 7
    assert 30 < pauses[1] <= 50
    assert 0.5 <= pauses[2] <= 1
    assert len({one.headers["idempotency-key"] for one in requests}) == 1


@pytest.mark.parametrize(
    ("reply", "attempts"),
    [(problem(503), 3), (problem(429, "3600"), 1), (problem(422), 1), (problem(500), 1)],
)
def test_retries_are_bounded_and_end_in_the_problem(server, pauses, reply, attempts):
    client, requests = scripted(server, reply, retries=2)
    with pytest.raises(ProblemError) as raised:
        client.request("POST", "/v1/var", {})
    assert (raised.value.status, raised.value.detail) == (reply.status_code, "why")
    assert (len(requests), len(pauses)) == (attempts, attempts - 1)


def test_giving_up_says_whether_the_write_may_have_happened(server, pauses):
    refused = httpx.ConnectError("refused")
    for first, cause in [(refused, "cannot reach"), (httpx.ReadTimeout(""), "may have taken")]:
        client, requests = scripted(server, first, refused)
        with pytest.raises(UnreachableError, match=cause):
            client.var({"A": 1})
        assert len(requests) == 5


def test_an_answer_from_something_else_is_named_as_such(server):
    for status, kind in [(200, UnreachableError), (404, ProblemError), (301, ProblemError)]:
        client, _ = scripted(server, httpx.Response(status, text="<html>"))
        with pytest.raises(kind, match="as varserve does"):
            client.var({"A": 1})


def test_settings_come_from_the_environment_unless_given(server, monkeypatch):
    monkeypatch.setenv("VARSERVE_URL", f"{server.address}/risk/v1/")
    monkeypatch.setenv("VARSERVE_API_KEY", "secret\n")
    for options, url, key in [
        ({"url": None}, f"{server.address}/risk/v1/presets", "Bearer secret"),
        ({"api_key": "other"}, f"{server.address}/v1/presets", "Bearer other"),
    ]:
        client, requests = scripted(server, job("queued"), **options)
        client.request("GET", "/v1/presets")
        assert (requests[0].url, requests[0].headers["authorization"]) == (url, key)
    with pytest.raises(InputError, match="written like"):
        Client(server.address.removeprefix("http://"))


def test_a_wait_reports_progress_and_ends_with_the_job(server, pauses):
    seen = []
    client, _ = scripted(
        server, job("queued"), job("running"), job("running", 4), job("succeeded", 9)
    )
    client.wait_for_backtest("x", progress=lambda *counts: seen.append(counts))
    assert seen == [(0, 9), (4, 9), (9, 9)]
    for end, cause in [(job("failed", error="no fit"), "no fit"), (job("cancelled"), "cancelled")]:
        with pytest.raises(JobError, match=cause):
            scripted(server, job("running"), end)[0].wait_for_backtest("x")


def test_a_wait_ends_at_its_timeout_and_leaves_the_job_alone(server, pauses):
    client, requests = scripted(server, job("running", 4))
    with pytest.raises(JobTimeoutError, match="still running after 30 s") as raised:
        client.wait_for_backtest("x", timeout=30)
    assert sum(pauses) == pytest.approx(30)
    assert raised.value.job["progress"]["done"] == 4
    assert {one.method for one in requests} == {"GET"}


def test_a_backtest_comes_back_as_frames(client, frame, book):
    specs, seen = ["hs", {"preset": "hs", "window": 500}], []
    answer = client.backtest(
        book, specs=specs, start=frame.index[-70], progress=lambda *counts: seen.append(counts)
    )
    assert seen[-1] == (140, 140)
    days = client.backtest_days(answer["id"], label="hs")
    pnl = frame.pct_change() @ pd.Series(book)
    var = (-pnl).rolling(250).apply(lambda losses: sorted(losses)[-3], raw=True).shift()
    assert list(days.index) == list(frame.index[-70:])
    assert days.pnl.tolist() == pytest.approx(pnl.tail(70).tolist())
    assert days["var"].tolist() == pytest.approx(var.tail(70).tolist())
    assert answer.results.exceptions["hs", 0.99] == (-pnl > var).tail(70).sum()
    assert ("low_power", "hs(window=500)") in {(one.code, one.about) for one in answer.warnings}
    assert "hs" in answer.recommendation
