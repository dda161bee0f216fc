import numpy as np
import pytest

from tests.service.calls import by_value, codes, fresh, ok, real_closes, refused, upload

VALUES = [1_000_000, -400_000]


@pytest.fixture(scope="module")
def history(api):
    """2007 to 2018."""
    closes = real_closes(days=3000)
    upload(api, closes)
    return closes


def stress(api, closes, **request):
    return api.post("/v1/stress", json={"positions": by_value(closes), **request})


def daily_pnl(closes):
    return (closes.pct_change() * VALUES).sum(axis=1)[1:]


def test_stressed_var_on_a_given_period(api, history):
    answer = ok(stress(api, history, period={"start": "2008-01-01", "end": "2008-12-31"}))
    pnl, found = daily_pnl(history)["2008-01-01":"2008-12-31"], answer["stressed"]
    assert (found["start"], found["observations"]) == ("2007-12-31", 253)
    assert found["results"][0]["var"] == pytest.approx(-pnl.nsmallest(3).iloc[-1])


def test_the_worst_twelve_months_are_found(api, history):
    highest = -daily_pnl(history).rolling(250).apply(lambda pnl: np.sort(pnl)[2], raw=True).min()
    found = ok(stress(api, history))["stressed"]
    assert found["results"][0]["var"] == pytest.approx(highest)
    assert found["start"] < "2008-10-15" < found["end"]
    assert found["observations"] == 250
    before = ok(stress(api, history, as_of="2008-06-30"))["stressed"]
    assert before["end"] <= "2008-06-30"


def test_an_episode_moves_today_s_positions(api, history):
    lehman = {"name": "Lehman", "start": "2008-09-13", "end": "2008-10-10"}
    answer = ok(stress(api, history, episodes=[lehman]))
    moves = history.loc["2008-10-10"] / history.loc["2008-09-12"] - 1
    [found] = answer["episodes"]
    assert (found["name"], found["start"], answer["stressed"]) == ("Lehman", "2008-09-12", None)
    assert found["pnl_by_symbol"] == pytest.approx((moves * VALUES).to_dict())
    assert found["pnl"] == pytest.approx(moves @ VALUES)


def test_shocks_worked_by_hand(api, history, closes):
    first, second = history
    shocks = [
        {"returns": {first: -0.2, second: -0.1}},
        {"points": {second: history[second].iloc[-1] / 2}},
        {"returns": {closes.columns[0]: -0.5}},
    ]
    answer = ok(stress(api, history, shocks=shocks))
    assert [one["pnl"] for one in answer["shocks"]] == pytest.approx([-160_000, -200_000, 0])
    assert "shock_unused" in codes(answer)


def test_a_shock_to_a_rate_moves_the_prices_that_it_converts(api):
    closes = real_closes(days=10)
    stock, rate = closes
    upload(api, closes)
    ok(api.patch(f"/v1/series/{stock}", json={"currency": "XSF"}))
    ok(api.patch(f"/v1/series/{rate}", json={"pair": "XSH/XSF"}))
    request = {
        "positions": [{"symbol": stock, "value": 1000}],
        "currency": "XSH",
        "shocks": [{"returns": {stock: -0.1, rate: 0.25}}],
    }
    [found] = ok(api.post("/v1/stress", json=request))["shocks"]
    assert found["pnl"] == pytest.approx(1000 * (0.9 / 1.25 - 1))


def test_a_stress_test_can_be_repeated_after_a_correction(api):
    closes = real_closes(days=300)
    upload(api, closes)
    first = ok(stress(api, closes))
    upload(api, closes.iloc[[150]] * 0.7)
    assert ok(stress(api, closes))["stressed"] != first["stressed"]
    assert ok(stress(api, closes, price_revision=first["price_revision"])) == first


def test_what_cannot_be_stressed_is_refused(api, history):
    for request, cause in [
        ({"spec": "fhs"}, "constant volatility"),
        ({"spec": {"combine": ["hs", "normal"]}}, "own windows"),
        ({"episodes": [{"start": "1987-10-16", "end": "1987-10-19"}]}, "no prices near 1987"),
        ({"episodes": [{"start": "2008-09-13", "end": "2008-09-14"}]}, "no trading day"),
        ({"period": {"start": "2008-09-01", "end": "2008-10-01"}}, "at least 100"),
        ({"shocks": [{"returns": {history.columns[0]: -20}}]}, "-0.2"),
        ({"shocks": [{"returns": {fresh("NONE"): -0.2}}]}, "unknown symbol"),
    ]:
        assert cause in refused(stress(api, history, **request))
