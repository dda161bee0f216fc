"""The sheets of xls, xlsb and ods workbooks as grids.

calamine lays a sheet out in full before anything can be counted, and ends its process when memory
runs out. A few bytes can ask for billions of cells, so it runs in a child process with a limit.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from service.files.errors import FileError, FileTooLargeError, damaged, printable
from service.files.grid import Grid, Source, grid_of
from service.files.options import Limits
from service.files.results import Format

_CHILD = str(Path(__file__).with_name("calamine_child.py"))
_SECONDS = 120
_BYTES_PER_CELL = 64


def grids(content: bytes, kind: Format, limits: Limits) -> Iterator[tuple[Grid, bool]]:
    """Each sheet, and whether it is visible."""
    memory = 2**28 + 2 * len(content) + _BYTES_PER_CELL * limits.max_cells
    too_large = FileTooLargeError("the workbook unpacks to too much; save the table alone, as CSV")
    # -P keeps this folder, whose modules would hide the standard library's, off the path.
    command = [
        sys.executable,
        "-P",
        _CHILD,
        *map(str, (memory, limits.max_cells, limits.max_bytes)),
    ]
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        raise too_large from None
    cause = done.stderr.decode(errors="replace").strip()
    if done.returncode and ("MemoryError" in cause or "memory allocation" in cause):
        raise too_large
    if "password" in cause.lower():
        raise FileError("the workbook is locked with a password; save it without one")
    with damaged(f"{kind} workbook"):
        if done.returncode:
            raise ValueError(cause.rpartition("\n")[2].rpartition("Error: ")[2])
    lines = map(json.loads, done.stdout.splitlines())
    for name, visible in lines:
        rows = iter(lines.__next__, None)
        yield grid_of(rows, Source(kind, sheet=printable(name)), limits), visible
