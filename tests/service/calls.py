"""Short ways to say what a client does."""

import os
import zlib
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from tests.reference import shipped_closes
from tests.service.servers import until

_numbers = defaultdict(count)


def fresh(prefix):
    """A name that no other test on the shared service uses.

    It does not depend on which tests ran before, since a symbol seeds the noise in its filled days.
    """
    test = zlib.crc32(os.environ.get("PYTEST_CURRENT_TEST", "").rpartition(" ")[0].encode())
    return f"{prefix}{test}{next(_numbers[test, prefix])}"


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status=422):
    """The problem's detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    assert problem["type"].endswith(problem["code"])
    return problem["detail"]


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


def real_closes(days=1200, symbols=("SPX", "NASDAQ")):
    """The newest `days` on which all traded, by ISO date, under fresh symbols."""
    closes = shipped_closes()[list(symbols)].dropna().tail(days).rename(columns=fresh)
    return closes.set_axis(closes.index.strftime("%Y-%m-%d")).rename_axis("date")


def series(symbol, closes):
    prices = [{"date": day, "close": close} for day, close in closes.items()]
    return {"symbol": symbol, "prices": prices}


def upload(api, closes):
    body = {"series": [series(symbol, closes[symbol].dropna()) for symbol in closes]}
    return ok(api.post("/v1/prices", json=body))


def by_value(symbols, values=(1_000_000, -400_000)):
    return [{"symbol": s, "value": value} for s, value in zip(symbols, values, strict=True)]


def put_portfolio(api, positions, name=None, **fields):
    name = name or fresh("book")
    ok(api.put(f"/v1/portfolios/{name}", json={"positions": positions, **fields}))
    return name


def put_members(api, members, name=None, **fields):
    name = name or fresh("parent")
    ok(api.put(f"/v1/portfolios/{name}", json={"members": members, **fields}))
    return name


def ask(api, **request):
    return ok(api.post("/v1/var", json=request))


def var_of(api, **request):
    return ask(api, **request)["results"][0]["var"]


def submit(api, portfolio, days):
    body = {"days": [{"date": day, "pnl": pnl} for day, pnl in days.items()]}
    return ok(api.post(f"/v1/portfolios/{portfolio}/pnl", json=body))


def running_backtest(api, portfolio, **query):
    return ok(api.get(f"/v1/portfolios/{portfolio}/backtest", params=query))


def finished(api, accepted, status="succeeded"):
    """Poll a 202's Location until the job ends."""
    ok(accepted, 202)

    def ended():
        job = ok(api.get(accepted.headers["location"]))
        return job["status"] not in ("queued", "running") and job

    job = until(ended, "a job")
    assert job["status"] == status, job["error"]
    return job


def fit_model(api, **request):
    return finished(api, api.post("/v1/models", json={"name": fresh("model"), **request}))


def every_item(api, path, **query):
    items, page = [], {"next": None}
    while not items or page["next"]:
        cursor = {"cursor": page["next"]} if page["next"] else {}
        page = ok(api.get(path, params=query | cursor))
        if not page["items"]:
            break
        items += page["items"]
    return items


def together(calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(lambda call: call(), calls))
