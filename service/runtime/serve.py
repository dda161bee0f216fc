"""`varserve serve`: the database, the job workers and the API, started and stopped together."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from ipaddress import ip_address
from pathlib import Path
from types import FrameType

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from service.access.keys import all_keys
from service.database.embedded import embedded_postgres
from service.database.engine import conninfo_of, open_engine
from service.database.migrate import migrate
from service.errors import StartupError
from service.operations.logs import configure_logs
from service.runtime.supervisor import supervised
from service.settings import Settings

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_WORKER_GRACE_SECONDS = 6


def serve(
    settings: Settings, *, host: str, port: int, data_dir: Path, workers: int, demo: bool
) -> None:
    configure_logs(settings.log_level)
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, _stop)
    with ExitStack() as stack:
        listener = stack.enter_context(_bind(host, port))
        url = settings.database_url or stack.enter_context(embedded_postgres(data_dir))
        engine = open_engine(conninfo_of(url))
        stack.callback(engine.dispose)
        print("Starting varserve. A new installation first compiles its models: about a minute.")
        migrate(engine)
        if not (settings.allow_no_keys or ip_address(listener.getsockname()[0]).is_loopback):
            _require_keys(engine, host)

        # Imported before the workers start, so that they find the compiled code in the cache.
        import uvicorn

        from service.app import create_app
        from service.context import Context

        app = create_app(Context(settings, engine))
        children = [
            stack.enter_context(
                supervised(
                    f"Worker {number + 1}",
                    lambda: _start_worker(url),
                    signal.SIGTERM,
                    grace=_WORKER_GRACE_SECONDS,
                )
            )
            for number in range(workers)
        ]
        for child in children:
            stack.callback(child.stopping.set)  # All at once, before waiting for any.

        server = uvicorn.Server(
            uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=10)
        )

        def announce() -> None:
            while not server.started:
                time.sleep(0.02)
            address = _address(host, listener.getsockname()[1])
            storage = "an external Postgres" if settings.database_url else data_dir
            print(f"varserve is ready at {address} (try {address}/docs); data is in {storage}")
            if demo:
                from service.demo import run_demo

                run_demo(address)

        threading.Thread(target=announce, daemon=True).start()
        server.run([listener])


def _require_keys(engine: Engine, host: str) -> None:
    with Session(engine) as session:
        if not all_keys(session):
            raise StartupError(
                f"no API key exists, so listening on {host} would let anyone in; create one with "
                f"`varserve keys create NAME --scope admin`, or pass --allow-no-keys"
            )


def _stop(number: int, frame: FrameType | None) -> None:
    """Unwind once; a second signal must not cut the clean-up short."""
    for other in _STOP_SIGNALS:
        signal.signal(other, signal.SIG_IGN)
    raise SystemExit(0)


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
    home = str(Path(__file__).parents[2])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", launcher, home, "worker", "--until-stdin-closes"],
        env=os.environ | {"VARSERVE_DATABASE_URL": url},
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
