"""Real services, started as users start them."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import psutil

from service.platform.database.embedded import embedded_postgres

ROOT = Path(__file__).parents[2]
VARSERVE = [sys.executable, "-m", "service"]
# Long enough for a first start, which compiles, on a slow and busy machine.
PATIENCE = 300


def clean_environment(**settings):
    """Ours, without any VARSERVE_ setting that could point a test at real data."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("VARSERVE_")}
    return kept | {f"VARSERVE_{name.upper()}": str(value) for name, value in settings.items()}


def until(condition, what, patience=PATIENCE):
    started = time.monotonic()
    while not (found := condition()):
        waited = time.monotonic() - started
        assert waited < patience, f"gave up waiting for {what}"
        # In a long wait, eager polling would take the processor from the work.
        time.sleep(min(0.05 + waited / 10, 0.4))
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def installed_postgres():
    """The programs of the build that was named, or of Debian's newest from 15 on, if any."""
    if named := os.environ.get("VARSERVE_TEST_POSTGRES"):
        return Path(named).resolve()
    servers = Path("/usr/lib/postgresql").glob("[1-9][0-9]/bin/postgres")
    return max((one.parent for one in servers if int(one.parts[-3]) >= 15), default=None)


def external_postgres(directory):
    """A server of the machine's own build, or else of the bundled one."""
    return embedded_postgres(directory, installed_postgres())


class Process:
    def __init__(self, *arguments, command=VARSERVE, cwd=ROOT, env=None, **settings):
        self._log = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115
        self._last_output = ""
        self.process = subprocess.Popen(
            [*command, *map(str, arguments)],
            cwd=cwd,
            env=clean_environment(**settings) | (env or {}),
            stdout=self._log,
            stderr=subprocess.STDOUT,
        )

    @property
    def output(self):
        return self._last_output if self._log.closed else Path(self._log.name).read_text()

    def wait_for(self, pattern):
        def found():
            running = self.process.poll() is None
            match = re.search(pattern, self.output)
            assert match or running, self.output
            return match

        return until(found, pattern)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        with self._log:
            if self.process.poll() is None:
                self.stop()
            self._last_output = self.output


class Server(Process):
    def __init__(self, *arguments, workers=1, **options):
        super().__init__("serve", "--port", 0, "--workers", workers, *arguments, **options)
        try:
            self.address = self.wait_for(r"ready at (\S+)")[1]
        except BaseException:
            super().__exit__()
            raise
        self.client = httpx.Client(base_url=self.address, timeout=PATIENCE, trust_env=False)

    def __exit__(self, *error):
        # A socket left to the garbage collector warns in whichever test is running by then.
        with closing(self.client):
            super().__exit__(*error)

    def data_dir(self):
        return Path(self.process.args[self.process.args.index("--data-dir") + 1])

    def workers(self):
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                found += [child] if "worker" in child.cmdline() else []
        return found

    def postgres(self):
        children = psutil.Process(self.process.pid).children()
        return next(child for child in children if child.name() == "postgres")
