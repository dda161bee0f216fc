"""A database that is fed one day at a time."""

import json
import statistics
import sys
from collections.abc import Iterator
from functools import partial

import pandas as pd

from benchmarks.speed.numerics_data import panel
from benchmarks.speed.rig import Caller, database, held, service
from benchmarks.speed.timing import Row, print_rows, seconds_of, within
from tests.service.servers import Process

_ROUNDS, _FED_DAYS, _FED_SERIES = 32, 1000, 100


def main() -> None:
    print_rows([*_each_day(), _first_read()])


def _as_json(day: pd.DataFrame) -> bytes:
    date = f"{day.index[0]:%Y-%m-%d}"
    series = [
        {"symbol": symbol, "prices": [{"date": date, "close": close}]}
        for symbol, close in day.iloc[0].items()
    ]
    return json.dumps({"series": series}).encode()


def _each_day() -> Iterator[Row]:
    closes = panel()
    request = json.dumps({"positions": held(closes)}).encode()
    with (
        database() as conninfo,
        service(conninfo, workers=0) as (_, api),
        Process(conninfo, command=[sys.executable, "-m", "benchmarks.speed.bare"]) as bare,
    ):
        peer, ask = (
            Caller(bare.wait_for(r"ready at (\S+)")[1]),
            partial(api.post, "/v1/var", request),
        )
        api.upload(closes[: -2 * _ROUNDS])
        ask()
        times: dict[str, list[list[float]]] = {"JSON": [], "CSV": []}
        for row in range(len(closes) - 2 * _ROUNDS, len(closes)):
            day, kind = closes[row : row + 1], "CSV" if row % 2 else "JSON"
            body = day.to_csv().encode() if row % 2 else _as_json(day)
            media = "text/csv" if row % 2 else "application/json"
            upload = partial(api.send, "POST", "/v1/prices", body, media)
            works = upload, ask, ask, partial(peer.post, "/closes", _as_json(day))
            times[kind].append([seconds_of(work) for work in works])
    for kind, rounds in times.items():
        ours, _, _, theirs = map(statistics.median, zip(*rounds, strict=True))
        yield within(3, f"One day's closes of 417 series, {kind}", "bare route", ours, theirs)
    _, first, warm, _ = map(statistics.median, zip(*times["JSON"], *times["CSV"], strict=True))
    yield within(10, "First `default` VaR on 417 after them", "a warm request", first, warm)


def _first_read() -> Row:
    """Each read is in a new process, after a first request that pays for its imports."""
    closes = panel().iloc[-2500:, :_FED_SERIES]
    fed, whole, other = (closes.add_prefix(name) for name in ("FED", "WHOLE", "OTHER"))
    rounds = []
    with database() as conninfo:
        with service(conninfo, workers=0) as (_, api):
            api.upload(pd.concat([whole, other], axis=1))
            api.upload(fed[:-_FED_DAYS])
            for row in range(len(fed) - _FED_DAYS, len(fed)):
                api.post("/v1/prices", _as_json(fed[row : row + 1]))
        for _ in range(5):
            with service(conninfo, workers=0) as (_, api):
                asks = ({"positions": held(one), "spec": "hs"} for one in (other, fed, whole))
                rounds.append([seconds_of(partial(api.call, "POST", "/v1/var", a)) for a in asks])
    _, ours, peer = map(statistics.median, zip(*rounds, strict=True))
    work = f"First `hs` VaR on {_FED_SERIES} series fed daily for {_FED_DAYS:,} days"
    return within(1.5, work, "the same, sent whole", ours, peer)
