"""The metrics that each API process counts for itself, and their sum over all that share a port."""

import os
from collections import Counter as Tally
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

import psutil
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector, mark_process_dead

from service.platform.cache import Cache
from service.platform.processes.environment import SHARED_METRICS

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)
# Shown from the start. Any other kind appears with its first use.
_KINDS = ("prices", "quotes", "positions", "fit", "forecast")
_STARTED = "varserve_process_started"


class ProcessMetrics:
    def __init__(self) -> None:
        self.shared = SHARED_METRICS in os.environ
        self._registry = own = CollectorRegistry()
        self.latency = Histogram(
            "varserve_request_duration_seconds",
            "Time to answer a request.",
            ["method", "route", "status"],
            buckets=_BUCKETS,
            registry=own,
        )
        self._bytes = Gauge(
            "varserve_cache_bytes", "Held by the API.", registry=own, multiprocess_mode="livesum"
        )
        self._uses = [
            Counter(f"varserve_cache_{name}", f"Cache {name}, by kind.", ["kind"], registry=own)
            for name in ("hits", "misses")
        ]
        self._published = [Tally[str](), Tally[str]()]
        for counter in self._uses:
            for kind in _KINDS:
                counter.labels(kind)
        if self.shared:
            Gauge(_STARTED, "By process id.", registry=None, multiprocess_mode="liveall").set(1)

    def publish(self, cache: Cache) -> None:
        """Only ever from the event loop, so that no use is counted twice."""
        self._bytes.set(cache.nbytes)
        tallies = zip(self._uses, (cache.hits, cache.misses), self._published, strict=True)
        for counter, tally, published in tallies:
            for kind, count in list(tally.items()):
                if count > published[kind]:
                    counter.labels(kind).inc(count - published[kind])
                    published[kind] = count

    def collect(self) -> Iterator[Metric]:
        if self.shared:
            pids = _running_processes()
            yield from (one for one in _of_all_processes() if one.name != _STARTED)
            yield from _usage_by_pid(pids)
        else:
            pids = [os.getpid()]
            yield from self._registry.collect()
            yield from ProcessCollector(registry=None).collect()
        yield GaugeMetricFamily("varserve_api_processes", "On this port.", len(pids))


def _of_all_processes() -> Iterable[Metric]:
    return MultiProcessCollector(None).collect()  # type: ignore[no-untyped-call,no-any-return]


def _running_processes() -> list[int]:
    """A process that has ended keeps its counts, but not its share of the gauges."""
    running = []
    for family in _of_all_processes():
        for sample in family.samples if family.name == _STARTED else ():
            if psutil.pid_exists(pid := int(sample.labels["pid"])):
                running.append(pid)
            else:
                with suppress(FileNotFoundError):  # Another process was quicker.
                    mark_process_dead(pid)  # type: ignore[no-untyped-call]
    return running


def _usage_by_pid(pids: list[int]) -> Iterable[Metric]:
    families: dict[str, Metric] = {}
    for pid in pids:
        for own in ProcessCollector(pid=partial(int, pid), registry=None).collect():
            family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
            for sample in own.samples:
                family.add_sample(sample.name, {"pid": str(pid)}, sample.value)
    return families.values()
