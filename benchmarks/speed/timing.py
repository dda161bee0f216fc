"""Timing several pieces of work against each other."""

import statistics
import time
from collections.abc import Callable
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


def median_seconds(*works: Callable[[], object], repeats: int, warm_up: bool = True) -> list[float]:
    """The median wall time of each of `works`, in their order.

    They take turns, so that a busy spell of the machine slows them all. The warm-up is one untimed
    call of each, which pays for compilation and imports; leave it out only after calling each.
    """
    if warm_up:
        for work in works:
            work()
    rounds = [[_seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
