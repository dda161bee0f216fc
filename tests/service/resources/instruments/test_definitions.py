"""Curves, instruments and implied volatilities, as they are stored."""

import pytest

from tests.service.calls import codes, every_item, fresh, ok, refused
from tests.service.markets import LAST_DAY, stored_market


@pytest.fixture
def market(api):
    return stored_market(api)


def zero_curve(market, **terms):
    nodes = {"2Y": market.symbols["2Y"], "91D": market.symbols["3M"]}
    return {"currency": "XTS", "kind": "zero", "unit": "percent", "nodes": nodes} | terms


def test_a_curve_keeps_its_earlier_definitions(api, market):
    path = f"/v1/curves/{fresh('curve')}"
    first = ok(api.put(path, json=zero_curve(market)))
    assert list(first["nodes"]) == ["91D", "2Y"]
    assert ok(api.put(path, json=zero_curve(market))) == first
    second = ok(api.put(path, json=zero_curve(market, kind="par")))
    assert ok(api.get(path)) == second != first
    assert ok(api.get(path, params={"revision": second["revision"] - 1})) == first
    listed = every_item(api, "/v1/curves", limit=1)
    assert [one for one in listed if one["name"] == first["name"]] == [second]
    assert "another name" in refused(api.put(path, json=zero_curve(market, currency="XXX")))


def test_a_bad_curve_is_refused_and_not_stored(api, market):
    path = f"/v1/curves/{fresh('curve')}"
    for terms, said in (
        ({"unit": "decimal"}, 'in the unit "decimal"'),
        ({"nodes": {"1Y": "no such series"}}, "unknown symbol no such series"),
        ({"nodes": {"1Y": market.symbols["VIX"]}}, '{"changes": "absolute"}'),
        ({"nodes": {"1 year": market.symbols["1Y"]}}, "not a tenor"),
    ):
        assert said in refused(api.put(path, json=zero_curve(market, **terms)))
    refused(api.get(path), 404)


def test_each_kind_of_instrument_is_stored_and_listed(api, market):
    for terms in (market.option(), market.bond(), market.swap(), market.forward()):
        path = f"/v1/instruments/{fresh('a/b ')}"
        stored = ok(api.put(path, json=terms))
        assert stored.items() >= terms.items()
        assert ok(api.get(path)) == stored
        assert stored in every_item(api, "/v1/instruments", limit=3)


def test_a_stored_price_is_dated_and_its_doubts_are_told(api, market):
    stored = ok(api.put(f"/v1/instruments/{fresh('bond')}", json=market.bond(price=90)))
    assert (stored["price"], stored["quoted_on"]) == (90, LAST_DAY)
    assert codes(stored) == {"spread_held"}


def test_what_cannot_be_priced_is_not_stored(api, market):
    path = f"/v1/instruments/{(symbol := fresh('bad'))}"
    for terms, said in (
        (market.option(volatility=18), "write 0.18"),
        (market.option(strike=3000, exercise="american", price=400), f"{symbol}: its price"),
        (market.option(underlying="no such series"), "unknown symbol"),
        (market.bond(coupon=4.25), "write 4.25% as 0.0425"),
        (market.bond(curve="none"), f"{symbol}: there is no curve none"),
        (market.bond(spread_series=market.symbols["1Y"], spread_unit="bp"), 'unit "bp"'),
        (market.forward(pair="AAA/BBB", curves={"AAA": 0, "BBB": 0}), "AAA"),
        ({"kind": "swaption"}, "'option', 'bond', 'swap', 'fx_forward'"),
    ):
        assert said in refused(api.put(path, json=terms))
    refused(api.get(path), 404)
    taken = api.put(f"/v1/instruments/{market.symbols['SPX']}", json=market.option())
    assert "is a series" in refused(taken, 409)


def test_implied_volatility_is_a_term_of_its_underlying(api, market):
    path, vix = f"/v1/series/{market.symbols['FX']}", market.symbols["VIX"]
    for unit, symbol, said in (
        ("decimal", vix, 'in the unit "decimal"'),
        ("percent", market.symbols["1Y"], "log changes"),
        ("percent", "no such series", "unknown symbol"),
    ):
        nodes = {"unit": unit, "nodes": {"30D": symbol}}
        assert said in refused(api.patch(path, json={"implied_volatility": nodes}))
    nodes = {"unit": "percent", "nodes": {"30D": vix}}
    ok(api.patch(path, json={"implied_volatility": nodes}))
    assert ok(api.patch(path, json={"changes": "log"}))["implied_volatility"] == nodes
    assert ok(api.patch(path, json={"implied_volatility": None}))["implied_volatility"] is None
