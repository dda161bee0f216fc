"""Health checks."""

from fastapi import APIRouter
from sqlalchemy import select

from service.platform.version import VERSION
from service.platform.web.fields import Answer, AppContext

router = APIRouter(tags=["health"])


class Health(Answer):
    status: str = "ok"
    version: str = VERSION


@router.get("/healthz")
async def get_health() -> Health:
    """The process is alive."""
    return Health()


@router.get("/readyz")
def get_readiness(context: AppContext) -> Health:
    """The database answers. Migrations and compilation are done before the port opens."""
    with context.transaction() as session:
        session.execute(select(1))
    return Health()
