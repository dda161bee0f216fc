"""`varserve serve`: the database, the job workers and the API, started and stopped together."""

import logging
import math
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from service.compiling import compiling
from service.platform.database.capacity import connections_needed, workers_that_fit
from service.platform.database.embedded import embedded_postgres
from service.platform.database.engine import conninfo_of, has_pooler, open_engine
from service.platform.database.migrate import migrate
from service.platform.errors import StartupError
from service.platform.logs import configure_logs
from service.platform.processes.environment import SHARED_METRICS, core_count, loading
from service.platform.processes.stopping import on_stop_signal, stop_with_parent
from service.platform.processes.supervisor import Child, Start, supervised
from service.platform.settings import Settings, variable
from service.resources.access.keys import all_keys

if TYPE_CHECKING:
    from service.platform.processes.http import HttpServer

_log = logging.getLogger(__name__)

# Longer than a worker allows itself.
_WORKER_GRACE_SECONDS = 8


def serve(
    settings: Settings,
    *,
    host: str,
    port: int,
    data_dir: Path,
    processes: int,
    workers: int | None,
    demo: bool,
) -> None:
    """This is the first of the API `processes`. With no number of `workers`, one for each core."""
    configure_logs(settings.log_level)
    interrupted = threading.Event()

    def interrupt() -> None:
        if not interrupted.is_set():  # A second signal must not cut the clean-up short.
            interrupted.set()
            raise SystemExit(0)

    on_stop_signal(interrupt)
    with ExitStack() as stack:
        listener = stack.enter_context(_bind(host, port))
        needed = connections_needed(processes, core_count() if workers is None else workers)
        url = settings.database_url or stack.enter_context(
            embedded_postgres(data_dir, connections=needed)
        )
        engine = open_engine(conninfo_of(url))
        stack.callback(engine.dispose)
        print("Starting varserve...")
        migrate(engine)
        if not (settings.allow_no_keys or ip_address(listener.getsockname()[0]).is_loopback):
            _require_keys(engine, host)
        worker_count = _fit_workers(engine, processes, workers)
        metrics_dir = stack.enter_context(_shared_metrics()) if processes > 1 else None
        address = _address(host, listener.getsockname()[1])
        children: list[Child] = []
        stopping = threading.Event()

        def supervise(name: str, start: Start, grace: float) -> None:
            children.append(
                stack.enter_context(supervised(name, start, signal.SIGTERM, grace=grace))
            )

        def on_ready() -> None:
            # Only now, so that they find the compiled code cached and take no core from the API.
            given = _environment(settings, url)
            for number in range(2, processes + 1):
                socket_number = listener.fileno()
                start = partial(
                    _start,
                    ["api-process", str(socket_number)],
                    given | {SHARED_METRICS: str(metrics_dir)},
                    socket_number,
                )
                supervise(f"API process {number}", start, server.drain_seconds + 1)
            for number in range(1, worker_count + 1):
                start = partial(_start, ["worker", "--until-stdin-closes"], given)
                supervise(f"Worker {number}", start, _WORKER_GRACE_SECONDS)
            storage = "an external Postgres" if settings.database_url else data_dir
            print(f"varserve is ready at {address} (try {address}/docs); data is in {storage}")
            if demo:
                threading.Thread(target=_run_demo, args=[address, stopping], daemon=True).start()

        def on_stopping() -> None:
            stopping.set()
            for child in children:  # All at once, while the requests drain.
                child.stopping.set()

        # An import or a compiler's callback can swallow the interruption, or raise another error.
        try:
            with loading(), compiling():
                server = _http_server(settings, engine, on_ready, on_stopping)
        except Exception:
            if interrupted.is_set():
                return
            raise
        on_stop_signal(server.stop)
        if not interrupted.is_set():
            server.run([listener])


def serve_beside(settings: Settings, socket_number: int) -> None:
    """One more API process, on the socket that it has inherited from `serve`."""
    configure_logs(settings.log_level)
    on_stop_signal(lambda: os._exit(0))  # No request has come yet.
    stop_with_parent()
    assert settings.database_url, "`serve` passes it on"
    engine = open_engine(conninfo_of(settings.database_url), patience_seconds=math.inf)
    with loading():
        server = _http_server(settings, engine, lambda: None, lambda: None)
    on_stop_signal(server.stop)
    server.run([socket.socket(fileno=socket_number)])


def _http_server(
    settings: Settings,
    engine: Engine,
    on_ready: Callable[[], None],
    on_stopping: Callable[[], None],
) -> "HttpServer":
    from service.app import create_app
    from service.platform.context import Context
    from service.platform.processes.http import HttpServer
    from service.platform.web.edge import Edge

    return HttpServer(
        Edge(create_app(Context(settings, engine)), settings.root_path),
        longest_request_seconds=max(settings.max_on_demand_seconds, settings.max_batch_seconds),
        keep_alive_seconds=settings.keep_alive_seconds,
        on_ready=on_ready,
        on_stopping=on_stopping,
    )


def _fit_workers(engine: Engine, processes: int, asked: int | None) -> int:
    """By default no more than the database has connections for. A pooler queues the excess."""
    workers = core_count() if asked is None else asked
    if has_pooler(engine):
        return workers
    with engine.connect() as connection:
        allowed = int(connection.exec_driver_sql("SHOW max_connections").scalar_one())
    if (needed := connections_needed(processes, workers)) <= allowed:
        return workers
    fitting = min(workers, max(1, workers_that_fit(allowed, processes))) if asked is None else asked
    _log.warning(
        "The database allows %d connections, and %d API processes with %d workers can need %d; "
        "raise its max_connections, or use a pooler. Starting %d workers.",
        *(allowed, processes, workers, needed, fitting),
    )
    return fitting


@contextmanager
def _shared_metrics() -> Iterator[str]:
    """Prometheus's library reads this variable as it is imported."""
    with tempfile.TemporaryDirectory(prefix="varserve-metrics-") as directory:
        os.environ[SHARED_METRICS] = directory
        yield directory


def _run_demo(address: str, stopping: threading.Event) -> None:
    from service.demo import run_demo

    run_demo(address, stopping)


def _require_keys(engine: Engine, host: str) -> None:
    with Session(engine) as session:
        if not all_keys(session):
            raise StartupError(
                f"no API key exists, so listening on {host} would let anyone in; create one with "
                f"`varserve keys create NAME --scope admin`, or pass --allow-no-keys"
            )


def _bind(host: str, port: int) -> socket.socket:
    """Claim the port first, to fail before any slow work. It accepts nothing until ready."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    try:
        listener.bind((host, port))
    except (OSError, OverflowError) as error:
        listener.close()
        raise StartupError(
            f"cannot listen on {host}:{port} ({error}); choose another with --port, or with "
            f"PORT= for make"
        ) from None
    return listener


def _address(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _environment(settings: Settings, url: str) -> dict[str, str]:
    """For the children, with the settings that flags have changed."""
    ours = settings.model_dump(exclude_unset=True, exclude_none=True) | {"database_url": url}
    inherited = {name: value for name, value in os.environ.items() if name != SHARED_METRICS}
    return inherited | {variable(name): str(value) for name, value in ours.items()}


def _start(
    arguments: list[str], environment: dict[str, str], *descriptors: int
) -> "subprocess.Popen[bytes]":
    # By file name, since a directory named `service` in the working directory would shadow ours.
    launcher = "import sys; sys.path.insert(0, sys.argv.pop(1)); import service.__main__"
    home = str(Path(__file__).parents[1])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", launcher, home, *arguments],
        env=environment,
        pass_fds=descriptors,
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
