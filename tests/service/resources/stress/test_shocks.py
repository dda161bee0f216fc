import numpy as np
import pytest

from tests.service.calls import by_value, codes, ok, refused
from tests.service.markets import stored_market


def stress(api, positions, **shock):
    return api.post("/v1/stress", json={"positions": positions, "shocks": [shock]})


def test_a_shock_to_an_index_that_is_not_held_spreads_by_beta(api, closes):
    index, stock = closes
    held, shock = [{"symbol": stock, "value": 1e6}], {"returns": {index: -0.2}}
    weeks = np.log(closes).tail(750).diff(5).dropna()
    beta = np.polyfit(weeks[index], weeks[stock], 1)[0]
    answer = ok(stress(api, held, **shock, propagate=True))
    (outcome,) = answer["shocks"]
    assert outcome["pnl"] == pytest.approx(1e6 * (0.8**beta - 1))
    assert outcome["propagated"]["returns"] == {stock: pytest.approx(0.8**beta - 1)}
    assert not codes(answer)
    assert "nothing" in refused(stress(api, held, returns={index: -1}, propagate=True))


def test_without_it_the_answer_says_how_much_stood_still(api, closes):
    answer = ok(stress(api, by_value(closes, [-2e5, 8e5]), returns={closes.columns[0]: -0.2}))
    (warning,) = answer["warnings"]
    assert (warning["code"], warning["severity"]) == ("unshocked_series", "critical")
    assert "80%" in warning["message"]
    assert not codes(ok(stress(api, by_value(closes), returns=dict.fromkeys(closes, -0.2))))


def test_a_fall_raises_implied_volatility(api):
    market = stored_market(api)
    held = [{"symbol": "PUT", "quantity": -1, "multiplier": 100, "instrument": market.option()}]
    fall = {"returns": {market.symbols["SPX"]: -0.05}}
    alone, spread = (
        ok(stress(api, held, **fall, propagate=on))["shocks"][0] for on in (False, True)
    )
    rise = spread["propagated"]["returns"][market.symbols["VIX"]]
    by_hand = ok(stress(api, held, returns=fall["returns"] | {market.symbols["VIX"]: rise}))
    assert "currency_assumed" not in codes(by_hand)  # A volatility is never converted.
    assert rise > 0.2
    assert spread["pnl"] == pytest.approx(by_hand["shocks"][0]["pnl"])
    assert spread["pnl"] < alone["pnl"] < 0


def test_a_shock_to_a_currency_alone_leaves_nothing_standing_still(api):
    market = stored_market(api)
    spx, rate = market.symbols["SPX"], market.symbols["FX"]
    request = {"positions": [{"symbol": spx, "value": 1.1e6}], "currency": market.foreign}
    answer = ok(api.post("/v1/stress", json=request | {"shocks": [{"returns": {rate: 0.1}}]}))
    assert (answer["shocks"][0]["pnl"], codes(answer)) == (pytest.approx(-1e5), set())
