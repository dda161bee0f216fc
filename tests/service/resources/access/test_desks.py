"""A desk's key, against every route. A route that is not named here must refuse it."""

import re
import subprocess
from types import SimpleNamespace
from uuid import uuid4

import pytest

from tests.service.calls import (
    ask,
    by_value,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    put_members,
    put_portfolio,
    refused,
    submit,
)
from tests.service.servers import ROOT, VARSERVE, clean_environment

# They hold nothing of any desk's.
SHARED = re.compile(
    r"GET /(healthz|readyz|v1/(series|curves|instruments|statistics|presets).*)"
    r"|POST /v1/(evaluations|position-files)"
)
LISTS = {f"GET /v1/{name}" for name in ("portfolios", "models", "backtests", "events", "overview")}


def make_desk(api, closes):
    name = put_portfolio(api, by_value(closes), fresh("desk-"), limits=[{"var": 1e6}])
    ask(api, portfolio=name, spec="hs", as_of=closes.index[-2])
    submit(api, name, {closes.index[-1]: -1000})
    model = fit_model(api, portfolio=name, spec="hs")
    request = {"portfolio": name, "specs": ["hs"], "start": closes.index[-3]}
    return SimpleNamespace(
        name=name,
        benchmark=put_portfolio(api, by_value(closes), f"{name}-index"),
        answer=ask(api, portfolio=name, spec="hs")["id"],
        model=model["name"],
        fit=model["fit"]["id"],
        backtest=finished(api, api.post("/v1/backtests", json=request))["id"],
    )


@pytest.fixture(scope="module")
def desks(firm):
    own, other = make_desk(firm.admin, firm.closes), make_desk(firm.admin, firm.closes)
    command = [*VARSERVE, "keys", "create", fresh("key"), "--scope", "write"]
    command += [
        "--portfolio",
        own.name,
        "--portfolio",
        own.benchmark,
        "--portfolio",
        "not-yet",
        "--data-dir",
        firm.data_dir,
    ]
    made = subprocess.run(
        command, cwd=ROOT, env=clean_environment(), capture_output=True, text=True, check=True
    )
    assert "no portfolio 'not-yet'" in made.stderr
    return SimpleNamespace(own=own, other=other, api=firm.client_with(made.stdout.strip()))


def calls_about(it, own, closes):
    """By route, the calls that name something of `it`: a path, and perhaps a body."""
    book, positions, day = f"/v1/portfolios/{it.name}", by_value(closes), closes.index[-1]
    model, answer = f"/v1/models/{it.model}", f"/v1/var/{it.answer}"
    backtest, mine = f"/v1/backtests/{it.backtest}", f"/v1/portfolios/{own.name}"
    reads = {
        "/v1/portfolios/{name}": (
            book,
            "/versions /forecasts /pnl /backtest /routine /trades /limits /limits/history",
        ),
        "/v1/models/{name}": (model, "/fits /diagnostics"),
        "/v1/var/{id}": (answer, "/breakdown"),
        "/v1/backtests/{id}": (backtest, "/days"),
    }
    return {
        f"GET {template}{end}": [(path + end, None)]
        for template, (path, ends) in reads.items()
        for end in ("", *ends.split())
    } | {
        "GET /v1/models/{name}/likelihood-ratio": [
            (f"{model}/likelihood-ratio?against={own.model}", None),
            (f"/v1/models/{own.model}/likelihood-ratio?against={it.model}", None),
        ],
        "GET /v1/var/{id}/change": [
            (f"{answer}/change", None),
            (f"/v1/var/{own.answer}/change?since={it.answer}", None),
        ],
        "GET /v1/models/{name}/fits/{id}": [(f"{model}/fits/{it.fit}", None)],
        "PUT /v1/portfolios/{name}": [
            (book, {"positions": positions}),
            (f"{book}?dry_run=true", {"positions": positions}),
        ],
        "PATCH /v1/portfolios/{name}": [
            (mine, {"benchmark": it.benchmark, "nav": 1e6}),
            (book, {}),
        ],
        "POST /v1/portfolios/{name}/trades": [
            (f"{book}/trades", {"trades": [{"id": "1", **positions[0]}]})
        ],
        "POST /v1/portfolios/{name}/pnl": [(f"{book}/pnl", {"days": [{"date": day, "pnl": 1}]})],
        "PUT /v1/portfolios/{name}/routine": [
            (f"{mine}/routine", {"forecasts": [{"model": it.model}]}),
            (f"{book}/routine", {"forecasts": []}),
        ],
        "POST /v1/models": [
            ("/v1/models", {"name": fresh("model"), "portfolio": it.name, "spec": "hs"})
        ],
        "PATCH /v1/models/{name}": [(model, {"refit_every": None})],
        "POST /v1/models/{name}/fits": [(f"{model}/fits", {})],
        "POST /v1/var": [
            ("/v1/var", {"portfolio": it.name, "spec": "hs"}),
            ("/v1/var", {"positions": positions, "model": it.model}),
            ("/v1/var", {"positions": positions, "spec": "hs", "nav": 1, "benchmark": it.name}),
        ],
        "POST /v1/var/batch": [
            ("/v1/var/batch", {"portfolios": [own.name], "spec": "hs", "benchmark": it.name}),
            ("/v1/var/batch", {"portfolios": [it.name], "spec": "hs"}),
            ("/v1/var/batch", {"portfolios": [{"portfolio": it.name}], "spec": "hs"}),
            ("/v1/var/batch", {"portfolios": [own.name], "model": it.model}),
        ],
        "POST /v1/var/{id}/replay": [(f"{answer}/replay", None)],
        "POST /v1/stress": [("/v1/stress", {"portfolio": it.name})],
        "POST /v1/valuations": [("/v1/valuations", {"portfolio": it.name})],
        "POST /v1/backtests": [
            ("/v1/backtests", {"portfolio": it.name, "specs": ["hs"], "start": day})
        ],
        "POST /v1/backtests/{id}/cancel": [(f"{backtest}/cancel", None)],
    }


