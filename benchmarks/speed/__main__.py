"""Every speed figure: `python -m benchmarks.speed [SECTION ...]`. Run it on an idle machine."""

import argparse
import importlib
import os
import sys

import psutil

SECTIONS = (
    "numerics",
    "instruments",
    "requests",
    "books",
    "feed",
    "bulk",
    "backtests",
    "firm",
    "footprint",
)

# Before numpy loads: one thread, on the kernels that suit this processor.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", RAYON_NUM_THREADS="1")
os.environ["NUMBA_NUM_THREADS"] = "1"
for pinned in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(pinned, None)

parser = argparse.ArgumentParser("python -m benchmarks.speed")
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
sections = parser.parse_args().sections or SECTIONS
if unknown := set(sections) - set(SECTIONS):
    sys.exit(f"there is no section {unknown.pop()}; they are {', '.join(SECTIONS)}")
for section in sections:
    print(f"\n## {section}\n", flush=True)
    psutil.cpu_times_percent()
    importlib.import_module(f"benchmarks.speed.{section}").main()
    # Linux reports what a virtual machine's neighbours took, which spoils the timings.
    if (stolen := getattr(psutil.cpu_times_percent(), "steal", None)) is not None:
        print(f"\nThe host withheld {stolen}% of the processors' time.", flush=True)
