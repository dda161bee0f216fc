"""A parent is compared with the same positions merged by hand."""

from functools import partial

import numpy as np
import pytest

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    put_members,
    put_portfolio,
    real_closes,
    refused,
    series,
    together,
    upload,
    var_of,
)
from tests.service.markets import stored_market

approx = partial(pytest.approx, rel=1e-9)


def put(api, name, members, **fields):
    return api.put(f"/v1/portfolios/{name}", json={"members": members, **fields})


@pytest.fixture
def tree(api, closes):
    """The firm holds a desk, and a division of two more."""
    spx, nasdaq = closes
    held = {
        "long": [{"symbol": spx, "value": 1e6, "tags": {"region": "us"}}],
        "short": [{"symbol": nasdaq, "quantity": -60, "tags": {"region": "us", "style": "hedge"}}],
        "mixed": [{"symbol": spx, "weight": -0.2}, {"symbol": nasdaq, "weight": 0.5}],
    }
    names = {
        desk: put_portfolio(api, own, **({"portfolio_value": 1e6} if desk == "mixed" else {}))
        for desk, own in held.items()
    }
    names["division"] = put_members(api, [names["long"], names["short"]])
    names["firm"] = put_members(api, [names["division"], names["mixed"]])
    return names | {"merged": by_value(closes, [8e5, 5e5 - 60 * closes.iloc[-1, 1]])}


@pytest.mark.parametrize("spec", ["hs", "normal", "default"])
def test_a_parent_is_its_members_on_one_set_of_scenarios(api, tree, spec):
    answer = ask(api, portfolio=tree["firm"], spec=spec, contributions=True)
    (result,) = answer["results"]
    assert answer["official"]
    assert result["var"] == approx(var_of(api, positions=tree["merged"], spec=spec))
    assert [one["portfolio"] for one in result["members"]] == [tree["division"], tree["mixed"]]
    for measure in ("var", "es"):
        assert sum(one[measure] for one in result["members"]) == approx(result[measure])
    for one in result["members"]:
        assert one["standalone_var"] == approx(var_of(api, portfolio=one["portfolio"], spec=spec))


def test_a_parent_follows_its_members_and_its_old_answers_replay(api, tree, closes):
    question = {"portfolio": tree["firm"], "spec": "hs", "contributions": True}
    before = ask(api, **question, trades=by_value(closes, [1, 1]))
    assert before["results"][0]["members"][-1]["portfolio"] is None
    put_portfolio(api, [{"symbol": closes.columns[0], "value": 2e6}], tree["long"])
    ok(put(api, tree["firm"], [tree["division"]]))
    now = by_value(closes, [2e6, -60 * closes.iloc[-1, 1]])
    assert var_of(api, **question) == approx(var_of(api, positions=now, spec="hs"))
    assert ok(api.post(f"/v1/var/{before['id']}/replay"))["identical"]
    then = {"spec": "hs", "as_of": closes.index[-2]}
    merged = by_value(closes, [8e5, 5e5 - 60 * closes.iloc[-2, 1]])
    assert var_of(api, **question | then) == approx(var_of(api, positions=merged, **then))


def test_positions_dated_ahead_wait_for_their_prices(api, tree, closes):
    question = {"portfolio": tree["firm"], "spec": "hs"}
    before = var_of(api, **question)
    put_portfolio(api, by_value(closes), tree["long"], effective="2019-01-02")
    ok(put(api, tree["firm"], [tree["division"]], effective="2019-01-03"))
    answer = ask(api, **question)
    assert (answer["official"], answer["results"][0]["var"]) == (True, before)
    assert "positions_pending" in codes(answer)


def test_a_parent_serves_wherever_a_portfolio_does(api, tree, closes):
    books = ({"portfolio": tree["firm"]}, {"positions": tree["merged"]})
    shock = {"shocks": [{"returns": dict.fromkeys(closes, -0.1)}]}
    own, merged = (ok(api.post("/v1/stress", json=book | shock))["shocks"][0] for book in books)
    assert own["pnl"] == approx(merged["pnl"])
    assert fit_model(api, portfolio=tree["firm"], spec="hs")["symbols"] == sorted(closes)
    request = books[0] | {"specs": ["hs"], "start": closes.index[-1]}
    id = finished(api, api.post("/v1/backtests", json=request))["id"]
    (day,) = every_item(api, f"/v1/backtests/{id}/days")
    moves = closes.pct_change().iloc[-1]
    assert day["pnl"] == approx(moves @ [8e5, 5e5 - 60 * closes.iloc[-2, 1]])


