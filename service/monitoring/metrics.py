"""Prometheus metrics."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from sqlalchemy import func, select
from starlette.concurrency import run_in_threadpool

from service.monitoring.processes import ProcessMetrics
from service.platform.context import Context
from service.platform.database.failures import is_temporary
from service.platform.database.sessions import takes_writes
from service.platform.jobs.queue import JOBS
from service.resources.models.tables import ModelFit
from service.resources.routine.tables import Enrolment

router = APIRouter(tags=["health"])

# With the wait for the keys, well within the 10 s that Prometheus allows a scrape by default.
_PATIENCE_SECONDS = 4


@dataclass(frozen=True)
class _Collected:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


class Metrics:
    def __init__(self, context: Context) -> None:
        self._context, self._processes = context, ProcessMetrics()
        self._reading: asyncio.Future[list[Metric]] | None = None

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._processes.latency.labels(method, route, status).observe(seconds)
        if self._processes.shared:  # Another process may answer the scrape.
            self._processes.publish(self._context.latest_cache)

    async def text(self) -> bytes:
        # Scrapes share a read, or a database that hangs would hold a thread for each.
        if self._reading is None or self._reading.done():
            self._reading = asyncio.ensure_future(run_in_threadpool(self._of_database))
        done, _ = await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)
        shared = done.pop().result() if done else []
        up = GaugeMetricFamily("varserve_database_up", "Whether it answers.", bool(shared))
        self._processes.publish(self._context.latest_cache)
        return generate_latest(_Collected([*self._processes.collect(), up, *shared]))

    def _of_database(self) -> list[Metric]:
        """Workers are other processes, so what they do is counted where they leave it."""
        try:
            with self._context.transaction() as session:
                by_status = select(JOBS.c.status, func.count()).group_by(JOBS.c.status)
                jobs = dict(session.execute(by_status).all())
                failed = select(func.count()).where(ModelFit.status == "failed")
                stuck = select(func.count()).where(Enrolment.error.is_not(None))
                failed_fits, stuck_enrolments = session.scalar(failed), session.scalar(stuck)
                writable = takes_writes(session)
        except Exception as error:
            if is_temporary(error):
                return []
            raise
        return [
            GaugeMetricFamily("varserve_database_writable", "0 on a standby.", writable),
            GaugeMetricFamily("varserve_queue_depth", "Jobs waiting.", jobs.get("todo", 0)),
            GaugeMetricFamily("varserve_jobs_running", "Jobs being run.", jobs.get("doing", 0)),
            CounterMetricFamily("varserve_fit_failures", "Of named models.", failed_fits),
            GaugeMetricFamily(
                "varserve_routine_errors", "Enrolments that missed a forecast.", stuck_enrolments
            ),
        ]


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def get_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    return Response(await request.app.state.metrics.text(), media_type="text/plain; version=0.0.4")
