"""Defaults that depend on the machine, and settings that must precede the numerical imports."""

import gc
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

# Names the directory where several API processes keep their metrics.
SHARED_METRICS = "PROMETHEUS_MULTIPROC_DIR"


def default_data_dir() -> Path:
    # Root's home is closed to `nobody`, who runs the embedded Postgres for it.
    return (
        Path("/var/lib/varserve") if os.geteuid() == 0 else platformdirs.user_data_path("varserve")
    )


def core_count() -> int:
    if sys.platform != "linux":
        return os.cpu_count() or 1
    return math.ceil(min(len(os.sched_getaffinity(0)), cpu_quota()))


def cpu_quota(root: Path = Path("/")) -> float:
    """In cores: the tightest of this process's control groups and those above them."""
    quotas = [math.inf]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            # A container may see only its own group, mounted as the top one.
            mount, own = root / "sys/fs/cgroup" / controllers, Path(path.lstrip("/"))
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            quotas += [_quota_in(mount / group, files) for group in (own, *own.parents)]
    return min(quotas)


def _quota_in(group: Path, files: tuple[str, ...]) -> float:
    try:
        quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
    except (OSError, ValueError):  # No quota is "max" in version 2, and -1 in version 1.
        return math.inf
    return quota / period if quota > 0 else math.inf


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
