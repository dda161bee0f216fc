"""The demo's steps in order, and what it prints."""

import json
import threading

import httpx

from service.demo import firm
from service.demo.calls import LEVELS, DemoError, call
from service.demo.firm import FIRM, FIRST_AS_OF, MAIN, REST, YEAR
from service.sample_data import NASDAQ, NEWCO, SPX, sample_closes

_BACKTEST = {
    "portfolio": MAIN.name,
    "specs": ["default", "hs", "ewma-normal", "fhs", "dcc-t"],
    "confidence": LEVELS,
    "start": "2007-01-01",
    "refit_every": 20,
}


def run_demo(address: str, stopping: threading.Event) -> None:
    try:
        with httpx.Client(base_url=f"{address}/v1", timeout=120, trust_env=False) as client:
            _open(client, address)
            _judge(client)
            _invite(address)
            _fill_in(client)
    except (DemoError, httpx.TransportError) as error:
        if not stopping.is_set():
            print(f"The demo stopped early: {error}")
        return
    print(f"The demo's history is complete: {address}/\nStill serving; Ctrl-C stops everything.")


def _open(client: httpx.Client, address: str) -> None:
    first, last = sample_closes().index[[0, -1]]
    print(f"\n1. Real prices of the S&P 500, NASDAQ, WTI and VIX, {first} to {last},")
    print(f"   and made-up ones of a new listing, {NEWCO}")
    firm.store_prices(client)
    print("2. A firm of five desks, with their limits. Its one-day VaR at 99%, in USD:\n")
    firm.open_firm(client)
    lines = {one["name"]: one for one in call(client, "GET", "/overview?lights=ready")["items"]}
    for name in (FIRM, *lines[FIRM]["members"]):
        limit = next((one for one in lines[name]["limits"] if one["use"] is not None), None)
        use = f"{limit['use']:5.0%} of its limit{', breached' * limit['breached']}" if limit else ""
        label = name if name == FIRM else f"  {name}"
        print(f"   {label:<16}{lines[name]['forecast']['var']:>9,.0f} {use}")
    print(f"\nThe dashboard is at {address}/ and the API's pages at {address}/docs.")


def _judge(client: httpx.Client) -> None:
    print(f"\n3. {YEAR} days of forecasts for the desk {MAIN.name}, and their realised P&L")
    _replay(client, MAIN.name, firm.year_ago())
    path, last = f"/portfolios/{MAIN.name}", sample_closes().index[-1]
    query = f"model={MAIN.model}&start={last}&order=newest&limit=1"
    (answer,) = call(client, "GET", f"{path}/forecasts?{query}")["items"]
    print(f"\nNext-day risk as of {answer['as_of']}, in USD")
    for one in answer["results"]:
        print(f"  {one['confidence']:.1%}  VaR {one['var']:,.0f}  ES {one['es']:,.0f}")
    backtest = call(client, "GET", f"{path}/backtest?model={MAIN.model}&window={YEAR}")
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


def _invite(address: str) -> None:
    positions = [{"symbol": symbol, "value": MAIN.values[symbol]} for symbol in (SPX, NASDAQ)]
    request = json.dumps({"positions": positions})
    print(
        f"\nAsk for a VaR of your own:\n\n"
        f"  curl {address}/v1/var -H 'Content-Type: application/json' -d '{request}'\n\n"
        f"Over the next few minutes the demo adds the other desks' history, the years from 2007\n"
        f"and a backtest of five models. The prices end in 2018, so the dashboard marks them as\n"
        f"old. You can stop at any time with Ctrl-C."
    )


def _fill_in(client: httpx.Client) -> None:
    for name in REST:
        _replay(client, name, firm.first_day(client, name))
    backtests = call(client, "GET", "/backtests")["items"]
    if all(one["portfolio"] != MAIN.name for one in backtests):
        call(client, "POST", "/backtests", _BACKTEST)
    _replay(client, MAIN.name, FIRST_AS_OF)


def _replay(client: httpx.Client, name: str, start: str) -> None:
    """Forecasts from the close of `start` on, and then the P&L that they are judged by."""
    firm.forecast(client, name, start)
    firm.send_pnl(client, name, start)
