"""The embedded Postgres: a direct child, reached only through a socket in a private directory."""

import ctypes
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil
import psycopg
from psycopg.conninfo import make_conninfo

from service.platform.database.account import Account, postgres_binaries
from service.platform.errors import StartupError
from service.platform.processes.supervisor import supervised

POSTGRES_MAJOR = "16"

_DEFAULT_CONNECTIONS = 100
_SOCKET_PREFIX = "varserve-socket-"
_FAST_SHUTDOWN = signal.SIGINT
_PR_SET_PDEATHSIG = 1


@contextmanager
def embedded_postgres(
    data_dir: Path, binaries: Path | None = None, *, connections: int = 0
) -> Iterator[str]:
    """Run Postgres on `data_dir`, creating it if need be, and yield its connection string.

    `binaries` is the directory of another build's programs, to run in place of the bundled ones.
    It accepts at least so many `connections`.
    """
    account, data_dir = Account.for_postgres(), data_dir.resolve()
    home, log_path = data_dir / "postgres", data_dir / "postgres.log"
    with ExitStack() as stack:
        try:
            data_dir.mkdir(mode=0o711, parents=True, exist_ok=True)
            _lock(stack.enter_context((data_dir / "lock").open("a")), data_dir)
            if not home.exists():
                home.mkdir(mode=0o700)
                account.give(home)
            _check_owner(home, account)
            if binaries is None:
                _check_version(home)
            log = stack.enter_context(open(log_path, "a", opener=_private))
        except OSError as error:
            raise StartupError(
                f"cannot use the data directory {data_dir} ({error}); choose another with "
                f"--data-dir"
            ) from None
        _stop_leftover(home / "data")

        binaries = binaries or postgres_binaries(account)
        seen_as, descriptors = stack.enter_context(_reachable(home, account))
        options: dict[str, Any] = account.popen_options | {
            "cwd": "/",
            "env": {"PATH": os.defpath, "LC_ALL": "C"},
            "stdin": subprocess.DEVNULL,
            "stdout": log,
            "stderr": log,
            "pass_fds": descriptors,
            "start_new_session": True,  # Ctrl-C must stop the service before its database.
            "preexec_fn": _end_with_parent(),
        }
        if not (home / "data").exists():
            shutil.rmtree(home / "new", ignore_errors=True)
            initdb = [f"{binaries}/initdb", "-D", f"{seen_as}/new", "-U", "varserve", "-A", "trust"]
            if subprocess.run([*initdb, "-E", "UTF8", "--data-checksums"], **options).returncode:
                raise _failure("be created", log_path)
            (home / "new").rename(home / "data")

        sockets = stack.enter_context(_socket_directory(account))
        postgres = [f"{binaries}/postgres", "-D", f"{seen_as}/data"]
        if connections > _DEFAULT_CONNECTIONS:
            postgres += ["-N", str(connections)]
        postgres += ["-k", str(sockets), "-h", ""]
        child = stack.enter_context(
            supervised("Postgres", lambda: subprocess.Popen(postgres, **options), _FAST_SHUTDOWN)
        )
        conninfo = _conninfo(str(sockets))
        # A killed server's processes hold the data for a moment, so allow a few starts.
        while not _answers(conninfo):
            if child.exits >= 5:
                raise _failure("start", log_path)
            time.sleep(0.05)
        yield conninfo


def has_database(data_dir: Path) -> bool:
    try:
        return (data_dir / "postgres" / "data" / "PG_VERSION").exists()
    except OSError as error:
        raise StartupError(
            f"cannot use the data directory {data_dir} ({error}); run this as the service's user"
        ) from None


def running_postgres(data_dir: Path) -> str | None:
    """The connection string of the Postgres that a service is running on `data_dir`, if one is."""
    try:
        lines = (data_dir / "postgres" / "data" / "postmaster.pid").read_text().splitlines()
    except OSError:
        return None
    return _conninfo(lines[4]) if len(lines) > 4 and _answers(_conninfo(lines[4])) else None