def outcome(response):
    """A batch has its status in its items."""
    if "batch" in response.url.path and (error := ok(response)["items"][0]["error"]):
        return error["status"], error["detail"]
    return response.status_code, response.json().get("detail")


def test_every_route_hides_other_desks_or_refuses_the_key(firm, desks):
    absent = SimpleNamespace(
        name="no-desk",
        benchmark="no-desk-index",
        answer=uuid4(),
        model="no-model",
        fit=desks.other.fit,
        backtest=uuid4(),
    )
    own, other, missing = (
        calls_about(it, desks.own, firm.closes) for it in (desks.own, desks.other, absent)
    )
    paths = ok(firm.admin.get("/openapi.json"))["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    for route in sorted(routes - LISTS - other.keys()):
        method, path = re.sub(r"\{.*?\}", desks.own.name, route).split()
        status = desks.api.request(method, path, json={}).status_code
        assert (status != 403) == bool(SHARED.fullmatch(route)), route
    for route in sorted(routes & other.keys()):
        for calls in zip(own[route], other[route], missing[route], strict=True):
            allowed, hidden, unknown = (
                outcome(desks.api.request(route.split()[0], path, json=body))
                for path, body in calls
            )
            assert allowed[0] in ((409,) if "cancel" in route else (200, 202)), (route, allowed)
            wording = unknown[1]
            for field in ("name", "answer", "model", "backtest"):
                wording = wording.replace(
                    str(getattr(absent, field)), str(getattr(desks.other, field))
                )
            assert hidden == (404, wording), route


@pytest.mark.parametrize("route", sorted(LISTS))
def test_a_list_has_only_the_desk_s_own(firm, desks, route):
    def owners(api):
        items = every_item(api, route.split()[1], limit=500)
        field = "name" if route.endswith(("portfolios", "overview")) else "portfolio"
        return {one.get("data", one)[field] for one in items} - {None, "not-yet"}

    assert owners(firm.admin) >= {desks.own.name, desks.other.name}
    assert owners(desks.api) - {desks.own.benchmark} == {desks.own.name}


def test_work_on_posted_positions_is_private_to_its_key(firm, desks):
    rival, positions = firm.client("write", desks.other.name), by_value(firm.closes)
    request = {"positions": positions, "specs": ["hs"], "start": firm.closes.index[-1]}
    backtest = finished(desks.api, desks.api.post("/v1/backtests", json=request))
    for path in (
        f"/v1/var/{ask(desks.api, positions=positions, spec='hs')['id']}",
        f"/v1/backtests/{backtest['id']}",
        f"/v1/models/{fit_model(desks.api, symbols=list(firm.closes), spec='hs')['name']}",
    ):
        statuses = [api.get(path).status_code for api in (desks.api, firm.admin, rival)]
        assert statuses == [200, 200, 404], path
    assert backtest["id"] in str(every_item(desks.api, "/v1/events"))
    assert backtest["id"] not in str(every_item(rival, "/v1/events"))


def test_a_shared_model_can_be_used_but_not_changed(firm, desks):
    model = fit_model(firm.admin, symbols=list(firm.closes), spec="hs")["name"]
    ask(desks.api, portfolio=desks.own.name, model=model)
    refused(desks.api.patch(f"/v1/models/{model}", json={"refit_every": 1}), 403)
    refused(desks.api.post(f"/v1/models/{model}/fits"), 403)


def test_a_key_may_create_the_portfolio_that_it_was_made_for(firm, desks):
    put_portfolio(desks.api, by_value(firm.closes), "not-yet")
    assert ask(desks.api, portfolio="not-yet", spec="hs")["official"]


def test_the_scope_check_asks_what_if_and_changes_nothing(firm):
    name = put_portfolio(firm.admin, by_value(firm.closes), limits=[{"var": 1000}])
    api, question = firm.client("check"), {"portfolio": name, "spec": "hs"}
    answer = ask(api, **question)
    batch = ok(api.post("/v1/var/batch", json={"portfolios": [name], "spec": "hs"}))
    assert (answer["official"], answer["limit_breached"]) == (False, True)
    assert not batch["items"][0]["answer"]["official"]
    assert every_item(api, f"/v1/portfolios/{name}/forecasts") == []
    assert every_item(api, "/v1/events", portfolio=name) == []
    refused(api.put(f"/v1/portfolios/{name}", json={"positions": by_value(firm.closes)}), 403)


def test_a_desk_cannot_loosen_its_own_limits(firm):
    positions, limits = by_value(firm.closes), [{"var_fraction": 0.01}, {"var_ratio": 2}]
    index = put_portfolio(firm.admin, positions[:1])
    name = put_portfolio(firm.admin, positions, nav=1e6, benchmark=index, limits=limits)
    api, path = firm.client("write", name), f"/v1/portfolios/{name}"
    before = ok(api.get(path))
    for change in ({"limits": [{"var": 1e9}]}, {"limits": []}, {"nav": 1e9}, {"benchmark": None}):
        refused(api.patch(path, json=change), 403)
        refused(api.put(path, json={"positions": positions[:1], **change}), 403)
    assert ok(api.get(path)) == before
    ok(api.put(path, json={"positions": positions, "limits": limits, "nav": 1e6}))
    answer = ask(api, portfolio=name, spec="hs", nav=1e9)
    assert answer["limit_breached"]
    assert answer["results"][0]["var_ratio"] > 0
    (change,) = every_item(api, f"{path}/limits/history")
    assert (change["key"], change["before"]) == (firm.admin.key, [])


def test_a_desk_replays_its_forecast_from_another_s_model(firm, desks):
    answer = ask(firm.admin, portfolio=desks.own.name, model=desks.other.model)
    assert ok(desks.api.post(f"/v1/var/{answer['id']}/replay"))["identical"]


def test_a_key_reaches_the_members_of_the_moment_and_cannot_change_them(firm, desks):
    positions = by_value(firm.closes)
    kept, moved = (put_portfolio(firm.admin, positions) for _ in range(2))
    parent = put_members(firm.admin, [kept, moved])
    api = firm.client("write", parent)
    put_portfolio(api, positions[:1], moved)
    for name, body in [
        (parent, {"members": [kept]}),
        (parent, {"members": [kept, desks.other.name]}),
        (parent, {"members": [kept, "no-desk"]}),
        (parent, {"positions": positions}),
        (kept, {"members": [moved]}),
    ]:
        assert "members" in refused(api.put(f"/v1/portfolios/{name}", json=body), 403)
    put_members(firm.admin, [kept], parent)
    refused(api.get(f"/v1/portfolios/{moved}"), 404)
    assert [one["name"] for one in every_item(api, "/v1/portfolios")] == [kept, parent]
