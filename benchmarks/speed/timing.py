"""Timing several pieces of work against each other."""

import statistics
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """`met` is true only if the target's ratio holds and our result is as good as the peer's."""

    work: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    target: str
    met: bool
    note: str = ""


def within(times: float, work: str, peer: str, ours: float, theirs: float) -> Row:
    """For work that may take so many `times` as long as its peer."""
    note = f"{ours / theirs:.2f}x its time"
    return Row(work, peer, ours, theirs, f"within {times:g}x", ours <= times * theirs, note)


def median_seconds(*works: Callable[[], object], repeats: int, warm_up: bool = True) -> list[float]:
    """The median wall time of each of `works`, in their order.

    They take turns, so that a busy spell of the machine slows them all. The warm-up is one untimed
    call of each, which pays for compilation and imports; leave it out only after calling each.
    """
    if warm_up:
        for work in works:
            work()
    rounds = [[seconds_of(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def print_rows(rows: Iterable[Row]) -> None:
    print("| Work | Peer | Ours | Peer's | Speed-up | Target | Met | Note |\n" + "|---" * 8 + "|")
    for row in rows:
        times = (shown(row.ours_seconds), shown(row.peer_seconds))
        ratio, met = f"{row.peer_seconds / row.ours_seconds:.3g}x", "yes" if row.met else "**no**"
        print("|", " | ".join((row.work, row.peer, *times, ratio, row.target, met, row.note)), "|")
        sys.stdout.flush()
    print()