def _conninfo(sockets: str) -> str:
    return make_conninfo(host=sockets, port=5432, user="varserve", dbname="postgres")


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _lock(file: IO[str], data_dir: Path) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise StartupError(
            f"another varserve is using {data_dir}; stop it, or choose another --data-dir"
        ) from None


def _check_owner(home: Path, account: Account) -> None:
    runner = os.geteuid() if account.uid is None else account.uid
    if (owner := home.stat().st_uid) != runner:
        raise StartupError(
            f"{home} belongs to user id {owner}, but Postgres would run as {runner}; start "
            f"varserve as the user who created it"
        )


def _check_version(home: Path) -> None:
    version = home / "data" / "PG_VERSION"
    if version.exists() and (major := version.read_text().strip()) != POSTGRES_MAJOR:
        raise StartupError(
            f"{home} holds a Postgres {major} database and this release embeds {POSTGRES_MAJOR}; "
            f"serve it with Postgres {major} and set VARSERVE_DATABASE_URL"
        )


def _stop_leftover(cluster: Path) -> None:
    """We hold the lock, so a server on this cluster is the orphan of a killed service."""
    pid_file = cluster / "postmaster.pid"
    try:
        lines = pid_file.read_text().splitlines()
    except FileNotFoundError:
        return
    with suppress(psutil.NoSuchProcess, psutil.AccessDenied, ValueError, IndexError):
        process = psutil.Process(int(lines[0]))
        if process.name() == "postgres" and _works_in(process, cluster):
            process.send_signal(_FAST_SHUTDOWN)
            deadline = time.monotonic() + 60
            while process.status() != psutil.STATUS_ZOMBIE:
                if time.monotonic() > deadline:
                    raise StartupError(f"Postgres (process {process.pid}) still runs on {cluster}")
                time.sleep(0.05)
    # Postgres would refuse to start if the old process id now belonged to another process.
    pid_file.unlink(missing_ok=True)
    if len(lines) > 4 and Path(lines[4]).name.startswith(_SOCKET_PREFIX):
        with suppress(OSError):
            for name in (".s.PGSQL.5432", ".s.PGSQL.5432.lock"):
                Path(lines[4], name).unlink(missing_ok=True)
            Path(lines[4]).rmdir()


def _works_in(process: psutil.Process, cluster: Path) -> bool:
    return Path(process.cwd()) == cluster


@contextmanager
def _reachable(home: Path, account: Account) -> Iterator[tuple[Path, tuple[int, ...]]]:
    """A path to `home` that `account` can follow, and the descriptors that it must inherit."""
    if account.can_reach(home):
        yield home, ()
        return
    if sys.platform != "linux":
        raise StartupError(f"the user `nobody` cannot reach {home}; choose another --data-dir")
    # An open directory is reachable whatever lies above it, so no permission needs loosening.
    descriptor = os.open(home, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield Path(f"/proc/self/fd/{descriptor}"), (descriptor,)
    finally:
        os.close(descriptor)


@contextmanager
def _socket_directory(account: Account) -> Iterator[Path]:
    # A socket's path is limited to about 100 bytes, which TMPDIR alone can exceed.
    parent = "/tmp" if os.access("/tmp", os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix=_SOCKET_PREFIX, dir=parent) as directory:
        account.give(Path(directory))
        yield Path(directory)


def _end_with_parent() -> Callable[[], None] | None:
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(_FAST_SHUTDOWN))


def _answers(conninfo: str) -> bool:
    try:
        psycopg.connect(conninfo).close()
    except psycopg.OperationalError:
        return False
    return True


def _failure(action: str, log_path: Path) -> StartupError:
    last_lines = "\n".join(log_path.read_text(errors="replace").splitlines()[-5:])
    return StartupError(f"the embedded Postgres could not {action}; {log_path} ends:\n{last_lines}")
