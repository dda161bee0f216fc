"""The main job, over HTTP, on real prices. It carries on from wherever an earlier run stopped."""

import json
import time
from typing import Any

import httpx

from service.sample_data import NASDAQ, SPX, WTI, as_upload, daily_pnl, sample_closes

PORTFOLIO, MODEL = "demo", "demo-fhs"

_VALUES = {SPX: 1_000_000.0, NASDAQ: -400_000.0, WTI: 250_000.0}
_POSITIONS = [{"symbol": symbol, "value": value} for symbol, value in _VALUES.items()]
_REQUEST = {"portfolio": PORTFOLIO, "model": MODEL, "confidence": [0.975, 0.99]}
_DAYS = 250


class DemoError(Exception):
    pass


def run_demo(address: str) -> None:
    try:
        with httpx.Client(base_url=f"{address}/v1", timeout=120, trust_env=False) as client:
            _replay(client)
            _show(client)
    except (DemoError, httpx.TransportError) as error:
        print(f"The demo stopped early: {error}")
        return
    request = json.dumps({"positions": _POSITIONS[:2], "spec": "gjr-skewt"})
    print(
        f"\nTry this next, or open {address}/docs\n\n"
        f"  curl {address}/v1/var -H 'Content-Type: application/json' -d '{request}'\n\n"
        f"Still serving; Ctrl-C stops everything."
    )


def _call(client: httpx.Client, method: str, path: str, body: Any = None) -> Any:
    response = client.request(method, path, json=body)
    if response.is_error:
        raise DemoError(f"{method} /v1{path}: {response.json()['detail']}")
    return response.json()


def _replay(client: httpx.Client) -> None:
    closes = sample_closes()
    history, pnl = closes[:-_DAYS], daily_pnl(closes, _VALUES)
    print(f"\n1. Prices of the S&P 500, NASDAQ and WTI, {closes.index[0]} to {history.index[-1]}")
    _call(client, "POST", "/prices", as_upload(history))
    print("2. A portfolio: " + ", ".join(f"{name} {value:,.0f}" for name, value in _VALUES.items()))
    _call(client, "PUT", f"/portfolios/{PORTFOLIO}", {"positions": _POSITIONS, "currency": "USD"})

    print(f"3. The model {MODEL}: filtered historical simulation")
    if client.get(f"/models/{MODEL}").status_code == 404:
        model = {"name": MODEL, "spec": "fhs", "portfolio": PORTFOLIO, "as_of": history.index[-1]}
        _call(client, "POST", "/models", model)
    while (fit := _call(client, "GET", f"/models/{MODEL}"))["status"] in ("queued", "running"):
        time.sleep(0.1)
    if fit["status"] != "succeeded":
        raise DemoError(fit["error"])

    print(f"4. {_DAYS} days of forecast, new prices and realised P&L, to {closes.index[-1]}")
    done = {day["date"] for day in _call(client, "GET", f"/portfolios/{PORTFOLIO}/pnl")["items"]}
    for eve, day in zip(closes.index[-_DAYS - 1 : -1], closes.index[-_DAYS:], strict=True):
        if day not in done:
            _call(client, "POST", "/var", _REQUEST | {"as_of": eve})
            _call(client, "POST", "/prices", as_upload(closes.loc[[day]]))
            realised = {"days": [{"date": day, "pnl": pnl[day]}]}
            _call(client, "POST", f"/portfolios/{PORTFOLIO}/pnl", realised)


def _show(client: httpx.Client) -> None:
    answer = _call(client, "POST", "/var", _REQUEST)
    print(f"\nNext-day risk as of {answer['as_of']}, in USD")
    for one in answer["results"]:
        print(f"  {one['confidence']:.1%}  VaR {one['var']:,.0f}  ES {one['es']:,.0f}")
    backtest = _call(client, "GET", f"/portfolios/{PORTFOLIO}/backtest?model={MODEL}")
    report = backtest["results"][0]["report"]
    print(f"\nBacktest over {report['observations']} days")
    for level in report["levels"]:
        kupiec = level["tests"]["kupiec"]
        verdict = "rejects" if kupiec["reject"] else "does not reject"
        print(
            f"  {level['confidence']:.1%}  {level['exceptions']} exceptions, "
            f"{level['expected']:.1f} expected; Kupiec's test "
            f"{verdict} (p = {kupiec['p_value']:.2f}); "
            f"traffic light {level['traffic_light']['zone']}"
        )
