"""The main job, over HTTP, on real prices. It carries on from wherever an earlier run stopped."""

import json
import threading
import time
from dataclasses import dataclass
from typing import Any

import httpx

from service.sample_data import (
    NASDAQ,
    SPX,
    VIX,
    WTI,
    as_upload,
    daily_pnl,
    sample_closes,
    sample_volatility,
)

_LEVELS = [0.975, 0.99]
_DAYS = 250
# The close before the first day of the long history, which takes in 2008.
_FIRST_AS_OF = "2006-12-29"
_BACKTEST = {
    "portfolio": "demo",
    "specs": ["hs", "normal", "ewma-normal", "fhs", "dcc-t"],
    "confidence": _LEVELS,
    "start": "2007-01-01",
    "refit_every": 20,
}


@dataclass(frozen=True)
class _Desk:
    name: str
    values: dict[str, float]
    var_limit: float
    model: str
    spec: str

    @property
    def path(self) -> str:
        return f"/portfolios/{self.name}"

    @property
    def positions(self) -> list[dict[str, Any]]:
        return [{"symbol": symbol, "value": value} for symbol, value in self.values.items()]


_MAIN = _Desk("demo", {SPX: 1e6, NASDAQ: -4e5, WTI: 2.5e5}, 60_000, "demo-fhs", "fhs")
_OTHERS = (
    _Desk("demo-equities", {SPX: 1.5e6, NASDAQ: 1e6}, 100_000, "demo-dcc", "dcc-t"),
    _Desk("demo-oil", {WTI: 8e5, SPX: -2e5}, 100_000, "demo-normal", "normal"),
)
_OPTIONS = "demo-options"


class DemoError(Exception):
    pass


def run_demo(address: str, stopping: threading.Event) -> None:
    try:
        with httpx.Client(base_url=f"{address}/v1", timeout=120, trust_env=False) as client:
            _run_last_year(client)
            _show(client)
            _show_options(client)
            _invite(address)
            _fill_in(client)
    except (DemoError, httpx.TransportError) as error:
        if not stopping.is_set():
            print(f"The demo stopped early: {error}")
        return
    print(f"The demo's history is complete: {address}/\nStill serving; Ctrl-C stops everything.")


def _call(client: httpx.Client, method: str, path: str, body: Any = None) -> Any:
    response = client.request(method, path, json=body)
    if response.is_error:
        raise DemoError(f"{method} /v1{path}: {response.json()['detail']}")
    return response.json()


def _run_last_year(client: httpx.Client) -> None:
    closes = sample_closes()
    print(f"\n1. Prices of the S&P 500, NASDAQ and WTI, {closes.index[0]} to {closes.index[-1]}")
    _call(client, "POST", "/prices", as_upload(closes))
    held = ", ".join(f"{symbol} {value:,.0f}" for symbol, value in _MAIN.values.items())
    print(f"2. A portfolio with a VaR limit of {_MAIN.var_limit:,.0f}: {held}")
    print(f"3. The model {_MAIN.model}: filtered historical simulation, refitted every year")
    _open(client, _MAIN, _FIRST_AS_OF)
    print(f"4. {_DAYS} days of forecasts by the daily routine, and their realised P&L")
    _replay(client, _MAIN, closes.index[-_DAYS - 1])


def _fill_in(client: httpx.Client) -> None:
    year_ago = sample_closes().index[-_DAYS - 1]
    for desk in _OTHERS:
        _open(client, desk, year_ago)
        _replay(client, desk, year_ago)
    backtests = _call(client, "GET", "/backtests")["items"]
    if all(one["portfolio"] != _MAIN.name for one in backtests):
        _call(client, "POST", "/backtests", _BACKTEST)
    _replay(client, _MAIN, _FIRST_AS_OF)


def _open(client: httpx.Client, desk: _Desk, as_of: str) -> None:
    if client.get(desk.path).status_code == 404:
        limits = [{"confidence": 0.99, "var": desk.var_limit}]
        book = {"positions": desk.positions, "currency": "USD", "limits": limits}
        _call(client, "PUT", desk.path, book)
    if client.get(f"/models/{desk.model}").status_code == 404:
        model = {"name": desk.model, "spec": desk.spec, "symbols": list(desk.values)}
        terms = {"currency": "USD", "as_of": as_of, "refit_every": _DAYS}
        _call(client, "POST", "/models", model | terms)


