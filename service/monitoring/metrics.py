"""Prometheus metrics."""

from collections.abc import Iterator

from fastapi import APIRouter, Request, Response
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.exc import OperationalError

from service.platform.context import Context
from service.platform.jobs.queue import JOBS
from service.resources.models.tables import ModelFit
from service.resources.routine.tables import Enrolment

router = APIRouter(tags=["health"])

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


class Metrics(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context
        self.registry = CollectorRegistry()
        self.latency = Histogram(
            "varserve_request_duration_seconds",
            "Time to answer a request.",
            ["method", "route", "status"],
            buckets=_BUCKETS,
            registry=self.registry,
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def collect(self) -> Iterator[Metric]:
        cache = self._context.cache
        yield GaugeMetricFamily("varserve_cache_bytes", "Held by this process.", cache.nbytes)
        for outcome, counts in (("hits", cache.hits), ("misses", cache.misses)):
            family = CounterMetricFamily(
                f"varserve_cache_{outcome}", f"Cache {outcome}, by kind of value.", labels=["kind"]
            )
            for kind in ("prices", "quotes", "positions", "fit", "forecast"):
                family.add_metric([kind], counts[kind])
            yield family
        try:
            shared = self._of_database()
        except OperationalError:
            shared = []
        yield GaugeMetricFamily("varserve_database_up", "Whether it answers.", bool(shared))
        yield from shared

    def _of_database(self) -> list[Metric]:
        """Workers are other processes, so what they do is counted where they leave it."""
        with self._context.transaction() as session:
            by_status = select(JOBS.c.status, func.count()).group_by(JOBS.c.status)
            jobs = dict(session.execute(by_status).all())
            failed = select(func.count()).where(ModelFit.status == "failed")
            stuck = select(func.count()).where(Enrolment.error.is_not(None))
            failed_fits, stuck_enrolments = session.scalar(failed), session.scalar(stuck)
        return [
            GaugeMetricFamily("varserve_queue_depth", "Jobs waiting.", jobs.get("todo", 0)),
            GaugeMetricFamily("varserve_jobs_running", "Jobs being run.", jobs.get("doing", 0)),
            CounterMetricFamily("varserve_fit_failures", "Of named models.", failed_fits),
            GaugeMetricFamily(
                "varserve_routine_errors", "Enrolments that missed a forecast.", stuck_enrolments
            ),
        ]


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def get_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    text = generate_latest(request.app.state.metrics.registry)
    return Response(text, media_type="text/plain; version=0.0.4")
