"""A child process that is restarted whenever it exits."""

import logging
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_log = logging.getLogger(__name__)

Start = Callable[[], "subprocess.Popen[Any]"]


class Child(threading.Thread):
    """A thread that outlives its process: Linux ties the parent-death signal to the thread."""

    def __init__(self, name: str, start: Start, stop_signal: signal.Signals, grace: float) -> None:
        super().__init__(name=name, daemon=True)
        self.exits = 0
        self.stopping = threading.Event()
        self._start_process, self._stop_signal, self._grace = start, stop_signal, grace

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                outcome = f"exited with code {self._run_once()}"
            except OSError as error:
                outcome = f"could not start ({error})"
            self.exits += 1
            if not self.stopping.is_set():
                _log.warning("%s %s; starting it again", self.name, outcome)
                self.stopping.wait(1)

    def _run_once(self) -> int:
        with self._start_process() as process:
            while process.poll() is None and not self.stopping.wait(0.1):
                pass
            process.send_signal(self._stop_signal)
            try:
                return process.wait(self._grace)
            except subprocess.TimeoutExpired:
                process.kill()
                return process.wait()


@contextmanager
def supervised(
    name: str, start: Start, stop_signal: signal.Signals, *, grace: float = 60
) -> Iterator[Child]:
    """Keep a process running for the block; then signal it, and kill it after `grace` seconds."""
    child = Child(name, start, stop_signal, grace)
    child.start()
    try:
        yield child
    finally:
        child.stopping.set()
        child.join()
