"""NAV, benchmarks and limits. Historical simulation is repeated here from the closes."""

import numpy as np
import pytest

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    real_closes,
    refused,
    upload,
    var_of,
)


def pnl(closes, values):
    return (closes.pct_change().tail(250) @ np.array(values)).to_numpy()


def var(closes, values):
    return -np.sort(pnl(closes, values))[2]


def patch(api, name, **fields):
    return api.patch(f"/v1/portfolios/{name}", json=fields)


def limit_events(api, name):
    events = every_item(api, "/v1/events", portfolio=name, type=["limit.breached", "limit.cleared"])
    return [(one["type"], one["data"]["measure"]) for one in events]


def test_fractions_are_of_the_nav_of_their_day(api, closes):
    name, question = put_portfolio(api, by_value(closes), nav=2e6), {"spec": "hs"}
    first = ask(api, portfolio=name, **question)
    assert first["results"][0]["var_fraction"] == pytest.approx(var(closes, [1e6, -4e5]) / 2e6)
    assert first["results"][0]["es_fraction"] == first["results"][0]["es"] / 2e6
    ok(patch(api, name, nav=4e6))
    put_portfolio(api, by_value(closes), name)
    navs = [
        ask(api, portfolio=name, **question, **fields)["nav"]
        for fields in ({}, {"as_of": closes.index[-2]}, {"nav": 5e6})
    ]
    assert navs == [4e6, 2e6, 5e6]
    assert ok(api.post(f"/v1/var/{first['id']}/replay"))["identical"]
    assert ask(api, positions=by_value(closes), **question)["results"][0]["var_fraction"] is None


@pytest.mark.parametrize("size", [{"weight": 1.0}, {"quantity": 3}])
def test_a_benchmark_is_scaled_to_the_nav(api, closes, size):
    upload(api, later := real_closes(days=300, symbols=["NASDAQ"]))
    index = put_portfolio(api, [{"symbol": later.columns[0], **size}])
    answer = ask(api, positions=by_value(closes), spec="hs", nav=5e5, benchmark=index)
    (result,) = answer["results"]
    assert result["relative_var"] == pytest.approx(var(closes, [1e6, -9e5]))
    assert result["var_ratio"] == pytest.approx(var(closes, [1e6, -4e5]) / var(closes, [0, 5e5]))
    assert result["tracking_error"] == pytest.approx(
        pnl(closes, [1e6, -9e5]).std() * 250**0.5 / 5e5
    )
    put_portfolio(api, by_value(closes), index, effective=closes.index[-1])
    assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]


def test_a_model_of_the_fund_alone_still_compares_it_with_its_benchmark(api, closes):
    own, index = ([one] for one in by_value(closes, [1e6, 1]))
    terms = {"nav": 1e6, "benchmark": put_portfolio(api, index), "limits": [{"var_ratio": 0.5}]}
    name = put_portfolio(api, own, **terms)
    answer = ask(api, portfolio=name, model=fit_model(api, portfolio=name, spec="hs")["name"])
    ratio = var(closes, [1, 0]) / var(closes, [0, 1])
    assert answer["limits"][0]["use"] == pytest.approx(ratio / 0.5)
    assert {"reestimated", "limit_breached"} <= codes(answer)
    ok(api.delete(f"/v1/portfolios/{terms['benchmark']}"))
    answer = ask(api, portfolio=name, spec="hs")
    assert (answer["limit_breached"], answer["results"][0]["var_ratio"]) == (None, None)
    assert "benchmark_unavailable" in codes(answer)


def test_a_fraction_with_no_nav_is_refused_and_nothing_is_stored(api, closes):
    path, positions = f"/v1/portfolios/{fresh('book')}", by_value(closes)
    limits = [{"var_fraction": 0.2, "horizon_days": 20}]
    assert "nav" in refused(api.put(path, json={"positions": positions, "limits": limits}))
    refused(api.get(path), 404)
    name = put_portfolio(api, positions, nav=1e6, limits=limits)
    assert "nav" in refused(patch(api, name, nav=None))
    assert "0.2" in refused(patch(api, name, limits=[{"var_fraction": 20}]))
    assert "benchmark" in refused(patch(api, name, limits=[{"var_ratio": 2}]))
    assert "nav" in refused(api.post("/v1/var", json={"positions": positions, "benchmark": name}))
    assert len(every_item(api, f"/v1/portfolios/{name}/limits/history")) == 1
    assert "limit_in_money" in codes(ok(patch(api, name, limits=[{"var": 0.2}])))


def test_every_limit_is_checked_at_its_own_horizon(api, closes):
    limits = [
        {"var": 1e6},
        {"var_fraction": 0.02, "horizon_days": 20},
        {"es": 1e6, "confidence": 0.9999},
    ]
    name = put_portfolio(api, by_value(closes), nav=1e6, limits=limits)
    now = ok(api.get(f"/v1/portfolios/{name}/limits", params={"spec": "hs"}))
    day, month = (var_of(api, portfolio=name, spec="hs", horizon_days=days) for days in (1, 20))
    assert [(one["use"], one["breached"]) for one in now["items"]] == [
        (day / 1e6, False),
        (pytest.approx(month / 2e4), True),
        (None, None),
    ]
    assert now["limit_breached"]
    check = ask(api, portfolio=name, spec="hs", trades=by_value(closes, [1, 1]))
    assert [(one["horizon_days"], one["breached"]) for one in check["limits"]] == [
        (1, False),
        (20, True),
    ]
    assert check["limit_breached"]


def test_a_breach_is_told_once_and_so_is_its_end(api, closes):
    name = put_portfolio(api, by_value(closes), limits=[{"var": 1000, "es": 1000}])
    ask(api, portfolio=name, spec="hs", what_if=True)
    assert limit_events(api, name) == []
    ask(api, portfolio=name, spec="hs")
    ask(api, portfolio=name, spec="hs")
    ok(patch(api, name, limits=[{"var": 1e6}]))
    ask(api, portfolio=name, spec="hs", as_of=closes.index[-5])  # History clears nothing.
    assert len(limit_events(api, name)) == 3
    ask(api, portfolio=name, spec="hs")
    assert limit_events(api, name) == [
        ("limit.breached", "var"),
        ("limit.breached", "es"),
        ("limit.cleared", "es"),
        ("limit.cleared", "var"),
    ]
    _, change = every_item(api, f"/v1/portfolios/{name}/limits/history")
    assert (change["before"][0]["var"], change["after"][0]["var"]) == (1000, 1e6)
