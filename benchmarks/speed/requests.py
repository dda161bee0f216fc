"""Warm `POST /v1/var`, with new positions each time and every answer stored."""

import json
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, cycle

import numpy as np

from benchmarks.speed.numerics_data import panel
from benchmarks.speed.rig import Caller, database, held, service
from benchmarks.speed.timing import Row, median_seconds, print_rows, seconds_of, shown, within
from tests.service.servers import Process

_REQUESTS, _CONNECTIONS = 1000, 8
_ALLOWED = {("default", 20): 1.3, ("default", 417): 2, ("fhs", 20): 1.5, ("fhs", 417): 2.5}
_BARE = ("/bare", [b'{"value": 1.0}'])

# A path, and the bodies to send to it in turn.
Load = tuple[str, list[bytes]]


def main() -> None:
    closes = panel()
    peer_command = [sys.executable, "-m", "benchmarks.speed.bare"]
    with (
        database() as conninfo,
        service(conninfo, workers=1) as (server, api),
        Process(conninfo, command=peer_command) as peer,
    ):
        api.upload(closes)
        loads = {}
        for width in (20, 417):
            symbols = list(closes.columns[:width])
            api.fit(f"fhs-{width}", symbols)
            loads["fhs", width] = _load({"model": f"fhs-{width}"}, symbols)
            loads["default", width] = _load({}, symbols)
        print_rows(_rows(server.address, peer.wait_for(r"ready at (\S+)")[1], loads))
        _pre_trade(api, list(closes.columns[:20]), loads["fhs", 20])
        _beside_heavy_work(server.address, loads["fhs", 20], list(closes.columns))


def _load(asked: dict[str, str], symbols: list[str]) -> Load:
    books = np.random.default_rng(0).normal(0, 1e6, (_REQUESTS + 1, len(symbols))).round(2)
    positions = (
        [{"symbol": symbol, "value": value} for symbol, value in zip(symbols, book, strict=True)]
        for book in books.tolist()
    )
    return "/v1/var", [json.dumps(asked | {"positions": p}).encode() for p in positions]


def _sender(address: str, load: Load) -> Callable[[], object]:
    caller, bodies = Caller(address), cycle(load[1])
    return lambda: caller.post(load[0], next(bodies))


def _rows(ours: str, peer: str, loads: dict[tuple[str, int], Load]) -> Iterator[Row]:
    for (spec, width), allowed in _ALLOWED.items():
        sends = _sender(ours, loads[spec, width]), _sender(peer, _BARE)
        own, bare = median_seconds(*sends, repeats=_REQUESTS)
        yield within(allowed, f"Warm `{spec}` VaR, {width} positions", "bare route", own, bare)
    floods = (lambda: _flood(ours, loads["fhs", 20])), (lambda: _flood(peer, _BARE))
    own, bare = (total / _REQUESTS for total in median_seconds(*floods, repeats=3))
    work = f"Warm VaR, 20 positions, {_CONNECTIONS} connections, per request"
    note = f"{1 / own:.0f} and {1 / bare:.0f} requests a second"
    yield Row(work, "bare route", own, bare, "half the throughput", own <= 2 * bare, note)


def _pre_trade(api: Caller, symbols: list[str], load: Load) -> None:
    api.call("PUT", "/v1/portfolios/desk", {"positions": held(symbols), "limits": [{"var": 1e9}]})
    request = {"portfolio": "desk", "model": "fhs-20", "trades": held(symbols[:1])}
    bodies = json.dumps(request).encode(), load[1][0]
    check, posted = median_seconds(*(partial(api.post, "/v1/var", b) for b in bodies), repeats=500)
    print(f"A pre-trade check on 20 stored positions: {shown(check)}, beside {shown(posted)}.\n")


def _flood(address: str, load: Load) -> None:
    def share(_: int) -> None:
        send = _sender(address, load)
        for _ in range(_REQUESTS // _CONNECTIONS):
            send()

    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        list(pool.map(share, range(_CONNECTIONS)))


def _beside_heavy_work(address: str, load: Load, symbols: list[str]) -> None:
    send, other, windows = _sender(address, load), Caller(address), count(900)

    def measure(beside: str) -> None:
        times, until = [], time.monotonic() + 5
        while time.monotonic() < until:
            times.append(seconds_of(send))
        median, tail = statistics.median(times), statistics.quantiles(times, n=100)[-1]
        print(f"| {beside} | {shown(median)} | {shown(tail)} | {len(times)} |", flush=True)

    print("| Warm VaR, 20 positions, beside | Median | 99th percentile | Requests |")
    print("|---|---|---|---|")
    measure("nothing")

    done = threading.Event()

    def estimate_again_and_again() -> None:
        while not done.is_set():
            spec = {"preset": "fhs", "window": next(windows)}
            other.call("POST", "/v1/var", {"positions": held(symbols), "spec": spec})

    with ThreadPoolExecutor(1) as pool:
        heavy = pool.submit(estimate_again_and_again)
        measure("cold `fhs` requests on 417 assets, in the same process")
        done.set()
        heavy.result()

    request = {"positions": held(symbols[:100]), "specs": ["fhs"]}
    job = other.call("POST", "/v1/backtests", request)["id"]
    measure("a running backtest")
    other.call("POST", f"/v1/backtests/{job}/cancel")
