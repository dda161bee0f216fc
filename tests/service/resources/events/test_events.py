from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
from sqlalchemy import text
from sqlalchemy.orm import Session

from service.resources.events.store import emit
from tests.service.calls import (
    ask,
    by_value,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    real_closes,
    refused,
    together,
    upload,
)
from tests.service.locking import no_writes_to, until_blocked
from tests.service.servers import Server, until


def follow(api, cursor=None, **query):
    """The events after `cursor`, and the cursor to go on from."""
    page = ok(api.get("/v1/events", params=query | ({"cursor": cursor} if cursor else {})))
    return page["items"], page["next"] or cursor


def test_an_official_forecast_is_an_event_and_a_what_if_is_not(api, closes):
    name = put_portfolio(api, by_value(closes))
    answer = ask(api, portfolio=name, spec="hs")
    ask(api, portfolio=name, spec="hs", trades=by_value(closes))
    refused(api.post("/v1/var", json={"portfolio": name, "spec": "hs", "as_of": "1990-01-02"}))
    (event,) = every_item(api, "/v1/events", portfolio=name)
    assert set(event) == {"id", "type", "timestamp", "data"}
    assert (event["type"], event["data"]["id"]) == ("forecast.created", answer["id"])
    assert event["data"]["results"][0]["var"] == answer["results"][0]["var"]


def test_a_finished_job_is_an_event(api, closes):
    name = put_portfolio(api, by_value(closes))
    model = fit_model(api, portfolio=name, spec="hs")
    request = {"portfolio": name, "specs": ["hs"], "start": closes.index[-3]}
    backtest = finished(api, api.post("/v1/backtests", json=request))
    events = every_item(api, "/v1/events", portfolio=name, type="job.finished")
    assert [(one["data"]["kind"], one["data"]["id"], one["data"]["status"]) for one in events] == [
        ("fit", model["fit"]["id"], "succeeded"),
        ("backtest", backtest["id"], "succeeded"),
    ]


def test_an_event_that_commits_late_is_not_skipped(firm):
    name = fresh("book")
    with Session(firm.engine) as slow, Session(firm.engine) as quick:
        emit(slow, "routine.failed", name, error="began first")
        emit(quick, "routine.failed", name, error="committed first")
        quick.commit()
        first, cursor = follow(firm.admin, portfolio=name)
        slow.commit()
        emit(quick, "routine.failed", name, error="never committed")
    second, cursor = follow(firm.admin, cursor, portfolio=name)
    assert [one["data"]["error"] for one in first + second] == ["committed first", "began first"]
    assert follow(firm.admin, cursor, portfolio=name) == ([], cursor)


def test_a_cursor_from_a_history_that_was_lost_is_refused(firm):
    name = put_portfolio(firm.admin, by_value(firm.closes))
    ask(firm.admin, portfolio=name, spec="hs")
    _, cursor = follow(firm.admin, portfolio=name)
    with firm.engine.begin() as connection:  # Another event has taken its position.
        other = text("UPDATE events SET id = gen_random_uuid() WHERE portfolio = :name")
        connection.execute(other, {"name": name})
    assert "from its start" in refused(firm.admin.get(f"/v1/events?cursor={cursor}"), 409)


def test_readers_beside_parallel_writers_all_see_every_event_in_one_order(api, closes):
    name = put_portfolio(api, by_value(closes))

    def write():
        return [ask(api, portfolio=name, spec="hs")["id"] for _ in range(10)]

    def read():
        seen, cursor = [], None
        for _ in range(5000):
            events, cursor = follow(api, cursor, portfolio=name, limit=7)
            if len(seen := seen + [one["data"]["id"] for one in events]) >= 40:
                break
        return seen

    first, second, *written = together([read, read, *[write] * 4])
    assert first == second
    assert sorted(first) == sorted(id for ids in written for id in ids)


def test_after_kill_9_the_events_are_exactly_those_of_what_was_stored(database_url):
    with Server(workers=0, database_url=database_url) as doomed, ThreadPoolExecutor(3) as pool:
        upload(api := doomed.client, closes := real_closes(days=300))
        name, answered = put_portfolio(api, by_value(closes), limits=[{"var": 1}]), []

        def write():
            with suppress(httpx.TransportError):
                while True:
                    answered.append(ask(api, portfolio=name, spec="hs")["id"])

        writers = [pool.submit(write) for _ in range(3)]
        try:
            until(lambda: len(answered) > 5, "some forecasts")
            before, cursor = follow(api, limit=3)
            # A writer then has its forecast and its event in, but not committed.
            with no_writes_to(database_url, "limit_checks"):
                until_blocked(database_url)
                doomed.process.kill()
                doomed.process.wait()
        finally:
            doomed.process.kill()
        for writer in writers:
            writer.result()
    with Server(workers=0, database_url=database_url) as server:
        answered.append(ask(server.client, portfolio=name, spec="hs")["id"])
        events = before + every_item(server.client, "/v1/events", cursor=cursor)
        stored = [
            one["id"] for one in every_item(server.client, f"/v1/portfolios/{name}/forecasts")
        ]
    told = [one["data"]["id"] for one in events if one["type"] == "forecast.created"]
    assert sorted(told) == sorted(stored)
    assert set(answered) <= set(stored)
    assert [one["type"] for one in events].count("limit.breached") == 1
