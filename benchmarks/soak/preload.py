"""Loaded once, before processes are forked. Otherwise loading would be most of a round."""

import gc
from importlib import import_module

from sqlalchemy import create_engine
from sqlalchemy.orm import configure_mappers

from service.app import create_app
from service.platform.context import Context
from service.platform.database.migrate import known_revisions
from service.platform.settings import Settings

for name in (
    *("service.cli", "service.serve", "service.worker", "service.schema", "service.housekeeping"),
    *("service.platform.processes.http", "service.platform.web.edge", "anyio._backends._asyncio"),
    *("uvicorn.protocols.http.auto", "uvicorn.loops.uvloop", "uvicorn.lifespan.on"),
    "benchmarks.soak.site",
):
    import_module(name)
create_app(Context(Settings(), create_engine("postgresql+psycopg://")))
configure_mappers()
known_revisions()
gc.freeze()
