"""The FastAPI application."""

from typing import Any

from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from service import health
from service.backtests import routes as backtests
from service.context import Context
from service.models import routes as models
from service.openapi import DESCRIPTION, describe
from service.pnl import routes as pnl
from service.portfolios import routes as portfolios
from service.prices import routes as prices
from service.var import routes as var
from service.version import VERSION
from service.web.bodies import BodyLimit
from service.web.problems import MEDIA_TYPE, install_problems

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
    app.state.context = context
    app.add_middleware(BodyLimit, max_bytes=context.settings.max_body_bytes)
    install_problems(app)
    for resource in (prices, portfolios, models, var, pnl, backtests):
        app.include_router(resource.router, prefix="/v1", responses={"4XX": _PROBLEM})
    app.include_router(health.router, responses={503: _PROBLEM})
    app.get("/", include_in_schema=False)(lambda: RedirectResponse("/docs"))
    describe(app)
    return app
