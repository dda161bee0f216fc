"""Instruments in VaR, stress and backtests."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests import oracle
from tests.service.calls import (
    ask,
    codes,
    every_item,
    finished,
    fresh,
    ok,
    put_portfolio,
    refused,
    series,
    var_of,
)
from tests.service.markets import LAST_DAY, PAR_YIELDS, held, par_yields, stored_market
from varcore.book.instruments.definitions import parse_instrument

DAY = date.fromisoformat(LAST_DAY)


@pytest.fixture
def market(api):
    return stored_market(api)


def mixed_book(market):
    return [
        held(market.option(right="call", strike=2550), -4),
        held(market.option(exercise="american", dividend_yield=0.02, expiry="2019-02-15"), -3),
        held(market.bond(), 2e6),
        held(market.bond(maturity="2026-01-01", spread=0.002), 1e6),
        held(market.swap(), 3e6),
        held(market.forward(), 5e5),
        {"symbol": market.symbols["SPX"], "quantity": 60},
    ]


def quantlib_values(book, closes, day, since, curve=None):
    """Of each position on `day`, with the cash paid after `since`."""
    curve, values = curve or oracle.par_curve(day, par_yields(closes)), []
    for position in book:
        one = position.get("instrument") and parse_instrument(position["instrument"])
        match one and one.kind:
            case "option":
                inputs = closes["SPX"], closes["VIX"] / 100, one.rate, one.dividend_yield or 0
                value = 100 * oracle.option_value(one, day, *inputs)
            case "bond":
                flows = oracle.bond(one, since).cashflows()
                value = oracle.flows_value(flows, since, curve, one.spread or 0)
            case "swap":
                value = oracle.swap_value(one, since, curve)
            case "fx_forward":
                bought = closes["FX"] * math.exp(0.004 * (one.delivery - day).days / 365)
                value = bought - one.strike * curve.discount(ql.Date.from_date(one.delivery))
            case _:
                value = closes["SPX"]
        values.append(position["quantity"] * value)
    return np.array(values)


@pytest.mark.parametrize("days", [0, 1])
def test_historical_simulation_equals_a_plain_loop_over_quantlib(api, market, days):
    book, closes, rates = mixed_book(market), market.closes.tail(101), list(PAR_YIELDS)
    today = closes.iloc[-1]
    scenarios = today * closes / closes.shift()
    scenarios[rates] = today[rates] + closes[rates].diff()
    now = quantlib_values(book, today, DAY, DAY).sum()
    losses = sorted(
        now - quantlib_values(book, row, DAY + timedelta(days), DAY).sum()
        for _, row in scenarios.iloc[1:].iterrows()
    )
    request = {"spec": {"preset": "hs", "window": 100}, "confidence": 0.95, "time_decay": days > 0}
    answer = ask(api, positions=book, currency=market.currency, contributions=True, **request)
    (result,) = answer["results"]
    assert result["var"] == pytest.approx(losses[-5], rel=1e-3)
    assert result["es"] == pytest.approx(np.mean(losses[-5:]), rel=1e-3)
    assert sum(one["var"] for one in result["contributions"]) == pytest.approx(result["var"])
    assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]


def test_a_shock_equals_quantlib(api, market):
    book, today = mixed_book(market), market.closes.iloc[-1]
    shock = {"returns": {market.symbols["SPX"]: -0.2, market.symbols["FX"]: 0.05}}
    shock |= {"points": {market.symbols["VIX"]: 30}, "curves": {market.curve: 0.01}}
    request = {"positions": book, "currency": market.currency, "shocks": [shock]}
    shocked = today * [0.8, 1, 1.05, *[1] * 6] + [0, 30, 0, *[1] * 6]
    expected = quantlib_values(book, shocked, DAY, DAY) - quantlib_values(book, today, DAY, DAY)
    (outcome,) = ok(api.post("/v1/stress", json=request))["shocks"]
    assert outcome["pnl"] == pytest.approx(expected.sum(), rel=1e-6)


def test_a_backtest_ages_its_instruments_and_counts_their_coupons(api, market):
    book = [
        held(market.option(strike=2700, expiry="2018-12-21"), -1),
        held(market.bond(maturity="2025-12-15"), 1e6),
    ]
    request = {"portfolio": put_portfolio(api, book), "specs": ["hs"], "start": "2018-12-12"}
    job = finished(api, api.post("/v1/backtests", json=request))
    days = every_item(api, f"/v1/backtests/{job['id']}/days")
    closes = market.closes.loc["2018-12-11":]
    assert [one["date"] for one in days] == list(closes.index[1:])
    for one, (eve, before) in zip(days, closes.iterrows(), strict=False):
        since, day = date.fromisoformat(eve), date.fromisoformat(one["date"])
        live = book[eve >= "2018-12-21" :]
        # A curve ages by keeping each node's number of days.
        after, lag = closes.loc[one["date"]], (day - since).days
        dates, discounts = zip(*oracle.par_curve(since, par_yields(after)).nodes(), strict=True)
        aged = ql.DiscountCurve([node + lag for node in dates], discounts, oracle.YEAR)
        pnl = quantlib_values(live, after, day, since, aged)
        pnl -= quantlib_values(live, before, since, since)
        assert one["pnl"] == pytest.approx(pnl.sum(), abs=1e-4), day


@pytest.mark.parametrize("horizon", [1, 60])
@pytest.mark.parametrize("spec", ["default", "hs"])
def test_a_bought_option_never_loses_more_than_its_premium(api, market, spec, horizon):
    book = [held(market.option(right="call", strike=2600, expiry="2019-01-11"), 1)]
    premium = ok(api.post("/v1/valuations", json={"positions": book}))["value"]
    request = {"positions": book, "spec": spec, "horizon_days": horizon}
    (result,) = ask(api, **request)["results"]
    assert 0.5 * premium < result["var"] <= result["es"] <= premium * (1 + 1e-12)


def test_a_hedged_straddle_has_risk_and_a_trade_can_close_it(api, market):
    book = [held(market.option(right=right, strike=2500), -10) for right in ("call", "put")]
    found = ok(api.post("/v1/valuations", json={"positions": book}))["positions"]
    delta = sum(one["delta_per_point"] for one in found)
    book.append({"symbol": market.symbols["SPX"], "quantity": -delta})
    closing = [{"symbol": one["symbol"], "quantity": -one["quantity"]} for one in book]
    var = var_of(api, portfolio=(name := put_portfolio(api, book)))
    assert var > -2 * sum(one["vega_per_vol_point"] for one in found)
    (after,) = ask(api, portfolio=name, trades=closing)["results"]
    assert (after["var"], after["incremental_var"]) == pytest.approx((0, -var), abs=1e-6)


def test_an_old_answer_keeps_the_definitions_that_it_had(api, market):
    path = f"/v1/instruments/{(symbol := fresh('note'))}"
    ok(api.put(path, json=market.bond()))
    first = ask(api, positions=(book := [{"symbol": symbol, "quantity": 1e6}]))
    ok(api.put(path, json=market.bond(maturity="2020-11-15")))
    assert var_of(api, positions=book) < first["results"][0]["var"] / 2
    assert ok(api.post(f"/v1/var/{first['id']}/replay"))["identical"]


@pytest.mark.parametrize("spec", ["default", "fhs"])
def test_a_late_node_and_a_long_gap_leave_the_book_its_history(api, market, spec):
    """The yields are below zero too. The noise of one filling moves VaR by about 2%."""
    yields = market.closes[list(PAR_YIELDS)] - 3.5
    gappy = yields.copy()
    gappy.iloc[:-30, 0] = gappy.iloc[100:600, -1] = np.nan
    answers = []
    for closes in (yields, *[gappy] * 9):
        nodes = {tenor: fresh("node") for tenor in closes}
        upload = [
            series(nodes[one], closes[one].dropna()) | {"changes": "absolute"} for one in nodes
        ]
        ok(api.post("/v1/prices", json={"series": upload}))
        curve = {"currency": "XTS", "kind": "par", "unit": "percent", "nodes": nodes}
        ok(api.put(f"/v1/curves/{(name := fresh('curve'))}", json=curve))
        book = [held(market.bond(currency="XTS", curve=name, maturity="2033-11-15"), 1e6)]
        answers.append(ask(api, positions=book, spec=spec))
    assert {one["observations"] for one in answers} == {699}
    whole, *filled = (one["results"][0]["var"] for one in answers)
    assert np.mean(filled) == pytest.approx(whole, rel=0.05)
    # A small trade moves none of the filled days, so the book need not be priced again.
    trade = held(market.bond(currency="XTS", curve=name, maturity="2020-11-15"), 1e5)
    (after,) = ask(api, positions=book, trades=[trade], spec=spec)["results"]
    before = after["var"] - after["incremental_var"]
    assert before == pytest.approx(filled[-1], rel=1e-12)
    assert after["var"] == pytest.approx(var_of(api, positions=[*book, trade], spec=spec), rel=1e-3)


def test_a_bad_position_is_named_and_nothing_is_stored(api, market):
    root = market.symbols["SPX"]
    for position, said in (
        (held(market.option(volatility=18), 1), "write 0.18"),
        (held(market.bond(coupon=4.25), 1), "write 4.25% as 0.0425"),
        (held(market.option(strike=3000, exercise="american", price=400), 1), "bound of 493.15"),
        (held(market.option(), 1) | {"multiplier": None}, "needs a multiplier"),
        (held(market.bond(curve="none"), 1), "PUT /v1/curves/none"),
        ({"symbol": f"{root}1190131P02400000", "quantity": 1}, "adjusted root"),
        ({"symbol": f"{root}190131P02400000", "value": 1000}, "give a quantity"),
    ):
        book = {"positions": [held(market.bond(), 1e6), position]}
        path = f"/v1/portfolios/{fresh('book')}"
        for response in (api.post("/v1/var", json=book), api.put(path, json=book)):
            assert said in (detail := refused(response))
            assert position["symbol"] in detail or "positions[1]" in detail
        refused(api.get(path), 404)


def test_an_expired_position_is_named_and_has_no_risk(api, market):
    bond, expired = held(market.bond(), 1e6), held(market.option(expiry="2018-06-15"), -100)
    answer = ask(api, positions=[bond, expired], spec="hs")
    assert "position_expired" in codes(answer)
    assert answer["results"][0]["var"] == pytest.approx(var_of(api, positions=[bond], spec="hs"))
