"""A first start, which compiles the kernels. A second process takes them from the other end."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from service.platform.processes.environment import core_count
from service.platform.processes.stopping import stop_with_parent

_SLOW_START_SECONDS = 6
_LAUNCHER = (
    "import sys; sys.path.insert(0, sys.argv[1]); import service.compiling as own; own.help_out()"
)


@contextmanager
def compiling() -> Iterator[None]:
    """Around the imports. Where they take long it says why, and puts another core to work."""

    def when_slow() -> None:
        print("A new installation compiles its models once, which takes up to a minute.")
        if core_count() > 1:
            # It only fills the cache. If it fails, this process compiles the rest itself.
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _LAUNCHER, str(Path(__file__).parents[1])],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(helper)
            stack.callback(helper.kill)

    with ExitStack() as stack:
        timer = threading.Timer(_SLOW_START_SECONDS, when_slow)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def help_out() -> None:
    stop_with_parent()
    os.environ["VARCORE_COMPILE_LATER"] = "1"
    from varcore.numerics.compiled import compile_from_last

    compile_from_last()
