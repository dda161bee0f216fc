"""Clients that repeat a request under one key until it is acknowledged."""

import random
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any
from uuid import uuid4

import httpx

from tests.service.servers import PATIENCE

Request = tuple[str, str, Any]


class Writer:
    """One kind of write. `check` yields whatever is stored other than as it was acknowledged."""

    every = 1  # It sends one request in so many rounds.

    def __init__(self, addresses: list[str]) -> None:
        self.name = type(self).__name__
        self.answers: list[Any] = []
        self.counts = Counter[str]()
        self._addresses = addresses
        self._client = httpx.Client(timeout=PATIENCE, trust_env=False, verify=False)

    def prepare(self, api: httpx.Client) -> None:
        pass

    def request(self, number: int) -> Request:
        raise NotImplementedError

    def check(self, api: httpx.Client) -> Iterator[str]:
        raise NotImplementedError

    def send_next(self) -> None:
        self.answers.append(self._send(*self.request(len(self.answers))))

    def _send(self, method: str, path: str, body: Any) -> Any:
        headers = {"Idempotency-Key": str(uuid4())}
        while True:
            url = random.choice(self._addresses) + path
            try:
                response = self._client.request(method, url, json=body, headers=headers)
            except httpx.ConnectError:
                self.counts["repeated"] += 1
            except httpx.TransportError:
                self.counts.update(["repeated", "cut off"])
            else:
                if response.is_success:
                    self.counts["replayed"] += "idempotent-replayed" in response.headers
                    return response.json()
                if response.status_code != 503:
                    raise RuntimeError(f"{method} {path}: {response.text}")
                self.counts["repeated"] += 1
            time.sleep(random.uniform(0.05, 0.4))


def differences(what: str, found: Any, expected: Any) -> Iterator[str]:
    """Between two collections, in which repeats count."""
    found, expected = Counter(found), Counter(expected)
    for fault, items in (("lost", expected - found), ("unexpected", found - expected)):
        if items:
            yield f"{what}: {items.total()} {fault}, such as {next(iter(items))}"
