"""The signals that ask a process to stop."""

import signal
from collections.abc import Callable
from types import FrameType


def on_stop_signal(action: Callable[[], object]) -> None:
    def handle(number: int, frame: FrameType | None) -> None:
        action()

    signal.signal(signal.SIGINT, handle)
    signal.signal(signal.SIGTERM, handle)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, handle)
