"""Idempotency keys, and writes that arrive together."""

import pytest

from service.platform.database.embedded import running_postgres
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
    submit,
    together,
    upload,
    var_of,
)
from tests.service.locking import holding, in_background, query, until_blocked


def once():
    return {"Idempotency-Key": fresh("key")}


def test_a_repeat_gets_the_first_answer_even_if_they_arrive_together(api, closes):
    book, headers = put_portfolio(api, by_value(closes)), once()
    request = {"portfolio": book, "spec": {"preset": "fhs", "window": 777}}
    # More than the service has threads or connections.
    responses = together([lambda: api.post("/v1/var", json=request, headers=headers)] * 50)
    assert len({ok(response)["id"] for response in responses}) == 1
    assert sum("idempotent-replayed" not in response.headers for response in responses) == 1
    assert len(every_item(api, f"/v1/portfolios/{book}/forecasts")) == 1


def test_a_job_is_started_once(api, closes):
    model, headers = fit_model(api, spec="hs", symbols=list(closes))["name"], once()
    first, second = (api.post(f"/v1/models/{model}/fits", headers=headers) for _ in range(2))
    assert (second.headers["location"], second.text) == (first.headers["location"], first.text)
    finished(api, second)
    assert len(every_item(api, f"/v1/models/{model}/fits")) == 2


def test_a_late_repeat_does_not_undo_a_correction(api):
    closes, headers = real_closes(days=5, symbols=["SPX"]), once()

    def send():
        return ok(api.post("/v1/prices", files={"file": closes.to_csv()}, headers=headers))

    first = send()
    upload(api, closes * 1.01)
    assert send() == first
    stored = every_item(api, f"/v1/series/{closes.columns[0]}/prices")
    assert stored[0]["close"] == closes.iloc[0, 0] * 1.01


def test_a_key_serves_one_request_and_a_refusal_does_not_use_it_up(api, closes):
    path, headers = f"/v1/portfolios/{fresh('book')}", once()
    unknown = {"positions": [{"symbol": fresh("NONE"), "value": 1}]}
    assert "unknown symbol" in refused(api.put(path, json=unknown, headers=headers))
    refused(api.get(path), 404)
    body = {"positions": by_value(closes)}
    ok(api.put(path, json=body, headers=headers))
    for other_path, other in ((path, body | {"currency": "USD"}), (f"{path}b", body)):
        assert "different request" in refused(api.put(other_path, json=other, headers=headers))
    assert "255" in refused(api.put(path, json=body, headers={"Idempotency-Key": "k" * 256}))
    ok(api.put(f"{path}c?dry_run=true", json=body, headers=once()))
    refused(api.get(f"{path}c"), 404)


def test_concurrent_writes_leave_a_consistent_state(api):
    closes = real_closes(days=312)
    upload(api, closes[:-12])
    book, new = put_portfolio(api, by_value(closes)), closes.index[-12:]
    model = fit_model(api, spec="fhs", portfolio=book)["name"]
    routine = {"forecasts": [{"model": model}]}
    calls = []
    for number, day in enumerate(new):
        columns = closes.columns[:: 1 if number % 2 else -1]
        calls += [
            lambda day=day, columns=columns: upload(api, closes.loc[[day], columns]),
            lambda number=number: submit(api, book, dict.fromkeys(new, float(number))),
            lambda: ok(api.post(f"/v1/models/{model}/fits", headers=once()), 202),
            lambda: ask(api, portfolio=book, model=model),
            lambda: ok(api.put(f"/v1/portfolios/{book}/routine", json=routine, headers=once())),
        ]
    together(calls)

    for symbol in closes:
        stored = every_item(api, f"/v1/series/{symbol}/prices")
        assert [one["close"] for one in stored] == list(closes[symbol])
    days = every_item(api, f"/v1/portfolios/{book}/pnl")
    # Every submission is on record, and all days saw them in one order.
    [history] = {(*(one["pnl"] for one in day["earlier_values"]), day["pnl"]) for day in days}
    assert sorted(history) == list(range(12))
    finished(api, api.post(f"/v1/models/{model}/fits"))
    expected = var_of(api, portfolio=book, spec="fhs")
    assert var_of(api, portfolio=book, model=model) == pytest.approx(expected, rel=1e-9)


def test_a_batch_under_a_key_blocks_no_pnl_and_stores_each_answer_once(server, api, closes):
    url = running_postgres(server.data_dir())
    first, last = books = [put_portfolio(api, by_value(closes)) for _ in range(2)]
    request = {"json": {"portfolios": [*books, "unknown"], "spec": "hs"}, "headers": once()}
    with holding(url, f"SELECT FROM portfolios WHERE name = '{last}' FOR UPDATE"):
        cut_short = in_background(api.post, "/v1/var/batch", **request)
        until_blocked(url)
        in_background(submit, api, first, {closes.index[-1]: 1.0}).result(timeout=60)
        waiting = "FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query ~ 'KEY SHARE'"
        assert query(url, f"SELECT pg_cancel_backend(pid) {waiting}") == [True]
        refused(cut_short.result(), 503)
        other = {"json": {"portfolios": books}, "headers": request["headers"]}
        assert "different request" in refused(api.post("/v1/var/batch", **other))
    answers = [ok(one) for one in together([lambda: api.post("/v1/var/batch", **request)] * 4)]
    assert answers == answers[:1] * 4
    assert answers[0]["failed"] == 1
    for book, item in zip(books, answers[0]["items"][:2], strict=True):
        assert every_item(api, f"/v1/portfolios/{book}/forecasts") == [item["answer"]]
    assert api.post("/v1/var/batch", **request).headers["idempotent-replayed"] == "true"


def test_a_refused_batch_does_not_use_up_its_key(api, closes):
    headers, posted = once(), {"positions": by_value(closes)}
    refused(api.post("/v1/var/batch", json={"portfolios": []}, headers=headers))
    ok(api.post("/v1/var/batch", json={"portfolios": [posted], "spec": "hs"}, headers=headers))
