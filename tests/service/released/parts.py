"""What a fixture holds beyond its first book. Each part returns the paths to read back."""

import numpy as np
import pandas as pd

from tests.service.calls import ask, finished, ok, put_portfolio, upload


def answers(api, *requests):
    return [f"/v1/var/{ask(api, **request)['id']}" for request in requests]


def instruments(api, closes):
    walks = np.random.default_rng(2).normal(0, 0.04, (len(closes), 3)).cumsum(axis=0)
    factors = pd.DataFrame(walks + np.array([4, 4.5, 20]), closes.index, ["Y1", "Y10", "VOL"])
    for node in ("Y1", "Y10"):
        ok(api.patch(f"/v1/series/{node}", json={"changes": "absolute"}))
    upload(api, factors.round(3))
    curve = {"currency": "USD", "unit": "percent", "nodes": {"1Y": "Y1", "10Y": "Y10"}}
    for kind in ("zero", "par"):
        ok(api.put("/v1/curves/UST", json=curve | {"kind": kind}))
    volatility = {"unit": "percent", "nodes": {"30D": "VOL"}}
    ok(api.patch("/v1/series/AAA", json={"implied_volatility": volatility}))
    on_curve = {"currency": "USD", "curve": "UST", "maturity": "2030-05-15"}
    option = {"underlying": "AAA", "right": "put", "expiry": "2024-08-16", "rate": "UST"}
    forward = {"pair": "GBP/USD", "delivery": "2024-12-31", "curves": {"GBP": 0.05, "USD": "UST"}}
    defined = {
        "option": option | {"strike": round(closes["AAA"].iloc[-1]), "exercise": "american"},
        "bond": on_curve | {"coupon": 0.04, "price": 97},
        "swap": on_curve | {"fixed_rate": 0.04, "start": "2024-05-15", "fixing": 0.04},
        "fx_forward": forward | {"strike": round(closes["GBP/USD"].iloc[-1], 2)},
    }
    for kind, terms in defined.items():
        ok(api.put(f"/v1/instruments/{kind.upper()}", json={"kind": kind} | terms))
    return ["/v1/curves", "/v1/instruments"]


def priced_book(api, closes):
    positions = [{"symbol": name, "quantity": 1e6} for name in ("BOND", "SWAP", "FX_FORWARD")]
    positions.append({"symbol": "OPTION", "quantity": -20, "multiplier": 100})
    put_portfolio(api, positions, "priced", currency="USD")
    return ["/v1/portfolios/priced", *answers(api, {"portfolio": "priced", "contributions": True})]


def fund(api, closes):
    """A NAV, a benchmark, tags, limits that change, and fills."""
    put_portfolio(api, [{"symbol": "AAA", "value": 1}], "index", currency="USD")
    held = [{"symbol": "AAA", "quantity": 1000, "tags": {"sector": "energy"}}]
    terms = {"currency": "USD", "nav": 5e5, "benchmark": "index", "limits": [{"var": 1}]}
    put_portfolio(api, held, "fund", **terms)
    paths = answers(api, {"portfolio": "fund", "spec": "hs"})
    limits = [{"var_fraction": 0.2, "horizon_days": 20}, {"var_ratio": 2}, {"var": 1e6}]
    ok(api.patch("/v1/portfolios/fund", json={"limits": limits}))
    fill = {"id": "T1", "date": closes.index[-2], "symbol": "BBB.L", "quantity": 500}
    ok(api.post("/v1/portfolios/fund/trades", json={"trades": [fill]}))
    paths += answers(api, {"portfolio": "fund", "contributions": True})
    own = ("", "/versions", "/trades", "/limits/history")
    return [*paths, *(f"/v1/portfolios/fund{part}" for part in own)]


def firm(api, closes):
    ok(api.put("/v1/portfolios/firm", json={"members": ["desk", "fund"], "currency": "USD"}))
    request = {"portfolio": "firm", "contributions": True, "group_by": "sector"}
    return ["/v1/portfolios/firm", *answers(api, request)]


def young_and_split(api, closes):
    """A proxy, a split and a dividend, under the calendar `book`."""
    young = (closes["AAA"] * closes["GBP/USD"]).tail(60).round(4)
    young.iloc[-10:] /= 4
    upload(api, young.to_frame("NEW"))
    ok(api.patch("/v1/series/NEW", json={"proxy": "AAA"}))
    ok(api.post("/v1/series/NEW/actions", json={"date": young.index[-10], "split": 4}))
    ok(api.post("/v1/series/NEW/actions", json={"date": young.index[-5], "dividend": 0.1}))
    positions = [{"symbol": "NEW", "value": 1e5}, {"symbol": "AAA", "value": 9e5}]
    return ["/v1/series/NEW", "/v1/series/NEW/actions", *answers(api, {"positions": positions})]


def daily_feed(api, closes):
    """Long enough to leave a snapshot of its prices, with a correction and an answer before it."""
    fed = closes[["AAA"]].set_axis(["FED"], axis=1)
    upload(api, fed[:-128])
    paths = answers(api, {"positions": [{"symbol": "FED", "quantity": 100}]})
    upload(api, fed.iloc[[-140]] * 1.03)
    for day in fed.index[-128:]:
        upload(api, fed.loc[[day]])
    return [*paths, "/v1/series/FED/prices?start=2024-04-15", "/v1/series/FED/corrections"]


def several_days(api, closes):
    """An enrolment under the default, and its answers and backtests over more than a day."""
    ok(api.put("/v1/portfolios/index/routine", json={"forecasts": [{}]}))
    paths = ["/v1/portfolios/index/routine", "/v1/portfolios/index/forecasts"]
    paths += answers(api, {"portfolio": "desk", "horizon_days": 10})
    for job in (
        {"portfolio": "desk", "horizon_days": 5, "start": closes.index[-20]},
        {"portfolio": "priced", "time_decay": False, "start": closes.index[-3]},
    ):
        done = finished(api, api.post("/v1/backtests", json=job | {"specs": ["default"]}))
        paths += [f"/v1/backtests/{done['id']}{part}" for part in ("", "/days")]
    return paths


PARTS = (instruments, priced_book, fund, firm, young_and_split, daily_feed, several_days)
