from datetime import date

import numpy as np
import pytest

from tests import oracle
from tests.service.calls import by_value, codes, fresh, ok, refused, series
from tests.service.markets import LAST_DAY, held, stored_market
from varcore.book.instruments.definitions import parse_instrument


def stress(api, positions, **shock):
    return api.post("/v1/stress", json={"positions": positions, "shocks": [shock]})


def test_a_shock_to_an_index_that_is_not_held_spreads_by_beta(api, closes):
    index, stock = closes
    book, shock = [{"symbol": stock, "value": 1e6}], {"returns": {index: -0.2}}
    weeks = np.log(closes).tail(750).diff(5).dropna()
    beta = np.polyfit(weeks[index], weeks[stock], 1)[0]
    answer = ok(stress(api, book, **shock, propagate=True))
    (outcome,) = answer["shocks"]
    assert outcome["pnl"] == pytest.approx(1e6 * (0.8**beta - 1))
    assert outcome["propagated"]["returns"] == {stock: pytest.approx(0.8**beta - 1)}
    assert not codes(answer)
    assert "nothing" in refused(stress(api, book, returns={index: -1}, propagate=True))


def test_without_it_the_answer_says_how_much_stood_still(api, closes):
    answer = ok(stress(api, by_value(closes, [-2e5, 8e5]), returns={closes.columns[0]: -0.2}))
    (warning,) = answer["warnings"]
    assert (warning["code"], warning["severity"]) == ("unshocked_series", "critical")
    assert "80%" in warning["message"]
    assert not codes(ok(stress(api, by_value(closes), returns=dict.fromkeys(closes, -0.2))))


def test_a_fall_raises_implied_volatility(api):
    market = stored_market(api)
    book = [held(market.option(), -1)]
    fall = {"returns": {market.symbols["SPX"]: -0.05}}
    alone, spread = (
        ok(stress(api, book, **fall, propagate=on))["shocks"][0] for on in (False, True)
    )
    rise = spread["propagated"]["returns"][market.symbols["VIX"]]
    by_hand = ok(stress(api, book, returns=fall["returns"] | {market.symbols["VIX"]: rise}))
    assert "currency_assumed" not in codes(by_hand)  # A volatility is never converted.
    assert rise > 0.2
    assert spread["pnl"] == pytest.approx(by_hand["shocks"][0]["pnl"])
    assert spread["pnl"] < alone["pnl"] < 0


def test_a_volatility_without_nodes_stands_still_unless_the_shock_propagates(api, closes):
    stock, spot = closes.columns[1], closes.iloc[-1, 1]
    put = stored_market(api).option(underlying=stock, strike=spot, volatility=0.2)
    terms, day = parse_instrument(put), date.fromisoformat(LAST_DAY)
    now, then = (oracle.option_value(terms, day, one, 0.2, 0.024, 0) for one in (spot, 0.95 * spot))
    alone, spread = (
        ok(stress(api, [held(put, 1)], returns={stock: -0.05}, propagate=on))["shocks"][0]["pnl"]
        for on in (False, True)
    )
    assert spread > alone == pytest.approx(100 * (then - now))


def test_a_node_s_shock_is_in_its_unit_and_spreads_to_the_nodes_of_its_day(api):
    market, late, curve = stored_market(api), fresh("late"), fresh("curve")
    upload = series(late, market.closes["30Y"].tail(5)) | {"changes": "absolute"}
    ok(api.post("/v1/prices", json={"series": [upload]}))
    nodes = {"2Y": market.symbols["2Y"], "10Y": (ten := market.symbols["10Y"]), "30Y": late}
    terms = {"currency": "SUSD", "kind": "par", "unit": "percent", "nodes": nodes}
    ok(api.put(f"/v1/curves/{curve}", json=terms))
    book = [held(market.bond(curve=curve, currency="SUSD"), 1e6)]
    assert "50 basis points as 0.5" in refused(stress(api, book, points={ten: 50}))
    shocks = [{"points": {ten: 0.5}, "propagate": True}]
    answer = api.post(
        "/v1/stress", json={"positions": book, "as_of": "2018-12-03", "shocks": shocks}
    )
    implied = ok(answer)["shocks"][0]["propagated"]["points"]
    assert implied == {nodes["2Y"]: pytest.approx(0.5, rel=0.1)}


def test_a_shock_to_a_currency_alone_leaves_nothing_standing_still(api):
    market = stored_market(api)
    spx, rate = market.symbols["SPX"], market.symbols["FX"]
    request = {"positions": [{"symbol": spx, "value": 1.1e6}], "currency": market.foreign}
    answer = ok(api.post("/v1/stress", json=request | {"shocks": [{"returns": {rate: 0.1}}]}))
    assert (answer["shocks"][0]["pnl"], codes(answer)) == (pytest.approx(-1e5), set())
