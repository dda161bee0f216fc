"""Instruments wherever else a position can be: parents, named models, the routine and P&L."""

import pytest

from tests.service.calls import (
    ask,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    put_members,
    put_portfolio,
    refused,
    var_of,
)
from tests.service.markets import LAST_DAY, held, stored_market
from tests.service.servers import until


@pytest.fixture
def market(api):
    return stored_market(api)


def value_on(api, day, **book):
    return ok(api.post("/v1/valuations", json={"as_of": day, **book}))["value"]


def test_a_parent_sums_desks_that_use_one_symbol_for_two_contracts(api, market):
    put, note = held(market.option(), -5), held(market.bond(), 2e6)
    desks = [[put], [note | {"symbol": put["symbol"]}, held(market.forward(), 1e6)]]
    names = [put_portfolio(api, one, currency=market.currency) for one in desks]
    parent = put_members(api, names, limits=[{"var": 1e9}])
    answer = ask(api, portfolio=parent, contributions=True)
    (result,) = answer["results"]
    together = {"positions": [put, note, desks[1][1]], "currency": market.currency}
    assert result["var"] == pytest.approx(var_of(api, **together))
    assert sum(one["var"] for one in result["members"]) == pytest.approx(result["var"])
    alone = [var_of(api, portfolio=one) for one in names]
    assert [one["standalone_var"] for one in result["members"]] == pytest.approx(alone)
    assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]

    trade = held(market.option(right="call", strike=2600), -1)
    checked = ask(api, portfolio=names[0], trades=[trade])
    assert checked["results"][0]["var"] == pytest.approx(var_of(api, positions=[put, trade]))
    whole = var_of(api, positions=[*together["positions"], trade], currency=market.currency)
    assert checked["limits_above"][0]["limits"][0]["use"] == pytest.approx(whole / 1e9)
    assert ok(api.post(f"/v1/var/{checked['id']}/replay"))["identical"]


def test_the_routine_forecasts_with_a_named_model_and_finds_the_pnl(api, market):
    book = [held(market.option(), -5), {"symbol": market.symbols["SPX"], "quantity": -100}]
    name, (eve, _) = put_portfolio(api, book), market.closes.index[-2:]
    model = fresh("model")
    fit_model(api, name=model, portfolio=name, spec="hs", as_of=eve)
    enrolment = {"forecasts": [{"model": model, "start": eve}]}
    ok(api.put(f"/v1/portfolios/{name}/routine", json=enrolment))

    def first_forecast():
        found = every_item(api, f"/v1/portfolios/{name}/forecasts")
        return len(found) == 2 and next(one for one in found if one["as_of"] == eve)

    stored = ok(api.get(f"/v1/var/{until(first_forecast, 'two forecasts')['id']}"))
    expected = var_of(api, positions=book, spec="hs", as_of=eve)
    assert stored["results"][0]["var"] == pytest.approx(expected)
    ok(api.post(f"/v1/portfolios/{name}/pnl", json={"days": [{"date": LAST_DAY, "pnl": 1}]}))
    (day,) = (one for one in every_item(api, f"/v1/portfolios/{name}/pnl") if one["date"] > eve)
    change = value_on(api, LAST_DAY, portfolio=name) - value_on(api, eve, portfolio=name)
    assert day["hypothetical_pnl"] == pytest.approx(change)


def test_a_backtest_over_ten_days_is_the_change_in_value(api, market):
    book = [held(market.option(), -5)]
    request = {"positions": book, "specs": ["default"], "start": "2018-12-10", "horizon_days": 10}
    job = finished(api, api.post("/v1/backtests", json=request))
    first = every_item(api, f"/v1/backtests/{job['id']}/days")[0]
    before, after = (value_on(api, day, positions=book) for day in ("2018-12-07", first["date"]))
    assert first["date"] == "2018-12-21"
    assert first["pnl"] == pytest.approx(after - before)
    live = var_of(api, positions=book, as_of="2018-12-07", horizon_days=10)
    assert first["forecasts"][0]["var"] == pytest.approx(live)


def test_what_cannot_be_revalued_is_refused_with_the_cure(api, market):
    book = [held(market.option(), -5)]
    for spec in ("normal", "hs-ewma"):
        assert "default" in refused(api.post("/v1/var", json={"positions": book, "spec": spec}))
    many = [held(market.option(strike=2000 + step), 1) for step in range(101)]
    spec = {"preset": "normal-mc", "paths": 1_000_000}
    assert "101 instruments" in refused(api.post("/v1/var", json={"positions": many, "spec": spec}))
