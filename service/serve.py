"""`varserve serve`: the database, the job workers and the API, started and stopped together."""

import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from service.platform.database.embedded import embedded_postgres
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import migrate
from service.platform.errors import StartupError
from service.platform.logs import configure_logs
from service.platform.processes.environment import loading
from service.platform.processes.stopping import on_stop_signal
from service.platform.processes.supervisor import Child, supervised
from service.platform.settings import Settings
from service.resources.access.keys import all_keys

# Longer than a worker allows itself.
_WORKER_GRACE_SECONDS = 8
_SLOW_START_SECONDS = 6


def serve(
    settings: Settings, *, host: str, port: int, data_dir: Path, workers: int, demo: bool
) -> None:
    configure_logs(settings.log_level)
    interrupted = threading.Event()

    def interrupt() -> None:
        if not interrupted.is_set():  # A second signal must not cut the clean-up short.
            interrupted.set()
            raise SystemExit(0)

    on_stop_signal(interrupt)
    with ExitStack() as stack:
        listener = stack.enter_context(_bind(host, port))
        url = settings.database_url or stack.enter_context(embedded_postgres(data_dir))
        engine = open_engine(conninfo_of(url))
        stack.callback(engine.dispose)
        print("Starting varserve...")
        migrate(engine)
        if not (settings.allow_no_keys or ip_address(listener.getsockname()[0]).is_loopback):
            _require_keys(engine, host)
        address = _address(host, listener.getsockname()[1])
        children: list[Child] = []
        stopping = threading.Event()

        def on_ready() -> None:
            # Only now, so that they find the compiled code cached and take no core from the API.
            for number in range(workers):
                child = supervised(
                    f"Worker {number + 1}",
                    lambda: _start_worker(url),
                    signal.SIGTERM,
                    grace=_WORKER_GRACE_SECONDS,
                )
                children.append(stack.enter_context(child))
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
            with loading(), _explaining_a_slow_start():
                from service.app import create_app
                from service.platform.context import Context
                from service.platform.processes.http import HttpServer

                server = HttpServer(
                    create_app(Context(settings, engine)),
                    longest_request_seconds=max(
                        settings.max_on_demand_seconds, settings.max_batch_seconds
                    ),
                    on_ready=on_ready,
                    on_stopping=on_stopping,
                )
        except Exception:
            if interrupted.is_set():
                return
            raise
        on_stop_signal(server.stop)
        if not interrupted.is_set():
            server.run([listener])


@contextmanager
def _explaining_a_slow_start() -> Iterator[None]:
    message = "A new installation compiles its models once, which takes about a minute."
    timer = threading.Timer(_SLOW_START_SECONDS, print, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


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


def _start_worker(url: str) -> "subprocess.Popen[bytes]":
    # By file name, since a directory named `service` in the working directory would shadow ours.
    launcher = "import sys; sys.path.insert(0, sys.argv.pop(1)); import service.__main__"
    home = str(Path(__file__).parents[1])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", launcher, home, "worker", "--until-stdin-closes"],
        env=os.environ | {"VARSERVE_DATABASE_URL": url},
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
