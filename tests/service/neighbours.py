"""The real programs that stand around a service, each started here on a private address."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from service.platform.database.account import Account
from tests.service.locking import query
from tests.service.servers import PATIENCE, external_postgres, installed_postgres, until


def program(name):
    places = [installed_postgres(), os.environ.get("PATH"), "/usr/sbin"]
    if not (found := shutil.which(name, path=os.pathsep.join(map(str, filter(None, places))))):
        reason = f"needs {name}: on Debian, install postgresql, pgbouncer and nginx"
        if os.environ.get("CI") == "true":
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    return found


def run(name, *arguments):
    done = subprocess.run([program(name), *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Cluster:
    """A Postgres in `directory`, until `stop` or the end of `stack`."""

    def __init__(self, stack, directory):
        self._running = stack.enter_context(ExitStack())
        self.data = directory / "postgres" / "data"
        self.url = self._running.enter_context(external_postgres(directory))
        self.host = conninfo_to_dict(self.url)["host"]

    def stop(self):
        self._running.close()

    def postmaster(self):
        return psutil.Process(int((self.data / "postmaster.pid").read_text().split()[0]))

    @contextmanager
    def outage(self, number=signal.SIGINT):
        """Postgres is restarted at once, so it is kept down by hiding its configuration."""
        hidden = (self.data / "postgresql.conf").rename(self.data / "hidden")
        try:
            self.postmaster().send_signal(number)
            yield
        finally:
            hidden.rename(self.data / "postgresql.conf")
            until(self.answers, "Postgres")

    def answers(self):
        with suppress(psycopg.OperationalError):
            return query(self.url, "SELECT 1")

    def standby(self, stack, directory):
        """One that streams from this server."""
        home = directory / "postgres"
        run("pg_basebackup", "-d", self.url, "-D", home / "data", "-R", "-N", "-c", "fast")
        for path in (home, *home.rglob("*")):
            Account.for_postgres().give(path)
        return Cluster(stack, directory)


@contextmanager
def _home():
    """Neither program may run as root, and `nobody` cannot reach pytest's directories."""
    with tempfile.TemporaryDirectory(prefix="varserve-test-", dir="/tmp") as directory:
        yield Path(directory)


@contextmanager
def _listening(command, home, port):
    account = Account.for_postgres()
    for path in (home, *home.iterdir()):
        account.give(path)
    with (home / "log").open("w") as log:
        options = {"cwd": home, "stdout": log, "stderr": log, **account.popen_options}
        process = subprocess.Popen(command, **options)
    try:
        until(lambda: process.poll() is not None or is_listening(port), command[0])
        assert process.poll() is None, (home / "log").read_text()
        yield process
    finally:
        process.kill()
        process.wait(PATIENCE)


class PgBouncer:
    """In transaction mode, with `statements` as a second name for the database."""

    def __init__(self, stack, cluster, database):
        self._home, self._port, self._database = stack.enter_context(_home()), free_port(), database
        (self._home / "users").write_text('"varserve" ""\n')
        self._configure(cluster)
        stack.enter_context(_listening([program("pgbouncer"), "config"], self._home, self._port))
        self.url = make_conninfo(
            host="127.0.0.1", port=self._port, user="varserve", dbname=database
        )

    def point_to(self, cluster):
        """Its clients stay connected."""
        self._configure(cluster)
        query(make_conninfo(self.url, dbname="pgbouncer"), "RELOAD")

    def _configure(self, cluster):
        target = f"host={cluster.host} port=5432 dbname={self._database}"
        lines = [
            "[databases]",
            f"{self._database} = {target}",
            f"statements = {target} pool_mode=statement",
            "[pgbouncer]",
            "listen_addr = 127.0.0.1",
            f"listen_port = {self._port}",
            "unix_socket_dir =",
            "auth_type = trust",
            "auth_file = users",
            "admin_users = varserve",
            "pool_mode = transaction",
            "default_pool_size = 4",
            "server_login_retry = 1",
            # So that nothing works by the luck of meeting the same session again.
            "server_round_robin = 1",
            "server_reset_query_always = 1",
        ]
        (self._home / "config").write_text("\n".join(lines) + "\n")


@contextmanager
def nginx(site, port, files=()):
    """`site` is the inside of the `http` block. It can name `files` without a directory."""
    with _home() as home:
        for file in files:
            shutil.copy(file, home)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {home}/{kind};" for kind in kinds)
        (home / "config").write_text(
            f"daemon off; master_process off; pid {home}/pid; events {{}}\n"
            f"http {{ access_log off; {scratch}\n{site} }}\n"
        )
        command = [program("nginx"), "-e", "stderr", "-p", home, "-c", home / "config"]
        with _listening(command, home, port):
            yield
