"""Replay, retirement and retention."""

import psycopg
import pytest

from service.housekeeping import prune
from service.platform.context import Context
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.settings import Settings
from tests.service.calls import (
    ask,
    by_value,
    every_item,
    finished,
    fit_model,
    ok,
    put_portfolio,
    real_closes,
    refused,
    running_backtest,
    submit,
    upload,
)
from tests.service.servers import Server


def replay(api, answer):
    return ok(api.post(f"/v1/var/{answer['id']}/replay"))


def test_answers_replay_after_everything_has_changed(api):
    closes = real_closes(days=400, symbols=("SPX", "NASDAQ", "WTI"))
    first, second, rate = closes
    upload(api, closes[:-5])
    ok(api.patch(f"/v1/series/{second}", json={"currency": "XAF"}))
    ok(api.patch(f"/v1/series/{rate}", json={"pair": "XAF/XAH"}))
    positions = by_value([first, second])
    book = put_portfolio(api, positions, currency="XAH")
    model = fit_model(api, spec="dcc-t", portfolio=book)["name"]
    cash = {"symbol": "XAF", "quantity": 1000}
    requests = [
        {"portfolio": book, "model": model, "contributions": True},
        {"portfolio": book, "spec": "gjr-skewt", "trades": positions[:1]},
        {"portfolio": book, "spec": "fhs", "horizon_days": 3, "worst_scenarios": 2},
        {"positions": [*positions, cash], "currency": "XAH", "spec": "hs"},
        {"positions": [{"symbol": first, "weight": 1}], "portfolio_value": 50, "spec": "fhs"},
    ]
    answers = [ask(api, **request) for request in requests]

    upload(api, closes)
    upload(api, closes.iloc[[-20]] * 0.8)
    put_portfolio(api, by_value([first, second], (1, 2)), name=book, effective=closes.index[0])
    finished(api, api.post(f"/v1/models/{model}/fits", json={"as_of": closes.index[-6]}))
    for request, answer in zip(requests, answers, strict=True):
        assert ask(api, **request, as_of=answer["as_of"])["results"] != answer["results"]
    ok(api.patch(f"/v1/series/{first}", json={"changes": "absolute"}))
    ok(api.patch(f"/v1/series/{rate}", json={"pair": "XAH/XAF"}))
    for path in (f"models/{model}", f"portfolios/{book}", *(f"series/{name}" for name in closes)):
        assert ok(api.delete(f"/v1/{path}"))["retired"]

    for answer in answers:
        again = replay(api, answer)
        assert (again["identical"], again["largest_relative_difference"]) == (True, 0)
        assert (again["original"], again["results"]) == (answer, answer["results"])
    inputs = replay(api, answers[1])["inputs"]
    assert (inputs["positions"], inputs["trades"]) == (positions, positions[:1])


def test_what_is_retired_stays_readable_takes_no_new_work_and_can_come_back(api):
    closes = real_closes(days=300)
    upload(api, closes)
    book, symbol = put_portfolio(api, by_value(closes)), closes.columns[0]
    model = fit_model(api, spec="hs", portfolio=book)["name"]
    request = {"portfolio": book, "model": model}
    before = ask(api, **request)["results"]
    for kind, name, write in [
        ("series", symbol, lambda: api.post("/v1/prices", content=closes.to_csv())),
        ("models", model, lambda: api.post(f"/v1/models/{model}/fits")),
        ("portfolios", book, lambda: api.post("/v1/models", json={"name": "m", "portfolio": book})),
    ]:
        path, field = f"/v1/{kind}/{name}", "symbol" if kind == "series" else "name"
        ok(api.delete(path))
        for response in (api.post("/v1/var", json=request), write()):
            assert "retired" in refused(response, 409)
        assert ok(api.get(path))["retired"]
        assert name not in [one[field] for one in every_item(api, f"/v1/{kind}")]
        assert name in [one[field] for one in every_item(api, f"/v1/{kind}", retired=True)]
        running_backtest(api, book)
        ok(api.patch(path, json={"retired": False}))
        assert ask(api, **request)["results"] == before


def test_a_replay_notices_a_tampered_answer_and_only_old_what_ifs_are_pruned(database_url):
    with Server(workers=0, database_url=database_url) as server:
        api, closes = server.client, real_closes(days=300)
        upload(api, closes)
        book = put_portfolio(api, by_value(closes))
        official = ask(api, portfolio=book, spec="hs", as_of=closes.index[-2])
        submit(api, book, {closes.index[-1]: 1.0})
        old = [
            ask(api, positions=by_value(closes), spec="hs"),
            ask(api, portfolio=book, spec="hs", trades=by_value(closes)),
        ]
        with psycopg.connect(database_url) as connection:
            connection.execute("UPDATE forecasts SET created_at = now() - interval '31 days'")
        recent = ask(api, positions=by_value(closes), spec="hs")

        engine = open_engine(conninfo_of(database_url))
        for days, status in ((None, 200), (30, 404)):
            prune(Context(Settings(what_if_retention_days=days), engine))
            assert [api.get(f"/v1/var/{one['id']}").status_code for one in old] == [status] * 2
        engine.dispose()
        assert replay(api, official)["identical"]
        assert running_backtest(api, book)["unmatched"] == []

        halved = recent["results"][0]["var"] / 2
        with psycopg.connect(database_url) as connection:
            connection.execute(
                "UPDATE forecasts SET answer = jsonb_set(answer::jsonb, '{results,0,var}', %s)"
                " WHERE id = %s",
                [repr(halved), recent["id"]],
            )
        tampered = replay(api, recent)
        assert not tampered["identical"]
        assert tampered["largest_relative_difference"] == pytest.approx(0.5)
