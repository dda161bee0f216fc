"""The FastAPI application."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from sqlalchemy import create_engine

from service.dashboard.routes import install_dashboard
from service.monitoring import health, metrics
from service.monitoring.observing import Observer
from service.openapi import DESCRIPTION, describe
from service.platform.context import Context
from service.platform.settings import Settings
from service.platform.version import VERSION
from service.platform.web.idempotency import Idempotency
from service.platform.web.intake import Intake
from service.platform.web.problems import MEDIA_TYPE, install_problems
from service.resources.access import routes as keys
from service.resources.access.guard import Guard
from service.resources.backtests import routes as backtests
from service.resources.events import routes as events
from service.resources.instruments import routes as instruments
from service.resources.models import routes as models
from service.resources.overview import routes as overview
from service.resources.pnl import routes as pnl
from service.resources.pnl.records import find_records
from service.resources.portfolios import routes as portfolios
from service.resources.prices import routes as prices
from service.resources.routine import routes as routine
from service.resources.stress import routes as stress
from service.resources.valuations import routes as valuations
from service.resources.var import routes as var

_PROBLEM: dict[str, Any] = {
    "description": "A problem, as in RFC 9457",
    "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


def create_app(context: Context) -> FastAPI:
    app = FastAPIOffline(
        title="varserve",
        version=VERSION,
        description=DESCRIPTION,
        redoc_url=None,
        static_url="/docs/static",
        # Swagger UI would otherwise send the document to an online validator.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context, app.state.metrics = context, metrics.Metrics(context)
    app.state.find_records = find_records
    # From the innermost out.
    app.add_middleware(Idempotency, context=context)
    app.add_middleware(Intake, settings=context.settings)
    app.add_middleware(Guard, context=context)
    app.add_middleware(Observer, metrics=app.state.metrics)
    install_problems(app)
    problems: dict[int | str, Any] = {"4XX": _PROBLEM, 503: _PROBLEM}
    # Routes are tried in order, so the busiest come first.
    for resource in (
        var,
        prices,
        portfolios,
        models,
        stress,
        pnl,
        routine,
        overview,
        backtests,
        instruments,
        valuations,
        events,
        keys,
    ):
        app.include_router(resource.router, prefix="/v1", responses=problems)
    app.include_router(health.router, responses={503: _PROBLEM})
    app.include_router(metrics.router, responses=problems)
    install_dashboard(app)
    describe(app)
    return app


if __name__ == "__main__":  # `make openapi`. The engine is never connected.
    offline = create_app(Context(Settings(), create_engine("postgresql+psycopg://")))
    print(json.dumps(offline.openapi(), indent=1))