def test_groups_total_by_any_tag(api, tree, closes):
    answer = ask(api, portfolio=tree["firm"], spec="hs", group_by="style")
    hedge, rest = answer["results"][0]["groups"]
    assert (hedge["group"], rest["group"]) == ("hedge", None)
    assert hedge["var"] + rest["var"] == approx(answer["results"][0]["var"])
    losses = 60 * closes.iloc[-1, 1] * closes.iloc[:, 1].pct_change().tail(250)
    assert hedge["standalone_var"] == approx(np.sort(losses)[-3])
    assert "tag_unused" in codes(ask(api, portfolio=tree["firm"], spec="hs", group_by="stlye"))


def test_a_cycle_or_a_double_count_is_refused_and_nothing_is_stored(api, tree):
    firm, division, long, new = tree["firm"], tree["division"], tree["long"], fresh("book")
    for name, members, cause in [
        (division, [long, firm], "cycle"),
        (long, [firm], "cycle"),
        (new, [new], "cycle"),
        (new, [long, long], "twice"),
        (new, [firm, long], "twice"),
        (division, [long, tree["mixed"]], "twice"),
    ]:
        assert cause in refused(put(api, name, members))
    assert "nowhere" in refused(put(api, new, ["nowhere"]), 404)
    refused(api.get(f"/v1/portfolios/{new}"), 404)
    assert len(every_item(api, f"/v1/portfolios/{division}/versions")) == 1
    assert division in refused(api.delete(f"/v1/portfolios/{long}"), 409)
    trade = {"id": "1", **tree["merged"][0]}
    refused(api.post(f"/v1/portfolios/{firm}/trades", json={"trades": [trade]}), 409)


def test_a_parent_comes_back_only_after_its_members(api, closes):
    parent = put_members(api, [desk := put_portfolio(api, by_value(closes))])
    for name in (parent, desk):
        ok(api.delete(f"/v1/portfolios/{name}"))
    early = api.patch(f"/v1/portfolios/{parent}", json={"retired": False})
    assert (early.json()["code"], desk in early.text) == ("retired", True)
    for name in (desk, parent):
        ok(api.patch(f"/v1/portfolios/{name}", json={"retired": False}))


def test_a_double_count_on_a_past_day_is_refused(api, tree, closes):
    ok(put(api, tree["division"], [tree["short"]]))
    members = [tree["division"], tree["long"]]
    assert "twice" in refused(put(api, tree["firm"], members, effective=closes.index[-5]))
    ok(put(api, tree["firm"], members))


def test_parallel_changes_cannot_make_a_cycle(api, closes):
    one, other = (put_portfolio(api, by_value(closes)) for _ in range(2))
    calls = [partial(put, api, one, [other]), partial(put, api, other, [one])]
    assert sorted(response.status_code for response in together(calls)) == [200, 422]


def test_a_member_s_values_are_converted_on_each_day(api):
    closes = real_closes(300, ("SPX", "NASDAQ", "WTI"))
    home, abroad, rate = closes
    closes[rate] /= 40
    terms = [{"currency": "HUSD"}, {"currency": "HEUR"}, {"pair": "HEUR/HUSD"}]
    upload = [series(name, closes[name]) | own for name, own in zip(closes, terms, strict=True)]
    ok(api.post("/v1/prices", json={"series": upload}))
    local = put_portfolio(api, [{"symbol": home, "value": 1e6}], currency="HUSD")
    bare = put_portfolio(api, [{"symbol": abroad, "value": -4e5}])
    foreign = put_portfolio(
        api, [{"symbol": "HEUR", "value": 1e5}, {"symbol": home, "value": 2e5}], currency="HEUR"
    )
    for mixed in ([local, foreign], [local, bare]):
        assert "different currencies" in refused(put(api, fresh("book"), mixed))
    firm = put_members(api, [local, bare, foreign], currency="HUSD")
    for day in closes.index[[-1, -20]]:
        fx, question = closes.loc[day, rate], {"spec": "hs", "as_of": day}
        merged = by_value([home, abroad, "HEUR"], [1e6 + 2e5 * fx, -4e5 * fx, 1e5 * fx])
        expected = var_of(api, positions=merged, currency="HUSD", **question)
        assert var_of(api, portfolio=firm, **question) == approx(expected)
    for name, pnl in ((local, 100), (bare, 10), (foreign, 1)):
        days = [{"date": closes.index[-1], "pnl": pnl}]
        ok(api.post(f"/v1/portfolios/{name}/pnl", json={"days": days}))
    (day,) = every_item(api, f"/v1/portfolios/{firm}/pnl")
    assert day["pnl"] == approx(100 + 11 * closes[rate].iloc[-1])


@pytest.mark.parametrize(("base", "between"), [("NUSD", "NEUR"), ("KWD", "KWf")])
def test_a_value_is_the_same_through_a_parent_in_another_currency(api, base, between):
    closes = real_closes(300, ("SPX", "WTI"))
    symbol, rate = closes
    pair = series(rate, closes[rate] / 40) | {"pair": f"NEUR/{base}"}
    stock = series(symbol, closes[symbol]) | {"currency": base}
    ok(api.post("/v1/prices", json={"series": [stock, pair]}))
    desk = put_portfolio(api, [{"symbol": symbol, "value": 1e6}], currency=base)
    firm = put_members(api, [put_members(api, [desk], currency=between)], currency=base)
    losses = -1e6 * closes[symbol].pct_change().tail(250)
    for calendar in ("common", "book"):
        spec = {"preset": "hs", "calendar": calendar}
        assert var_of(api, portfolio=firm, spec=spec) == approx(np.sort(losses)[-3])


