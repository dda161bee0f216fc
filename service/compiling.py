"""A first start, which compiles the kernels. A second process takes them from the other end."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from service.platform.processes.environment import core_count
from service.platform.processes.stopping import stop_with_parent

_LAUNCHER = (
    "import sys; sys.path.insert(0, sys.argv[1]); import service.compiling as own; own.help_out()"
)


@contextmanager
def compiling() -> Iterator[None]:
    """Around the imports. At the first kernel that is not cached it puts another core to work."""
    from numba.core import event

    class Once(event.Listener):  # type: ignore[misc]
        begun = False

        def on_start(self, _: object) -> None:
            if not self.begun:
                self.begun = True
                print("A new installation compiles its models once, which takes up to a minute.")
                if core_count() > 1:
                    stack.enter_context(helper := _start_helper())
                    stack.callback(helper.kill)

        def on_end(self, _: object) -> None:
            pass

    with ExitStack() as stack, event.install_listener("numba:compile", Once()):
        yield


def _start_helper() -> "subprocess.Popen[bytes]":
    """It only fills the cache. If it fails, this process compiles the rest itself."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _LAUNCHER, str(Path(__file__).parents[1])],
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def help_out() -> None:
    stop_with_parent()
    os.environ["VARCORE_COMPILE_LATER"] = "1"
    from varcore.numerics.compiled import compile_from_last

    compile_from_last()
