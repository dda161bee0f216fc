"""Defaults that depend on the machine, and settings that must precede the numerical imports."""

import gc
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs


def default_data_dir() -> Path:
    # Root's home is closed to `nobody`, who runs the embedded Postgres for it.
    return (
        Path("/var/lib/varserve") if os.geteuid() == 0 else platformdirs.user_data_path("varserve")
    )


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def prepare_process(data_dir: Path | None = None) -> None:
    # Work is spread over processes, and one thread gives the same rounding on every machine.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # pyarrow's own allocator reserves a gigabyte at once, which a limit on the process counts.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if "NUMBA_CACHE_DIR" in os.environ or _is_writable(Path(__file__).parent):
        return
    for home in (platformdirs.user_cache_path("varserve"), data_dir):
        if home is not None and _is_writable(home / "compiled"):
            os.environ["NUMBA_CACHE_DIR"] = str(home / "compiled")
            return


@contextmanager
def loading() -> Iterator[None]:
    """For the heavy imports, whose objects last as long as the process.

    The garbage collector would otherwise walk them all, over and over, at the start and the exit.
    """
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(20_000)  # Above what one wide book allocates.


def _is_writable(directory: Path) -> bool:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return False
    return True
