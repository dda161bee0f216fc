"""Start-up, memory, and growth at ten times the usual size."""

import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import psycopg

from benchmarks.speed.numerics_data import panel, untidy
from benchmarks.speed.rig import Caller, database, held, peak_megabytes, service
from benchmarks.speed.timing import median_seconds, seconds_of, shown
from tests.service.servers import Process, Server

_HUNGRY = ("fhs", "t-mc", "dcc-t", "copula-t-evt", "copula-t-dynamic")


def main() -> None:
    _start_up()
    _memory()
    _growth()
    _many_series()
    _stored_forecasts()


def _start_up() -> None:
    print("| Start, with the embedded database and two workers | Ready after |\n|---|---|")
    with tempfile.TemporaryDirectory() as home:
        for which in ("The first, which compiles", "The second", "The third"):
            started, cache = time.perf_counter(), {"NUMBA_CACHE_DIR": f"{home}/compiled"}
            arguments = ("--port", 0, "--workers", 2, "--data-dir", f"{home}/data")
            with Process("serve", *arguments, env=cache) as starting:
                while "ready at" not in starting.output and starting.process.poll() is None:
                    time.sleep(0.02)
                Caller(starting.wait_for(r"ready at (\S+)")[1]).call("GET", "/readyz")
                print(f"| {which} | {shown(time.perf_counter() - started)} |", flush=True)


def _memory() -> None:
    print("\n| 417 assets, named model | Fit | First VaR | Worker's peak | API's peak |")
    print("|---|---|---|---|---|")
    closes = panel()
    with database() as conninfo:
        with service(conninfo, workers=0) as (server, api):
            api.upload(closes)
            print(f"| (the upload) | | | | {peak_megabytes(server.process.pid)} MB |")
        for preset in _HUNGRY:
            with service(conninfo, workers=1) as (server, api):
                _fit_and_ask(server, api, preset, list(closes))
        with service(conninfo, workers=0) as (server, api):
            api.upload(closes)
            for preset in _HUNGRY * 2:
                api.call("POST", "/v1/var", {"positions": held(closes), "model": preset})
            print(
                f"| (all of these in one process) | | | | {peak_megabytes(server.process.pid)} MB |"
            )


def _fit_and_ask(server: Server, api: Caller, preset: str, symbols: list[str]) -> None:
    fit = seconds_of(lambda: api.fit(preset, symbols, preset))
    request = {"positions": held(symbols), "model": preset}
    first = seconds_of(lambda: api.call("POST", "/v1/var", request))
    peaks = (
        f"{peak_megabytes(server.workers()[0].pid)} MB | {peak_megabytes(server.process.pid)} MB"
    )
    print(f"| `{preset}` | {shown(fit)} | {shown(first)} | {peaks} |", flush=True)


def _simulated(width: int, n_days: int) -> pd.DataFrame:
    """The panel's returns, repeated in time and across assets."""
    returns = np.log(panel()).diff().to_numpy()[1:]
    tiled = np.pad(returns, [(0, n_days), (0, width)], mode="wrap")[:n_days, :width]
    dates = pd.bdate_range(end="2024-03-08", periods=n_days, name="date")
    closes = np.exp((tiled - tiled.mean(axis=0)).cumsum(axis=0)) * 100
    return pd.DataFrame(closes, dates, [f"S{number}" for number in range(width)])


def _growth() -> None:
    print(
        "\n| `fhs` on all history | Upload | First VaR | Warm VaR | Peak |\n|---|---|---|---|---|"
    )
    for width, n_days in ((417, 1000), (4170, 1000), (417, 10_000)):
        patient = {"max_on_demand_seconds": 120}
        with database() as conninfo, service(conninfo, 0, **patient) as (server, api):
            times = " | ".join(map(shown, _upload_and_ask(api, _simulated(width, n_days))))
            size = f"{width:,} assets, {n_days:,} days"
            print(f"| {size} | {times} | {peak_megabytes(server.process.pid)} MB |", flush=True)


def _many_series() -> None:
    print(
        "\n| `default`, 2,500 days | Upload | First VaR | Warm VaR | Peak |\n|---|---|---|---|---|"
    )
    for width, is_tidy in product((1000, 10_000), (True, False)):
        closes, upload = _simulated(width, 2500), 0.0
        closes, kind = (closes, "series") if is_tidy else (untidy(closes), "untidy series")
        with database() as conninfo, service(conninfo, 0) as (server, api):
            for first in range(0, width, 500):
                file = closes.iloc[:, first : first + 500].to_csv(float_format="%.6g").encode()
                upload += seconds_of(partial(api.send, "POST", "/v1/prices", file, "text/csv"))
            ask = partial(api.post, "/v1/var", json.dumps({"positions": held(closes)}).encode())
            times = " | ".join(
                map(shown, [upload, seconds_of(ask), *median_seconds(ask, repeats=9)])
            )
            print(
                f"| {width:,} {kind} | {times} | {peak_megabytes(server.process.pid)} MB |",
                flush=True,
            )


def _upload_and_ask(api: Caller, closes: pd.DataFrame) -> list[float]:
    file = closes.to_csv(float_format="%.6g").encode()
    upload = seconds_of(lambda: api.send("POST", "/v1/prices", file, "text/csv"))
    request = {"positions": held(closes), "spec": {"preset": "fhs", "window": "all"}}
    first = seconds_of(lambda: api.call("POST", "/v1/var", request))
    return [
        upload,
        first,
        *median_seconds(lambda: api.call("POST", "/v1/var", request), repeats=20),
    ]


def _stored_forecasts() -> None:
    print("\n| Stored | Warm VaR | A day's P&L | Running backtest | Peak |\n|---|---|---|---|---|")
    closes = panel().iloc[:, :5]
    pnl = closes.pct_change().sum(axis=1).set_axis(closes.index.strftime("%Y-%m-%d")) * 1e6
    for n_days in (250, 2500):
        with database() as conninfo, service(conninfo, workers=0) as (server, api):
            api.upload(closes)
            works = _replayed(api, conninfo, list(closes), pnl.tail(n_days + 1))
            times = " | ".join(map(shown, median_seconds(*works, repeats=5)))
            size = f"{n_days:,} official and {100 * n_days:,} what-if answers"
            print(f"| {size} | {times} | {peak_megabytes(server.process.pid)} MB |", flush=True)


def _replayed(
    api: Caller, conninfo: str, symbols: list[str], pnl: pd.Series
) -> list[Callable[[], object]]:
    api.call("PUT", "/v1/portfolios/desk", {"positions": held(symbols)})
    request = {"portfolio": "desk", "spec": "hs"}
    for eve in pnl.index[:-1]:
        api.call("POST", "/v1/var", request | {"as_of": eve})
    days = [{"date": day, "pnl": amount} for day, amount in pnl[1:].items()]
    api.call("POST", "/v1/portfolios/desk/pnl", {"days": days})
    with psycopg.connect(conninfo) as connection:
        kept = (
            "as_of, label, portfolio_id, portfolio_version_id, question, calendar, levels, "
            "variance, gross_value, answer"
        )
        connection.execute(
            f"INSERT INTO forecasts (id, official, {kept}) SELECT gen_random_uuid(), false, {kept} "
            f"FROM forecasts, generate_series(1, 100)"
        )
        connection.execute("ANALYZE")
    return [
        lambda: api.call("POST", "/v1/var", request),
        lambda: api.call("POST", "/v1/portfolios/desk/pnl", {"days": days[-1:]}),
        lambda: api.call("GET", "/v1/portfolios/desk/backtest"),
    ]