def _replay(client: httpx.Client, desk: _Desk, start: str) -> None:
    """Forecasts from the close of `start` on, and then the P&L that they are judged by."""
    closes = sample_closes().loc[start:]
    if _call(client, "GET", f"{desk.path}/pnl?end={closes.index[1]}&limit=1")["items"]:
        return
    enrolment = {"model": desk.model, "confidence": _LEVELS, "start": start}
    routine = _call(client, "PUT", f"{desk.path}/routine", {"forecasts": [enrolment]})
    while any((one["last_as_of"] or "") < closes.index[-1] for one in routine["forecasts"]):
        time.sleep(0.25)
        routine = _call(client, "GET", f"{desk.path}/routine")
        if errors := [one["error"] for one in routine["forecasts"] if one["error"]]:
            raise DemoError(errors[0])
    days = [{"date": day, "pnl": pnl} for day, pnl in daily_pnl(closes, desk.values).items()]
    _call(client, "POST", f"{desk.path}/pnl", {"days": days})


def _show(client: httpx.Client) -> None:
    last = sample_closes().index[-1]
    query = f"model={_MAIN.model}&start={last}&order=newest&limit=1"
    (answer,) = _call(client, "GET", f"{_MAIN.path}/forecasts?{query}")["items"]
    print(f"\nNext-day risk as of {answer['as_of']}, in USD")
    for one in answer["results"]:
        print(f"  {one['confidence']:.1%}  VaR {one['var']:,.0f}  ES {one['es']:,.0f}")
    backtest = _call(client, "GET", f"{_MAIN.path}/backtest?model={_MAIN.model}&window={_DAYS}")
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


def _show_options(client: httpx.Client) -> None:
    """A short straddle and its hedge, which by deltas alone has no risk."""
    _call(client, "POST", "/prices", as_upload(sample_volatility()))
    nodes = {"unit": "percent", "nodes": {"30D": VIX}}
    _call(client, "PATCH", f"/series/{SPX}", {"implied_volatility": nodes})
    terms = {"kind": "option", "underlying": SPX, "strike": 2500, "expiry": "2019-01-31"}
    terms |= {"rate": 0.024, "dividend_yield": 0.02}
    positions: list[dict[str, Any]] = [
        {
            "symbol": right,
            "quantity": -10,
            "multiplier": 100,
            "instrument": terms | {"right": right},
        }
        for right in ("call", "put")
    ]
    valued = _call(client, "POST", "/valuations", {"positions": positions})["positions"]
    delta, vega = (
        sum(one[name] for one in valued) for name in ("delta_per_point", "vega_per_vol_point")
    )
    positions.append({"symbol": SPX, "quantity": -round(delta, 2)})
    if client.get(path := f"/portfolios/{_OPTIONS}").status_code == 404:
        _call(client, "PUT", path, {"positions": positions, "currency": "USD"})
        _call(client, "PUT", f"{path}/routine", {"forecasts": [{"spec": "default"}]})
    (risk,) = _call(client, "POST", "/var", {"portfolio": _OPTIONS})["results"]
    print(
        f"\nThe portfolio {_OPTIONS}: 10 straddles sold on the S&P 500, with their hedge\n"
        f"  vega {vega:,.0f} a point; fully revalued, its 99% VaR is {risk['var']:,.0f}"
    )


def _invite(address: str) -> None:
    request = json.dumps({"positions": _MAIN.positions[:2], "spec": "gjr-skewt"})
    print(
        f"\nThe dashboard is at {address}/ and the API's pages at {address}/docs. Or try:\n\n"
        f"  curl {address}/v1/var -H 'Content-Type: application/json' -d '{request}'\n\n"
        f"Over the next minute or two it adds two more portfolios, the years from 2007 and a\n"
        f"backtest of five models. The prices end in 2018, so the dashboard marks them as old.\n"
        f"You can stop at any time with Ctrl-C."
    )
