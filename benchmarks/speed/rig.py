"""Real services on a Postgres of their own, and a client that costs next to nothing."""

import http.client
import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from service.platform.database.embedded import embedded_postgres
from tests.service.servers import Server


@contextmanager
def database() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as home, embedded_postgres(Path(home, "data")) as conninfo:
        yield conninfo


class Caller:
    """One kept-alive connection. A slower client would hide the difference between servers."""

    def __init__(self, address: str) -> None:
        self._connection = http.client.HTTPConnection(address.removeprefix("http://"))
        self._used_at = 0.0

    def send(self, method: str, path: str, body: bytes | None, kind: str) -> bytes:
        if time.monotonic() - self._used_at > 3:  # The server closes an idle connection.
            self._connection.close()
        self._connection.request(method, path, body, {"Content-Type": kind})
        response = self._connection.getresponse()
        content, self._used_at = response.read(), time.monotonic()
        if response.status >= 400:
            raise RuntimeError(f"{method} {path}: {content.decode()}")
        return content

    def post(self, path: str, body: bytes) -> bytes:
        return self.send("POST", path, body, "application/json")

    def call(self, method: str, path: str, request: Any = None) -> Any:
        body = None if request is None else json.dumps(request).encode()
        return json.loads(self.send(method, path, body, "application/json"))

    def upload(self, closes: pd.DataFrame) -> None:
        self.send("POST", "/v1/prices", closes.to_csv().encode(), "text/csv")

    def wait(self, path: str) -> Any:
        started = time.monotonic()
        while (job := self.call("GET", path))["status"] in ("queued", "running"):
            # Eager polling would take a tenth of a core from the workers.
            time.sleep(max(0.05, (time.monotonic() - started) / 100))
        if job["status"] != "succeeded":
            raise RuntimeError(f"{path}: {job['error']}")
        return job

    def fit(self, name: str, symbols: list[str], spec: str = "fhs") -> None:
        self.call("POST", "/v1/models", {"name": name, "spec": spec, "symbols": symbols})
        self.wait(f"/v1/models/{name}")

    def backtest(self, request: dict[str, Any]) -> Any:
        return self.wait(f"/v1/backtests/{self.call('POST', '/v1/backtests', request)['id']}")


@contextmanager
def service(conninfo: str, workers: int, **settings: Any) -> Iterator[tuple[Server, Caller]]:
    """Once its workers have loaded and gone quiet."""
    with Server(workers=workers, database_url=conninfo, **settings) as server:
        busy, before = True, 0.0
        while busy:
            time.sleep(0.5)
            spent = sum(sum(worker.cpu_times()[:2]) for worker in server.workers())
            busy, before = spent - before > 0.05, spent
        yield server, Caller(server.address)


def held(symbols: Any, value: float = 1e6) -> list[dict[str, Any]]:
    return [{"symbol": symbol, "value": value} for symbol in symbols]


def peak_megabytes(pid: int) -> int:
    """Of resident memory, from Linux's /proc."""
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert found
    return round(1024 * int(found[1]) / 1e6)
