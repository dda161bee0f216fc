"""Contract multipliers, and prices that go below zero."""

import numpy as np
import pytest

from tests.reference import reference_closes
from tests.service.calls import (
    ask,
    codes,
    every_item,
    finished,
    fresh,
    ok,
    real_closes,
    refused,
    series,
    upload,
    var_of,
)


@pytest.fixture
def crude():
    """Real WTI, with its last day but one below zero."""
    closes = real_closes(symbols=["WTI"])
    closes.iloc[-2] = -36.98
    return closes


def test_a_multiplier_scales_a_quantity(api, closes):
    position = {"symbol": closes.columns[0], "quantity": 3}
    contracts = var_of(api, positions=[position | {"multiplier": 50}], spec="hs")
    assert contracts == var_of(api, positions=[position | {"quantity": 150}], spec="hs")
    twice = {"positions": [{"symbol": closes.columns[0], "value": 1, "multiplier": 50}]}
    assert "go with a quantity" in refused(api.post("/v1/var", json=twice))


@pytest.mark.parametrize("declared", ["first", "in the JSON", "in the query"])
def test_a_negative_price_needs_absolute_changes(api, crude, declared):
    [symbol] = crude
    body = series(symbol, crude[symbol])
    for attempt in ({"json": {"series": [body]}}, {"content": crude.to_csv()}):
        detail = refused(api.post("/v1/prices", **attempt))
        assert crude.index[-2] in detail
        assert "absolute" in detail

    if declared == "first":
        assert ok(api.patch(f"/v1/series/{symbol}", json={"changes": "absolute"}))["last"] is None
        ok(api.post("/v1/prices", content=crude.to_csv()))
    elif declared == "in the JSON":
        ok(api.post("/v1/prices", json={"series": [body | {"changes": "absolute"}]}))
    else:
        ok(api.post("/v1/prices?changes=absolute", content=crude.to_csv()))
    position = {"symbol": symbol, "quantity": 2, "multiplier": 1000}
    answer = ask(api, positions=[position], spec={"preset": "hs", "window": 1000})
    worst = np.sort(2000 * crude[symbol].diff().tail(1000))[:10]
    assert answer["results"][0]["var"] == pytest.approx(-worst[-1])
    assert answer["results"][0]["es"] == pytest.approx(-worst.mean())
    assert answer["gross_value"] == pytest.approx(2000 * crude[symbol].iloc[-1])

    assert crude.index[-2] in refused(api.patch(f"/v1/series/{symbol}", json={"changes": "log"}))
    by_value = {"positions": [{"symbol": symbol, "value": 1}], "as_of": crude.index[-2]}
    assert "give a quantity" in refused(api.post("/v1/var", json=by_value))


def test_other_terms_need_the_series_to_exist(api):
    refused(api.patch(f"/v1/series/{fresh('NONE')}", json={"currency": "USD"}), 404)


def test_wti_is_backtested_through_april_2020(api):
    symbol, wti = fresh("WTI"), reference_closes("stress.csv")["WTI"].dropna()
    wti = wti.set_axis(wti.index.strftime("%Y-%m-%d"))
    ok(api.patch(f"/v1/series/{symbol}", json={"changes": "absolute"}))
    upload(api, wti.rename(symbol).to_frame())
    request = {
        "positions": [{"symbol": symbol, "quantity": 1, "multiplier": 1000}],
        "specs": ["fhs"],
        "start": "2020-01-01",
        "end": "2020-12-31",
    }
    job = finished(api, api.post("/v1/backtests", json=request))
    days = {day["date"]: day for day in every_item(api, f"/v1/backtests/{job['id']}/days")}
    assert [day["pnl"] for day in days.values()] == pytest.approx(
        1000 * wti.diff()[list(days)].to_numpy()
    )
    var = {date: day["forecasts"][0]["var"] for date, day in days.items()}
    assert days["2020-04-20"]["forecasts"][0]["exception"]
    assert var["2020-04-21"] > 3 * var["2020-04-20"]
    assert var["2020-12-31"] < var["2020-04-21"] / 5
    assert job["results"][0]["report"]["levels"][0]["traffic_light"]["zone"] != "red"


def test_a_trade_takes_the_multiplier_of_the_contracts_held(api, closes):
    held = {"symbol": closes.columns[0], "quantity": 20, "multiplier": 1000}
    closing = {"trades": [{"symbol": held["symbol"], "quantity": -20}], "spec": "hs"}
    answer = ask(api, positions=[held], **closing)
    assert answer["results"][0]["var"] == 0
    assert "multiplier_inherited" in codes(answer)
    two_sizes = {"positions": [held, held | {"multiplier": 100}], **closing}
    assert "several multipliers" in refused(api.post("/v1/var", json=two_sizes))


def test_a_foreign_future_makes_its_points_at_the_day_s_rate(api):
    closes = real_closes(days=300, symbols=("WTI", "SPX"))
    (future, rate), (points, rates) = closes, (closes[name] for name in closes)
    upload(api, closes)
    ok(api.patch(f"/v1/series/{future}", json={"changes": "absolute", "currency": "XFF"}))
    ok(api.patch(f"/v1/series/{rate}", json={"pair": "XFF/XFH"}))
    book = {"positions": [{"symbol": future, "quantity": 2, "multiplier": 10}], "currency": "XFH"}

    answer = ask(api, **book, spec="hs")
    worst = points.diff().tail(250).nsmallest(3).iloc[-1]
    assert answer["results"][0]["var"] == pytest.approx(-20 * worst * rates.iloc[-1])
    assert answer["gross_value"] == pytest.approx(20 * points.iloc[-1] * rates.iloc[-1])
    by_value = book | {"positions": [{"symbol": future, "value": answer["gross_value"]}]}
    assert var_of(api, **by_value, spec="hs") == pytest.approx(answer["results"][0]["var"])

    job = finished(api, api.post("/v1/backtests", json=book | {"specs": ["hs"]}))
    pnl = [day["pnl"] for day in every_item(api, f"/v1/backtests/{job['id']}/days")]
    assert pnl == pytest.approx((20 * points.diff() * rates).tail(len(pnl)).to_numpy())
    shock = {"points": {future: -3}, "returns": {rate: 0.1}}
    [found] = ok(api.post("/v1/stress", json=book | {"shocks": [shock]}))["shocks"]
    assert found["pnl"] == pytest.approx(-3 * 20 * 1.1 * rates.iloc[-1])
