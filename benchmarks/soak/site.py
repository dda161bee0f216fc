"""Two API processes, two workers and a Postgres, all on this machine, and killing them."""

import multiprocessing
import os
import random
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil

from tests.service.neighbours import Cluster, free_port
from tests.service.servers import clean_environment, is_alive, until

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["benchmarks.soak.preload"])


def _varserve(arguments: list[str], environment: dict[str, str], log: Path) -> None:
    from service.cli import main

    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["varserve", *arguments]
    main()


class _Program:
    def __init__(self, stack: ExitStack, *start: object) -> None:
        self._start = start
        self._launch()
        stack.callback(self._kill)

    def restart(self) -> None:
        assert self._process.is_alive(), f"{self._start[0]} ended by itself"
        self._kill()
        self._launch()

    def _launch(self) -> None:
        self._process = _FORKS.Process(target=_varserve, args=self._start, daemon=True)
        self._process.start()

    def _kill(self) -> None:
        self._process.kill()
        self._process.join()
        self._process.close()


class Site:
    def __init__(self, stack: ExitStack, home: Path, **settings: str) -> None:
        self.log, self.cluster = home / "varserve.log", Cluster(stack, home / "data")
        given = clean_environment(database_url=self.cluster.url, log_level="warning", **settings)
        ports = [free_port(), free_port()]
        self.addresses = [f"http://127.0.0.1:{port}" for port in ports]
        self._apis = [
            _Program(stack, ["serve", "--workers", "0", "--port", str(port)], given, self.log)
            for port in ports
        ]
        self._workers = [_Program(stack, ["worker"], given, self.log) for _ in range(2)]
        self._client = stack.enter_context(httpx.Client(trust_env=False, verify=False))
        self.await_ready()

    def kill(self, kind: str, rng: random.Random) -> None:
        """With SIGKILL. It is started again at once."""
        if kind != "Postgres":
            rng.choice(self._apis if kind == "API" else self._workers).restart()
            return
        postmaster = self.cluster.postmaster()
        postmaster.suspend()  # So that it forks no more.
        doomed = [*postmaster.children(), postmaster]
        for process in doomed:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        until(lambda: not any(map(is_alive, doomed)), "Postgres to end")

    def await_ready(self) -> None:
        for address in self.addresses:
            until(lambda address=address: self._is_ready(address), address)

    def _is_ready(self, address: str) -> bool:
        with suppress(httpx.TransportError):
            return self._client.get(f"{address}/readyz").status_code == 200
        return False