def test_a_member_that_is_ahead_of_the_rest_hides_no_waiting_breach(api):
    closes = real_closes(300)
    (late, early), last = closes, closes.index[-1]
    closes.loc[last, late] = np.nan
    upload(api, closes)
    ahead, waiting = (put_portfolio(api, by_value([one], [1e3])) for one in (early, late))
    firm = put_members(api, [ahead, waiting], limits=[{"var": 1e4}])
    put_portfolio(api, by_value([early], [2e3]), ahead)  # Held from the last day, as is the next.
    put_portfolio(api, by_value([late], [1e8]), waiting, effective=last)
    answer = ask(api, portfolio=firm, spec="hs")
    assert (answer["limit_breached"], "positions_pending" in codes(answer)) == (True, True)


def test_members_counted_on_either_side_of_a_split_add_up(api):
    closes = real_closes(300, ["SPX"])
    (symbol,), days = closes, closes.index
    closes.iloc[-5:] /= 4
    upload(api, closes)
    old = put_portfolio(api, [{"symbol": symbol, "quantity": 10}], effective=days[-10])
    new = put_portfolio(api, [{"symbol": symbol, "quantity": 7}], effective=days[-3])
    filled = put_portfolio(api, [{"symbol": symbol, "quantity": 100}], effective=days[-10])
    trade = {"id": "1", "symbol": symbol, "quantity": 3, "date": days[-2]}
    ok(api.post(f"/v1/portfolios/{filled}/trades", json={"trades": [trade]}))
    ok(api.post(f"/v1/series/{symbol}/actions", json={"date": days[-5], "split": 4}))
    answer = ask(api, portfolio=put_members(api, [old, new, filled]), spec="hs", contributions=True)
    values = [one["value"] for one in answer["results"][0]["members"]]
    assert values == approx([shares * closes.iloc[-1, 0] for shares in (40, 7, 403)])
    assert answer["net_value"] == approx(sum(values))
    assert ok(api.get(f"/v1/portfolios/{old}"))["positions"][0]["quantity"] == 40


def test_desks_may_give_different_contracts_one_name(api):
    market = stored_market(api)
    held = [
        {"symbol": "HEDGE", "quantity": 5, "multiplier": 100, "instrument": market.option()},
        {"symbol": "HEDGE", "quantity": 1e6, "instrument": market.bond()},
    ]
    desks = [put_portfolio(api, [one]) for one in held]
    firm = put_members(api, desks, limits=[{"var": 1e9}])
    (result,) = ask(api, portfolio=firm, spec="hs", contributions=True)["results"]
    apart = [one | {"symbol": name} for one, name in zip(held, "AB", strict=True)]
    assert result["var"] == approx(var_of(api, positions=apart, spec="hs"))
    assert sum(one["var"] for one in result["members"]) == approx(result["var"])
    check = ask(api, portfolio=desks[0], spec="hs", trades=[{"symbol": "HEDGE", "quantity": 5}])
    after = var_of(api, positions=[apart[0] | {"quantity": 10}, apart[1]], spec="hs")
    assert check["limits_above"][0]["limits"][0]["value"] == approx(after)


def test_a_parent_s_nav_is_its_members_sum(api, closes):
    desks = [put_portfolio(api, by_value(closes), nav=nav) for nav in (1e6, 3e6)]
    firm = put_members(api, desks, limits=[{"var_fraction": 0.5}])
    answer = ask(api, portfolio=firm, spec="hs")
    assert answer["limits"][0]["value"] == approx(answer["results"][0]["var"] / 4e6)
    without = [desks[0], put_portfolio(api, by_value(closes))]
    assert "nav" in refused(put(api, firm, without))


def test_a_parent_that_follows_many_fills_equals_one_merged_afresh(api, closes):
    desks, rng = [put_portfolio(api, by_value(closes)) for _ in range(3)], np.random.default_rng(0)
    firm = put_members(api, desks)
    for number in range(12):
        trade = {"id": str(number), "symbol": rng.choice(closes.columns), "quantity": 1}
        trade |= {"quantity": int(rng.choice([-1, 1])), "group": str(rng.integers(2))}
        ok(api.post(f"/v1/portfolios/{rng.choice(desks)}/trades", json={"trades": [trade]}))
        followed, afresh = (
            ok(api.get(f"/v1/portfolios/{name}"))["positions"]
            for name in (firm, put_members(api, desks))
        )
        assert followed == afresh
