"""The signals that ask a process to stop."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType


def on_stop_signal(action: Callable[[], object]) -> None:
    def handle(number: int, frame: FrameType | None) -> None:
        action()

    signal.signal(signal.SIGINT, handle)
    signal.signal(signal.SIGTERM, handle)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, handle)


def stop_with_parent() -> None:
    """The pipe from `varserve serve` closes however that process ends."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
